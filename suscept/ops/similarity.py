"""Differentiable measures of how alike two images are, for intensities of about 0 to 1."""

import torch
from torch import Tensor

from suscept.ops.filters import box_mean


class LocalMoments:
    """Means, variances and the covariance of two images in a window about each voxel, or each so many."""

    def __init__(self, a: Tensor, b: Tensor, window: int, dimensions: int = 3, every: int = 1) -> None:
        self._mean_a, self._mean_b, self._square_a, self._square_b, self._product = (
            box_mean(x, window, dimensions, every) for x in (a, b, a * a, b * b, a * b)
        )
        self._variance_a, self._variance_b = self._square_a - self._mean_a**2, self._square_b - self._mean_b**2
        self._covariance = self._product - self._mean_a * self._mean_b

    def lncc(self, floor: float = 1e-7) -> Tensor:
        """Squared correlation. `floor` keeps flat regions from counting."""
        return self._covariance**2 / ((self._variance_a * self._variance_b).clamp(min=0) + floor)

    def lcc(self, floor: float = 1e-7) -> Tensor:
        """Like `lncc`, but the local means are not taken out."""
        return self._product**2 / (self._square_a * self._square_b + floor)

    def ssim(self, floors: tuple[float, float]) -> Tensor:
        a, b = self._mean_a, self._mean_b
        brightness = (2 * a * b + floors[0] ** 2) / (a**2 + b**2 + floors[0] ** 2)
        spread = self._variance_a + self._variance_b
        return brightness * (2 * self._covariance + floors[1] ** 2) / (spread + floors[1] ** 2)


def lncc_map(a: Tensor, b: Tensor, window: int = 9, floor: float = 1e-7) -> Tensor:
    return LocalMoments(a, b, window).lncc(floor)


def lcc_map(a: Tensor, b: Tensor, window: int = 9, floor: float = 1e-7) -> Tensor:
    return LocalMoments(a, b, window).lcc(floor)


def ssim_map(
    a: Tensor, b: Tensor, window: int = 11, dimensions: int = 3, floors: tuple[float, float] = (0.01, 0.03)
) -> Tensor:
    return LocalMoments(a, b, window, dimensions).ssim(floors)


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
