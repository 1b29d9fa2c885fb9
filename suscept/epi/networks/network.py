"""How the EPI networks see a pair and move it. Tensors are (batch, channel, PE axis, other, other)."""

import dataclasses
from dataclasses import dataclass
from typing import Literal

import torch
from torch import Tensor, nn

from suscept.learning.settings import require_widths
from suscept.learning.unet import FlowUNet
from suscept.ops.filters import central_difference
from suscept.ops.sampling import sample_batch, voxel_grid


@dataclass(frozen=True)
class EpiNetwork:
    """The switches of the TS-Net paper's ablation, and three of ours.

    `jacobian` scales intensities by the Jacobian. `inputs` is "plain" for the two images as the papers feed them.
    With `both_orders`, each pass looks at the pair again with its scans swapped. A true shift then changes its sign
    and the network's own bias does not, so the bias cancels where it would add up over the passes.
    """

    components: Literal[1, 3] = 1
    normalisation: Literal["none", "instance", "batch"] = "none"
    transposed: bool = False
    jacobian: bool = True
    widths: tuple[int, ...] = (16, 32, 8)
    inputs: Literal["logarithms", "plain"] = "logarithms"
    # The weights do not depend on it, so fine-tuning may change it.
    both_orders: bool = dataclasses.field(default=False, compare=False)

    def __post_init__(self) -> None:
        require_widths(self.widths)

    def build(self) -> nn.Module:
        """The U-Net, untrained."""
        return FlowUNet(
            self.components, normalisation=self.normalisation, transposed=self.transposed, widths=self.widths
        )

    def input_for(self, pair: Tensor) -> Tensor:
        """By default the sum and difference on a compressed scale, so that dim edges count beside bright fluid."""
        if self.inputs == "plain":
            return pair
        first, second = (2 * pair.clamp(min=0)).log1p().unbind(1)
        return torch.stack([first + second, 4 * (first - second)], dim=1)


def unwarp_pair(pair: Tensor, field: Tensor, jacobian: bool, ratio: float = 1.0) -> Tensor:
    """Sample the first image at G + U and the second at G - ratio U. U is in voxels, PE component first."""
    stretch = central_difference(field[:, :1], 2)
    corrected = []
    for image, sign in zip(pair.split(1, dim=1), (1, -ratio)):
        if field.shape[1] == 1:
            moved = _linear_along_pe(image, sign * field)
        else:
            moved = sample_batch(image, voxel_grid(pair.shape[2:], pair.device) + sign * field, padding="border")
        corrected.append(moved * (1 + sign * stretch) if jacobian else moved)
    return torch.cat(corrected, dim=1)


def _linear_along_pe(image: Tensor, shift: Tensor) -> Tensor:
    count = image.shape[2]
    position = (shift + torch.arange(count, device=image.device).reshape(-1, 1, 1)).clamp(0, count - 1)
    below = position.detach().floor().clamp(max=count - 2)
    return torch.lerp(image.gather(2, below.long()), image.gather(2, below.long() + 1), position - below)
