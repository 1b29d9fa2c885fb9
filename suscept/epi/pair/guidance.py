"""Guidance by a T1: each scan is matched to it alone, which gives a second field that the pair's noise hardly touches.

Whatever the T1 gets wrong moves both scans the same way, while the field moves them apart. So half the difference of
the two matches is free of it.
"""

from dataclasses import dataclass

import numpy as np

from suscept import progress
from suscept.epi.choices import MATCHING_MODEL
from suscept.epi.pair.measures import Unwarped
from suscept.epi.pair.prepared import PreparedPair
from suscept.epi.pair.problem import Estimate, Guide
from suscept.epi.single import measures
from suscept.epi.single.matching import Matched, Matcher
from suscept.epi.single.network import MatchingNetwork
from suscept.epi.single.placing import best_match
from suscept.epi.single.reading import is_too_thin
from suscept.epi.single.reference import Reference
from suscept.learning.models import Model, load_model
from suscept.ops.alignment import align
from suscept.ops.filters import resize
from suscept.ops.tensors import to_array
from suscept.volume import Volume

# The network's errors are alike over many voxels, so each counts for only this much. More harms clean pairs.
_INDEPENDENT_SHARE = 0.3


@dataclass(frozen=True)
class Guidance:
    """`to_t1` takes a point of the corrected pair to the T1, in RAS mm. There is no guide if the two do not match."""

    to_t1: np.ndarray
    guide: Guide | None


def guidance(prepared: PreparedPair, estimate: Estimate, images: Unwarped, t1: Volume) -> Guidance:
    """`images` are the scans as `estimate` corrects them."""
    problem = prepared.problem
    device = problem.first.device
    model: Model[MatchingNetwork] = load_model(MATCHING_MODEL, device)
    grid = prepared.grid.cropped(prepared.box)
    corrected = grid.like(to_array(images.first + images.second))
    reference = Reference(t1, device)
    if is_too_thin(corrected) or not reference.shows_a_brain:
        return Guidance(align(corrected, t1, rigid=True), None)
    with progress.span("", 0, 0.5):
        placed = best_match(corrected, 1, reference, model)
    # The corrected pair has no distortion, so what is left of a shift is a slide of the T1.
    placed = placed.slid(placed.mean(placed.shift))
    if measures.agreement(placed) < measures.needed_agreement(placed):
        return Guidance(placed.to_t1, None)

    to_voxels = grid.shape[0] / placed.grid.shape[0]
    start = resize(estimate.shift, placed.grid.shape) / to_voxels
    # A pair's headers need not say which way a raised field moves signal, but a head's field has peaks, not dips.
    sign = 1 if placed.skew(start) > 0 else -1
    matches: list[Matched] = []
    for scan, factor in ((problem.first, 1), (images.placed, -problem.ratio)):
        matcher = Matcher(grid.like(to_array(scan)), sign if factor > 0 else -sign, reference, model)
        with progress.span("", 0.5 + len(matches) / 4, 0.75 + len(matches) / 4):
            matches.append(matcher.tried(placed.to_t1))
    first, second = matches
    shift = (first.shift - second.shift) / (1 + problem.ratio)
    # Only the pair knows the field's mean.
    shift += placed.mean(start - shift)
    variance = (first.doubt**2 + second.doubt**2) * (to_voxels / (1 + problem.ratio)) ** 2
    certainty = _INDEPENDENT_SHARE * placed.brain / variance
    return Guidance(placed.to_t1, Guide(resize(shift, grid.shape) * to_voxels, resize(certainty, grid.shape)))
