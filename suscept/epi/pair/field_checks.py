"""Whether the field that a method found can be a head's, and whether it does its work."""

import numpy as np

from suscept.acquisition import Acquisition, value_of
from suscept.checks import Check, Grade, Remarks
from suscept.constants import HZ_PER_PPM_PER_TESLA
from suscept.epi.pair.headers import GRADIENT_ECHO, echo_kind
from suscept.epi.pair.measures import FieldShape
from suscept.epi.pair.reading import Pair
from suscept.outcome import Figures

# Clean real pairs reach 0.91 and more, and the most distorted simulated ones 0.8. Small voxels need less: their noise
# lowers the figure, but averages out of the field.
_GOOD_LNCC = (0.68, 0.78)
_GOOD_LNCC_AT_MM = (2.0, 2.7)
_UNLIKE_LNCC = 0.6
# Inverted contrast has a high LNCC, but its details do not correlate.
_UNLIKE_DETAIL = 0.45
# Percent of the squared difference. Clean pairs lose over 75.
_LITTLE_REMOVED = 25
NETWORK_REMOVED = 85
# The departure from a harmonic field, as a share of the field's SD. Clean pairs stay below 0.06.
_ROUGH = 0.15
_VERY_ROUGH = 0.3
# The SD of a shimmed head's or phantom's field is 0.06 to 0.4 ppm.
_FAINT_PPM = 0.025
_STRONG_PPM = 1.0
_IMPOSSIBLE_PPM = 3.0
# When the field strength is unknown, any in this range is allowed. Weaker magnets are uneven by many ppm themselves.
_USUAL_TESLA = (1.0, 7.0)
# Real pairs give up to 0.7 mm/mm. Beyond these slopes simulated ones keep about 40 % of their distortion: sooner in
# large voxels, which blur the peaks.
_FOLDING = (2.0, 1.65)
_FOLDING_AT_MM = (2.4, 3.4)
# A gradient echo keeps as much once its phase twists by this many turns across a voxel, at a slope of this many mm/mm.
# A gentler one leaves little to lose. Where its times are unknown, the slope alone must tell.
_DEPHASING_TURNS = 0.55
_DEPHASING_SLOPE = 0.5
_UNTIMED_DEPHASING_SLOPE = 0.65
# The distance from the classical field, as a share of that field.
_DEPARTING = 0.4
_CONTRARY = 0.8
# A field smaller than this is counted as this large, since an error of a fifth of a voxel harms nobody.
_SLIGHT_VOXELS = 0.5


def judged(pair: Pair, shape: FieldShape, quality: Figures, classical: FieldShape | None) -> Remarks:
    """`classical` is the default method's field, when the result is another's."""
    return Remarks.of(
        _likeness(quality, float(np.cbrt(pair.first.spacing.prod()))),
        _improvement(quality),
        field_size(shape.spread, pair.readout_times and pair.readout_times[0], pair.acquisitions[0]),
        _harmonic(shape),
        _steepness(pair, shape),
        _dephasing(pair, shape),
        None if classical is None else _second_opinion(shape, classical),
        _network_fit(quality),
    )


def summary(quality: Figures) -> str:
    """The verdict's reason when every check passed."""
    sentence = f"The two scans now agree ({quality['difference_removed_percent']:.0f} % of their difference is gone)."
    if quality["voxels_at_limit"]:
        sentence += f" In {quality['voxels_at_limit']:,} marked voxels signal piled up beyond full recovery."
    return sentence


def _likeness(quality: Figures, voxel_mm: float) -> Check:
    likeness = min(quality["lncc_after"], quality["detail_correlation"])
    good = float(np.interp(voxel_mm, _GOOD_LNCC_AT_MM, _GOOD_LNCC))
    grade = Grade.below(quality["lncc_after"], fair=good, unreliable=_UNLIKE_LNCC)
    little_removed = quality["difference_removed_percent"] < 2 * _LITTLE_REMOVED
    if likeness < _UNLIKE_DETAIL or (grade is Grade.FAIR and little_removed):
        grade = Grade.UNRELIABLE
    looks = "look alike" if grade is Grade.GOOD else "still look unlike"
    return Check(
        "likeness",
        grade,
        f"The corrected scans {looks} (correlation {likeness:.2f}).",
        "Check that they have the same contrast, come from one head, and are not mostly noise.",
        likeness,
        evidence="difference_after",
    )


def _improvement(quality: Figures) -> Check:
    removed = quality["difference_removed_percent"]
    improved = removed >= _LITTLE_REMOVED and quality["lncc_after"] > quality["lncc_before"]
    return Check(
        "improvement",
        Grade.GOOD if improved else Grade.UNRELIABLE,
        f"Agreement {'improved' if improved else 'barely improved'} ({removed:.0f} % of the difference was removed).",
        "Check the phase-encoding axis, and that the two scans have opposite polarity.",
        removed,
        "%",
        about="pe",
        evidence="difference_after",
    )


