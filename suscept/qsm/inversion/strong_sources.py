"""Giving a bleed back the part of its field that was taken for background.

Sources outside the mask can mimic much of the field of a large one just inside it, so background removal takes that
part away. The bleed then reads low, in a dark halo. Once a first map has found it, its whole field is known.
"""

from dataclasses import replace

from torch import Tensor

from suscept.checks import Check, Grade
from suscept.ops.filters import gaussian
from suscept.qsm.background.dipole_fit import without_background
from suscept.qsm.problem import Field

# After this smoothing a bleed or calcification stays beyond this value, and the pallidum and the veins do not.
_SMOOTHING_MM = 3.0
_BLEED_PPM = 0.25
# What a smaller source loses is too little to be worth a second inversion.
_LEAST_ML = 0.5
# The venous sinuses of a healthy head can reach that, but not this.
_SURELY_BLEED_ML = 2.0
# The bleed's rim is where its smoothed core reaches this share.
_RIM_SHARE = 0.05
# In the rim, a voxel belongs to the bleed in part from this value on, and wholly from twice it.
_TISSUE_PPM = 0.1
# The field of so strong a source reaches far.
_MARGIN_MM = 48
# The background is faint by now, so these few steps remove it.
_ITERATIONS = 20


def with_whole_bleeds(local: Field, chi: Tensor) -> Field | None:
    """`local` with the whole field of the large, strong sources in `chi`, or None if there are none.

    `chi` is in ppm, and about zero in ordinary tissue and outside the mask.
    """
    core = _smoothed(chi, local).abs() > _BLEED_PPM
    if _millilitres(core, local) < _LEAST_ML:
        return None
    with_rim = _smoothed(core.float(), local) > _RIM_SHARE
    bleeds = chi * with_rim * (chi.abs() / _TISSUE_PPM - 1).clamp(0, 1)
    shape = local.padded_shape(_MARGIN_MM)
    their_field = local.convolved(bleeds, local.dipole(shape), shape) * local.mask
    rest = without_background(replace(local, values=local.values - their_field), _ITERATIONS)
    return replace(local, values=their_field + rest)


def bleed_check(local: Field, chi: Tensor) -> Check:
    """For a brain's map, in ppm, from an inversion that does not restore bleeds."""
    millilitres = round(_millilitres(_smoothed(chi, local).abs() > _BLEED_PPM, local), 1)
    grade = Grade.above(millilitres, fair=_SURELY_BLEED_ML)
    found = "The map holds no large bleed or calcification."
    if grade is not Grade.GOOD:
        found = f"The map holds a strong source of {millilitres:g} mL, which this method reads low near the surface."
    remedy = "Use the default method, which keeps such a source's value and spares the tissue about it."
    return Check("strong-source", grade, found, remedy, millilitres, "mL", about="method", evidence="chi")


def _smoothed(image: Tensor, local: Field) -> Tensor:
    return gaussian(image, _SMOOTHING_MM * local.length_scale / local.spacing)


def _millilitres(region: Tensor, local: Field) -> float:
    """At an adult's size."""
    return float(region.count_nonzero()) * (local.voxel_mm / local.length_scale) ** 3 / 1000
