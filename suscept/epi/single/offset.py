"""The one thing that no image shows: whether a slide of the whole brain along PE was the field's or the head's.

Two things speak to it. The scanner tunes to the head, so the field's mean is near zero. And if the head lay still
between the scans, as it did in the five other ways that it can move, the headers say where it is.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from suscept.epi.single.matching import Matched

# The usual size of a field's mean in the brain, as a share of its SD. Three real pairs have 0.13, 0.24 and 0.44.
_USUAL_MEAN = 0.4
# Even a head that seems to have lain still has slid by about this much.
_STILL_MM = 0.3
# A head rolls on the back of its skull, so a turn also slides its centre.
_ROLLING_RADIUS_MM = 50.0
# A slide of more than this many of the expected SDs is likelier a move than a tuning.
_SURPRISING = 3.0


def centred(matched: Matched) -> Matched:
    """With the T1 slid along PE to where the head most likely lay."""
    return matched.slid(matched.mean(matched.shift) - _mean_shift_mm(matched) / matched.grid.spacing[0])


def _mean_shift_mm(matched: Matched) -> float:
    """The likeliest mean of the true shift in the brain, along PE."""
    grid = matched.grid
    mean = matched.mean(matched.shift)
    spread_mm = matched.spread(matched.shift) * grid.spacing[0]
    centre = matched.centre
    # How far the T1 was moved from where its header puts it, along the grid's axes.
    moved = grid.directions.T @ (centre - (matched.to_t1 @ [*centre, 1])[:3])
    turned = Rotation.from_matrix(matched.to_t1[:3, :3]).magnitude()
    if_still = moved[0] + mean * grid.spacing[0]

    of_field = (_USUAL_MEAN * spread_mm) ** 2
    of_head = _STILL_MM**2 + np.mean(moved[1:] ** 2) + (turned * _ROLLING_RADIUS_MM) ** 2 / 3
    surprise = if_still**2 / (_SURPRISING**2 * (of_field + of_head))
    return float(if_still * of_field / (of_field + of_head) / (1 + surprise**2))
