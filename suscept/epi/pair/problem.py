"""What an EPI method is given and what it answers. Tensors have the phase-encoding (PE) axis first."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from suscept.epi.pair.brightness import Brightness
from suscept.ops.rotations import rotation_matrix

# The steepest slope of a shift along PE. At 1 a voxel would be squeezed to nothing.
STEEPEST = 0.98


@dataclass(frozen=True)
class Guide:
    """A shift in voxels, and one over its variance in those units: zero where it says nothing."""

    shift: Tensor
    certainty: Tensor


@dataclass(frozen=True)
class PairProblem:
    """A reversed pair with equal mean signal and a 98th percentile of 1.

    Attributes:
        spacing: Millimetres along each axis.
        ratio: The second readout time over the first.
        pivot: The voxel about which the head is taken to turn.
        start: A shift to refine.
        guide: Another opinion on the shift.
    """

    first: Tensor
    second: Tensor
    spacing: np.ndarray
    ratio: float
    pivot: np.ndarray
    start: "Estimate | None" = None
    guide: Guide | None = None

    @property
    def slope_limit(self) -> float:
        """The largest |d shift / d PE| at which neither image folds."""
        return STEEPEST / max(self.ratio, 1)


@dataclass(frozen=True)
class Motion:
    """Where a point of the first scan's head lay in the second: turned about the pivot, then moved.

    Both are along the tensor's axes; `rotation` is a rotation vector in radians.
    """

    rotation: np.ndarray = field(default_factory=lambda: np.zeros(3))
    millimetres: np.ndarray = field(default_factory=lambda: np.zeros(3))

    @property
    def degrees(self) -> float:
        """The angle of the whole turn."""
        return float(np.degrees(np.linalg.norm(self.rotation)))

    def matrix(self, spacing: np.ndarray, pivot: np.ndarray) -> np.ndarray:
        """From a voxel of the first scan to the same tissue in the second, for voxels of the given size in mm."""
        matrix = np.eye(4)
        matrix[:3, :3] = rotation_matrix(self.rotation) * spacing / spacing[:, None]
        matrix[:3, 3] = pivot - matrix[:3, :3] @ pivot + self.millimetres / spacing
        return matrix


@dataclass(frozen=True)
class Estimate:
    """`shift` is the first image's, in voxels along PE. `sideways` holds a 3D field's two other components.

    `motion` and `brightness` are None for a method that does not estimate them.
    """

    shift: Tensor
    motion: Motion | None = None
    brightness: Brightness | None = None
    sideways: Tensor | None = None

    @property
    def gain(self) -> float:
        """What multiplies the second image, on average over the head."""
        return 1.0 if self.brightness is None else self.brightness.gain


def without_folds(shift: Tensor, limit: float) -> Tensor:
    """The nearest shift whose slope along PE stays within `limit`: the mean of its upper and lower envelopes."""
    rise = limit * line_positions(shift)[:, None]
    # The upper envelope is the lower one of the negative.
    envelopes = torch.stack([shift, -shift], dim=1).sub_(rise)
    rows = envelopes.unbind()
    for before, row in pairwise(rows):
        torch.minimum(before, row, out=row)
    envelopes.add_(rise, alpha=2)
    for after, row in pairwise(rows[::-1]):
        torch.minimum(after, row, out=row)
    return (envelopes[:, 0] - envelopes[:, 1]).div_(2)


def to_faces(shift: Tensor) -> Tensor:
    """From voxel centres to the faces between them along PE, of which there is one more."""
    return torch.cat([shift[:1], to_centres(shift), shift[-1:]])


def to_centres(faces: Tensor) -> Tensor:
    """From the faces along PE to the voxels between them."""
    return (faces[1:] + faces[:-1]) / 2


def line_positions(like: Tensor) -> Tensor:
    """The index along PE, shaped to broadcast against `like`."""
    return torch.arange(len(like), device=like.device, dtype=like.dtype).reshape(-1, 1, 1)