def field_size(spread_voxels: float, readout_seconds: float | None, acquisition: Acquisition) -> Check | None:
    """From the SD of the shift in the brain."""
    tesla = value_of(acquisition.tesla)
    if not readout_seconds or (tesla and tesla < _USUAL_TESLA[0]):
        return None
    hertz = spread_voxels / readout_seconds
    most_ppm, least_ppm = [hertz / (HZ_PER_PPM_PER_TESLA * (tesla or usual)) for usual in _USUAL_TESLA]
    grade = Grade.above(least_ppm, fair=_STRONG_PPM, unreliable=_IMPOSSIBLE_PPM)
    judgement = "as a head's does" if grade is Grade.GOOD else "far more than a head's does"
    if most_ppm < _FAINT_PPM:
        grade = Grade.FAIR
        judgement = "far less than a head's does"
    figure, unit = (least_ppm, "ppm") if tesla else (hertz, "Hz")
    return Check(
        "field-size",
        grade,
        f"The field varies by {figure:.3g} {unit}, {judgement}.",
        "Check that the readout time is the total one, in seconds. It scales the field, but not the correction.",
        figure,
        unit,
        about="readout_time",
        evidence="field_hz",
    )


def _harmonic(shape: FieldShape) -> Check | None:
    if shape.departure is None:
        return None
    share = shape.departure / max(shape.spread, 1e-6)
    grade = Grade.above(share, fair=_ROUGH, unreliable=_VERY_ROUGH)
    sentence = "Deep in the brain the field is as smooth as air and bone would make it."
    if grade is not Grade.GOOD:
        sentence = "Deep in the brain the field has bumps that no air or bone could make."
    remedy = "It follows noise or a difference in brightness. Use the default method, or more smoothness."
    return Check("harmonic", grade, sentence, remedy, 100 * share, "%", evidence="shift")


def _steepness(pair: Pair, shape: FieldShape) -> Check:
    """A field that is this steep well inside the brain folds over much of its base."""
    voxel_mm = pair.first.spacing[pair.encoding.axis]
    grade = Grade.above(shape.steepness, fair=float(np.interp(voxel_mm, _FOLDING_AT_MM, _FOLDING)))
    sentence = "The field is gentle enough to be measured in nearly all of the brain."
    if grade is not Grade.GOOD:
        sentence = "The field is so steep that signal overlaps beside the sinuses, and too little is corrected there."
    remedy = "Do not trust the base of the brain. A shorter readout or a better shim would help."
    return Check("steepness", grade, sentence, remedy, shape.steepness, "mm/mm", evidence="jacobian")


def _dephasing(pair: Pair, shape: FieldShape) -> Check | None:
    """A gradient echo loses its signal where the field is steep, and with it all trace of the shift."""
    if echo_kind(pair.first) != GRADIENT_ECHO:
        return None
    echo_seconds = value_of(pair.acquisitions[0].echo_seconds)
    steepest = _UNTIMED_DEPHASING_SLOPE
    if echo_seconds and pair.readout_times:
        spacing = pair.first.spacing
        hertz_per_mm = 1 / (spacing[pair.encoding.axis] * max(pair.readout_times))
        turns_per_slope = float(hertz_per_mm * spacing.max() * echo_seconds[0])
        steepest = max(_DEPHASING_TURNS / max(turns_per_slope, 1e-6), _DEPHASING_SLOPE)
    grade = Grade.above(shape.steepness, fair=steepest)
    sentence = "The gradient echo keeps its signal in nearly all of the brain."
    if grade is not Grade.GOOD:
        sentence = "The field is so steep that signal is lost beside the sinuses, and too little is corrected there."
    remedy = "Do not trust the base of the brain. A spin-echo pair keeps its signal there."
    return Check("dephasing", grade, sentence, remedy, shape.steepness, "mm/mm", evidence="corrected")


def _second_opinion(shape: FieldShape, classical: FieldShape) -> Check:
    share = classical.distance_to(shape.shift) / max(classical.size, _SLIGHT_VOXELS)
    return Check(
        "second-opinion",
        Grade.above(share, fair=_DEPARTING, unreliable=_CONTRARY),
        f"This field differs by {share:.0%} from one that allows for head motion and shading.",
        "Use the default method with its defaults, or refine this result.",
        100 * share,
        "%",
        about="refine",
        evidence="shift",
    )


def _network_fit(quality: Figures) -> Check | None:
    if "refinement_advised" not in quality:
        return None
    left = 100 - quality["difference_removed_percent"]
    return Check(
        "network-fit",
        Grade.FAIR if quality["refinement_advised"] else Grade.GOOD,
        f"The network left {left:.0f} % of the difference.",
        "Refine its field with the classical method.",
        left,
        "%",
        about="refine",
        evidence="difference_after",
    )
