"""Weighted total variation by ADMM, for a field with errors of its own spectrum.

It minimises |W (D chi + c - field)|^2 / 2 + |c|^2 / 2S + alpha sum(G |grad chi|). W is each voxel's reliability, G the
cost of each step, and c an error with the spectrum S. The modelled field and the gradient are split off, which leaves
one division in k-space. Each split keeps a single array, its variable plus its multiplier.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from suscept import progress
from suscept.ops.dipole import as_spectrum, from_spectrum, laplacian_kernel, spectrum
from suscept.ops.tensors import pad_to
from suscept.qsm.problem import Field

# The penalties of the two splits, the second as a multiple of alpha, and the over-relaxation.
# They set how fast ADMM converges, not to what.
_FIELD_PENALTY = 0.25
_GRADIENT_PENALTY = 30.0
_RELAXATION = 1.6
# A few arrays of this size stay in a processor's cache, which makes the gradient's split quicker.
_SLAB_VOXELS = 200_000


@dataclass(frozen=True)
class AdmmFilters:
    """The solve in k-space, as four spectra.

    With T = p / (1 + p S), for the field's penalty p, and r the gradient's penalty,
    chi = (T D field + r div) / (T D^2 + r |grad|^2), and the modelled field is D chi + S T (field - D chi).
    """

    field_to_chi: Tensor
    divergence_to_chi: Tensor
    field_to_model: Tensor
    chi_to_model: Tensor

    @classmethod
    def for_field(
        cls, local: Field, shape: Sequence[int], alpha: float, error_spectrum: Tensor, penalty: float = _FIELD_PENALTY
    ) -> "AdmmFilters":
        kernel = local.dipole(shape)
        gradient_penalty = _GRADIENT_PENALTY * alpha
        trust = penalty / (1 + penalty * error_spectrum)
        laplacian = laplacian_kernel(shape, local.relative_spacing, local.device)
        inverse = 1 / (trust * kernel**2 + gradient_penalty * laplacian + 1e-12)
        inverse[0, 0, 0] = 0
        error_share = error_spectrum * trust
        return cls(
            field_to_chi=as_spectrum(trust * kernel * inverse),
            divergence_to_chi=as_spectrum(gradient_penalty * inverse),
            field_to_model=as_spectrum(error_share),
            chi_to_model=as_spectrum((1 - error_share) * kernel),
        )


class FieldSplit:
    """Draws the modelled field to the measured one, in each voxel as far as that is reliable."""

    def __init__(self, local: Field, shape: Sequence[int], penalty: float = _FIELD_PENALTY) -> None:
        self.shape = list(shape)
        self._measured = pad_to(local.values, shape)
        self._twice_share = pad_to(2 * local.weight**2 / (local.weight**2 + penalty), shape)
        self._state = self._measured.clone()
        self._wanted = torch.empty_like(self._measured)

    def wanted(self) -> Tensor:
        """The field that the next solve should match: the state, mirrored about its best fit to the measured one."""
        return torch.lerp(self._state, self._measured, self._twice_share, out=self._wanted)

    def update(self, modelled: Tensor) -> None:
        """Takes in the solve's field, which it overwrites."""
        self._state.lerp_(modelled.lerp_(self._wanted, -1.0), _RELAXATION / 2)


class GradientSplit:
    """Shrinks the map's steps along each axis, by what they cost.

    With `large_step`, in ppm, the penalty is logarithmic instead: a step of that size pays half for growing further.
    """

    def __init__(
        self, step_costs: Sequence[Tensor], relative_spacing: Sequence[float], large_step: float | None = None
    ) -> None:
        self._large_step = large_step
        self._costs = step_costs if large_step else []
        self._spacing = relative_spacing
        self._limits = [cost / _GRADIENT_PENALTY for cost in step_costs]
        self._states = [torch.zeros_like(cost) for cost in step_costs]
        self._divergence = torch.empty_like(step_costs[0])
        self._slabs = _slabs_of(self._divergence)

    def wanted(self) -> Tensor:
        """The divergence of the steps that the next solve should match."""
        self._divergence.zero_()
        for axis, slab in self._slabs:
            state = self._states[axis][slab]
            limit = self._limits[axis][slab]
            multiplier = torch.clamp(state, -limit, limit)
            shrunk = torch.sub(state, multiplier, alpha=2)
            _add_difference(self._divergence[slab], shrunk, axis, -1, 1 / self._spacing[axis])
            state.lerp_(multiplier, _RELAXATION)
        return self._divergence

    def update(self, chi: Tensor) -> None:
        """Takes in the solve's map."""
        for axis, slab in self._slabs:
            _add_difference(self._states[axis][slab], chi[slab], axis, 1, _RELAXATION / self._spacing[axis])

    def reweigh(self, chi: Tensor) -> None:
        """Lowers the cost of the steps that this map has made large."""
        if not self._large_step:
            return
        for axis, (cost, limit) in enumerate(zip(self._costs, self._limits)):
            _add_difference(limit.zero_(), chi, axis, 1, 1 / self._large_step)
            torch.div(cost, limit.abs_().add_(1).mul_(_GRADIENT_PENALTY), out=limit)


def solve_admm(filters: AdmmFilters, field: FieldSplit, gradient: GradientSplit, iterations: int) -> Tensor:
    """The map in ppm, on the padded grid."""

    def solved(target: Tensor, iteration: int) -> Tensor:
        if iteration == 0:
            # The gradient's split starts from zero.
            return target * filters.field_to_chi
        solution = spectrum(gradient.wanted()).mul_(filters.divergence_to_chi)
        return solution.addcmul_(target, filters.field_to_chi)

    def step(iteration: int) -> None:
        """A function of its own, so that one step's arrays are freed before the next makes its own."""
        target = spectrum(field.wanted())
        solution = solved(target, iteration)
        modelled = target.mul_(filters.field_to_model).addcmul_(solution, filters.chi_to_model)
        field.update(from_spectrum(modelled, field.shape))
        chi = from_spectrum(solution, field.shape)
        gradient.update(chi)
        if iteration in (iterations // 3, 2 * iterations // 3):
            gradient.reweigh(chi)

    for iteration in range(iterations - 1):
        progress.advance(iteration / iterations)
        step(iteration)
    # The last step need not update the splits.
    return from_spectrum(solved(spectrum(field.wanted()), iterations - 1), field.shape)


def _slabs_of(image: Tensor) -> list[tuple[int, tuple[slice, ...]]]:
    """Each axis, with each of the slabs that cover the image in whole lines along it. A GPU takes the image whole."""
    count = math.ceil(image.numel() / _SLAB_VOXELS) if image.device.type == "cpu" else 1

    def parts(size: int) -> list[slice]:
        thickness = math.ceil(size / count)
        return [slice(start, start + thickness) for start in range(0, size, thickness)]

    slabs: list[tuple[int, tuple[slice, ...]]] = [(0, (slice(None), part)) for part in parts(image.shape[1])]
    return slabs + [(axis, (part,)) for part in parts(image.shape[0]) for axis in (1, 2)]


def _add_difference(total: Tensor, values: Tensor, axis: int, step: int, weight: float) -> None:
    """total(x) += weight (values(x + step) - values(x)), wrapping around, without a temporary array."""
    size = values.shape[axis]
    split = step % size
    total.sub_(values, alpha=weight)
    total.narrow(axis, 0, size - split).add_(values.narrow(axis, split, size - split), alpha=weight)
    total.narrow(axis, size - split, split).add_(values.narrow(axis, 0, split), alpha=weight)
