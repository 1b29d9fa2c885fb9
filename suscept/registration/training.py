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
from suscept.registration.displacements import warped
from suscept.registration.intensity import TISSUE_LEVEL, normalised
from suscept.registration.loss import Partner, blended_loss
from suscept.registration.network import RegistrationNetwork
from suscept.simulate import contrast, labels
from suscept.simulate.anatomy import Pose, averaged_on_grid, brain_fraction, paint, smooth_noise, white_noise
from suscept.volume import Triple, Volume, bounding_box, centred_grid

# Every brain is scaled to a typical adult's, which stands in for the affine start. The view leaves a margin about it.
_BRAIN_MM = np.array([136, 170, 132])
_VIEW_MM = np.array([160, 192, 160])
# Most templates, and so most pairs, have no scalp.
_SHARE_WITHOUT_SCALP = 0.75
# A random warp about as wide as a gyrus or two makes many brains of few. Shading is as wide as a coil's reach.
_WARP_WIDTH_MM = 25
_SHADING_WIDTH_MM = 70
# The validation's window is the one that results are judged with.
_ERROR_WINDOW = 5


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
    """Examples are single T1-weighted heads on one grid; a batch is (pair, fixed and moving, ...)."""

    network_settings = RegistrationNetwork
    loss_settings = RegistrationLoss

    def build(self) -> nn.Module:
        return self.settings.build()

    def simulate(self, head: Volume, rng: np.random.Generator) -> Example:
        head = standard_size(head, mirror=int(rng.choice([-1, 1])))
        grid = self._grid((0, 0, 0))
        signal = paint(head, contrast.t1_weighted(rng) ** rng.uniform(0.7, 1.2))
        if rng.random() < _SHARE_WITHOUT_SCALP:
            signal = signal * brain_fraction(head)
        image = averaged_on_grid(signal, head, grid)
        return _example(_as_scanned(image, grid, rng), grid)

    def read(self, subject: Path) -> Example:
        files = image_files(subject)
        if len(files) != 1:
            raise InputError(f"{subject} holds {len(files)} images. Give one T1, affinely aligned with the others.")
        image = load_single(files[0]).finite().varying()
        grid = self._grid(image.centre)
        return _example(averaged_on_grid(to_tensor(image.array), image, grid), grid)

    def cut(self, pool: Sequence[Example], size: Sequence[int], rng: np.random.Generator) -> Tensor:
        require(len(size) == self.settings.dimensions, "training: patch must have as many sizes as the network has.")
        fixed_index, moving_index = rng.choice(len(pool), 2, replace=len(pool) < 2)
        fixed = pool[fixed_index]
        moving = pool[moving_index]
        # A 2D patch is a coronal slice.
        sizes = size if len(size) == 3 else [size[0], 1, size[1]]
        box = fixed.patch_box(sizes, rng)
        patch = torch.stack([fixed.channels[0][box], moving.channels[0][box]])
        patch = pad_to(patch.float(), sizes)
        if len(size) == 2:
            patch = patch[:, :, 0]
        return patch.flip([axis + 1 for axis in range(len(size)) if rng.random() < 0.5])

    def loss(self, network: nn.Module, batch: Tensor, step: int) -> Tensor:
        weights = self.weights
        field = forward(network, self.settings.input_for(batch))
        dimensions = field.shape[1]
        moved = _moved(batch, field)
        unlikeness = blended_loss(batch[:, :1], moved, weights.alpha, weights.partner, weights.window, dimensions)
        return unlikeness + weights.smoothness * diffusion_penalty(field, dimensions)

    def error(self, network: nn.Module, batch: Tensor) -> Tensor:
        """1 - SSIM."""
        field = network(self.settings.input_for(batch))
        return blended_loss(batch[:, :1], _moved(batch, field), 1, "mse", _ERROR_WINDOW, field.shape[1])

    def _grid(self, centre: Triple) -> Volume:
        voxel_mm = self.settings.voxel_mm
        return centred_grid(np.round(_VIEW_MM / voxel_mm), [voxel_mm] * 3, centre)


def standard_size(head: Volume, mirror: int = 1) -> Volume:
    """A label map with a typical brain's size, centred on the origin. A `mirror` of -1 swaps left and right."""
    cortex = labels.member(head.array, labels.CORTEX + labels.CEREBELLAR_CORTEX)
    brain = head.cropped(bounding_box(cortex))
    scale = _BRAIN_MM / (np.array(brain.shape) * brain.spacing) * (mirror, 1, 1)
    return Pose(scale=scale, offset=-scale * brain.centre).apply(head)


def _as_scanned(image: Tensor, grid: Volume, rng: np.random.Generator) -> Tensor:
    """Warped by about a millimetre, shaded by up to 12 %, with up to 4 % noise, and blurred by up to half a voxel."""
    warp_mm = smooth_noise(grid.shape, _WARP_WIDTH_MM / grid.spacing, rng, channels=3)
    image = warped(image, warp_mm / grid.spacing[0])
    log_gain = rng.uniform(0, 0.12) * smooth_noise(grid.shape, _SHADING_WIDTH_MM / grid.spacing, rng)
    image = image * log_gain.exp()
    noise = rng.uniform(0, 0.04) * white_noise(grid.shape, rng)
    return gaussian(image * (1 + noise), rng.uniform(0.1, 0.55))


def _example(image: Tensor, grid: Volume) -> Example:
    image = normalised(image)
    return Example(image[None].half(), image > TISSUE_LEVEL / 2, grid)


def _moved(batch: Tensor, field: Tensor) -> Tensor:
    return sample_batch(batch[:, 1:], voxel_grid(batch.shape[2:], batch.device) + field, padding="border")
