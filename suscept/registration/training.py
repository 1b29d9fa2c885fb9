"""Training VoxelMorph on pairs of different heads."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from suscept.errors import InputError
from suscept.io.images import image_files, load_single
from suscept.learning.settings import require
from suscept.learning.task import Example, Task, forward
from suscept.ops.filters import gaussian
from suscept.ops.sampling import sample_batch, voxel_grid
from suscept.ops.similarity import diffusion_penalty
from suscept.ops.tensors import pad_to, to_tensor
from suscept.registration.intensity import normalised
from suscept.registration.network import RegistrationNetwork, network_input
from suscept.registration.problem import Partner, blended_loss, warped
from suscept.simulate import contrast, labels
from suscept.simulate.anatomy import Pose, averaged_on_grid, brain_fraction, paint, smooth_noise, white_noise
from suscept.volume import Volume, bounding_box, centred_grid

_VIEW_MM = np.array([160, 192, 160])
_BRAIN_MM = np.array([136, 170, 132])


@dataclass(frozen=True)
class RegistrationLoss:
    """alpha (1 - SSIM) + (1 - alpha) (MSE or -CC) + smoothness x diffusion."""

    alpha: float = 1.0
    partner: Partner = "mse"
    smoothness: float = 0.01
    window: int = 11

    def __post_init__(self) -> None:
        require(self.alpha <= 1 and self.window % 2 == 1, "loss: alpha must be at most 1, and window odd.")


class RegistrationTask(Task):
    network_settings = RegistrationNetwork
    loss_settings = RegistrationLoss

    def build(self) -> nn.Module:
        return self.settings.build()

    def simulate(self, head: Volume, rng: np.random.Generator) -> Example:
        brain = head.cropped(bounding_box(labels.member(head.array, labels.CORTEX + labels.CEREBELLAR_CORTEX)))
        scale = _BRAIN_MM / (np.array(brain.shape) * brain.spacing) * (rng.choice([-1, 1]), 1, 1)
        head = Pose(scale=scale, offset=-scale * brain.centre).apply(head)
        grid = self._grid((0, 0, 0))
        signal = paint(head, contrast.t1_weighted(rng) ** rng.uniform(0.7, 1.2))
        image = averaged_on_grid(signal * brain_fraction(head) if rng.random() < 0.75 else signal, head, grid)
        image = warped(image, smooth_noise(grid.shape, 25 / grid.spacing, rng, channels=3) / grid.spacing[0])
        image = image * (rng.uniform(0, 0.12) * smooth_noise(grid.shape, 70 / grid.spacing, rng)).exp()
        image = gaussian(image * (1 + rng.uniform(0, 0.04) * white_noise(grid.shape, rng)), rng.uniform(0.1, 0.55))
        return _example(image, grid)

    def read(self, subject: Path) -> Example:
        files = image_files(subject)
        if len(files) != 1:
            raise InputError(f"{subject} holds {len(files)} images. Give one T1, affinely aligned with the others.")
        image = load_single(files[0]).finite().varying()
        grid = self._grid(image.centre)
        return _example(averaged_on_grid(to_tensor(image.array), image, grid), grid)

    def cut(self, pool: Sequence[Example], size: Sequence[int], rng: np.random.Generator) -> Tensor:
        require(len(size) == self.settings.dimensions, "training: patch must have as many sizes as the network has.")
        fixed, moving = (pool[index] for index in rng.choice(len(pool), 2, replace=len(pool) < 2))
        sizes = size if len(size) == 3 else [size[0], 1, size[1]]
        box = fixed.patch_box(sizes, rng)
        patch = pad_to(torch.stack([example.channels[0][box] for example in (fixed, moving)]).float(), sizes)
        patch = patch if len(size) == 3 else patch[:, :, 0]
        return patch.flip([axis + 1 for axis in range(len(size)) if rng.random() < 0.5])

    def loss(self, network: nn.Module, batch: Tensor, step: int) -> Tensor:
        weights, field = self.weights, forward(network, network_input(batch))
        unlike = blended_loss(
            batch[:, :1], _moved(batch, field), weights.alpha, weights.partner, weights.window, field.shape[1]
        )
        return unlike + weights.smoothness * diffusion_penalty(field, field.shape[1])

    def error(self, network: nn.Module, batch: Tensor) -> Tensor:
        """1 - SSIM."""
        field = network(network_input(batch))
        return blended_loss(batch[:, :1], _moved(batch, field), 1, "mse", 5, field.shape[1])

    def _grid(self, centre: Sequence[float] | np.ndarray) -> Volume:
        return centred_grid(np.round(_VIEW_MM / self.settings.voxel_mm), [self.settings.voxel_mm] * 3, centre)


def _example(image: Tensor, grid: Volume) -> Example:
    image = normalised(image)
    return Example(image[None].half(), image > 0.3, grid)


def _moved(batch: Tensor, field: Tensor) -> Tensor:
    return sample_batch(batch[:, 1:], voxel_grid(batch.shape[2:], batch.device) + field, padding="border")
