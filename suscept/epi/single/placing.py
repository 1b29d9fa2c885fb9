"""Finding where a T1 lies against a scan, well enough for the network to take over."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from suscept import progress
from suscept.epi.single import measures
from suscept.epi.single.matching import Matched, Matcher
from suscept.epi.single.network import MatchingNetwork
from suscept.epi.single.reference import Reference
from suscept.learning.models import Model
from suscept.ops.alignment import align, shrunk
from suscept.volume import Volume

# Less of the scan than this in the T1's view means that their headers speak of different spaces.
_ONE_SPACE_SHARE = 0.25
# The network does the fine alignment, so this is fine enough for its start.
_START_MM = 4.0


def best_match(scan: Volume, sign: int, t1: Reference, model: Model[MatchingNetwork]) -> Matched:
    """The first that is surely right, or else the best, from several starts. The arguments are a `Matcher`'s."""
    matcher = Matcher(scan, sign, t1, model)

    def aligned(*, search: bool) -> np.ndarray:
        return matcher.placed(align(scan, t1.image, rigid=True, search=search, finest_mm=_START_MM))

    starts: list[Callable[[], np.ndarray]] = [partial(aligned, search=True)]
    if t1.image.covers(matcher.grid).mean() > _ONE_SPACE_SHARE:
        # In a scan with little contrast the headers' own position can be better than any alignment.
        starts = [partial(aligned, search=False), partial(np.eye, 4), *starts]
    found: list[Matched] = []
    for start in starts:
        # Most runs need one start, so each takes the larger part of what is left.
        done = 1 - 0.3 ** len(found)
        left = 1 - done
        with progress.span("", done, done + 0.2 * left):
            to_t1 = start()
        with progress.span("", done + 0.2 * left, done + 0.7 * left):
            found.append(matcher.matched(to_t1))
        if measures.agreement(found[-1]) >= measures.SURE_AGREEMENT:
            break
    return max(found, key=measures.agreement)


def placed_t1(t1: Volume, to_t1: np.ndarray, grid: Volume) -> Volume:
    """The T1 on a grid. `to_t1` takes a point of that to the same tissue in the T1, in RAS millimetres."""
    averaged = shrunk(t1, float(grid.spacing.min()) * 0.8)
    return replace(averaged, affine=np.linalg.inv(to_t1) @ averaged.affine).resampled(grid)
