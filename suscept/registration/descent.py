"""Minimising the loss for one pair, coarse to fine.

Small smooth steps are composed, not added, which keeps the map invertible.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from suscept import progress
from suscept.ops.filters import gaussian
from suscept.ops.similarity import diffusion_penalty
from suscept.registration.displacements import composed, no_displacement, resized_displacement, warped
from suscept.registration.intensity import moving_as_fixed
from suscept.registration.loss import blended_loss
from suscept.registration.problem import RegistrationProblem

# Lengths are in voxels of a level. At 2 mm the window spans the paper's 11 mm.
_WINDOW = 5
# The paper's weight of the diffusion penalty.
_DIFFUSION_WEIGHT = 0.01
# Well below half a voxel, so that no single step can fold the map.
_STEP = 0.28
# Smoothing the force lets neighbours move together, as in a fluid. Smoothing the field pulls it back, as in a solid,
# and is kept slight because it acts at every step.
_FORCE_SIGMA = 1.0
_FIELD_SIGMA = 0.55
# The newest force's share in the running means of the force and of its square: about three steps, and ten.
_VELOCITY_RATE = 0.3
_ENERGY_RATE = 0.1
# Forces below this share of the mean are mostly noise, and are not scaled up to a whole step.
_FAINT_SHARE = 0.3
# Steps between two matchings of the contrast, which changes slowly and takes several steps' time.
_MATCH_EVERY = 10


@dataclass(frozen=True)
class Level:
    voxel_mm: float
    steps: int


@dataclass(frozen=True, kw_only=True)
class Objective:
    """`alpha` and `partner` are the loss's. `smoothness` multiplies the variance with which the field is smoothed."""

    alpha: float = 1.0
    partner: str = "cc"
    smoothness: float = 1.0
    match_contrast: bool = False


def descend(problem: RegistrationProblem, levels: Sequence[Level], objective: Objective) -> Tensor:
    """The displacement, on the last level's grid."""
    displacement = no_displacement(problem.fixed)
    field_sigma = _FIELD_SIGMA * objective.smoothness**0.5
    for done, level in enumerate(levels):
        shape = problem.shape_at(level.voxel_mm)
        pair = problem.pair(shape)
        fixed, moving = pair
        displacement = resized_displacement(displacement, shape)
        velocity = torch.zeros_like(displacement)
        energy = torch.zeros_like(fixed)
        for step in range(level.steps):
            # The finer levels take far longer.
            progress.advance(((done + step / level.steps) / len(levels)) ** 3)
            if objective.match_contrast and step % _MATCH_EVERY == 0:
                moving = moving_as_fixed(problem, pair, displacement)
            force = _force(fixed, moving, displacement, objective)
            velocity.lerp_(force, _VELOCITY_RATE)
            energy.lerp_(force.square().sum(0), max(_ENERGY_RATE, 1 / (step + 1)))
            displacement = gaussian(composed(_update(velocity, energy), displacement), field_sigma)
    return displacement


def _force(fixed: Tensor, moving: Tensor, displacement: Tensor, objective: Objective) -> Tensor:
    """The loss's gradient with respect to a further small displacement, smoothed."""
    with torch.enable_grad():
        moved = warped(moving, displacement).requires_grad_()
        field = displacement.clone().requires_grad_()
        unlikeness = blended_loss(fixed, moved, objective.alpha, objective.partner, _WINDOW)
        loss = unlikeness + _DIFFUSION_WEIGHT * diffusion_penalty(field)
        by_image, by_field = torch.autograd.grad(loss, (moved, field))
    slopes = torch.stack(torch.gradient(moved.detach()))
    return gaussian(slopes * by_image + by_field, _FORCE_SIGMA)


def _update(velocity: Tensor, energy: Tensor) -> Tensor:
    """As in Adam, steps are scaled to the local force, so that faint edges move as readily as strong ones."""
    size = gaussian(energy, _FORCE_SIGMA).sqrt()
    return velocity * (-_STEP / (size + _FAINT_SHARE * size.mean() + 1e-20))
