"""Correction by a trained network."""

from itertools import product

import numpy as np
import torch
from torch import Tensor

from suscept import progress
from suscept.epi.networks.network import EpiNetwork, unwarp_pair
from suscept.epi.pair.problem import Estimate, PairProblem
from suscept.learning.models import Model, load_model
from suscept.learning.tiling import tiled
from suscept.methods import method
from suscept.ops.filters import gaussian, resize
from suscept.volume import coarser_shape

# Larger images are cut into tiles, which keeps a pass within 2 GB.
_MOST_VOXELS = 4_000_000
# Scans finer than this are shrunk to `_COARSE_MM` for the first passes, so that their shifts are as few voxels as
# the networks know.
_FINE_MM = 1.5
_COARSE_MM = 4.0


@method(
    "epi",
    "ts-net",
    "Pretrained TS-Net: a 3D displacement, learned from local correlation with a T1 as a guide.",
    model="ts-net",
)
@method(
    "epi",
    "s-net",
    "Pretrained S-Net: a displacement along the phase-encoding axis, learned from local correlation.",
    model="s-net",
)
@method(
    "epi",
    "unsupervised",
    "Pretrained network that learned from the difference of the corrected images alone.",
    model="unsupervised",
)
@method(
    "epi",
    "supervised",
    "Pretrained network that learned from reference fields alone.",
    model="supervised",
)
@method(
    "epi",
    "semi-supervised",
    "Pretrained network that learned from both the corrected images and reference fields.",
    model="semi-supervised",
    passes=("How often the network is applied to what it left; the first half of the passes are at half size.", 1, 8),
)
def learned(problem: PairProblem, model_name: str, *, passes: int = 4) -> Estimate:
    """The sum of the network's fields, each for what the passes before it left."""
    model: Model[EpiNetwork] = load_model(model_name, problem.first.device)
    pair = torch.stack([problem.first, problem.second])[None]
    own = list(pair.shape[2:])
    coarse_mm = _COARSE_MM if problem.spacing[0] < _FINE_MM else 2 * problem.spacing[0]
    shapes = [coarser_shape(own, problem.spacing, coarse_mm)] * (passes // 2) + [own] * (passes - passes // 2)
    signs = (1, -1) if model.settings.both_orders else (1,)
    looks = list(product(shapes, signs))
    field = pair.new_zeros(1, model.settings.components, *shapes[0])
    for done, (shape, sign) in enumerate(looks):
        remainder = resize(pair, shape)
        if done:
            field = gaussian(_resized_field(field, shape), 0.7)
            remainder = unwarp_pair(remainder, field, model.settings.jacobian, problem.ratio)
        if sign < 0:
            remainder = remainder.flip(1)
        with progress.span("", done / len(looks), (done + 1) / len(looks)):
            update = tiled(model.network, model.settings.input_for(remainder), _MOST_VOXELS)
        field = field + sign * update * 2 / (1 + problem.ratio)
    return Estimate(field[0, 0], sideways=field[0, 1:] if field.shape[1] > 1 else None)


def _resized_field(field: Tensor, shape: list[int]) -> Tensor:
    scales = np.divide(shape, field.shape[2:])[: field.shape[1]]
    return resize(field, shape) * field.new_tensor(scales).reshape(-1, 1, 1, 1)
