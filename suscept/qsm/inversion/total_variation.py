"""Total variation, with its weight set from the field's own errors."""

from collections.abc import Sequence

import torch
from torch import Tensor

from suscept.methods import method
from suscept.ops.dipole import squared_frequency
from suscept.ops.tensors import crop_to, masked, pad_to, percentile
from suscept.qsm.inversion.admm import AdmmFilters, FieldSplit, GradientSplit, solve_admm
from suscept.qsm.inversion.noise import field_error
from suscept.qsm.problem import Field, Inversion

# The weight of total variation grows with the error's variance, as Bayes' rule has it. On very noisy fields that would
# leave a flat map, so beyond a knee it grows with the SD.
_WEIGHT_PER_VARIANCE = 7.5
_KNEE_PPM = 0.008
# Even a noiseless field departs this far from the dipole model, since voxels mix tissues.
LEAST_ERROR_PPM = 0.0015
# The background that remains is as strong as the noise at 0.1 cycles per mm, and levels off below 0.02.
_SMOOTH_ERROR_POWER = 0.01
_SMOOTH_ERROR_CYCLES_PER_MM = 0.02
# Sources outside the mask are almost free, so that they too take up background.
_COST_OUTSIDE = 0.01
# A step in the magnitude makes one in the map likely, not certain.
_COST_AT_EDGES = 0.3
# A jump of the magnitude counts half as an edge at this percentile of them all.
_EDGE_PERCENTILE = 85


@method(
    "qsm",
    "tv",
    "Total variation, weighted by phase reliability and the magnitude's edges: sharp, with few streaks.",
    smoothness=("The weight of total variation, as a multiple of what the field's own noise calls for.", 0.001, 1000),
    iterations=("ADMM steps.", 1, 2000),
)
def tv(local: Field, *, smoothness: float = 1.0, iterations: int = 24) -> Inversion:
    """Susceptibility in ppm, as a piecewise constant map. A smooth error stands for the background that remains."""
    shape = local.padded_shape()
    error_ppm = max(field_error(local), LEAST_ERROR_PPM)
    alpha = smoothness * _WEIGHT_PER_VARIANCE * error_ppm * min(error_ppm, _KNEE_PPM)
    filters = AdmmFilters.for_field(local, shape, alpha, _smooth_error(local, shape))
    gradient = GradientSplit(step_costs(local, shape), local.relative_spacing.tolist())
    chi = solve_admm(filters, FieldSplit(local, shape), gradient, iterations)
    return Inversion(crop_to(chi, local.values.shape), figures={"field_error_ppm": round(error_ppm, 5)})


def step_costs(local: Field, shape: Sequence[int]) -> list[Tensor]:
    """For each axis, what a step to the next voxel costs: less across the magnitude's edges, and little outside."""
    inside = pad_to(local.mask, shape)
    costs = []
    for axis in range(3):
        cost = torch.where(inside & inside.roll(-1, axis), 1.0, _COST_OUTSIDE)
        if local.magnitude is not None:
            jump = (local.magnitude.roll(-1, axis) - local.magnitude).abs()
            large_jump = percentile(masked(jump, local.mask), _EDGE_PERCENTILE).clamp(min=1e-6)
            edge = (jump / large_jump - 0.5).clamp(0, 1)
            cost *= 1 - (1 - _COST_AT_EDGES) * pad_to(edge, shape)
        costs.append(cost)
    return costs


def _smooth_error(local: Field, shape: Sequence[int]) -> Tensor:
    """The spectrum of the background that remains, over that of the noise."""
    frequency_squared = squared_frequency(shape, local.spacing / local.length_scale, local.device)
    return _SMOOTH_ERROR_POWER / (frequency_squared + _SMOOTH_ERROR_CYCLES_PER_MM**2)
