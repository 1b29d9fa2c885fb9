"""Separable filters and finite differences over the last three axes."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from suscept.ops.tensors import edges_repeated

_BLOCK = 32


def along(tensor: Tensor, matrix: Tensor, axis: int) -> Tensor:
    """Multiply every line along a (negative) axis by a matrix. Much faster than a one-channel convolution."""
    if axis == -1:
        return tensor @ matrix.T
    before, after = tensor.shape[:axis], tensor.shape[axis + 1 :]
    lines = tensor.reshape(-1, tensor.shape[axis], math.prod(after))
    return (matrix @ lines).reshape(*before, matrix.shape[0], *after)


def _banded(tensor: Tensor, matrix: Tensor, axis: int, reach: int) -> Tensor:
    """`along` for a square matrix that is zero beyond `reach` of its diagonal, in blocks that skip those zeros."""
    size = tensor.shape[axis]
    if size < 2 * (_BLOCK + 2 * reach):
        return along(tensor, matrix, axis)
    blocks = []
    for start in range(0, size, _BLOCK):
        low, high = max(start - reach, 0), min(start + _BLOCK + reach, size)
        blocks.append(along(tensor.narrow(axis, low, high - low), matrix[start : start + _BLOCK, low:high], axis))
    return torch.cat(blocks, dim=axis)


def _offsets(size: int, like: Tensor) -> Tensor:
    index = torch.arange(size, device=like.device, dtype=like.dtype)
    return index[:, None] - index


def gaussian(tensor: Tensor, sigma: Any) -> Tensor:
    """Gaussian smoothing; `sigma` is in voxels, one number or three. Edges keep their level."""
    for axis, width in zip((-3, -2, -1), np.broadcast_to(sigma, 3)):
        if width > 0:
            distance = _offsets(tensor.shape[axis], tensor) / float(width)
            # Cutting the tails also avoids denormal numbers, which are very slow.
            weights = torch.exp(-0.5 * distance.clamp(-5, 5) ** 2) * (distance.abs() < 4)
            tensor = _banded(tensor, weights / weights.sum(1, keepdim=True), axis, int(4 * width))
    return tensor


def box_mean(tensor: Tensor, window: int, dimensions: int = 3, every: int = 1) -> Tensor:
    """The mean over an odd window, repeating the edge voxels. `every` keeps only each so many voxels."""
    reach = window // 2
    for axis in range(-dimensions, 0):
        size = tensor.shape[axis]
        if window == 3 and every == 1:
            padded = edges_repeated(tensor, axis, 1, 1)
            tensor = (tensor + padded.narrow(axis, 0, size)).add_(padded.narrow(axis, 2, size)).div_(3)
            continue
        weights = (_offsets(size, tensor).abs() <= reach).to(tensor.dtype)
        beyond = (reach - torch.arange(size, device=tensor.device)).clamp(min=0)
        weights[:, 0] += beyond
        weights[:, -1] += beyond.flip(0)
        weights /= window
        tensor = _banded(tensor, weights, axis, reach) if every == 1 else along(tensor, weights[::every], axis)
    return tensor


def resize(tensor: Tensor, shape: Sequence[int]) -> Tensor:
    """The same field of view with other voxel counts: area averages going down, linear interpolation going up."""
    for axis, size in zip(range(-len(shape), 0), shape):
        own = tensor.shape[axis]
        if size != own:
            ratio = own / size
            centres = (torch.arange(size, device=tensor.device, dtype=tensor.dtype) + 0.5) * ratio - 0.5
            distance = (centres[:, None] - torch.arange(own, device=tensor.device)).abs()
            weights = ((max(ratio, 1) + 1) / 2 - distance).clamp(0, 1)
            tensor = along(tensor, weights / weights.sum(1, keepdim=True), axis)
    return tensor


def central_difference(tensor: Tensor, axis: int) -> Tensor:
    """Per voxel; one-sided at the ends, and zero along an axis of one voxel."""
    count = tensor.shape[axis]
    if count < 2:
        return torch.zeros_like(tensor)
    first, last = (tensor.narrow(axis, start, 2).diff(dim=axis) for start in (0, count - 2))
    inner = (tensor.narrow(axis, 2, count - 2) - tensor.narrow(axis, 0, count - 2)).div_(2)
    return torch.cat([first, inner, last], dim=axis)


def add_difference_adjoint(total: Tensor, differences: Tensor, axis: int, weight: float = 1.0) -> Tensor:
    """Add to `total`, in place, the adjoint of `diff` along an axis."""
    count = differences.shape[axis]
    total.narrow(axis, 1, count).add_(differences, alpha=weight)
    total.narrow(axis, 0, count).sub_(differences, alpha=weight)
    return total


def negative_laplacian(tensor: Tensor, weights: Sequence[float]) -> Tensor:
    """The sum over the axes of weight x D'D: positive semi-definite, with no flux through the edges."""
    total = tensor * (2 * float(sum(weights)))
    for axis, weight in zip((-3, -2, -1), weights):
        count = tensor.shape[axis] - 1
        if weight:
            for into, source, length in ((0, 1, count), (1, 0, count), (0, 0, 1), (count, count, 1)):
                total.narrow(axis, into, length).sub_(tensor.narrow(axis, source, length), alpha=weight)
    return total
