"""The default inversion: total variation for the strong sources, and a Wiener filter for the tissue between them.

Total variation keeps the value of nuclei, veins and bleeds and leaves no streaks, but it flattens faint contrast and
takes part of a real field's errors for structure. A linear filter keeps faint contrast, but shrinks and streaks strong
sources. So each does the part that it is good at, and the field's own errors set all the weights.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from suscept import progress
from suscept.methods import method
from suscept.ops.dipole import filtered, squared_frequency
from suscept.ops.filters import gaussian
from suscept.ops.tensors import crop_to, masked, pad_to, percentile
from suscept.qsm.inversion.admm import AdmmFilters, FieldSplit, GradientSplit, solve_admm
from suscept.qsm.inversion.levelling import levelled
from suscept.qsm.inversion.noise import ErrorLevels, error_levels, field_error
from suscept.qsm.inversion.strong_sources import with_whole_bleeds
from suscept.qsm.inversion.total_variation import LEAST_ERROR_PPM, step_costs
from suscept.qsm.problem import Field, Inversion

# The weight of total variation grows with the error's variance, and beyond a knee with its SD.
_WEIGHT_PER_VARIANCE = 25.0
_KNEE_PPM = 0.005
# The tissue's error has fallen to this share of its stated level at the scale of single steps.
_TISSUE_AS_NOISE = 0.2
# With the errors' spectrum in the model, ADMM settles soonest at this penalty.
_FIELD_PENALTY = 0.08
# A step of this size costs half as much for each further ppm, so that a strong source is not shrunk.
_LARGE_STEP_PPM = 0.04
# The shares of the tissue's error that total variation allows for: everywhere, and within this much of the cone.
# Allowing for all of it would lower the nuclei by half.
_ERROR_SHARE = 0.03
_ERROR_SHARE_ON_CONE = 0.15
_CONE_WIDTH = 0.2
# Between white matter or cortex and the iron-rich nuclei. It is judged after smoothing, so that speckle is not strong.
_STRONG_PPM = 0.06
_STRONG_SMOOTHING_VOXELS = 1.5
# At this level of the tissue's error, half of the faint contrast that total variation finds is kept. Real 3 T scans
# have 0.013 to 0.018 ppm, and simulated ones under 0.006.
_HALF_TRUST_PPM = 0.011
# The Wiener filter's ratio of error to signal. The tissue's error has the map's own spectrum, so it gives a constant.
# White noise gives this factor times its variance and |k|^3, as a brain's power falls with that cube.
_TISSUE_ERROR_RATIO = 0.025
_NOISE_RATIO_PER_VARIANCE = 1.3e5
# A voxel with this squared weight gives the filter about half of its residual.
_HALF_USED_WEIGHT = 0.15
# A bleed's field reaches further than that of tissue.
_EXPLAINED_MARGIN_MM = 48


@dataclass(frozen=True)
class HybridParts:
    """Maps in ppm that fill the field's box.

    Attributes:
        piecewise: What total variation found.
        chi: The finished map.
        errors: The field's, from which the weights were set.
        inverted: The field that they are maps of: the one given, unless bleeds had theirs restored.
    """

    piecewise: Tensor
    chi: Tensor
    errors: ErrorLevels
    inverted: Field

    def explained(self, local: Field, chi: Tensor) -> Tensor | None:
        """For `Inversion.explained`: the field of `chi`, less what background removal had taken from `local`."""
        if self.inverted is local:
            return None
        shape = local.padded_shape(_EXPLAINED_MARGIN_MM)
        return local.convolved(chi * local.mask, local.dipole(shape), shape) - (self.inverted.values - local.values)


@method(
    "qsm",
    "hybrid",
    "Total variation for nuclei, veins and bleeds, and a Wiener filter for the tissue between: sharp, and not flat.",
    smoothness=("The weight of both priors, as a multiple of what the field's own errors call for.", 0.001, 1000),
    iterations=("ADMM steps.", 1, 2000),
)
def hybrid(local: Field, *, smoothness: float = 1.0, iterations: int = 21) -> Inversion:
    """Susceptibility in ppm."""
    parts = hybrid_parts(local, smoothness, iterations)
    error_ppm = max(field_error(local), LEAST_ERROR_PPM)
    figures = {"field_error_ppm": round(error_ppm, 5)}
    return Inversion(parts.chi, figures=figures, explained=parts.explained(local, parts.chi))


def hybrid_parts(local: Field, smoothness: float, iterations: int) -> HybridParts:
    """The default's map with what it was made from. A field with a large bleed is inverted twice."""
    errors = error_levels(local)
    with progress.span("", 0.05, 0.7):
        parts = _inverted(local, errors, smoothness, iterations)
    with progress.span("", 0.7, 0.8):
        restored = with_whole_bleeds(local, parts.piecewise)
    if restored is None:
        return parts
    with progress.span("", 0.8, 1):
        return _inverted(restored, errors, smoothness, iterations)


