"""Settling the part of a map that no field can tell.

A susceptibility that is harmonic inside the mask makes a field that is harmonic there, which is background. So the data
leave that part open, and an inversion fills it with shading, or with a dark halo about a bleed near the surface. Here
it is chosen so that ordinary tissue is as level as possible. Contrast between neighbours is not touched.
"""

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from suscept.ops.filters import gaussian, resize
from suscept.ops.tensors import masked, percentile, to_array
from suscept.qsm.problem import Field

# The shading is smooth, so it is fitted on cells of this size.
_CELL_MM = 8.0
# It is a sum of 1 / r about points this many cells outside the mask and apart. Nearer ones would follow the cortex.
_DISTANCE_CELLS = 2
_APART_CELLS = 3
# Holds back the shapes that the mask determines poorly. A tenth of it takes true contrast from a real brain.
_RIDGE = 0.002
# A voxel this far from the level counts half. Nuclei, veins and bleeds lie beyond, and so do not pull the fit.
_ORDINARY_PPM = 0.04
# Each round lets more of a halo count as ordinary tissue.
_ROUNDS = 4


def levelled(chi: Tensor, local: Field) -> Tensor:
    """A map in ppm that fills the field's box, less the harmonic function that best fits its ordinary tissue."""
    extent = np.array(chi.shape) * local.spacing
    cells = np.minimum(np.ceil(extent / (_CELL_MM * local.length_scale)), chi.shape).astype(int).tolist()
    occupied = resize(local.mask.float(), cells) > 0
    shapes = _harmonic_shapes(occupied, extent / cells)
    smooth = gaussian(chi, 1.0)
    shading = torch.zeros_like(chi)
    for _ in range(_ROUNDS):
        departure = smooth - shading
        departure -= percentile(masked(departure, local.mask), 50)
        ordinary = local.mask / (1 + (departure / _ORDINARY_PPM).square().square())
        sums = resize(ordinary * chi, cells)[occupied]
        counts = resize(ordinary, cells)[occupied]
        strengths = _fitted_strengths(shapes[occupied], sums, counts)
        shading = resize(shapes @ strengths, chi.shape)
    return chi - shading


def _harmonic_shapes(occupied: Tensor, cell_mm: np.ndarray) -> Tensor:
    """(i, j, k, point): 1 / r about each of the points that surround the occupied cells; about 1 at the nearest."""
    step_mm = float(cell_mm.max())
    distance_mm = _DISTANCE_CELLS * step_mm
    room = np.ceil((distance_mm + step_mm) / cell_mm).astype(int)
    away = ndimage.distance_transform_edt(~np.pad(to_array(occupied), np.c_[room, room]), cell_mm)
    shell = (np.argwhere((away > distance_mm) & (away <= distance_mm + step_mm)) - room) * cell_mm
    _, one_a_block = np.unique(shell // (_APART_CELLS * step_mm), axis=0, return_index=True)
    centres = np.indices(occupied.shape).reshape(3, -1).T * cell_mm
    cells = torch.tensor(centres, dtype=torch.float32, device=occupied.device)
    points = torch.tensor(shell[one_a_block], dtype=torch.float32, device=occupied.device)
    shapes = distance_mm / torch.cdist(cells, points).clamp(min=distance_mm / 2)
    return shapes.reshape(*occupied.shape, -1)


def _fitted_strengths(shapes: Tensor, sums: Tensor, counts: Tensor) -> Tensor:
    """Ridge regression of the cells' means, `sums / counts`, on (cell, point) shapes and a free constant."""
    centred = shapes - counts @ shapes / counts.sum().clamp(min=1e-9)
    normal = to_array(centred.T @ (centred * counts[:, None])).astype(float)
    normal += _RIDGE * len(normal) * np.eye(len(normal))
    return shapes.new_tensor(np.linalg.solve(normal, to_array(centred.T @ sums)))
