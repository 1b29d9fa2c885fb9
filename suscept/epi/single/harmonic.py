"""The field of air, bone and shims has no sources inside the brain. What a shift has there of them is error."""

import torch
from torch import Tensor

from suscept.ops.filters import box_mean, negative_laplacian, resize
from suscept.ops.solvers import conjugate_gradients

# The weight of the squared Laplacian, on voxels of 6 mm, against that of a typical voxel's squared change.
_STIFFNESS = 10.0
_ITERATIONS = 50


def nearly_harmonic(shift: Tensor, doubt: Tensor, brain: Tensor) -> Tensor:
    """The nearest shift with hardly any Laplacian inside the brain. It changes most where the doubt is largest."""
    shape = [size // 2 for size in shift.shape]
    coarse, coarse_doubt, share = resize(torch.stack([shift, doubt, brain]), shape)
    inside = (box_mean(share, 3) > 0.9).float()
    # The Laplacian of a voxel at the view's edge is unknown.
    inside[[0, -1]] = 0
    inside[:, [0, -1]] = 0
    inside[:, :, [0, -1]] = 0
    typical = (coarse_doubt * share).sum() / (share.sum() + 1e-6)
    trust = (typical / coarse_doubt).clamp(0.2, 2)

    def bending(values: Tensor) -> Tensor:
        return _STIFFNESS * negative_laplacian(inside * negative_laplacian(values, (1, 1, 1)), (1, 1, 1))

    change = conjugate_gradients(lambda values: trust * values + bending(values), -bending(coarse), _ITERATIONS)
    return shift + resize(change, shift.shape)
