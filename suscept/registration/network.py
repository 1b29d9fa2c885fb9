"""Registration by a trained VoxelMorph."""

from dataclasses import dataclass
from typing import Literal

import torch
from torch import Tensor, nn

from suscept import progress
from suscept.learning.models import load_model
from suscept.learning.settings import require, require_widths
from suscept.learning.tiling import tiled
from suscept.learning.unet import FlowUNet
from suscept.methods import method
from suscept.ops.filters import box_mean, gaussian, resize
from suscept.registration.problem import Problem, resized_displacement, warped

_MOST_VOXELS = 4_000_000


@dataclass(frozen=True)
class RegistrationNetwork:
    """A 2D network sees coronal slices. `voxel_mm` is the size at which images are shown to it."""

    dimensions: Literal[2, 3] = 3
    voxel_mm: float = 2.0
    widths: tuple[int, ...] = (16, 32, 8)

    def __post_init__(self) -> None:
        require_widths(self.widths)
        require(0.3 <= self.voxel_mm <= 10, "network: voxel_mm must be from 0.3 to 10.")

    def build(self) -> nn.Module:
        return FlowUNet(self.dimensions, dimensions=self.dimensions, widths=self.widths)


def network_input(pair: Tensor) -> Tensor:
    """(batch, fixed and moving, ...), each less its local mean, so that brightness does not matter."""
    return 5 * (pair - box_mean(pair, 9, pair.ndim - 2))


@method(
    "register",
    "voxelmorph",
    "Pretrained VoxelMorph for T1-weighted brains, learned with an SSIM loss.",
    model="voxelmorph",
    passes=("How often the network is applied to what it left; the first third are at half size.", 1, 20),
)
def voxelmorph(problem: Problem, model_name: str, *, passes: int = 6) -> Tensor:
    model = load_model(model_name, problem.fixed.device)
    displacement = problem.fixed.new_zeros(3, 2, 2, 2)
    for done in range(passes):
        shape = problem.shape_at(model.settings.voxel_mm * (2 if done < passes // 3 else 1))
        fixed, moving = resize(torch.stack([problem.fixed, problem.moving]), shape)
        displacement = resized_displacement(displacement, shape)
        pair = torch.stack([fixed, warped(moving, displacement)])
        with progress.span("", done / passes, (done + 1) / passes):
            if model.settings.dimensions == 3:
                update = tiled(model.network, network_input(pair[None]), _MOST_VOXELS)[0]
            else:
                slices = network_input(pair.permute(2, 0, 1, 3)).split(8)
                across, up = torch.cat([model.network(part) for part in slices]).permute(1, 2, 0, 3)
                update = torch.stack([across, torch.zeros_like(up), up])
        displacement = gaussian(update + warped(displacement, update), 0.6)
    return displacement
