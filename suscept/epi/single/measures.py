"""How well a scan and a T1 match, in figures. The network optimised none of them."""

from dataclasses import dataclass

import numpy as np
import torch
from scipy.spatial.transform import Rotation
from torch import Tensor

from suscept.epi.single.evidence import folds
from suscept.epi.single.matching import Matched
from suscept.epi.unwarp import unwarp
from suscept.ops.filters import gaussian, negative_laplacian
from suscept.ops.similarity import lncc_map
from suscept.outcome import Figures

# Above this `agreement`, no other placement of the T1 would be better.
SURE_AGREEMENT = 0.2
# A T1 that lies in the wrong place stays below this.
_LEAST_AGREEMENT = 0.11
# Another person's finest folds reach a quarter of the coarser ones' correlation at most, and one's own over a third.
_LEAST_FINE_SHARE = 0.3
_COARSER_VOXELS = (0.6, 2.0)
# Folds of the cortex are finer than this, in voxels. They differ even between twins.
_FOLDS_VOXELS = 0.7
# Deeper than about 6 mm, where the smoothed mask is this full, the brain's outline no longer shows.
_INNER_SHARE = 0.93
_WINDOW = 5


@dataclass(frozen=True)
class MatchFindings:
    """All over the brain.

    Attributes:
        agreement: The correlation of the inner brain's fine detail, whatever its sign.
        needed: The least agreement of a T1 that is this person's, and in its place.
        likeness_before, likeness_after: The local squared correlation with the T1, outline included.
        size_mm, doubt_mm: The RMS of the shift, and of the error that the network expects in it.
        spread_mm: The shift's SD.
        skew: The shift's, along the grid's first axis.
        covered: The share of the scan's bright core in which the T1 has anything.
    """

    agreement: float
    needed: float
    likeness_before: float
    likeness_after: float
    size_mm: float
    doubt_mm: float
    spread_mm: float
    skew: float
    covered: float
    turn_degrees: float
    slide_mm: float

    def figures(self) -> Figures:
        """For a result's record."""
        table = {
            "t1_agreement": self.agreement,
            "lncc_t1_before": self.likeness_before,
            "lncc_t1_after": self.likeness_after,
            "expected_error_mm": self.doubt_mm,
            "t1_rotation_degrees": self.turn_degrees,
            "t1_translation_mm": self.slide_mm,
        }
        return {name: float(f"{value:.4g}") for name, value in table.items()}


def findings(matched: Matched) -> MatchFindings:
    """Of a match whose T1 has been slid to where the head lay."""
    voxel_mm = float(matched.grid.spacing[0])
    centre = matched.centre
    return MatchFindings(
        agreement=agreement(matched),
        needed=needed_agreement(matched),
        likeness_before=likeness(matched, torch.zeros_like(matched.shift)),
        likeness_after=likeness(matched, matched.shift),
        size_mm=np.sqrt(matched.mean(matched.shift**2)) * voxel_mm,
        # The doubt is the scale of a Laplace distribution, whose variance is twice its square.
        doubt_mm=np.sqrt(2 * matched.mean(matched.doubt**2)) * voxel_mm,
        spread_mm=matched.spread(matched.shift) * voxel_mm,
        skew=matched.skew(matched.shift),
        covered=_covered(matched),
        turn_degrees=float(np.degrees(Rotation.from_matrix(matched.to_t1[:3, :3]).magnitude())),
        slide_mm=float(np.linalg.norm((matched.to_t1 @ [*centre, 1])[:3] - centre)),
    )


def agreement(matched: Matched) -> float:
    """From 0 to 1. Any two brains can be given one outline, but not the same folds."""
    inner = _inner(matched)
    scan = _finest_folds(unwarp(matched.scan, matched.shift), inner)
    t1 = _finest_folds(matched.t1, inner)
    return _correlation(scan, t1)


def needed_agreement(matched: Matched) -> float:
    """The clearer the images, the more is needed, since another person's ventricles and main sulci can be lined up."""
    inner = _inner(matched)
    pair = torch.stack([unwarp(matched.scan, matched.shift), matched.t1])
    scan, t1 = folds(pair, inner, *_COARSER_VOXELS) * inner
    return max(_LEAST_AGREEMENT, _LEAST_FINE_SHARE * _correlation(scan, t1))


def likeness(matched: Matched, shift: Tensor) -> float:
    """From 0 to 1, for the scan as `shift` corrects it."""
    scan = unwarp(matched.scan, shift)
    images = [image / (image + matched.mean(image) + 1e-9) for image in (scan, matched.t1)]
    return matched.mean(lncc_map(images[0], images[1], _WINDOW, floor=1e-9).clamp(max=1))


def _correlation(one: Tensor, other: Tensor) -> float:
    """Of two images of detail, whatever its sign."""
    return float((one * other).sum().abs() / (one.norm() * other.norm() + 1e-9))


def _inner(matched: Matched) -> Tensor:
    return (gaussian(matched.brain, 1.5) > _INNER_SHARE).float()


def _finest_folds(image: Tensor, inner: Tensor) -> Tensor:
    """Fine detail, evened out so that neither the ventricles nor a pile-up outweigh the rest."""
    total, share = gaussian(torch.stack([image * inner, inner]), _FOLDS_VOXELS)
    detail = (image - total / (share + 1e-6)) * inner
    strength = gaussian(detail.square(), 2.0) / (gaussian(inner, 2.0) + 1e-6)
    # Along PE the network could have lined up another person's folds; across it, it cannot.
    return negative_laplacian(detail / (strength.sqrt() + 1e-6), (0, 1, 1))


def _covered(matched: Matched) -> float:
    smooth = gaussian(unwarp(matched.scan, matched.shift), 2.0)
    core = smooth > 0.6 * smooth[smooth > smooth.mean()].median().nan_to_num()
    return float((core * matched.known).sum() / core.sum().clamp(min=1))
