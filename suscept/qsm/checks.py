"""Checks of the finished map: how well it explains its field, and whether it looks like a brain's."""

import torch
from torch import Tensor

from suscept.checks import Check, Grade, Remarks
from suscept.ops.filters import gaussian, resize
from suscept.ops.tensors import masked, percentile
from suscept.outcome import Figures
from suscept.qsm.problem import Field
from suscept.volume import coarser_shape

# On a real 3 T scan even a twelve-orientation map leaves over half of one orientation's field unexplained.
_FAIR_RESIDUAL_PERCENT = 70
_UNRELIABLE_RESIDUAL_PERCENT = 90
# About the field of the pallidum, and four times the error of a usual scan.
_NOISY_PPM = 0.015
# A brain's SD is about 0.03 ppm, and 0.1 with a large bleed.
_IMPLAUSIBLE_SD_PPM = 0.2
# Veins and the pallidum lie above this; only calcifications lie below its negative.
_TAIL_PPM = 0.08
# Deep in a brain the negative tail is 0.1 to 0.6 times as long as the positive one, and a wrong sign swaps them.
_TAIL_PERCENTILE = 0.5
_SIGN_FAIR = 1.3
_SIGN_UNRELIABLE = 2.5
# Smoothed over this distance, a twelve-orientation map of a real brain strays from its median by about 0.005 ppm.
_BROAD_MM = 8.0
_SHADED_FAIR_PPM = 0.0075
_SHADED_PPM = 0.015
# A voxel is deep if the smoothed mask has this share of its peak there.
_DEEP_SHARE = 0.9
# An unregularised field reaches further than a regularised one's default margin.
_MARGIN_MM = 24


def residual_field(local: Field, chi: Tensor, explained: Tensor | None = None) -> Tensor:
    """The local field less that of `chi`, or less `explained` if that is given. In ppm, with a mean of zero."""
    if explained is None:
        shape = local.padded_shape(_MARGIN_MM)
        explained = local.convolved(chi, local.dipole(shape), shape)
    residual = local.values - explained
    return (residual - masked(residual, local.mask).mean()) * local.mask


def map_figures(local: Field, chi: Tensor, residual: Tensor) -> Figures:
    field = masked(local.values, local.mask)
    inside = masked(chi, local.mask)
    left = masked(residual, local.mask)
    # Where the phase means little, there is little to explain.
    weight = masked(local.weight, local.mask)
    to_explain = (weight * (field - field.mean())).norm().clamp(min=1e-12)
    table = {
        "residual_percent": 100 * (weight * left).norm() / to_explain,
        "residual_rms_ppm": left.square().mean().sqrt(),
        "chi_sd_ppm": inside.std(),
        "paramagnetic_percent": 100 * (inside > _TAIL_PPM).float().mean(),
        "diamagnetic_percent": 100 * (inside < -_TAIL_PPM).float().mean(),
        "mask_ml": local.mask.count_nonzero() * local.spacing.prod() / 1000,
    }
    table |= _broad_figures(local, chi)
    return {name: float(f"{float(value):.4g}") for name, value in table.items()}


def _broad_figures(local: Field, chi: Tensor) -> dict[str, Tensor]:
    """Medians and percentiles, so that a bleed or a calcification does not sway them."""
    width = _BROAD_MM * local.length_scale
    shape = coarser_shape(chi.shape, local.spacing, width / 2, fewest=4)
    small = resize(torch.stack([chi, local.mask.float()]), shape)
    total, share = gaussian(small, width / local.spacing * shape / chi.shape)
    broad = (total / share.clamp(min=1e-6))[small[1] > 0.5 * small[1].max()]
    depth = resize(share, chi.shape) * local.mask
    deep = chi[depth >= _DEEP_SHARE * depth.max()]
    middle = percentile(deep, 50)
    below = middle - percentile(deep, _TAIL_PERCENTILE)
    above = percentile(deep, 100 - _TAIL_PERCENTILE) - middle
    return {"shading_ppm": (broad - broad.median()).abs().median(), "tail_ratio": below / above.clamp(min=1e-9)}


def explained_sentence(figures: Figures) -> str:
    percent = max(100 - figures["residual_percent"] ** 2 / 100, 0)
    return f"The map explains {percent:.0f} % of the measured field's variance."


def map_checks(figures: Figures, is_brain: bool) -> Remarks:
    """What is not known to be a brain may be a phantom, whose map can look like anything."""
    shading = _shading_check(figures) if is_brain else None
    sign = _sign_check(figures, is_brain)
    return Remarks.of(_noise_check(figures), sign, _range_check(figures), shading, _residual_check(figures))


def _noise_check(figures: Figures) -> Check | None:
    error = figures.get("field_error_ppm")
    if error is None:
        return None
    grade = Grade.above(error, fair=_NOISY_PPM)
    found = f"The field's error is {error:.3f} ppm."
    if grade is not Grade.GOOD:
        found = f"The field is very noisy ({error:.3f} ppm), so the map is smooth and reads low."
    remedy = "Longer echo times and a tighter mask help."
    return Check("field-noise", grade, found, remedy, error, "ppm", evidence="local_field")


def _sign_check(figures: Figures, is_brain: bool) -> Check:
    ratio = figures["tail_ratio"]
    grade = Grade.above(ratio, fair=_SIGN_FAIR, unreliable=_SIGN_UNRELIABLE)
    if not is_brain:
        grade = Grade.above(ratio, fair=_SIGN_UNRELIABLE)
    found = "The strongest sources deep in the map are not negative."
    if grade is not Grade.GOOD:
        found = "The strongest sources deep in the map are negative, unlike in a brain, so its sign may be inverted."
    remedy = "If veins and the pallidum are dark, the phase has the opposite sign: change it."
    return Check("phase-sign", grade, found, remedy, ratio, "times", about="phase_sign", evidence="chi")


def _shading_check(figures: Figures) -> Check:
    shading = figures["shading_ppm"]
    grade = Grade.above(shading, fair=_SHADED_FAIR_PPM, unreliable=_SHADED_PPM)
    found = f"The map's broad shading is {shading:.3f} ppm."
    if grade is not Grade.GOOD:
        found = f"The map has broad light and dark regions of {shading:.3f} ppm, where a brain has about 0.005."
    remedy = "Compare only regions that lie close together. Check the mask, and look at the echoes for motion."
    return Check("map-shading", grade, found, remedy, shading, "ppm", evidence="chi")


def _range_check(figures: Figures) -> Check:
    spread = figures["chi_sd_ppm"]
    grade = Grade.above(spread, unreliable=_IMPLAUSIBLE_SD_PPM)
    found = f"The map varies by {spread:.3f} ppm."
    if grade is not Grade.GOOD:
        found = f"The map varies by {spread:.2f} ppm, far more than a brain."
    remedy = "Check the mask, the echo times, the field strength and the units."
    return Check("map-range", grade, found, remedy, spread, "ppm", evidence="chi")


def _residual_check(figures: Figures) -> Check:
    left = figures["residual_percent"]
    grade = Grade.above(left, fair=_FAIR_RESIDUAL_PERCENT, unreliable=_UNRELIABLE_RESIDUAL_PERCENT)
    found = explained_sentence(figures)
    if grade is not Grade.GOOD:
        found = found.replace("explains", "explains only")
    return Check("field-explained", grade, found, "Check the mask and the residual.", left, "%", evidence="residual")
