"""The rigid move that brings a T1 onto a distorted scan. Phase encoding (PE) is the first axis.

An ordinary alignment mistakes distortion for a nod, by several degrees. But no field moves signal across PE. So each
neighbourhood may slide freely along PE here, and only what is left counts. That fixes all three turns and two slides.
"""

import numpy as np
import torch
from scipy.linalg import expm
from torch import Tensor

from suscept.epi.single.evidence import Evidence, folds
from suscept.ops.filters import central_difference, gaussian
from suscept.ops.tensors import to_array

# The axes about which the T1 can turn, as the pairs of array axes that each turn mixes.
_TURNS = ((0, 1), (0, 2), (1, 2))
# A neighbourhood's sigma, in voxels of twice the grid's size.
_NEIGHBOURHOOD = 1.5
# A step is lengthened as if the images' folds correlated at least this well.
_LEAST_CORRELATION = 0.33
# With these a rough step finds its way from about fifteen degrees off.
_ROUGH_BLUR = 1.5
_ROUGH_STEP = 1.5
_OUTLINE_WEIGHT = 0.3


def rough_move(evidence: Evidence, scan: Tensor, spacing: np.ndarray) -> np.ndarray:
    """One Gauss-Newton step that sees far, since it also follows the brain's outline.

    It is a matrix from voxels to voxels, which keeps the brain's centre in place along PE.
    """
    pair = evidence.pair(scan)
    near = evidence.near
    sums, correlation = _sums_of_folds(evidence, pair, _ROUGH_BLUR)
    outlines = gaussian(pair, _ROUGH_BLUR) - gaussian(pair, _coarsest(_ROUGH_BLUR))
    variance = (outlines.square() * near).sum() / (2 * near.sum() + 1e-6) + 1e-9
    sums = max(correlation, 0) * sums + evidence.halved(_sums(outlines) * near) * (_OUTLINE_WEIGHT / variance)
    return _solved(sums, _ROUGH_STEP, spacing)


def fine_move(evidence: Evidence, corrected: Tensor, blur: float, spacing: np.ndarray) -> np.ndarray:
    """The same from the inner brain alone, since lost and piled-up signal move the outline. `blur` is in voxels."""
    sums, correlation = _sums_of_folds(evidence, evidence.pair(corrected), blur)
    correlation = max(correlation, _LEAST_CORRELATION)
    # Detail that only one image has adds to the slopes, and would make the step too short.
    return _solved(sums, (1 + correlation) / (2 * correlation), spacing)


def _coarsest(blur: float) -> float:
    """The upper sigma of a band of detail about an octave wide."""
    return 2 * blur + 1.3


def _sums_of_folds(evidence: Evidence, pair: Tensor, blur: float) -> tuple[Tensor, float]:
    """The inner brain's `_sums` on voxels of twice the size, and its correlation."""
    inner = evidence.inner
    detail = folds(pair, inner, blur, _coarsest(blur))
    variance = (detail.square() * inner).sum() / 2 + 1e-6
    return evidence.halved(_sums(detail) * inner), float((detail[0] * detail[1] * inner).sum() / variance)


def _sums(pair: Tensor) -> Tensor:
    """Optical flow's normal equations at each voxel: three pulls, and then the matrix's upper triangle by rows."""
    slopes = [central_difference(pair[0] + pair[1], axis) / 2 for axis in range(3)]
    residual = pair[1] - pair[0]
    pulls = [slope * residual for slope in slopes]
    return torch.stack([*pulls, *(slopes[row] * slopes[column] for row in range(3) for column in range(row, 3))])


def _solved(at_voxels: Tensor, step: float, spacing: np.ndarray) -> np.ndarray:
    """From `_sums` on voxels of twice the `spacing`. `step` lengthens the move."""
    places = (2 * np.indices(at_voxels.shape[1:]).reshape(3, -1) + 0.5) * spacing[:, None]
    sums = to_array(gaussian(at_voxels, _NEIGHBOURHOOD).flatten(1)).astype(float)
    if sums[3].sum() < 1e-6:
        return np.eye(4)
    # Solving for each neighbourhood's slide along PE leaves two equations for the two axes across it.
    coupling = sums[4:6] / (sums[3] + 0.01 * sums[3].mean())
    pulls = sums[1:3] - coupling * sums[0]
    matrices = sums[[[6, 7], [7, 8]]] - coupling[:, None] * sums[4:6]

    generators = _generators(np.average(places, axis=1, weights=sums[3]))
    # (parameter, axis across PE, place): how many voxels each parameter moves each place.
    effects = (generators[:, 1:3, :3] @ places + generators[:, 1:3, 3:]) / spacing[1:, None]
    normal = np.einsum("pav,abv,qbv->pq", effects, matrices, effects, optimize=True)
    amounts = np.linalg.lstsq(normal, np.einsum("pav,av->p", effects, pulls), rcond=None)[0]
    to_mm = np.diag([*spacing, 1])
    move = np.linalg.inv(to_mm) @ expm(np.tensordot(step * amounts, generators, 1)) @ to_mm
    # Rounding must not spoil the last row.
    move[3] = (0, 0, 0, 1)
    return move


def _generators(centre: np.ndarray) -> np.ndarray:
    """(5, 4, 4): the turns about a centre in mm, and the slides across PE."""
    generators = np.zeros((5, 4, 4))
    for generator, (one, other) in zip(generators, _TURNS):
        generator[one, other] = -1
        generator[other, one] = 1
        generator[:3, 3] = -generator[:3, :3] @ centre
    generators[3, 1, 3] = 1
    generators[4, 2, 3] = 1
    return generators
