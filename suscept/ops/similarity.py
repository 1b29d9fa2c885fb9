"""Differentiable measures of how alike two images are, for intensities of about 0 to 1."""

import torch
from torch import Tensor

from suscept.ops.filters import box_mean


def _local_moments(a: Tensor, b: Tensor, window: int, dimensions: int) -> tuple[Tensor, ...]:
    mean_a, mean_b, square_a, square_b, product = (box_mean(x, window, dimensions) for x in (a, b, a * a, b * b, a * b))
    return mean_a, mean_b, square_a - mean_a**2, square_b - mean_b**2, product - mean_a * mean_b


def lncc_map(a: Tensor, b: Tensor, window: int = 9, floor: float = 1e-7) -> Tensor:
    """Squared correlation in a window about each voxel. `floor` keeps flat regions from counting."""
    _, _, variance_a, variance_b, covariance = _local_moments(a, b, window, 3)
    return covariance**2 / ((variance_a * variance_b).clamp(min=0) + floor)


def lncc_and_lcc_maps(a: Tensor, b: Tensor, window: int = 9, floor: float = 1e-7) -> tuple[Tensor, Tensor]:
    """Both for the price of one."""
    mean_a, mean_b, variance_a, variance_b, covariance = _local_moments(a, b, window, 3)
    lcc = (covariance + mean_a * mean_b) ** 2 / ((variance_a + mean_a**2) * (variance_b + mean_b**2) + floor)
    return covariance**2 / ((variance_a * variance_b).clamp(min=0) + floor), lcc


def lcc_map(a: Tensor, b: Tensor, window: int = 9, floor: float = 1e-7) -> Tensor:
    """Local cross-correlation: like `lncc_map`, but the local means are not taken out."""
    return box_mean(a * b, window) ** 2 / (box_mean(a * a, window) * box_mean(b * b, window) + floor)


def ssim_map(
    a: Tensor, b: Tensor, window: int = 11, dimensions: int = 3, floors: tuple[float, float] = (0.01, 0.03)
) -> Tensor:
    mean_a, mean_b, variance_a, variance_b, covariance = _local_moments(a, b, window, dimensions)
    brightness = (2 * mean_a * mean_b + floors[0] ** 2) / (mean_a**2 + mean_b**2 + floors[0] ** 2)
    return brightness * (2 * covariance + floors[1] ** 2) / (variance_a + variance_b + floors[1] ** 2)


def correlation(a: Tensor, b: Tensor) -> Tensor:
    a, b = a - a.mean(), b - b.mean()
    return (a * b).sum() / ((a * a).sum() * (b * b).sum() + 1e-12).sqrt()


def normalised_mutual_information(a: Tensor, b: Tensor, bins: int = 16) -> Tensor:
    """2 I(a; b) / (H(a) + H(b)), from 0 to 1, with linear histogram weights."""
    centres = torch.arange(bins, device=a.device)
    in_a, in_b = ((1 - (x.reshape(-1, 1).clamp(0, 1) * (bins - 1) - centres).abs()).clamp(min=0) for x in (a, b))
    joint = in_a.T @ in_b / len(in_a)

    def entropy(p: Tensor) -> Tensor:
        return -(p * (p + 1e-10).log()).sum()

    return 2 - 2 * entropy(joint) / (entropy(joint.sum(0)) + entropy(joint.sum(1)) + 1e-10)


def diffusion_penalty(field: Tensor, dimensions: int = 3) -> Tensor:
    """The mean squared forward difference of a field, averaged over the last axes."""
    axes = [axis for axis in range(-dimensions, 0) if field.shape[axis] > 1]
    return torch.stack([field.diff(dim=axis).square().mean() for axis in axes]).mean()
