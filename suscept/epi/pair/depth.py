"""How deep each voxel lies in the head. Air and bone make the field, so far from both it is harmonic."""

import numpy as np
from torch import Tensor

from suscept.ops.filters import resize
from suscept.ops.tensors import to_array, to_tensor
from suscept.volume import coarser_shape

# Fine enough to keep the dark skull between brain and scalp, and coarse enough to average the noise away.
COARSE_MM = 4.0
# Below white matter at a long echo time, for images whose 98th percentile is 1.
_TISSUE_LEVEL = 0.12
# Larger voxels blur the skull and the sinuses' edges up to this level. Taking them for tissue would hold the field
# harmonic just where it peaks.
_BLURRED_FROM_MM = 4.5
_BLURRED_LEVEL = 0.18


def depth_mm(image: Tensor, spacing: np.ndarray) -> Tensor:
    """The distance to the nearest dark voxel or edge of the view, on the image's grid.

    Holes are not filled: a void deep in the brain may be blood, air or a clip, which makes a field of its own.
    """
    shape = coarser_shape(image.shape, spacing, COARSE_MM, 1)
    coarse_spacing = spacing * np.array(image.shape) / shape
    level = _BLURRED_LEVEL if spacing[0] > _BLURRED_FROM_MM else _TISSUE_LEVEL
    tissue = to_array(resize(image, shape)) > level
    to_centres = distance_inside(tissue, coarse_spacing)
    return resize(to_tensor(to_centres - coarse_spacing.min() / 2, image.device), image.shape)


def distance_inside(mask: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """Millimetres to the nearest voxel outside the mask or the view. SciPy takes longer over so shallow an object."""
    squared = np.where(np.pad(mask, 1), np.float32(np.inf), np.float32(0))
    for axis, millimetres in enumerate(spacing.tolist()):
        before = np.ascontiguousarray(squared.swapaxes(0, axis))
        nearest = before.copy()
        for offset in range(1, len(before)):
            step = (offset * millimetres) ** 2
            if step >= nearest.max():
                break
            np.minimum(nearest[offset:], before[:-offset] + step, out=nearest[offset:])
            np.minimum(nearest[:-offset], before[offset:] + step, out=nearest[:-offset])
        squared = nearest.swapaxes(0, axis)
    return np.sqrt(squared[1:-1, 1:-1, 1:-1])
