"""Deformable registration by optimising the loss for the pair at hand."""

from dataclasses import replace

import torch
from torch import Tensor

from suscept import progress
from suscept.methods import method
from suscept.ops.filters import gaussian, resize
from suscept.ops.similarity import diffusion_penalty
from suscept.registration.intensity import have_like_contrast, moving_as_fixed, with_shading_of
from suscept.registration.problem import Problem, blended_loss, resized_displacement, warped

# (voxel size in mm, steps)
_LEVELS = ((6, 25), (3, 30), (2, 16), (1.5, 8))
# In voxels of a level. At 2 mm the window spans the paper's 11 mm.
_WINDOW = 5
_STEP = 0.28
_MATCH_EVERY = 10
_FORCE_SIGMA = 1.0
_FIELD_SIGMA = 0.55


@method(
    "register",
    "iterative",
    "Optimises an SSIM loss for the pair, coarse to fine, without folding.",
    alpha=("SSIM's share of the loss.", 0, 1),
    partner=("The rest of the loss: squared difference or correlation.", "mse", "cc"),
    smoothness=("How strongly the field is smoothed, as a multiple of the default.", 0.1, 10),
    contrast=(
        "Give the moving image the fixed one's contrast; auto matches shading, and contrast only if it differs.",
        "auto",
        "match",
        "keep",
    ),
)
def iterative(
    problem: Problem, *, alpha: float = 1.0, partner: str = "cc", smoothness: float = 1.0, contrast: str = "auto"
) -> Tensor:
    """Small smooth steps are composed, not added, which keeps the map invertible."""
    displacement = problem.fixed.new_zeros(3, 2, 2, 2)
    if contrast != "keep":
        problem = replace(problem, moving=with_shading_of(problem.fixed, problem.moving, problem.spacing))
    if contrast == "auto" and not have_like_contrast(problem):
        # Unlike contrasts share only their larger edges, so the field must be stiffer.
        contrast, smoothness = "match", 4 * smoothness
    for level, (millimetres, steps) in enumerate(_LEVELS):
        shape = problem.shape_at(millimetres)
        fixed, moving = resize(torch.stack([problem.fixed, problem.moving]), shape)
        displacement = resized_displacement(displacement, shape)
        velocity, energy = torch.zeros_like(displacement), torch.zeros_like(fixed)
        for step in range(steps):
            progress.advance(((level + step / steps) / len(_LEVELS)) ** 3)
            if contrast == "match" and step % _MATCH_EVERY == 0:
                moving = moving_as_fixed(problem, displacement)
            with torch.enable_grad():
                moved, field = warped(moving, displacement).requires_grad_(), displacement.clone().requires_grad_()
                loss = blended_loss(fixed, moved, alpha, partner, _WINDOW) + 0.01 * diffusion_penalty(field)
                by_image, by_field = torch.autograd.grad(loss, (moved, field))
            force = gaussian(torch.stack(torch.gradient(moved.detach())) * by_image + by_field, _FORCE_SIGMA)
            velocity.lerp_(force, 0.3)
            energy.lerp_(force.square().sum(0), max(0.1, 1 / (step + 1)))
            # As in Adam, steps are scaled to the local force, so that faint edges move as readily as strong ones.
            size = gaussian(energy, _FORCE_SIGMA).sqrt()
            update = velocity * (-_STEP / (size + 0.3 * size.mean() + 1e-20))
            displacement = gaussian(update + warped(displacement, update), _FIELD_SIGMA * smoothness**0.5)
    return displacement
