"""The default correction: Gauss-Newton, coarse to fine, for the shift, the head's motion and the scans' brightness.

The shift lives on voxel faces, so that each corrected voxel is exactly the signal between its two moved faces. Its
smoothness term is mostly the squared Laplacian, because a field is harmonic away from the air and bone that make it.
That also tells shading from shift: a shift that mimics shading is not harmonic.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch

from suscept import progress
from suscept.epi.pair.brightness import Brightness
from suscept.epi.pair.joint import Freedom
from suscept.epi.pair.level import PairLevel, SolverState
from suscept.epi.pair.problem import Estimate, Motion, PairProblem, to_centres, to_faces, without_folds
from suscept.methods import method


@dataclass(frozen=True)
class _Stage:
    """A coarsening, its Gauss-Newton steps, and the conjugate-gradient iterations in each."""

    factor: int
    steps: int
    iterations: int


_STAGES = (_Stage(8, 4, 8), _Stage(4, 4, 8), _Stage(2, 4, 8), _Stage(1, 2, 8))
# With voxels smaller than this, the level before the last already resolves nearly all of a field.
_FINE_MM = 2.1
_FINE_STAGES = (_Stage(8, 3, 5), _Stage(4, 5, 6), _Stage(2, 3, 5), _Stage(1, 1, 6))
# Scans finer than this settle their motion and brightness before the last level, where that would cost most.
_JOINT_MM = 2.6
# A level needs this many voxels along PE to show a head.
_FEWEST_VOXELS = 6
# The coarse levels take up part of a large turn as a false shift. While they find the head turned by more than this
# from where they started, they start again from there, with no shift.
_RESTART_DEGREES = 3.0
_MOST_RESTARTS = 4
_COARSE_FACTOR = 4
# Scans coarser than this have too few voxels for a survey to leave out the last level.
_SURVEY_MM = 2.6


@method(
    "epi",
    "variational",
    "Makes the two corrected images agree under a smooth field that never folds, allowing for head motion and shading.",
    smoothness=("How strongly the field is smoothed, as a multiple of the default.", 0.01, 1000),
    motion=("Whether to estimate head motion between the scans.", "on", "off"),
    shading=("Whether the gain between the scans may vary with place and with the tissue's brightness.", "on", "off"),
)
def variational(problem: PairProblem, *, smoothness: float = 1.0, motion: str = "on", shading: str = "on") -> Estimate:
    """The estimate under which the corrected scans agree best. It uses the problem's start and guide, if any."""
    freedom = Freedom(motion=motion == "on", brightness=shading == "on")
    return _solved(problem, _stages(problem), smoothness, freedom)


def surveyed(problem: PairProblem) -> Estimate:
    """The default method without its finest level: enough to judge the pair by, and another method's field."""
    stages = _stages(problem)
    if problem.spacing[0] < _SURVEY_MM and len(stages) > 1:
        stages[-1] = replace(stages[-1], steps=0)
    estimate = _solved(problem, stages, 1.0, Freedom(motion=True, brightness=True))
    return replace(estimate, shift=without_folds(estimate.shift, problem.slope_limit))


def _solved(problem: PairProblem, stages: list[_Stage], smoothness: float, freedom: Freedom) -> Estimate:
    start = problem.start or Estimate(torch.zeros_like(problem.first))
    brightness = start.brightness or Brightness.even(problem.first, problem.spacing)
    initial = SolverState(to_faces(start.shift), start.motion or Motion(), brightness)
    coarse = [stage for stage in stages if stage.factor >= _COARSE_FACTOR]

    state = _descended(problem, initial, coarse, smoothness, freedom)
    for _ in range(_MOST_RESTARTS):
        if np.degrees(np.linalg.norm(state.motion.rotation - initial.motion.rotation)) < _RESTART_DEGREES:
            break
        initial = replace(initial, faces=torch.zeros_like(initial.faces), motion=state.motion)
        # The coarsest level shows too little to hold a turn against the prior.
        state = _descended(problem, initial, coarse[-1:], smoothness, freedom)
    state = _descended(problem, state, stages[len(coarse) :], smoothness, freedom)
    return Estimate(to_centres(state.faces), state.motion if freedom.motion else None, state.brightness)


def _stages(problem: PairProblem) -> list[_Stage]:
    if problem.guide is not None:
        return [_STAGES[-1]]
    stages = _FINE_STAGES if problem.spacing[0] < _FINE_MM else _STAGES
    coarsest = len(problem.first) // _FEWEST_VOXELS
    if problem.start is not None:
        coarsest = min(coarsest, _COARSE_FACTOR)
    return [stage for stage in stages if stage.factor <= max(coarsest, 1)]


# The coarse levels are thousands of tiny operations, which cost less without the bookkeeping for gradients.
@torch.inference_mode()
def _descended(
    problem: PairProblem, state: SolverState, stages: Sequence[_Stage], smoothness: float, freedom: Freedom
) -> SolverState:
    for stage in stages:
        level = PairLevel(problem, stage.factor, smoothness)
        state = level.entered(state)
        has_coarser = len(problem.first) >= 2 * _FEWEST_VOXELS
        joint = stage.factor > 1 or problem.spacing[0] > _JOINT_MM or not has_coarser
        for step in range(stage.steps):
            # Restarts repeat the coarse levels, so those report no progress.
            done = 0 if stage.factor >= _COARSE_FACTOR else (1 + 3 * step / stage.steps) / (4 * stage.factor**2)
            with progress.span("", done, done):
                state = level.improved(state, stage.iterations, freedom if joint else None)
    return state
