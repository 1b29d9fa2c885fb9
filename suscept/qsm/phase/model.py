"""From the echoes to the total field: what scanners add to the phase is found and removed, and the rest is fitted.

phase = coil offset + slice offset + ramp of the echo + (field + frequency of the slice) x time
"""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from suscept.ops.filters import central_difference
from suscept.ops.tensors import masked, percentile
from suscept.qsm.background.interior import eroded
from suscept.qsm.phase import fitting, fringes, slices
from suscept.qsm.phase.echoes import Echoes
from suscept.qsm.phase.screening import Faults, screened
from suscept.qsm.phase.smooth_errors import coil_offset_waves, slice_waves, smooth_error
from suscept.qsm.phase.tears import Tears, find_tears, without_sources

# A voxel's weight falls by a factor of 1.4 when its echoes miss their line by this much,
_MISFIT_RADIANS = 0.15
# or when the last echo's phase turns by this much across it, so that its mean is not that of the field.
_TWIST_RADIANS = 2.0
# The weight that is left on a fringe line, where the field is interpolated.
_ON_FRINGE_LINE = 0.2


@dataclass(frozen=True)
class TotalField:
    """Every tensor is (i, j, k), and zero outside the mask.

    Attributes:
        ppm: The field, paramagnetic positive.
        weight: Its reliability: about 1 in typical tissue, and 0 where the phase means nothing.
        misfit: The RMS by which the echoes miss their line, in radians. It needs three echoes.
        faults: What was found in the phase.
        offset_ppm: The SD of the coil offset that was removed from a single echo.
        slice_ppm: The SD of the offsets that were removed from the slices.
        interpolated: The share of the mask in which the field was interpolated across fringe lines.
        tears: Where the phase was too steep to unwrap. The field is interpolated in those by air.
    """

    ppm: Tensor
    weight: Tensor
    misfit: Tensor | None
    faults: Faults
    offset_ppm: float = 0.0
    slice_ppm: float = 0.0
    interpolated: float = 0.0
    tears: Tears | None = None


def total_field(
    measured: Echoes, hertz_per_ppm: float, unwrap: slices.Unwrap, *, exact: bool, is_difference: bool
) -> TotalField:
    """The field of a scan's echoes.

    Args:
        measured: As they were read.
        hertz_per_ppm: The scanner's frequency in MHz.
        unwrap: Unwraps in space.
        exact: Whether it adds only whole turns.
        is_difference: Whether a lone phase is the difference of two echoes, and so free of the coils' offset.
    """
    echoes, faults = screened(measured, hertz_per_ppm)
    cores = None if faults.fringe_lines is None else fringes.line_cores(echoes, faults.fringe_lines, faults.jitter)
    slope, misfit = _slope(echoes, faults, cores, unwrap, exact)
    weight = _reliability(slope, misfit, echoes, faults.field_jitter)
    ppm = slope * echoes.mask / (2 * math.pi * hertz_per_ppm)
    total = TotalField(ppm, weight, misfit, faults)
    if cores is not None:
        share = float(cores.count_nonzero() / echoes.mask.count_nonzero())
        total = replace(total, weight=weight * (1 - (1 - _ON_FRINGE_LINE) * cores), interpolated=share)
    if faults.field_jitter is not None:
        total = _with_level_slices(total, echoes, faults.field_jitter.axis)
    unwrapped_seconds = echoes.seconds[0] if len(echoes) == 1 else echoes.seconds[1] - echoes.seconds[0]
    torn = find_tears(total.ppm, 2 * math.pi * hertz_per_ppm * unwrapped_seconds, echoes)
    if torn is not None:
        total = replace(total, ppm=without_sources(total.ppm, torn.by_air, echoes), tears=torn)
    if len(echoes) == 1 and not is_difference:
        ppm_per_radian = 1 / (2 * math.pi * hertz_per_ppm * echoes.seconds[0])
        offset = smooth_error(total.ppm, total.weight, echoes, coil_offset_waves(ppm_per_radian))
        offset_ppm = float(masked(offset, echoes.mask).std())
        total = replace(total, ppm=(total.ppm - offset) * echoes.mask, offset_ppm=offset_ppm)
    return total


def _slope(
    echoes: Echoes, faults: Faults, cores: Tensor | None, unwrap: slices.Unwrap, exact: bool
) -> tuple[Tensor, Tensor | None]:
    """Radians a second, and the misfit."""

    def in_space(phase: Tensor, precision: Tensor) -> Tensor:
        result = slices.unwrapped_across(phase, echoes.mask, precision, faults.field_jitter, unwrap)
        if cores is None:
            return result
        # The steps between slices are no vortices, so they are set aside meanwhile.
        levels = slices.slice_levels(result, echoes.mask, precision, faults.field_jitter)
        return fringes.without_vortices(result - levels, cores, echoes) + levels

    def unwrapped_change(index: int) -> Tensor:
        return in_space(echoes.change(index), echoes.change_precision(index))

    if len(echoes) == 1:
        return in_space(echoes.phase[0], echoes.magnitude[0].square() * echoes.mask) / echoes.seconds[0], None
    whole_turns = exact and cores is None
    steps = fitting.followed(echoes, faults.field_jitter, unwrapped_change, in_time=whole_turns)
    line = fitting.fitted_line(steps, echoes)
    slope = fitting.slope_with_smooth_offset(line, echoes, faults.jitter) if whole_turns else line.slope
    return slope, line.misfit * echoes.mask if len(echoes) > 2 else None


def _reliability(slope: Tensor, misfit: Tensor | None, echoes: Echoes, jitter: slices.SliceJitter | None) -> Tensor:
    strength = torch.zeros_like(slope)
    for magnitude, seconds in zip(echoes.magnitude, echoes.seconds):
        strength.addcmul_(magnitude, magnitude, value=seconds**2)
    strength.sqrt_()
    strength = (strength / percentile(masked(strength, echoes.mask), 50).clamp(min=1e-20)).clamp_(max=1)
    doubt = torch.zeros_like(slope)
    for axis in slices.steady_axes(jitter):
        twist = central_difference(slope, axis)
        doubt.addcmul_(twist, twist, value=(echoes.seconds[-1] / _TWIST_RADIANS) ** 2)
    # On the mask's edge the difference reaches voxels that were not unwrapped.
    doubt *= eroded(echoes.mask)
    if misfit is not None:
        doubt.addcmul_(misfit, misfit, value=_MISFIT_RADIANS**-2)
    return strength * doubt.add_(1).rsqrt_() * echoes.mask


def _with_level_slices(total: TotalField, echoes: Echoes, axis: int) -> TotalField:
    offsets = slices.slice_offsets(total.ppm, echoes.mask, total.weight.square(), echoes.spacing, axis)
    level = total.ppm - slices.along_axis(offsets, axis, total.ppm)
    # The second differences tell little of the offsets' broadest part.
    level -= smooth_error(level, total.weight, echoes, slice_waves(axis, float(offsets.std()), len(offsets)))
    return replace(total, ppm=level * echoes.mask, slice_ppm=float(offsets.std()))
