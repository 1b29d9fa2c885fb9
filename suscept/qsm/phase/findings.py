"""What the phase model found, in words: a notice for what it mended, and a check for what may remain."""

from collections.abc import Iterable

import numpy as np
from torch import Tensor

from suscept.checks import Check, Grade, Remarks
from suscept.ops.filters import box_mean
from suscept.qsm.phase.echoes import Echoes
from suscept.qsm.phase.model import TotalField
from suscept.qsm.phase.screening import Faults
from suscept.volume import Volume

# Clean scans, real and simulated, disagree by up to 0.0009 ppm. The tissue's own field is about 0.01.
_DISAGREE_FAIR_PPM = 0.002
_DISAGREE_PPM = 0.008
# One of two echoes being this much noisier about doubles the field's noise.
_NOISY_FAIR = 2.5
# One line through a brain takes 1 to 4 % of it.
_FRINGE_PERCENT = 8.0
# Levelling leaves a part of the offsets. From here on that can raise the map's error by a quarter.
_SLICE_FAIR_PPM = 0.05
# Clean heads have this little weight in up to 5 % of their voxels, at the skull's base.
_WEAK_WEIGHT = 0.25
_WEAK_FAIR_PERCENT = 15.0
_WEAK_PERCENT = 40.0
# One echo at 23 ms and 3 T, in voxels of 3 mm, tears in about 4 % of a brain.
_TORN_FAIR_PERCENT = 8.0
_TORN_PERCENT = 25.0
# About 1.5 mL, which the deep veins do not reach.
_TORN_INSIDE_PERCENT = 0.1
_SLICE_NAMES = ("sagittal", "coronal", "axial")


def phase_remarks(total: TotalField, echoes: Echoes, grid: Volume) -> Remarks:
    """`grid` is the box that the echoes fill."""
    faults = total.faults
    return Remarks.of(
        _fringe_check(total, grid),
        _noise_check(faults, len(echoes)),
        _agreement_check(faults, grid),
        _slice_check(total),
        _tear_check(total, echoes, grid),
        _signal_check(total, echoes),
        _echo_notice(faults),
        _ramp_notice(faults),
        _slice_notice(total),
    )


def _place(index: Iterable[int], grid: Volume) -> tuple[float, float, float]:
    right, front, up = (grid.affine @ [*index, 1])[:3].round(2).tolist()
    return right, front, up


def _densest(marked: Tensor) -> list[int]:
    """The index of the marked voxel that has most others about it."""
    density = box_mean(marked.float(), 5) * marked
    return [int(index) for index in np.unravel_index(int(density.argmax()), marked.shape)]


def _named(numbers: Iterable[int]) -> str:
    words = [str(number + 1) for number in numbers]
    return f"Echo {words[0]}" if len(words) == 1 else f"Echoes {', '.join(words[:-1])} and {words[-1]}"


def _fringe_check(total: TotalField, grid: Volume) -> Check:
    lines = total.faults.fringe_lines
    if lines is None:
        return Check("phase-vortices", Grade.GOOD, "No fringe of the phase ends in the tissue.", figure=0, unit="%")
    percent = round(100 * total.interpolated, 1)
    return Check(
        "phase-vortices",
        Grade.UNRELIABLE if percent > _FRINGE_PERCENT else Grade.FAIR,
        "Fringes of the phase end in the tissue, as they do when coils are badly combined, so the field was "
        f"interpolated along their line, in {percent:g} % of the mask.",
        "Do not measure near that line. Have the coils combined with a method that keeps the phase.",
        percent,
        "%",
        evidence="phase",
        place=_place(lines.middle, grid),
    )


def _noise_check(faults: Faults, count: int) -> Check | None:
    if count < 2:
        return None
    used = {number: factor for number, factor in faults.noisy.items() if number not in faults.left_out}
    factor = max(used.values(), default=1.0)
    # Among more echoes, the others make up for a noisy one.
    grade = Grade.above(factor, fair=_NOISY_FAIR) if count - len(faults.left_out) < 3 else Grade.GOOD
    found = "The echoes that were used are equally noisy."
    if used:
        found = f"{_named([max(used, key=used.__getitem__)])} is {factor:.1f} times as noisy as the rest."
    remedy = "Look for interference or spikes in that echo, and repeat the scan if you can."
    return Check("echo-noise", grade, found, remedy, round(factor, 2), "times")


