"""Fields of one head with other sinuses, ear cells, tilts and shims than its label map has."""

import numpy as np
import torch
from torch import Tensor

from suscept.ops.dipole import dipole_field
from suscept.ops.filters import gaussian, resize
from suscept.ops.sampling import voxel_grid
from suscept.ops.tensors import edges_repeated, to_array
from suscept.simulate.anatomy import smooth_noise
from suscept.simulate.background import AIR_PPM, BONE_PPM, shimmed
from suscept.simulate.shapes import rotation
from suscept.simulate.varied_heads import Tissue, VariedHead
from suscept.volume import Volume, centred_grid

_FIELD_MM = 2.5
# The neck is continued by this many voxels, since a cut there would add a field that no real head has.
_NECK_VOXELS = 14
# Where people have air that the label maps mostly lack: the centre and radii on the right side, in standard space, mm.
_CAVITIES = {
    "mastoid cells": ((56, -32, -44), (14, 16, 16)),
    "petrous bone": ((44, -20, -38), (18, 12, 10)),
    "frontal sinus": ((12, 70, -14), (16, 10, 14)),
    "sphenoid sinus": ((7, 12, -38), (13, 16, 10)),
    "ethmoid cells": ((8, 40, -38), (10, 20, 12)),
}


def varied_fields(head: VariedHead, count: int, rng: np.random.Generator) -> list[Volume]:
    """So many shimmed fields in ppm, on one grid in the head's standard space."""
    tissues = head.tissues
    extent = np.array(tissues.shape) * tissues.spacing
    shape = np.round(extent / _FIELD_MM).astype(int).tolist()
    grid = centred_grid(shape, extent / shape, tissues.centre, tissues.directions)
    classes = np.stack([tissues.array == tissue for tissue in (Tissue.AIR, Tissue.BONE, Tissue.MUCOSA)])
    air, bone, mucosa = resize(torch.from_numpy(classes).float(), shape)
    depth = resize(head.depth, shape)
    fields = []
    for _ in range(count):
        hollow = torch.maximum(_random_cavities(grid, depth, rng), rng.uniform(0, 0.7) * mucosa)
        # Sinuses may be small, or full of fluid.
        filled = (depth > -30) * (smooth_noise(shape, 12, rng) * 0.3 + rng.uniform(-0.2, 0.4)).clamp(0, 1)
        airy = torch.maximum(air * (1 - filled), hollow)
        against_air = (1 - airy) * (rng.uniform(0.5, 1.3) * BONE_PPM * bone - AIR_PPM)
        with_neck = edges_repeated(gaussian(against_air, 0.5), 2, _NECK_VOXELS, 0)
        b0 = rotation(rng.normal(0, (14, 4, 4))) @ grid.b0
        field = dipole_field(with_neck, grid.spacing, b0, padding=0.25)[..., _NECK_VOXELS:]
        # Scanners shim over the slab, which may take in scalp and face, or leave out the cerebellum.
        heights = voxel_grid(shape, matrix=grid.affine)[2]
        shimmed_over = (depth > -rng.uniform(0, 14)) & (air < 0.1) & (heights > rng.uniform(-70, -25))
        order = int(rng.choice([1, 2], p=[0.35, 0.65]))
        fields.append(grid.like(to_array(shimmed(field, shimmed_over, order, grid.spacing))))
    return fields


def _random_cavities(grid: Volume, depth: Tensor, rng: np.random.Generator) -> Tensor:
    """The share of air in each voxel. A wall of bone parts it from the brain."""
    places = voxel_grid(grid.shape, matrix=grid.affine).movedim(0, -1)
    lumps = 0.25 * smooth_noise(grid.shape, 4, rng)
    share = torch.zeros_like(depth)
    for centre, radii in _CAVITIES.values():
        airiness = rng.uniform(0, 1)
        for side in (-1, 1):
            own_centre = torch.tensor(np.multiply(centre, (side, 1, 1)) + rng.normal(0, 3, 3), dtype=torch.float32)
            own_radii = torch.tensor(np.multiply(radii, rng.uniform(0.6, 1.3, 3)), dtype=torch.float32)
            distance = ((places - own_centre) / own_radii).norm(dim=-1) + lumps
            share = torch.maximum(share, airiness * (4 * (1 - distance)).clamp(0, 1))
    return share * (-depth / 2 - rng.uniform(0.5, 2)).clamp(0, 1)
