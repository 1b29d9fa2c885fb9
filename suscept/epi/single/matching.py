"""Matching a scan to a T1 in passes: the network corrects the scan along PE, and the T1 moves rigidly across it."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from suscept import progress
from suscept.epi.single.evidence import Anatomy, Evidence
from suscept.epi.single.harmonic import nearly_harmonic
from suscept.epi.single.network import MatchingNetwork, ShiftGuess
from suscept.epi.single.reference import Reference
from suscept.epi.single.sideways import fine_move, rough_move
from suscept.epi.unwarp import unwarp
from suscept.learning.models import Model
from suscept.ops.filters import resize
from suscept.ops.sampling import sample, voxel_grid
from suscept.ops.tensors import to_tensor
from suscept.volume import Volume, centred_grid

# After each pass of the network the T1 makes a rigid step, which sees the images through this blur, in voxels.
_BLURS = (0.6, 0.3, 0.3, 0.3)
_HELD_PASSES = 2
_MOST_PLACING_STEPS = 8
_SETTLED_MM = 1.0
_BRAIN_RADIUS_MM = 70
# A larger doubt says no more than that the network has never seen the like.
_MOST_DOUBT_VOXELS = 3.0


@dataclass(frozen=True, eq=False)
class Matched:
    """Tensors are on `grid`, which has the scan's view and the network's voxels, with PE as its first axis.

    Attributes:
        scan: Uncorrected, on any scale.
        t1: As it was placed.
        known: 1 where the T1 has a view, else 0.
        to_t1: Takes a point of the corrected scan to the same tissue in the T1, in RAS millimetres.
        shift: Voxels along PE, from the placed T1 to the scan. A slide of the T1 along PE is in it too.
        doubt: The error that the network expects in `shift`, in voxels.
        brain: The T1's, from 0 to 1.
    """

    grid: Volume
    scan: Tensor
    t1: Tensor
    known: Tensor
    to_t1: np.ndarray
    shift: Tensor
    doubt: Tensor
    brain: Tensor

    def mean(self, values: Tensor) -> float:
        """Over the brain."""
        return float((values * self.brain).sum() / (self.brain.sum() + 1e-6))

    def spread(self, values: Tensor) -> float:
        """The SD over the brain."""
        return float(np.sqrt(self.mean((values - self.mean(values)) ** 2)))

    def skew(self, values: Tensor) -> float:
        """Over the brain: above zero for peaks, and below for dips."""
        return self.mean((values - self.mean(values)) ** 3) / (self.spread(values) ** 3 + 1e-9)

    def slid(self, voxels: float) -> "Matched":
        """The same match with the T1 placed so much further along PE, and so with that much less shift."""
        back = np.eye(4)
        back[0, 3] = -voxels
        origins = voxel_grid(self.grid.shape, self.brain.device, back)
        maps = torch.stack([self.t1, self.known, self.shift - voxels, self.doubt, self.brain])
        t1, known, shift, doubt, brain = sample(maps, origins, padding="border")
        to_t1 = self.to_t1 @ self.grid.affine @ back @ np.linalg.inv(self.grid.affine)
        return Matched(self.grid, self.scan, t1, known, to_t1, shift, doubt, brain)

    @property
    def centre(self) -> np.ndarray:
        """The brain's, in RAS millimetres."""
        index = [self.mean(axis) for axis in voxel_grid(self.grid.shape, self.brain.device)]
        return (self.grid.affine @ [*index, 1])[:3]


