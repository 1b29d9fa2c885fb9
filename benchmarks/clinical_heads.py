"""The simulated heads on which findings and source separation are scored."""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from label_maps import label_maps
from suscept.io.images import load
from suscept.ops.dipole import dipole_field
from suscept.ops.filters import gaussian
from suscept.ops.tensors import to_array, to_tensor
from suscept.simulate import labels
from suscept.simulate.anatomy import Pose, averaged_on_grid, brain_fraction, standard_head, white_noise
from suscept.simulate.foci import PlantedFocus, random_foci, random_veins
from suscept.simulate.qsm_training import random_field
from suscept.simulate.shapes import rotation
from suscept.simulate.susceptibility import random_susceptibility
from suscept.volume import Volume, bounding_box, centred_grid

# Neither the nuclei network nor any threshold has seen these.
HELD_OUT = (13, 14, 15)
# With all the errors of a real scan's field; textured, in a tilted slab with white noise; and as simple simulators
# draw a head, in whole voxels.
STYLES = ("lifelike", "tilted", "blocky")
FOCI_A_HEAD = 12
_VEINS_A_HEAD = 25


@dataclass(frozen=True)
class FociHead:
    field: Volume
    mask: Volume
    foci: list[PlantedFocus]


@cache
def anatomy(number: int) -> Volume:
    return standard_head(load(label_maps() / f"{number:02}.nii.gz"))


def foci_head(number: int, seed: int) -> FociHead:
    """A local field at 1 mm. The seed also chooses among `STYLES`."""
    rng = np.random.default_rng([number, seed])
    style = STYLES[seed % len(STYLES)]
    if style == "lifelike":
        tissue = random_field(anatomy(number), rng, upright=True, lesions=False)
        mask = tissue.grid.like(to_array(tissue.mask))
        field = tissue.field
        chi = torch.zeros_like(field)
    else:
        chi, mask = _tilted(number, rng) if style == "tilted" else _blocky(number, rng)
        field = rng.uniform(0.001, 0.005) * white_noise(mask.shape, rng)
    planted, foci = random_foci(mask, FOCI_A_HEAD, rng)
    if style == "blocky":
        planted, foci = _in_whole_voxels(mask, foci, rng)
    veins = _rods(mask, rng) if style == "blocky" else random_veins(mask, _VEINS_A_HEAD, rng)
    chi = chi + to_tensor(planted + veins)
    field = field + dipole_field(chi, mask.spacing, mask.b0, padding=0.15)
    return FociHead(mask.like(to_array(field) * mask.array, Units="ppm"), mask, foci)


def _brain_of(head: Volume) -> Volume:
    return head.cropped(bounding_box(labels.member(head.array, labels.CORTEX + labels.CEREBELLAR_CORTEX), 4))


def _tilted(number: int, rng: np.random.Generator) -> tuple[Tensor, Volume]:
    """A textured map in a tilted slab, and its mask."""
    head = _brain_of(Pose.random(rng).apply(anatomy(number)))
    shape = np.ceil(np.multiply(head.shape, head.spacing))
    grid = centred_grid(shape, 1.0, head.centre, rotation((rng.normal(0, 10), 0, 0)))
    painted = torch.stack([random_susceptibility(head, rng, rng.uniform(0, 1)), brain_fraction(head)])
    chi, brain = averaged_on_grid(painted, head, grid)
    return chi * (brain > 0.5), grid.like(to_array(brain > 0.5))


def _blocky(number: int, rng: np.random.Generator) -> tuple[Tensor, Volume]:
    """One value a tissue on the label map's own voxels, with the large veins that it has, and its mask."""
    head = _brain_of(anatomy(number))
    tissue = labels.member(head.array, labels.BRAIN)
    mask = ndimage.binary_fill_holes(to_array(gaussian(to_tensor(tissue), 2.0) > 0.4))
    grid = centred_grid(head.shape, 1.0)
    return random_susceptibility(head, rng, 0) * to_tensor(mask), grid.like(mask)


def _in_whole_voxels(
    mask: Volume, foci: list[PlantedFocus], rng: np.random.Generator
) -> tuple[np.ndarray, list[PlantedFocus]]:
    """The same places, as fainter balls without partial volumes."""
    chi = np.zeros(mask.shape, np.float32)
    axes = np.ix_(*map(np.arange, mask.shape))
    balls = []
    for focus in foci:
        voxel = (np.linalg.inv(mask.affine) @ [*focus.centre, 1])[:3]
        ball = replace(focus, ppm=focus.ppm * rng.uniform(0.6, 1))
        chi[sum((axis - at) ** 2 for axis, at in zip(axes, voxel)) <= ball.diameter_mm**2 / 4] = ball.ppm
        balls.append(ball)
    return chi, balls


def _rods(mask: Volume, rng: np.random.Generator) -> np.ndarray:
    """Straight veins with blunt ends and no partial volumes, in ppm."""
    chi = np.zeros(mask.shape, np.float32)
    nearby = np.array(list(np.ndindex(5, 5, 5))) - 2
    for start in rng.choice(3 * np.argwhere(mask.array[::3, ::3, ::3]), _VEINS_A_HEAD):
        heading = rng.normal(size=3)
        line = start + np.arange(0, rng.uniform(15, 60), 0.25)[:, None] * heading / np.linalg.norm(heading)
        voxels = np.rint(line)[:, None] + nearby
        within = np.linalg.norm(voxels - line[:, None], axis=-1) <= rng.uniform(0.6, 1.6)
        chi[tuple(np.clip(voxels[within], 0, np.array(mask.shape) - 1).astype(int).T)] = rng.uniform(0.25, 0.45)
    return chi * mask.array


def is_hit(focus: PlantedFocus, point: tuple[float, float, float]) -> bool:
    """Whether a point in RAS millimetres lies in a focus, or within a millimetre of its rim."""
    return math.dist(focus.centre, point) <= focus.diameter_mm / 2 + 1
