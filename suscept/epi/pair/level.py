"""The pair at one resolution, and a Gauss-Newton step on it."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from suscept.epi.pair.brightness import Brightness
from suscept.epi.pair.cosines import Cosines
from suscept.epi.pair.cumulative import Cumulative
from suscept.epi.pair.depth import depth_mm
from suscept.epi.pair.joint import Agreement, Freedom, JointTerms
from suscept.epi.pair.problem import Motion, PairProblem, to_faces, without_folds
from suscept.epi.pair.system import NormalEquations, Smoothness
from suscept.ops.filters import along, box_mean, central_difference, resize
from suscept.ops.sampling import cubic_affine, cubic_along, ramp
from suscept.ops.solvers import conjugate_gradients
from suscept.volume import coarser_shape

# Weights are for images whose 98th percentile is 1, and were set against the true fields of simulated heads.
_SLOPE_WEIGHT = 1e-4
_BENDING_WEIGHT = 0.005
# Air and bone, which are dark, are where the field does bend.
_BENDING_WITHOUT_SIGNAL = 0.3
_TISSUE_LEVEL = 0.15
# The bending weight rises by this factor between two depths. Any nearer to the surface, it flattens real peaks.
_HARMONIC_FACTOR = 200
_HARMONIC_FROM_MM = 6
_HARMONIC_AT_MM = 24
# Voxels larger than this blur the skull away and spread the surface inwards, so those depths grow with them.
_SHARP_MM = 3.0
# At this slope of the shift, in mm per mm, the bending weight is halved. It may fall further in large voxels, which
# flatten a peak more; in small ones that only lets noise in.
_STEEP_SLOPE = 0.25
_LEAST_STIFFNESS = (0.5, 0.15)
_LEAST_STIFFNESS_AT_MM = (2.0, 2.8)
# Bright fluid pulsates and piles up, so its differences count for less.
_BRIGHT_DISCOUNT = 7.0
# A line whose totals differ by this share counts half: no shift can make it agree. Clean lines differ by 0.03.
_OUTLYING_LINE = 0.15
# Added to a line's mean signal, so that noise does not make an empty line an outlier.
_EMPTY_LINE = 0.02
# The share of the slope's limit from which a barrier resists, so that steps are seldom cut at the limit itself.
_BARRIER_FROM = 0.8
# The linear model of an edge holds no further.
_LONGEST_STEP_VOXELS = 1.5
# Up to this coarsening the scans are already aligned well enough to judge single lines, and the head's outline.
_SETTLED_FACTOR = 2


@dataclass(frozen=True)
class SolverState:
    """`faces` is the first scan's shift, in voxels of the current level, at the faces between them along PE."""

    faces: Tensor
    motion: Motion
    brightness: Brightness


