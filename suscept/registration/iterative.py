"""Deformable registration by optimising the loss for the pair at hand."""

import torch
from torch import Tensor

from suscept import progress
from suscept.methods import method
from suscept.ops.filters import gaussian, resize
from suscept.ops.similarity import diffusion_penalty
from suscept.registration.intensity import with_contrast_of
from suscept.registration.problem import Problem, blended_loss, resized_displacement, warped

P = dict(levels=((6, 40, 5), (3, 50, 5), (2, 30, 5)), sg=1.5, sf=0.5, step=0.4, eps=0.3)


@method(
    "register",
    "iterative",
    "Optimises an SSIM loss for the pair, coarse to fine, without folding.",
    alpha=("SSIM's share of the loss.", 0, 1),
    partner=("The rest of the loss: squared difference or correlation.", "mse", "cc"),
    smoothness=("How strongly the field is smoothed, as a multiple of the default.", 0.1, 10),
    contrast=("Whether to give the moving image the fixed one's contrast first.", "keep", "match"),
)
def iterative(
    problem: Problem, *, alpha: float = 1.0, partner: str = "cc", smoothness: float = 1.0, contrast: str = "keep"
) -> Tensor:
    """Small smooth steps are composed, not added, which keeps the map invertible."""
    displacement = problem.fixed.new_zeros(3, 2, 2, 2)
    for level, (millimetres, steps, window) in enumerate(P["levels"]):
        shape = problem.shape_at(millimetres)
        fixed, moving = resize(torch.stack([problem.fixed, problem.moving]), shape)
        displacement = resized_displacement(displacement, shape)
        if contrast == "match":
            moving = with_contrast_of(fixed, moving, warped(moving, displacement))
        velocity, energy = torch.zeros_like(displacement), torch.zeros_like(fixed)
        for step in range(steps):
            progress.advance(((level + step / steps) / len(P["levels"])) ** 3)
            with torch.enable_grad():
                moved, field = warped(moving, displacement).requires_grad_(), displacement.clone().requires_grad_()
                (blended_loss(fixed, moved, alpha, partner, window) + 0.01 * diffusion_penalty(field)).backward()
            force = gaussian(torch.stack(torch.gradient(moved.detach())) * moved.grad + field.grad, P["sg"])
            velocity.lerp_(force, 0.3)
            energy.lerp_(force.square().sum(0), max(0.1, 1 / (step + 1)))
            size = gaussian(energy, P["sg"]).sqrt()
            update = velocity * (-P["step"] / (size + P["eps"] * size.mean() + 1e-20))
            displacement = gaussian(update + warped(displacement, update), P["sf"] * smoothness**0.5)
    return displacement
