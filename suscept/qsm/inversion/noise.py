"""How wrong a field is, read from the field itself. No susceptibility makes a field on the dipole's cone of zeros."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from suscept.ops.dipole import spectrum, squared_frequency
from suscept.ops.filters import gaussian
from suscept.ops.tensors import masked, percentile
from suscept.qsm.problem import Field

# The field is faded out towards the mask's edge, as a sharp cut would spread its power onto the cone.
_FADE_VOXELS = 2.5
# Where the kernel is smaller than this, tissue adds little to the field's power.
_ON_CONE = 0.02
# In cycles per voxel. Lower frequencies hold what is left of the background, and scanners filter higher ones.
_FINE_SCALES = (0.15, 0.4)
# Tissue departs from the dipole model by its anisotropy, microstructure and flow. On the cone of every real scan that
# was measured, from 0.5 to 3.4 mm, that error's power falls with about this power of the frequency.
_TISSUE_EXPONENT = 3.4
# In cycles per voxel: where it levels off, and where its level is stated.
_TISSUE_CORNER = 0.03
_TISSUE_REFERENCE = 0.15
# The bands in which the tissue's error and the white noise prevail.
_TISSUE_BAND = (0.1, 0.22)
_NOISE_BAND = (0.35, 0.55)
# Thick slices cut the cone short: it ends at 0.87 cycles per slice, which is this many times the last band's end.
_CONE_REACH = 1.5
# Noise is taken to make at least this share of the power in its band.
_LEAST_NOISE_SHARE = 0.25
# Where the field's local power is this many times the usual, a voxel counts half: a bleed's field leaks onto the cone.
_STRONG_POWER = 9
_STRONG_SMOOTHING_VOXELS = 1.5


@dataclass(frozen=True)
class ErrorLevels:
    """A field's error as two parts.

    Attributes:
        white_ppm: The SD of the noise.
        tissue_ppm: The SD of white noise with as much power as the tissue's error has at 0.15 cycles per voxel.
    """

    white_ppm: float
    tissue_ppm: float

    def tissue_power(self, local: Field, shape: Sequence[int]) -> Tensor:
        """The spectrum of the tissue's error, in ppm^2, for an image of `shape`."""
        return self.tissue_ppm**2 * _tissue_shape(squared_frequency(shape, local.relative_spacing, local.device))


def error_levels(local: Field) -> ErrorLevels:
    """Both levels, from the power on the cone in two bands."""
    shape = local.padded_shape()
    nearby_power = gaussian(local.values.square(), _STRONG_SMOOTHING_VOXELS)
    usual_power = percentile(masked(nearby_power, local.mask), 50).clamp(min=1e-12)
    window = _window(local) / (1 + nearby_power / (_STRONG_POWER * usual_power))
    on_cone = local.dipole(shape).abs() < _ON_CONE
    power = masked(spectrum(local.values * window, shape), on_cone).abs().square() / window.square().sum().clamp(
        min=1e-9
    )
    frequency_squared = masked(squared_frequency(shape, local.relative_spacing, local.device), on_cone)
    frequency = frequency_squared.sqrt() * max(float(local.relative_spacing.max()) / _CONE_REACH, 1)
    both = torch.stack([power, _tissue_shape(frequency_squared)])
    low, high = (both[:, (frequency > start) & (frequency < end)] for start, end in (_TISSUE_BAND, _NOISE_BAND))
    if not low.numel() or not high.numel():
        # A grid of a few voxels has too few frequencies to tell the two apart.
        return ErrorLevels(field_error(local), 0.0)
    low_power, low_shape = low.mean(1).tolist()
    high_power, high_shape = high.mean(1).tolist()
    tissue = max(low_power - high_power, 0) / (low_shape - high_shape)
    white = max(high_power - tissue * high_shape, _LEAST_NOISE_SHARE * high_power)
    return ErrorLevels(math.sqrt(white), math.sqrt(tissue))


def field_error(local: Field) -> float:
    """The field's error in ppm, as the SD of white noise with the same power on the cone at fine scales."""
    shape = local.padded_shape()
    window = _window(local)
    frequency = squared_frequency(shape, local.spacing, local.device).sqrt() * float(local.spacing.max())
    lowest, highest = _FINE_SCALES
    on_cone = (local.dipole(shape).abs() < _ON_CONE) & (frequency > lowest) & (frequency < highest)
    samples = on_cone.count_nonzero() * window.square().sum()
    power = masked(spectrum(local.values * window, shape), on_cone).abs().square()
    return math.sqrt(float(power.sum() / samples.clamp(min=1e-9)))


def _window(local: Field) -> Tensor:
    return (2 * gaussian(local.mask.float(), _FADE_VOXELS) - 1).clamp(min=0) * local.weight


def _tissue_shape(frequency_squared: Tensor) -> Tensor:
    return ((frequency_squared + _TISSUE_CORNER**2) / _TISSUE_REFERENCE**2) ** (-_TISSUE_EXPONENT / 2)