class PairLevel:
    """A problem with voxels about `factor` times as long. `smoothness` multiplies the smoothness weights."""

    def __init__(self, problem: PairProblem, factor: int, smoothness: float) -> None:
        own = np.array(problem.first.shape)
        shape = coarser_shape(own, problem.spacing, factor * problem.spacing[0], 4) if factor > 1 else own.tolist()
        self._problem = problem
        self._shape = shape
        self._settled = factor <= _SETTLED_FACTOR
        # The residual grows with the sum of both readout times, so this keeps the balance for unequal ones.
        self._smoothness = smoothness * ((1 + problem.ratio) / 2) ** 2
        self._spacing = problem.spacing * own / shape
        self._pivot = (problem.pivot + 0.5) * shape / own - 0.5
        self._first_sum = Cumulative(resize(problem.first, shape))
        self._second = resize(problem.second, shape)
        self._placed: tuple[Motion, Cumulative, Tensor] | None = None
        self._penalty: Smoothness | None = None
        if problem.guide is not None:
            coarsening = own[0] / shape[0]
            self._guide_faces = to_faces(resize(problem.guide.shift, shape)) / coarsening
            # Averaging has taken noise out of the images, but the guide's errors are smooth and stay.
            self._guide_certainty = to_faces(resize(problem.guide.certainty, shape)) * coarsening**2

    def entered(self, state: SolverState) -> SolverState:
        """The state with its faces on this level's grid. Linear interpolation would bend the field at every knot."""
        faces = state.faces
        scale = self._shape[0] / (len(faces) - 1)
        wanted = [torch.arange(self._shape[0] + 1, device=faces.device) / scale]
        for size, own in zip(self._shape[1:], faces.shape[1:]):
            wanted.append((torch.arange(size, device=faces.device) + 0.5) * (own / size) - 0.5)
        for axis, positions in zip((-3, -2, -1), wanted):
            faces = along(faces, _cubic_matrix(positions, faces.shape[axis]), axis)
        return replace(state, faces=faces.mul_(scale))

    def improved(self, state: SolverState, iterations: int, freedom: Freedom | None) -> SolverState:
        """One Gauss-Newton step of so many conjugate-gradient iterations. Without `freedom` only the shift changes."""
        problem = self._problem
        cosines = Cosines(self._shape, state.brightness.waves.shape, state.faces.device)
        comparison, system = self._linearised(state, cosines)
        if freedom is None:
            change = conjugate_gradients(
                system.hessian, -system.gradient, iterations, precondition=system.preconditioner()
            )
        else:
            terms = JointTerms(
                comparison,
                state.motion,
                state.brightness,
                cosines,
                spacing=self._spacing,
                pivot=self._pivot,
                freedom=freedom,
            )
            change = conjugate_gradients(
                lambda values: system.hessian(values).sub_(terms.absorbed(values)),
                terms.pull() - system.gradient,
                iterations,
                precondition=system.preconditioner(),
            )
            motion, brightness, along_pe = terms.step(change)
            state = SolverState(state.faces, motion if freedom.motion else state.motion, brightness)
            change = change + along_pe / (1 + problem.ratio)
        change.clamp_(-_LONGEST_STEP_VOXELS, _LONGEST_STEP_VOXELS)
        return replace(state, faces=without_folds(state.faces + change, problem.slope_limit))

    def _linearised(self, state: SolverState, cosines: Cosines) -> tuple[Agreement, NormalEquations]:
        problem = self._problem
        second_sum, seen = self._second_in_place(state.motion)
        first, first_density = self._first_sum.moved(state.faces)
        second, second_density = second_sum.moved(-problem.ratio * state.faces)
        gain, curves = state.brightness.factor(first, second, cosines)
        second *= gain
        second_density *= to_faces(gain).mul_(-problem.ratio)

        mean = (first + second).div_(2)
        residual = first - second
        halfway = state.brightness.halfway(gain)
        even = mean * halfway
        weight = halfway.square_().mul_(seen).div_(even.square().mul_(_BRIGHT_DISCOUNT).add_(1))
        if self._settled:
            mismatch = residual.mean(0) / (mean.mean(0).abs() + _EMPTY_LINE)
            weight /= 1 + (mismatch / _OUTLYING_LINE) ** 4
        comparison = Agreement(second, mean, residual, first_density - second_density, weight, curves)

        if self._penalty is None or not self._settled:
            self._penalty = self._penalty_for(even, state.faces)
        system = NormalEquations(state.faces, self._penalty)
        system.add(residual, comparison.density, weight)
        system.add_barrier(torch.nn.functional.softshrink(state.faces.diff(dim=0), _BARRIER_FROM * problem.slope_limit))
        if problem.guide is not None:
            # The noisier the pair, the more the guide counts.
            noise = (residual.square() * weight * even).sum() / even.sum()
            system.add_pull(state.faces - self._guide_faces, noise * self._guide_certainty)
        return comparison, system

    def _penalty_for(self, image: Tensor, faces: Tensor) -> Smoothness:
        tissue = box_mean(to_faces((image / _TISSUE_LEVEL).clamp_(0, 1)).square_(), 3)
        depth = to_faces(depth_mm(image, self._spacing)).mul_(min(_SHARP_MM / float(self._problem.spacing[0]), 1))
        deep = depth.sub_(_HARMONIC_FROM_MM).div_(_HARMONIC_AT_MM - _HARMONIC_FROM_MM).clamp_(0, 1)
        bending = tissue.mul_(1 - _BENDING_WITHOUT_SIGNAL).add_(_BENDING_WITHOUT_SIGNAL)
        bending *= (deep * float(np.log(_HARMONIC_FACTOR))).exp_()
        bending *= self._smoothness * _BENDING_WEIGHT / float(self._spacing[0])
        bending *= self._stiffness(faces)
        axis_weights = ((self._spacing[0] / self._spacing) ** 2).tolist()
        return Smoothness(self._smoothness * _SLOPE_WEIGHT, bending, deep.mul_(2).clamp_(max=1), axis_weights)

    def _stiffness(self, faces: Tensor) -> Tensor:
        """1 where the shift is gentle. A steep field lies near its source, and must be free to peak."""
        squared_slope = torch.zeros_like(faces)
        for axis in range(3):
            slope = central_difference(faces, axis)
            squared_slope.addcmul_(slope, slope, value=float(self._spacing[0] / self._spacing[axis]) ** 2)
        least = float(np.interp(self._problem.spacing[0], _LEAST_STIFFNESS_AT_MM, _LEAST_STIFFNESS))
        return box_mean(squared_slope, 3).div_(_STEEP_SLOPE**2).add_(1).reciprocal_().clamp_(min=least)

    def _second_in_place(self, motion: Motion) -> tuple[Cumulative, Tensor]:
        """The second scan's running sum in the first's head position, and where it was in view."""
        if self._placed is None or self._placed[0] is not motion:
            matrix = motion.matrix(self._spacing, self._pivot)
            placed = cubic_affine(self._second, matrix).clamp_(min=0)
            self._placed = (motion, Cumulative(placed), in_view(placed, matrix))
        return self._placed[1:]


def in_view(image: Tensor, matrix: np.ndarray) -> Tensor:
    """For an image resampled through `matrix`: 1, falling to nearly 0 where it came from beyond the view across PE."""
    seen = torch.ones_like(image)
    for axis in (1, 2):
        middle = (image.shape[axis] - 1) / 2
        beyond = ramp(image.shape, matrix[axis], image.device).sub_(middle).abs_().sub_(middle)
        seen *= beyond.mul_(-2).add_(1).clamp_(0.02, 1)
    return seen


def _cubic_matrix(positions: Tensor, size: int) -> Tensor:
    """The matrix that interpolates a line of `size` values at these positions."""
    return cubic_along(torch.eye(size, device=positions.device), positions[:, None].repeat(1, size), 0)
