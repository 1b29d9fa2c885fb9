"""Bringing two images to one intensity scale, one shading and one contrast."""

import numpy as np
import torch
from torch import Tensor

from suscept.ops.filters import gaussian, resize
from suscept.ops.sampling import sample, voxel_grid
from suscept.ops.similarity import correlation
from suscept.ops.tensors import percentile
from suscept.registration.displacements import warped
from suscept.registration.problem import RegistrationProblem

# SSIM's constants are meant for images from 0 to 1. This level leaves room for brighter tissue.
TISSUE_LEVEL = 0.6
# Fat and vessels are cut off here, or their edges would outweigh the brain's.
_BRIGHTEST = 1.5
# Enough levels to tell the tissues apart, and few enough to have many voxels at each.
_BINS = 24
# A gradient-echo magnitude varies about two thirds as much as a T1 does.
_LIKE_SPREAD = (0.72, 1.6)
# Deep in the brain, two people's T1s correlate by 0.35 or more, and a T1 with a FLAIR or a PD image negatively.
LIKE_CORRELATION = 0.15
# A structure of only a few voxels is given only a part of its own level, which would be mostly noise.
_FEW_VOXELS = 3
# Wider than the nuclei and the gyri, and narrower than a coil's reach.
_SHADING_MM = 18


def normalised(image: Tensor) -> Tensor:
    """The median tissue at 0.6. Unlike the maximum, the median barely moves when one region is brighter."""
    image = image - percentile(image, 1)
    tissue = image[image > image.mean()]
    if not len(tissue):
        return image
    return (image * (TISSUE_LEVEL / percentile(tissue, 50))).clamp(0, _BRIGHTEST)


def with_contrast_of(target: Tensor, image: Tensor, aligned: Tensor, weight: Tensor | None = None) -> Tensor:
    """`image` with each intensity replaced by the target's mean where `aligned`, its copy in place, has it.

    `target`, `aligned` and `weight` share a grid; `image` may be on any. Voxels of zero weight do not count.
    """
    if weight is None:
        weight = torch.ones_like(target)
    top = percentile(aligned, 99.7).clamp(min=1e-9)
    bins = (aligned / top * (_BINS - 1)).round().clamp(0, _BINS - 1).long()
    means = _sums(target * weight, bins, _BINS) / _sums(weight, bins, _BINS).clamp(min=1)
    level = (image / top).clamp(0, 1) * (_BINS - 1)
    below = level.floor().clamp(max=_BINS - 2).long()
    return torch.lerp(means[below], means[below + 1], level - below)


def moving_as_fixed(problem: RegistrationProblem, pair: Tensor, displacement: Tensor) -> Tensor:
    """The moving image, at the displacement's size, with the fixed image's contrast where it now lies.

    `pair` is the problem's own at that size.

    Labelled structures get levels of their own: the pallidum is bright in a T1 but dark in a gradient echo, so no
    mapping of intensities alone could match both it and white matter.
    """
    shape = list(displacement.shape[1:])
    fixed, coarse_moving = pair
    moving = with_contrast_of(fixed, problem.moving, warped(coarse_moving, displacement))
    if problem.regions is not None:
        unexplained = fixed - warped(resize(moving, shape), displacement)
        moving = moving + _region_means(unexplained, problem.regions, displacement)[problem.regions]
    return resize(moving, shape)


def _region_means(values: Tensor, regions: Tensor, displacement: Tensor) -> Tensor:
    """The mean of `values` in each region, where the displacement now puts it. `regions` may be on a finer grid."""
    scales = displacement.new_tensor(np.divide(regions.shape, values.shape)).reshape(3, 1, 1, 1)
    positions = (voxel_grid(values.shape, values.device) + displacement + 0.5) * scales - 0.5
    placed = sample(regions.float(), positions, nearest=True).long()
    count = int(regions.max()) + 1
    return _sums(values, placed, count) / (_sums(torch.ones_like(values), placed, count) + _FEW_VOXELS)


def _sums(values: Tensor, groups: Tensor, count: int) -> Tensor:
    """The sum of the values in each of `count` groups."""
    return values.new_zeros(count).index_add_(0, groups.flatten(), values.flatten())


def with_shading_of(target: Tensor, image: Tensor, spacing: np.ndarray) -> Tensor:
    """`image` with the broad brightness of a target that it is aligned with. `spacing` is in millimetres."""
    tissue_in_both = torch.minimum(target, image) > TISSUE_LEVEL / 2
    wanted, own = gaussian(torch.stack([target, image]) * tissue_in_both, _SHADING_MM / spacing)
    # Far from any tissue the small constant leaves the image as it is.
    return image * ((wanted + 0.01) / (own + 0.01))


def have_like_contrast(problem: RegistrationProblem) -> bool:
    """Whether tissues differ the same way, and about as much, in both images."""
    pair = problem.pair(problem.shape_at(4))
    fixed, moving = pair[:, interior(pair.amin(0))]
    return bool(correlation(fixed, moving) > 0 and _LIKE_SPREAD[0] < fixed.std() / moving.std() < _LIKE_SPREAD[1])


def interior(image: Tensor) -> Tensor:
    """Three voxels or more from the head's outline, which matches whatever is inside."""
    depth = gaussian((image > TISSUE_LEVEL / 6).float(), 2)
    return depth >= 0.93 * depth.max()
