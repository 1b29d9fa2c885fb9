"""The normal equations of one Gauss-Newton step for the shift. Tensors are on the faces along the PE axis."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from suscept.epi.pair.cosines import Cosines
from suscept.epi.pair.cumulative import difference_adjoint, sum_around_faces
from suscept.epi.pair.problem import to_centres
from suscept.ops.filters import add_difference_adjoint, negative_laplacian
from suscept.ops.solvers import Operator, Tridiagonal

# Holds the step still where there is no signal, for images whose 98th percentile is 1.
_DAMPING = 1e-3
# The line solves deal with waves shorter than about this many voxels a half wave; cosines take the longer ones.
_SHORTEST_HALF_WAVE = 3


@dataclass(frozen=True)
class Smoothness:
    """The penalty `slope` |gradient|^2 + `bending` (Laplacian)^2 on the shift.

    Attributes:
        bending: A weight for each face.
        stiff: From 0 to 1, where that weight is high because the field must be harmonic.
        axis_weights: The squared ratio of the voxels' length along PE to that along each axis.
    """

    slope: float
    bending: Tensor
    stiff: Tensor
    axis_weights: list[float]

    def gradient(self, faces: Tensor) -> Tensor:
        """Half the penalty's gradient. It is linear, so it is also the Hessian's product."""
        inner = negative_laplacian(faces, self.axis_weights).mul_(self.bending).add_(faces, alpha=self.slope)
        return negative_laplacian(inner, self.axis_weights)


class NormalEquations:
    """Apart from smoothness, every term couples only neighbouring faces along PE."""

    def __init__(self, faces: Tensor, smoothness: Smoothness) -> None:
        self.smoothness = smoothness
        self.gradient = smoothness.gradient(faces)
        self._diagonal = torch.full_like(faces, _DAMPING)
        self._beside = torch.zeros_like(faces[1:])

    def add(self, residual: Tensor, density: Tensor, weight: Tensor) -> None:
        """A weighted squared residual, which a change of the faces alters by diff(density x change)."""
        self._diagonal.addcmul_(density**2, sum_around_faces(weight))
        self._beside.addcmul_(density[1:] * density[:-1], weight, value=-1)
        self.gradient.addcmul_(density, difference_adjoint(weight * residual))

    def add_pull(self, departure: Tensor, weight: Tensor) -> None:
        """The weighted squared departure of the faces from where they are expected."""
        self._diagonal += weight
        self.gradient.addcmul_(departure, weight)

    def add_barrier(self, excess: Tensor) -> None:
        """The squared excess of the slope along PE over its limit."""
        active = excess.sign().abs_()
        self._diagonal[1:] += active
        self._diagonal[:-1] += active
        self._beside -= active
        add_difference_adjoint(self.gradient, excess, 0)

    def hessian(self, values: Tensor) -> Tensor:
        """The Hessian's product with a change of the faces."""
        result = self.smoothness.gradient(values).addcmul_(self._diagonal, values)
        result[1:].addcmul_(self._beside, values[:-1])
        result[:-1].addcmul_(self._beside, values[1:])
        return result

    def preconditioner(self) -> Operator:
        """An exact solve along each line, plus one for long waves where the field is stiff.

        Lines alone would move a stiff region only slowly, since each is held by its neighbours.
        """
        lines = self._lines()
        stiff = self.smoothness.stiff
        counts = [math.ceil(size / _SHORTEST_HALF_WAVE) for size in stiff.shape]
        cosines = Cosines(stiff.shape, counts, stiff.device)
        inverse = 1 / (self._response(counts) * cosines.squared_norms())

        def solve(target: Tensor) -> Tensor:
            long_waves = cosines.image(cosines.products(target * stiff).mul_(inverse))
            return lines.solve(target).addcmul_(stiff, long_waves)

        return solve

    def _lines(self) -> Tridiagonal:
        slope = self.smoothness.slope
        bending = self.smoothness.bending
        centre = 2 * sum(self.smoothness.axis_weights)
        return Tridiagonal(
            self._diagonal + slope * centre + bending * centre**2,
            self._beside - slope - to_centres(bending) * centre,
        )

    def _response(self, counts: list[int]) -> Tensor:
        """The Hessian's eigenvalue for each cosine, if its weights were everywhere their mean in the stiff region."""
        smoothness = self.smoothness
        stiff = smoothness.stiff
        of_axes = [
            weight * (2 - 2 * np.cos(np.pi * np.arange(count) / size))
            for weight, count, size in zip(smoothness.axis_weights, counts, stiff.shape)
        ]
        x, y, z = [stiff.new_tensor(values.astype(np.float32)) for values in of_axes]
        along_pe = x[:, None, None]
        laplacian = along_pe + y[:, None] + z
        total = stiff.sum() + 1e-6
        bending = (smoothness.bending * stiff).sum() / total
        coupling = -(self._beside * stiff[1:]).sum() / total
        rest = ((self._diagonal * stiff).sum() / total - 2 * coupling).clamp(min=_DAMPING)
        return bending * laplacian**2 + smoothness.slope * laplacian + coupling.abs() * along_pe + rest
