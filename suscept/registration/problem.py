"""What a registration method is given. It answers with a displacement, (3, i, j, k), in the fixed image's voxels."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import torch
from torch import Tensor

from suscept.ops.filters import central_difference, gaussian, resize
from suscept.ops.sampling import sample, voxel_grid
from suscept.ops.similarity import correlation, ssim_map
from suscept.volume import coarser_shape

Partner = Literal["mse", "cc"]
_LEAST_JACOBIAN = 0.03


@dataclass(frozen=True)
class Problem:
    """Two images on one grid, affinely aligned, with typical tissue near 0.6. `spacing` is in millimetres.

    `regions` numbers the moving image's labelled structures from 1, if it has any.
    """

    fixed: Tensor
    moving: Tensor
    spacing: np.ndarray
    regions: Tensor | None = None

    def shape_at(self, millimetres: float) -> list[int]:
        return coarser_shape(self.fixed.shape, self.spacing, millimetres)


def blended_loss(a: Tensor, b: Tensor, alpha: float, partner: str, window: int = 11, dimensions: int = 3) -> Tensor:
    """Mahmood's alpha (1 - SSIM) + (1 - alpha) (MSE or -CC)."""
    loss = a.new_zeros(())
    if alpha:
        loss = alpha * (1 - ssim_map(a, b, window, dimensions).mean())
    if alpha < 1:
        loss = loss + (1 - alpha) * ((a - b).square().mean() if partner == "mse" else -correlation(a, b))
    return loss


def warped(image: Tensor, displacement: Tensor) -> Tensor:
    return sample(image, voxel_grid(displacement.shape[1:], image.device) + displacement, padding="border")


def resized_displacement(displacement: Tensor, shape: list[int]) -> Tensor:
    scales = displacement.new_tensor(np.divide(shape, displacement.shape[1:]))
    return resize(displacement * scales.reshape(3, 1, 1, 1), shape)


def jacobian_determinant(displacement: Tensor) -> Tensor:
    (a, b, c), (d, e, f), (g, h, i) = (
        [central_difference(component, axis) + (axis == n) for axis in range(3)]
        for n, component in enumerate(displacement)
    )
    return a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)


def unfolded(displacement: Tensor) -> Tensor:
    """Smoothed wherever it folds or nearly does, and only there."""
    for attempt in range(40):
        tight = jacobian_determinant(displacement) < _LEAST_JACOBIAN
        if not tight.any():
            break
        reach = 1 + attempt / 4
        near = (gaussian(tight.float(), reach) * 30 * reach**3).clamp(max=1)
        displacement = torch.lerp(displacement, gaussian(displacement, reach), near)
    return displacement
