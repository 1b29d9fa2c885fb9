"""Linear solvers. They never read a value back from the device, so a GPU is not kept waiting."""

from collections.abc import Callable

import torch
from torch import Tensor

from suscept import progress
from suscept.ops.tensors import dot

Operator = Callable[[Tensor], Tensor]


def conjugate_gradients(
    operator: Operator, target: Tensor, iterations: int, *, precondition: Operator | None = None
) -> Tensor:
    """Approximate x with operator(x) = target, from zero, for a symmetric positive semi-definite operator."""
    solution, residual = torch.zeros_like(target), target.clone()
    direction = precondition(residual) if precondition else residual.clone()
    energy = dot(residual, direction)
    # Past convergence the step would be rounding error divided by rounding error.
    negligible = energy * 1e-13
    for iteration in range(iterations):
        progress.advance(iteration / iterations)
        image = operator(direction)
        curvature = dot(direction, image)
        step = torch.where((curvature > 0) & (energy > negligible), energy / curvature, 0)
        solution.addcmul_(direction, step)
        if iteration + 1 == iterations:
            break
        residual.addcmul_(image, step, value=-1)
        smoothed = precondition(residual) if precondition else residual
        previous, energy = energy, dot(residual, smoothed)
        direction.mul_(torch.where(previous > 0, energy / previous, 0)).add_(smoothed)
    return solution


class Tridiagonal:
    """Symmetric tridiagonal systems along the first axis, one for each line, factored once."""

    def __init__(self, diagonal: Tensor, beside: Tensor) -> None:
        pivots, multipliers = diagonal.clone(), torch.empty_like(beside)
        rows, sides, self._multipliers = pivots.unbind(), beside.unbind(), multipliers.unbind()
        for row, (side, multiplier) in enumerate(zip(sides, self._multipliers)):
            torch.div(side, rows[row], out=multiplier)
            rows[row + 1].addcmul_(multiplier, side, value=-1)
        self._inverse_pivots = pivots.reciprocal_()

    def solve(self, target: Tensor) -> Tensor:
        solution = target.clone()
        rows = solution.unbind()
        for multiplier, above, below in zip(self._multipliers, rows, rows[1:]):
            below.addcmul_(multiplier, above, value=-1)
        solution.mul_(self._inverse_pivots)
        for multiplier, above, below in zip(self._multipliers[::-1], rows[-2::-1], rows[::-1]):
            above.addcmul_(multiplier, below, value=-1)
        return solution
