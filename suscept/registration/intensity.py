"""Bringing two images to one intensity scale."""

import torch
from torch import Tensor

from suscept.ops.tensors import percentile

_TISSUE_LEVEL = 0.6
_BINS = 24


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
