"""What would be found if the scan's stated direction were wrong. The network fits something along any."""

from dataclasses import dataclass

import numpy as np

from suscept import progress
from suscept.epi.single import measures
from suscept.epi.single.matching import Matcher
from suscept.epi.single.measures import MatchFindings
from suscept.epi.single.network import MatchingNetwork
from suscept.epi.single.reading import SingleScan
from suscept.epi.single.reference import Reference
from suscept.learning.models import Model
from suscept.volume import AxisOrder

# Along a wrong axis, no correction raised the likeness to the T1 by a third of this.
_CLEAR_GAIN = 1.1
# Real fields have a skew of 1.6 to 2.6.
_CLEAR_SKEW = 0.5


@dataclass(frozen=True)
class Rivals:
    """Quick matches along each other stored axis, and with the other sign. Those that cannot win are not tried."""

    other_axes: dict[int, MatchFindings]
    reversed: MatchFindings | None

    @classmethod
    def of(
        cls, scan: SingleScan, t1: Reference, model: Model[MatchingNetwork], to_t1: np.ndarray, own: MatchFindings
    ) -> "Rivals":
        """`own` and `to_t1` were found with the stated direction."""

        def tried(axis: int, sign: int) -> MatchFindings:
            ordered = AxisOrder.canonical(scan.image, axis).apply(scan.image)
            with progress.span("", turns.index(axis) / 3, (turns.index(axis) + 1) / 3):
                matched = Matcher(ordered, sign, t1, model).tried(to_t1)
            return measures.findings(matched.slid(matched.mean(matched.shift)))

        stated = scan.encoding.axis
        turns = [*(axis for axis in range(3) if axis != stated), stated]
        axis_is_clear = own.likeness_after > _CLEAR_GAIN * own.likeness_before
        sign_is_clear = own.skew * scan.sign > _CLEAR_SKEW
        other_axes = {} if axis_is_clear else {axis: tried(axis, scan.sign) for axis in turns[:2]}
        return cls(other_axes, None if sign_is_clear else tried(stated, -scan.sign))