def _inverted(local: Field, errors: ErrorLevels, smoothness: float, iterations: int) -> HybridParts:
    shape = local.padded_shape()
    kernel = local.dipole(shape)
    sources = _piecewise_sources(local, kernel, shape, errors, smoothness, iterations)
    piecewise = levelled(crop_to(sources, local.mask.shape), local)
    piecewise = (piecewise - percentile(masked(piecewise, local.mask), 50)) * local.mask
    doubtful = piecewise * _doubted_share(piecewise, errors)
    # The sources outside the mask stay in the model: they stand for the background that remains.
    trusted = sources - pad_to(doubtful, shape)
    residual = local.values - crop_to(filtered(trusted, kernel), local.mask.shape)
    texture = local.convolved(_reliable(residual, local), _wiener(local, kernel, shape, errors, smoothness), shape)
    return HybridParts(piecewise, piecewise - doubtful + texture, errors, local)


def _piecewise_sources(
    local: Field, kernel: Tensor, shape: Sequence[int], errors: ErrorLevels, smoothness: float, iterations: int
) -> Tensor:
    """Reweighted total variation, on the padded grid."""
    noise = max(errors.white_ppm, LEAST_ERROR_PPM)
    error = max(math.hypot(errors.white_ppm, _TISSUE_AS_NOISE * errors.tissue_ppm), LEAST_ERROR_PPM)
    alpha = smoothness * _WEIGHT_PER_VARIANCE * error * min(error, _KNEE_PPM)
    share = _ERROR_SHARE + _ERROR_SHARE_ON_CONE / (1 + (kernel / _CONE_WIDTH).square()).square()
    error_spectrum = share * errors.tissue_power(local, shape) / noise**2
    filters = AdmmFilters.for_field(local, shape, alpha, error_spectrum, _FIELD_PENALTY)
    field = FieldSplit(local, shape, _FIELD_PENALTY)
    gradient = GradientSplit(step_costs(local, shape), local.relative_spacing.tolist(), _LARGE_STEP_PPM)
    return solve_admm(filters, field, gradient, iterations)


def _doubted_share(piecewise: Tensor, errors: ErrorLevels) -> Tensor:
    """How much of each voxel is left to the linear filter: none of a strong source, and none of a faultless field."""
    doubt = errors.tissue_ppm**2 / (errors.tissue_ppm**2 + _HALF_TRUST_PPM**2)
    strength = gaussian(piecewise, _STRONG_SMOOTHING_VOXELS) / _STRONG_PPM
    return doubt / (1 + strength.square().square())


def _reliable(residual: Tensor, local: Field) -> Tensor:
    """A filter cannot weigh voxels, so the residual is faded where the phase is weak."""
    squared = local.weight.square() * local.mask
    used = squared * (1 + _HALF_USED_WEIGHT) / (squared + _HALF_USED_WEIGHT)
    return (residual - (residual * used).sum() / used.sum().clamp(min=1e-9)) * used


def _wiener(local: Field, kernel: Tensor, shape: Sequence[int], errors: ErrorLevels, smoothness: float) -> Tensor:
    frequency_squared = squared_frequency(shape, local.relative_spacing, local.device)
    noise = max(errors.white_ppm, LEAST_ERROR_PPM)
    noise_ratio = _NOISE_RATIO_PER_VARIANCE * noise**2 * frequency_squared * torch.sqrt(frequency_squared)
    return kernel / (kernel.square() + smoothness * (_TISSUE_ERROR_RATIO + noise_ratio))
