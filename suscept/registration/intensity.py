"""Bringing two images to one intensity scale."""

import numpy as np
import torch
from torch import Tensor

from suscept.ops.filters import gaussian, resize
from suscept.ops.sampling import sample, voxel_grid
from suscept.ops.similarity import correlation
from suscept.ops.tensors import percentile
from suscept.registration.problem import Problem, warped

_TISSUE_LEVEL = 0.6
_BINS = 24
# A gradient-echo magnitude varies about two thirds as much as a T1 does.
_LIKE_SPREAD = (0.72, 1.6)
_FEW_VOXELS = 3
_SHADING_MM = 18


def normalised(image: Tensor) -> Tensor:
    """The median tissue at 0.6. Unlike the maximum, the median barely moves when one region is brighter."""
    image = image - percentile(image, 1)
    tissue = image[image > image.mean()]
    return (image * (_TISSUE_LEVEL / percentile(tissue, 50))).clamp(0, 1.5) if len(tissue) else image


def with_contrast_of(target: Tensor, image: Tensor, aligned: Tensor, weight: Tensor | None = None) -> Tensor:
    """`image` with each intensity replaced by the target's mean where `aligned`, its copy in place, has it."""
    top = percentile(aligned, 99.7).clamp(min=1e-9)
    weight = torch.ones_like(target) if weight is None else weight
    bins = (aligned / top * (_BINS - 1)).round().clamp(0, _BINS - 1).long().flatten()
    total, count = (target.new_zeros(_BINS).index_add_(0, bins, x.flatten()) for x in (target * weight, weight))
    means, level = total / count.clamp(min=1), (image / top).clamp(0, 1) * (_BINS - 1)
    below = level.floor().clamp(max=_BINS - 2).long()
    return torch.lerp(means[below], means[below + 1], level - below)


def moving_as_fixed(problem: Problem, displacement: Tensor) -> Tensor:
    """The moving image, at the displacement's size, with the fixed image's contrast where it now lies.

    Labelled structures get levels of their own: the pallidum is bright in a T1 but dark in a gradient echo, so no
    mapping of intensities alone could match both it and white matter.
    """
    shape, own = list(displacement.shape[1:]), np.array(problem.fixed.shape)
    fixed, coarse = resize(torch.stack([problem.fixed, problem.moving]), shape)
    moving = with_contrast_of(fixed, problem.moving, warped(coarse, displacement))
    if problem.regions is not None:
        scales = displacement.new_tensor(own / shape).reshape(3, 1, 1, 1)
        positions = (voxel_grid(shape, fixed.device) + displacement + 0.5) * scales - 0.5
        regions = sample(problem.regions.float(), positions, nearest=True).long().flatten()
        wrong = (fixed - warped(resize(moving, shape), displacement)).flatten()
        total, count = (
            wrong.new_zeros(int(problem.regions.max()) + 1).index_add_(0, regions, x)
            for x in (wrong, torch.ones_like(wrong))
        )
        moving = moving + (total / (count + _FEW_VOXELS))[problem.regions]
    return resize(moving, shape)


def with_shading_of(target: Tensor, image: Tensor, spacing: np.ndarray) -> Tensor:
    """`image` with the broad brightness of a target that it is aligned with."""
    wanted, own = gaussian(
        torch.stack([target, image]) * (torch.minimum(target, image) > _TISSUE_LEVEL / 2), _SHADING_MM / spacing
    )
    return image * ((wanted + 0.01) / (own + 0.01))


def have_like_contrast(problem: Problem) -> bool:
    """Whether tissues differ the same way, and about as much, in both images."""
    pair = resize(torch.stack([problem.fixed, problem.moving]), problem.shape_at(4))
    fixed, moving = pair[:, interior(pair.amin(0))]
    return bool(correlation(fixed, moving) > 0 and _LIKE_SPREAD[0] < fixed.std() / moving.std() < _LIKE_SPREAD[1])


def interior(image: Tensor) -> Tensor:
    """Away from the head's outline, which matches whatever is inside."""
    depth = gaussian((image > _TISSUE_LEVEL / 6).float(), 2)
    return depth >= 0.93 * depth.max()
