"""Regions of interest. They live in RAS millimetres, so one region serves maps on any grid."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import ndimage

from suscept.volume import Volume

Voxels = tuple[np.ndarray, ...]


@dataclass(frozen=True)
class Ball:
    """A sphere; or, with a `normal`, a disc one voxel thick. It holds the voxels whose centres lie inside."""

    label: int
    name: str
    centre: tuple[float, ...]
    radius: float
    normal: tuple[float, ...] | None = None

    def voxels(self, grid: Volume) -> Voxels:
        inverse = np.linalg.inv(grid.affine)
        middle = (inverse @ [*self.centre, 1])[:3]
        reach = np.linalg.norm(inverse[:3, :3], axis=1) * self.radius + 1
        indices = _indices_between(middle - reach, middle + reach, grid)
        offsets = (indices.T - middle) @ grid.affine[:3, :3].T
        squared = (offsets**2).sum(1)
        if self.normal is None:
            return tuple(indices[:, squared <= self.radius**2 + 1e-6])
        normal = np.divide(self.normal, np.linalg.norm(self.normal))
        height, thickness = offsets @ normal, np.abs(normal @ grid.affine[:3, :3]).max()
        in_slab = (height > 1e-4 - thickness / 2) & (height <= 1e-4 + thickness / 2)
        return tuple(indices[:, in_slab & (squared - height**2 <= self.radius**2 + 1e-6)])


@dataclass(frozen=True, eq=False)
class Segment:
    """Any shape, as a small mask. On another grid it holds the voxels whose centres fall in its own."""

    label: int
    name: str
    mask: Volume
    _placed: dict[Any, Voxels] = field(default_factory=dict, repr=False)

    @property
    def centre(self) -> tuple[float, ...]:
        """The voxel nearest the middle, which lies inside even a hollow or two-part shape."""
        inside = np.argwhere(self.mask.array)
        if not len(inside):
            return tuple(self.mask.centre)
        nearest = inside[np.linalg.norm(inside - inside.mean(0), axis=1).argmin()]
        return tuple((self.mask.affine @ [*nearest, 1])[:3])

    def voxels(self, grid: Volume) -> Voxels:
        key = grid.shape, grid.affine.tobytes()
        if key not in self._placed:
            to_grid = np.linalg.inv(grid.affine) @ self.mask.affine
            middle = to_grid[:3] @ [*(np.array(self.mask.shape) - 1) / 2, 1]
            reach = np.abs(to_grid[:3, :3]) @ self.mask.shape / 2
            indices = _indices_between(middle - reach, middle + reach, grid)
            to_mask = np.linalg.inv(to_grid)
            own = np.floor(to_mask[:3, :3] @ indices + to_mask[:3, 3:] + 0.5001).astype(int)
            within = ((own >= 0) & (own < np.array(self.mask.shape)[:, None])).all(0)
            self._placed[key] = tuple(indices[:, within][:, self.mask.array[tuple(own[:, within])]])
        return self._placed[key]


Region = Ball | Segment


def segments_from(labels: Volume, names: Mapping[int, str]) -> list[Segment]:
    """One segment for each positive value of an integer label map."""
    values = np.unique(labels.array[labels.array > 0])
    ranks = np.where(labels.array > 0, np.searchsorted(values, labels.array) + 1, 0)
    segments = []
    for value, box in zip(values.tolist(), ndimage.find_objects(ranks)):
        part = labels.cropped(box)
        segments.append(Segment(value, names.get(value) or str(value), part.like(part.array == value)))
    return segments


def _indices_between(low: Sequence[float], high: Sequence[float], grid: Volume) -> np.ndarray:
    start, stop = (np.clip(ends, 0, grid.shape).astype(int) for ends in (np.floor(low), np.ceil(high) + 1))
    return np.indices(tuple(stop - start)).reshape(3, -1) + start[:, None]
