"""Running a network over a volume too large for one pass."""

import math
from collections.abc import Callable
from itertools import product

import torch
from torch import Tensor

from suscept import progress

_ALIGNMENT = 16


def tiled(network: Callable[[Tensor], Tensor], inputs: Tensor, most_voxels: int, overlap: int = 32) -> Tensor:
    """`network` on (batch, channel, ...) in overlapping tiles that fade into each other, so that no seam shows."""
    shape = inputs.shape[2:]
    counts = [1] * len(shape)

    def side(axis: int) -> int:
        step = math.ceil((shape[axis] - overlap) / counts[axis] / _ALIGNMENT) * _ALIGNMENT
        return shape[axis] if counts[axis] == 1 else step + overlap

    while math.prod(map(side, range(len(shape)))) > most_voxels and max(map(side, range(len(shape)))) > 3 * overlap:
        counts[max(range(len(shape)), key=side)] += 1
    if max(counts) == 1:
        return network(inputs)
    # Tiles start on multiples of the networks' coarsest stride, so that each sees what the whole volume would.
    starts = [range(0, max(size - overlap, 1), max(side(axis) - overlap, 1)) for axis, size in enumerate(shape)]
    corners = list(product(*starts))
    total, weights = None, inputs.new_zeros(shape)
    for done, corner in enumerate(corners):
        progress.advance(done / len(corners))
        box = tuple(slice(start, min(start + side(axis), shape[axis])) for axis, start in enumerate(corner))
        part = network(inputs[(slice(None), slice(None), *box)])
        fade = inputs.new_ones(())
        for extent, size in zip(box, shape):
            fade = fade[..., None] * _fade(extent, size, overlap, inputs.device)
        total = part.new_zeros((*part.shape[:2], *shape)) if total is None else total
        total[(slice(None), slice(None), *box)] += part * fade
        weights[box] += fade
    assert total is not None
    return total / weights


def _fade(extent: slice, size: int, overlap: int, device: torch.device) -> Tensor:
    place = torch.arange(extent.start, extent.stop, device=device) + 0.5
    rising = (place - extent.start) / overlap if extent.start else torch.ones_like(place)
    falling = (extent.stop - place) / overlap if extent.stop < size else torch.ones_like(place)
    # A tile's outer quarter of the overlap has seen too little of its surroundings to count.
    return (2 * torch.minimum(rising, falling) - 0.5).clamp(1e-6, 1)
