"""A T1 with its brain, ready to be placed against a scan."""

from dataclasses import replace

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from suscept.anatomy.brain import find_brain
from suscept.epi.single.evidence import Anatomy
from suscept.ops.alignment import shrunk
from suscept.ops.filters import gaussian
from suscept.ops.sampling import sample, voxel_grid
from suscept.ops.tensors import percentile, to_array, to_tensor
from suscept.volume import Volume

# The network learnt from T1s that were averaged to about this size before they were interpolated.
_VOXEL_MM = 1.8
# Evens out the steps of the mask's voxels.
_ROUNDING_MM = 1.3
# A coil of many small loops shades an image over lengths as short as this.
_SHADING_MM = 9.0
_SHADING_ROUNDS = 3


class Reference:
    """`image` is the T1 on coarse voxels. `shows_a_brain` is False if its mask is merely the largest object."""

    def __init__(self, t1: Volume, device: torch.device) -> None:
        self.device = device
        # Dividing in double precision first makes any intensity scale safe.
        image = shrunk(replace(t1, array=t1.array / np.abs(t1.array).mean(dtype=float)), _VOXEL_MM)
        values = to_tensor(image.array, device)
        # A T1 that another program has standardised has its air below zero.
        values = (values - percentile(values, 2).clamp(max=0)).clamp(min=0)
        self.image = replace(image, array=to_array(values))
        found = find_brain(self.image, device)
        self.shows_a_brain = found.recognised
        depth = gaussian(to_tensor(_depth(found.mask, image.spacing), device), _ROUNDING_MM / image.spacing)
        self._channels = torch.stack([_without_shading(values, depth > 0, image.spacing), depth])
        self._centre = (image.affine @ [*ndimage.center_of_mass(found.mask), 1])[:3]

    def on(self, grid: Volume, to_t1: np.ndarray) -> Anatomy:
        """`to_t1` takes a point of the grid to the same tissue in the T1, in RAS millimetres."""
        device = self.device
        positions = voxel_grid(grid.shape, device, np.linalg.inv(self.image.affine) @ to_t1 @ grid.affine)
        t1, depth = sample(self._channels, positions, padding="border")
        last = to_tensor(np.array(self.image.shape) - 1, device).reshape(3, 1, 1, 1)
        known = ((positions > -0.5) & (positions < last + 0.5)).all(0).float()
        to_places = to_t1 @ grid.affine
        to_places[:3, 3] -= self._centre
        return Anatomy(t1 * known, depth, known, voxel_grid(grid.shape, device, to_places))


def _without_shading(t1: Tensor, brain: Tensor, spacing: np.ndarray) -> Tensor:
    """With white matter at about 1 everywhere. A scan has the same coil's shading, which would pass for anatomy."""
    counted = brain.float()
    for _ in range(_SHADING_ROUNDS):
        total, share = gaussian(torch.stack([t1 * counted, counted]), _SHADING_MM / spacing)
        overall = (t1 * counted).sum() / (counted.sum() + 1e-6)
        t1 = t1 * (share + 1e-3) / (total + 1e-3 * overall + 1e-9)
        # Each round leaves out more of the fluid and grey matter.
        counted = (brain & (t1 > 0.95)).float()
    return t1


def _depth(mask: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """Millimetres below the mask's surface; negative outside."""
    half_voxel = spacing.mean() / 2
    inside = ndimage.distance_transform_edt(mask, spacing)
    outside = ndimage.distance_transform_edt(~mask, spacing)
    return np.where(mask, inside - half_voxel, half_voxel - outside)
