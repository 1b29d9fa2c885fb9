"""Whether a field that was inferred from one scan and a T1 can be believed. It is never better than Fair."""

import numpy as np

from suscept.checks import Check, Grade, Remarks
from suscept.epi.pair.field_checks import field_size
from suscept.epi.single.measures import MatchFindings
from suscept.epi.single.reading import SingleScan
from suscept.epi.single.rivals import Rivals

# In scans without distortion the network finds a shift of less than its own doubt, between these sizes.
_STRAIGHT_MM = (0.6, 1.5)
# Along the right axis the shift is two to seven times as large as along a wrong one, and the likeness higher.
_RIVAL_SIZE = 1.5
_RIVAL_LIKENESS = 1.02
# The expected error, as a share of the shift.
_DOUBTFUL = 0.8
_GUESSED = 1.3
_COVERED_FAIR = 0.9
_COVERED_UNRELIABLE = 0.6
# The skew of the field that is found if the direction is reversed.
_REVERSED_FAIR = 0.5
_REVERSED_UNRELIABLE = 1.0


def shows_no_distortion(found: MatchFindings) -> bool:
    """Whether the scan is better left as it is."""
    return found.size_mm < float(np.clip(found.doubt_mm, *_STRAIGHT_MM))


def judged(scan: SingleScan, found: MatchFindings, rivals: Rivals) -> Remarks:
    """Every check of one scan."""
    always = Remarks.of(_t1_match(found), _t1_coverage(found), _axis(found, rivals))
    if shows_no_distortion(found):
        return always + Remarks.of(_one_scan("The scan was left as it is, since the T1 shows no distortion in it."))
    spread_voxels = found.spread_mm / float(scan.image.spacing[scan.encoding.axis])
    left = f"About {found.doubt_mm:.1f} of its {found.size_mm:.1f} mm of distortion may be left."
    return Remarks.of(
        always,
        _expected_error(found),
        _field_sign(scan, rivals),
        field_size(spread_voxels, scan.readout_seconds, scan.acquisition),
        _one_scan(f"The field was inferred from one scan and a T1. {left}"),
    )


def _one_scan(found: str) -> Check:
    remedy = "A pair with reversed phase encoding, or a field map, is better."
    return Check("one-scan", Grade.FAIR, found, remedy, about="second", evidence="uncertainty")


def _t1_match(found: MatchFindings) -> Check:
    grade = Grade.below(found.agreement, unreliable=found.needed)
    follows = "follow" if grade is Grade.GOOD else "do not follow"
    return Check(
        "t1-match",
        grade,
        f"The corrected scan's folds {follows} the T1's (correlation {found.agreement:.2f}).",
        "Check that the T1 is this person's and lies on the scan, and that the scan shows more than noise.",
        found.agreement,
        about="t1",
        evidence="t1",
    )


def _t1_coverage(found: MatchFindings) -> Check:
    return Check(
        "t1-coverage",
        Grade.below(found.covered, fair=_COVERED_FAIR, unreliable=_COVERED_UNRELIABLE),
        f"The T1 covers {100 * found.covered:.0f} % of the scan's brain.",
        "Elsewhere the field is a guess. Give a T1 of the whole brain.",
        100 * found.covered,
        "%",
        about="t1",
        evidence="t1",
    )


def _axis(found: MatchFindings, rivals: Rivals) -> Check:
    """Its figure is the shift along another axis that fits better, over the shift along the stated one."""
    better = {
        axis: rival.size_mm / max(found.size_mm, 0.01)
        for axis, rival in rivals.other_axes.items()
        if rival.likeness_after > _RIVAL_LIKENESS * found.likeness_after and not shows_no_distortion(rival)
    }
    ratio = max(better.values(), default=0.0)
    grade = Grade.above(ratio, unreliable=_RIVAL_SIZE)
    sentence = "No other axis of phase encoding fits the T1 better."
    if grade is not Grade.GOOD:
        axis = max(better, key=lambda axis: better[axis])
        sentence = f"The scan fits the T1 better if it is taken to be encoded along {'ijk'[axis]}."
    return Check("axis", grade, sentence, "Check the phase-encoding direction.", ratio, about="pe", evidence="t1")


def _expected_error(found: MatchFindings) -> Check:
    share = found.doubt_mm / found.size_mm
    return Check(
        "expected-error",
        Grade.above(share, fair=_DOUBTFUL, unreliable=_GUESSED),
        f"The shift's expected error is {100 * share:.0f} % of its size.",
        "The scan shows too little of the brain's structure. Give a b=0 or reference volume, or a reversed pair.",
        100 * share,
        "%",
        evidence="uncertainty",
    )


def _field_sign(scan: SingleScan, rivals: Rivals) -> Check:
    """Air beside the sinuses and the ears raises the field in small places, so a head's has peaks and not dips."""
    skew = -scan.sign * rivals.reversed.skew if rivals.reversed else None
    grade = Grade.above(skew or 0, fair=_REVERSED_FAIR, unreliable=_REVERSED_UNRELIABLE)
    sentence = "The field has the sign of a head's, as far as its shape tells."
    if grade is not Grade.GOOD:
        opposite = scan.encoding.opposite
        sentence = f"The field dips where a head's peaks, so the scan is probably encoded along {opposite}."
    remedy = "Check the direction. With the wrong one, less is corrected, and the field in Hz has the wrong sign."
    return Check("field-sign", grade, sentence, remedy, skew, about="pe", evidence="shift")