def _agreement_check(faults: Faults, grid: Volume) -> Check | None:
    ppm = faults.disagreement_ppm
    if ppm is None or faults.worst is None:
        return None
    grade = Grade.above(ppm, fair=_DISAGREE_FAIR_PPM, unreliable=_DISAGREE_PPM)
    found = f"The echoes agree on the field to {1000 * ppm:.1f} ppb."
    if grade is not Grade.GOOD:
        found = f"The echoes disagree on the field by {1000 * ppm:.1f} ppb, where the tissue's own is about 10."
    remedy = "Check the echo times, and look at each echo for motion, ghosts or badly combined coils."
    place = _place(faults.worst, grid)
    return Check("echo-agreement", grade, found, remedy, round(ppm, 5), "ppm", "echo_times", "echo_misfit", place)


def _slice_check(total: TotalField) -> Check | None:
    if total.faults.field_jitter is None:
        return None
    grade = Grade.above(total.slice_ppm, fair=_SLICE_FAIR_PPM)
    found = f"The slices' fields differed by {total.slice_ppm:.3f} ppm, and were levelled."
    if grade is not Grade.GOOD:
        found = f"The slices' fields differed by {total.slice_ppm:.2f} ppm, so levelling them may have left bands."
    remedy = "Look for bands across the slices. A 3D scan has none."
    return Check("slice-levels", grade, found, remedy, round(total.slice_ppm, 4), "ppm", evidence="local_field")


def _tear_check(total: TotalField, echoes: Echoes, grid: Volume) -> Check:
    name = "steep-phase"
    if total.tears is None:
        return Check(name, Grade.GOOD, "The phase turns slowly enough to be unwrapped.", figure=0, unit="%")
    remedy = "Do not measure there. Shorter echo times, closer echoes or smaller voxels help."
    by_air = round(100 * float(total.tears.by_air.count_nonzero() / echoes.mask.count_nonzero()), 1)
    by_tissue = round(100 * float(total.tears.by_tissue.count_nonzero() / echoes.mask.count_nonzero()), 2)
    if by_tissue > _TORN_INSIDE_PERCENT and by_air <= _TORN_PERCENT:
        found = "Deep in the tissue the phase is too steep to unwrap, so a bleed or other strong source reads wrong."
        place = _place(_densest(total.tears.by_tissue), grid)
        return Check(name, Grade.FAIR, found, remedy, by_tissue, "%", evidence="phase", place=place)
    grade = Grade.above(by_air, fair=_TORN_FAIR_PERCENT, unreliable=_TORN_PERCENT)
    found = f"Near air the phase is too steep to unwrap, so the field was interpolated in {by_air:g} % of the mask."
    place = _place(_densest(total.tears.by_air), grid)
    return Check(name, grade, found, remedy, by_air, "%", evidence="phase", place=place)


def _signal_check(total: TotalField, echoes: Echoes) -> Check:
    percent = 100 * float(((total.weight < _WEAK_WEIGHT) & echoes.mask).count_nonzero() / echoes.mask.count_nonzero())
    grade = Grade.above(percent, fair=_WEAK_FAIR_PERCENT, unreliable=_WEAK_PERCENT)
    found = f"The phase is too weak to tell the field in {percent:.0f} % of the mask."
    remedy = "The map is a guess there. Check that the mask holds no bone or air; shorter echoes lose less signal."
    return Check("weak-phase", grade, found, remedy, round(percent, 1), "%", "mask", "magnitude")


def _echo_notice(faults: Faults) -> Remarks:
    too_noisy = [number for number in faults.left_out if number in faults.noisy]
    disagreeing = [number for number in faults.left_out if number not in faults.noisy]
    lowered = [number for number in faults.noisy if number not in faults.left_out]
    groups = (
        (too_noisy, "held far more noise than the rest, and had to be left out."),
        (disagreeing, "disagreed with the rest, and had to be left out."),
        (lowered, "held more noise than the rest, and got less weight."),
    )
    return Remarks.of(*(f"{_named(numbers)} {words}" for numbers, words in groups if numbers))


def _ramp_notice(faults: Faults) -> str:
    if faults.ramps is None:
        return ""
    size = f"{faults.ramps.radians:.2f} rad"
    if faults.ramps.alternate:
        return f"Odd and even echoes differed by a ramp of phase ({size}), as a bipolar readout leaves. It was removed."
    return f"The echoes differed by broad ramps of phase ({size}), which were removed."


def _slice_notice(total: TotalField) -> str:
    jitter = total.faults.jitter
    if jitter is None:
        return ""
    name = _SLICE_NAMES[jitter.axis]
    if total.faults.field_jitter is None:
        return f"Each {name} slice had a phase of its own, which was removed."
    return f"Each {name} slice had a phase or frequency of its own ({total.slice_ppm:.3f} ppm), which was removed."
