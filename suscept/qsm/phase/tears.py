"""Tears: places where the phase turns by half a turn or more from voxel to voxel, so that no unwrapping is right.

Long echoes tear above the sinuses. Left in, the false steps there shade the whole map.
"""

from dataclasses import dataclass

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from suscept.ops.dipole import fast_shape, filtered, laplacian_kernel
from suscept.ops.filters import gaussian, negative_laplacian, resize
from suscept.ops.tensors import crop_to, masked, pad_to, percentile, to_array
from suscept.qsm.background.interior import eroded
from suscept.qsm.phase.echoes import Echoes
from suscept.volume import coarser_shape

# A true step beyond a half turn shows as one just short of it.
_STEEP_RADIANS = 2.6
# A voxel joins a tear if this share of its neighbours is torn.
_TORN_SHARE = 0.125
# Fewer torn voxels, as a share of the mask, do a map no harm.
_HARMLESS_SHARE = 0.002
# A bleed tears the phase too, and must stay. Air's tears lie near the surface, where the field, smoothed over this
# distance, is far from the brain's own. That of a bleed averages out.
_BROAD_MM = 6.0
_DEEP_SHARE = 0.985
_OFF_RESONANCE_PPM = 0.12


@dataclass(frozen=True)
class Tears:
    """`by_air` and `by_tissue` are boolean, (i, j, k): the tears that the background made, and all the others."""

    by_air: Tensor
    by_tissue: Tensor


def find_tears(ppm: Tensor, radians_per_ppm: float, echoes: Echoes) -> Tears | None:
    """In a field whose unwrapping in space saw so many radians for each ppm. None if there are few."""
    torn = torch.zeros_like(echoes.mask)
    for axis in range(3):
        count = ppm.shape[axis] - 1
        steep = ppm.diff(dim=axis).abs_() > _STEEP_RADIANS / radians_per_ppm
        steep &= echoes.mask.narrow(axis, 0, count) & echoes.mask.narrow(axis, 1, count)
        torn.narrow(axis, 0, count).logical_or_(steep)
        torn.narrow(axis, 1, count).logical_or_(steep)
    if torn.count_nonzero() < _HARMLESS_SHARE * echoes.mask.count_nonzero():
        return None
    shape = coarser_shape(ppm.shape, echoes.spacing, echoes.scale * _BROAD_MM / 2)
    off_centre = (ppm - percentile(masked(ppm, echoes.mask), 50)) * echoes.mask
    small = resize(torch.stack([off_centre, echoes.mask.float()]), shape)
    total, share = resize(gaussian(small, echoes.voxels(_BROAD_MM) * shape / ppm.shape), ppm.shape)
    off_resonance = total.abs() > _OFF_RESONANCE_PPM * share
    by_air = off_resonance & _mostly_within(torn, off_resonance & (share < _DEEP_SHARE))
    by_air |= (gaussian(by_air.float(), 1.0) > _TORN_SHARE) & echoes.mask
    return Tears(by_air, torn & ~by_air & (share >= _DEEP_SHARE))


def _mostly_within(torn: Tensor, region: Tensor) -> Tensor:
    """The connected tears that lie in a region with more than half of their voxels. One above a sinus reaches deep."""
    parts, count = ndimage.label(to_array(torn), np.ones((3, 3, 3)))
    within = np.bincount(parts[to_array(region & torn)], minlength=count + 1)
    chosen = 2 * within > np.bincount(parts[parts > 0], minlength=count + 1)
    return torch.from_numpy(chosen[parts]).to(torn.device)


def without_sources(image: Tensor, region: Tensor, echoes: Echoes) -> Tensor:
    """The image made harmonic in a boolean region, with its Laplacian kept everywhere else."""
    sources = negative_laplacian(image, (echoes.spacing**-2.0).tolist()) * (region & eroded(echoes.mask))
    return (image - potential(sources, echoes.spacing)) * echoes.mask


def potential(sources: Tensor, spacing: np.ndarray) -> Tensor:
    """The image whose negative Laplacian, per square millimetre, is `sources`."""
    # The padding keeps the sources' periodic copies far enough away to be background.
    shape = fast_shape(1.3 * np.array(sources.shape))
    kernel = laplacian_kernel(shape, spacing, sources.device)
    return crop_to(filtered(pad_to(sources, shape), torch.where(kernel > 0, 1 / kernel, 0)), sources.shape)