class Matcher:
    """`scan` is in the order closest to RAS, with PE first.

    `sign` is 1 if a raised field moves its signal towards higher index, else -1.
    """

    def __init__(self, scan: Volume, sign: int, t1: Reference, model: Model[MatchingNetwork]) -> None:
        self._model = model
        self._sign = sign
        self._t1 = t1
        self._voxel_mm = model.settings.voxel_mm
        extent = scan.spacing * scan.shape
        # The network works on pairs of these voxels.
        shape = (2 * np.round(extent / (2 * self._voxel_mm))).astype(int).tolist()
        self.grid = centred_grid(shape, extent / shape, scan.centre, scan.directions)
        # Dividing in double precision first makes any intensity scale safe.
        values = to_tensor(scan.array / np.abs(scan.array).mean(dtype=float), t1.device)
        self._scan = resize(values, shape).clamp(min=0)
        self._left_right = int(np.abs(scan.directions[0]).argmax())

    def placed(self, to_t1: np.ndarray) -> np.ndarray:
        """From a placement of the T1 that is right to within ten degrees or so, one that is fit for the network."""
        for _ in range(_MOST_PLACING_STEPS):
            evidence = Evidence(self._t1.on(self.grid, to_t1), self._voxel_mm)
            move = rough_move(evidence, self._scan, self.grid.spacing)
            to_t1 = self._after(move, to_t1)
            if self._farthest_mm(move) < _SETTLED_MM:
                break
        return to_t1

    def matched(self, to_t1: np.ndarray) -> Matched:
        """From a placement of the T1 that is right to within two degrees or millimetres."""
        shift = torch.zeros_like(self._scan)
        count = len(_BLURS) + _HELD_PASSES
        for done, blur in enumerate(_BLURS):
            evidence = Evidence(self._t1.on(self.grid, to_t1), self._voxel_mm)
            with progress.span("", done / count, (done + 1) / count):
                shift = self._asked(evidence, shift).shift
            move = fine_move(evidence, unwarp(self._scan, shift).clamp(min=0), blur, self.grid.spacing)
            shift = _carried(shift, move)
            to_t1 = self._after(move, to_t1)
        with progress.span("", len(_BLURS) / count, 1):
            return self._held(to_t1, shift)

    def tried(self, to_t1: np.ndarray) -> Matched:
        """Roughly and quickly, with the T1 held in its place."""
        anatomy = self._t1.on(self.grid, to_t1)
        evidence = Evidence(anatomy, self._voxel_mm)
        with progress.span("", 0, 0.5):
            first = self._asked(evidence, torch.zeros_like(self._scan))
        with progress.span("", 0.5, 1):
            return self._outcome(self._asked(evidence, first.shift), anatomy, to_t1)

    def _held(self, to_t1: np.ndarray, shift: Tensor) -> Matched:
        """From a shift on `grid` that is nearly right, with the T1 held in its place.

        The network is also shown the mirrored head, and its two answers are averaged.
        """
        anatomy = self._t1.on(self.grid, to_t1)
        axis = self._left_right - 3
        # Mirroring along PE reverses the shift, but not the field.
        reversal = -1 if self._left_right == 0 else 1
        plain = Evidence(anatomy, self._voxel_mm)
        mirrored = Evidence(Anatomy.unstacked(anatomy.stacked().flip(axis)), self._voxel_mm)
        for done in range(_HELD_PASSES):
            views = [
                plain.shown(self._scan, shift, self._sign),
                mirrored.shown(self._scan.flip(axis), reversal * shift.flip(axis), reversal * self._sign),
            ]
            outputs = self._model.network(torch.stack(views))
            with progress.span("", done / _HELD_PASSES, (done + 1) / _HELD_PASSES):
                match = self._answer((outputs[0] + outputs[1].flip(axis)) / 2, plain, shift)
            shift = match.shift
        return self._outcome(match, anatomy, to_t1)

    def _asked(self, evidence: Evidence, shift: Tensor) -> ShiftGuess:
        outputs = self._model.network(evidence.shown(self._scan, shift, self._sign)[None])
        return self._answer(outputs[0], evidence, shift)

    def _answer(self, outputs: Tensor, evidence: Evidence, shift: Tensor) -> ShiftGuess:
        match = ShiftGuess.of(outputs, shift, self._sign)
        return ShiftGuess(nearly_harmonic(match.shift, match.log_doubt.exp(), evidence.brain), match.log_doubt)

    def _after(self, move: np.ndarray, to_t1: np.ndarray) -> np.ndarray:
        return to_t1 @ self.grid.affine @ np.linalg.inv(self.grid.affine @ move)

    def _farthest_mm(self, move: np.ndarray) -> float:
        """About how far a move takes the brain's surface."""
        middle = np.array([*self.grid.shape, 2]) / 2
        slide = np.linalg.norm(move @ middle - middle) * self._voxel_mm
        return float(slide + np.linalg.norm(move[:3, :3] - np.eye(3), 2) * _BRAIN_RADIUS_MM)

    def _outcome(self, match: ShiftGuess, anatomy: Anatomy, to_t1: np.ndarray) -> Matched:
        return Matched(
            grid=self.grid,
            scan=self._scan,
            t1=anatomy.t1,
            known=anatomy.known,
            to_t1=to_t1,
            shift=match.shift,
            doubt=match.log_doubt.exp().clamp(max=_MOST_DOUBT_VOXELS),
            brain=anatomy.brain(self._voxel_mm),
        )


def _carried(shift: Tensor, move: np.ndarray) -> Tensor:
    """The shift after the T1 has made a move, part of which was along PE."""
    origins = voxel_grid(shift.shape, shift.device, np.linalg.inv(move))
    moved_along_pe = voxel_grid(shift.shape, shift.device)[0] - origins[0]
    return sample(shift, origins, padding="border") - moved_along_pe
