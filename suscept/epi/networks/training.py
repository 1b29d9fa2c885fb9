"""Training the EPI networks: the losses of Duong et al. and of Legouhy et al."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import torch
from torch import Tensor, nn

from suscept.epi.networks.network import EpiNetwork, unwarp_pair
from suscept.epi.networks.training_scans import read_subject
from suscept.epi.pair.problem import STEEPEST, without_folds
from suscept.errors import InputError
from suscept.learning.settings import require
from suscept.learning.task import Example, Task, forward
from suscept.ops.filters import gaussian, resize
from suscept.ops.similarity import diffusion_penalty, lcc_map, lncc_map, normalised_mutual_information
from suscept.ops.tensors import percentile, to_tensor
from suscept.simulate.epi import SimulatedPair
from suscept.simulate.epi_training import random_pair
from suscept.volume import Volume

# An example's channels.
_PAIR = slice(0, 2)
_SHIFT = slice(2, 3)
_WEIGHT = slice(3, 4)
_T1 = slice(4, 5)
# Signal crosses a patch's ends along PE, so nothing can be learned within this many voxels of them.
_PATCH_EDGE = 3


@dataclass(frozen=True)
class EpiLoss:
    """Weights of the image, reference-field, smoothness and T1 terms, for images whose 98th percentile is 1.

    Networks are applied several times over, so with `second_pass` every other step trains on what a first pass leaves.
    `coarse` is the share of the image term that is taken at half size, where large shifts still overlap.
    `sideways` weighs the mean square of a 3D field's two other components, which otherwise take over part of the
    shift at every slanted edge.
    """

    similarity: Literal["mse", "lcc", "lncc"] = "lncc"
    image: float = 1.0
    field: float = 0.0
    smoothness: float = 0.3
    anatomy: float = 0.0
    weight_map: bool = False
    second_pass: bool = True
    coarse: float = 0.0
    sideways: float = 0.0

    def __post_init__(self) -> None:
        require(self.coarse <= 1, "loss: coarse is a share, and must be at most 1.")


class EpiTask(Task):
    network_settings = EpiNetwork
    loss_settings = EpiLoss

    def build(self) -> nn.Module:
        """The network, untrained."""
        return self.settings.build()

    def simulate(self, head: Volume, rng: np.random.Generator) -> Example:
        """A random pair of this head, with its reference shift and a T1."""
        pair = random_pair(head, rng)
        return _example(pair.first, pair.second.array, _reference_shift(pair), pair.brain.array, pair.t1.array)

    def read(self, subject: Path) -> Example:
        """A user's pair. The reference shift and the T1 are needed only if the loss uses them."""
        scans = read_subject(subject)
        if scans.shift is None and self.weights.field:
            raise InputError(f"{subject} has no reference field. Run `suscept epi` into it, or set loss.field = 0.")
        if scans.t1 is None and self.weights.anatomy:
            raise InputError(f"{subject} has no image named t1. Add one, or set loss.anatomy = 0.")
        shift = np.full(scans.first.shape, np.nan, np.float32) if scans.shift is None else scans.shift
        t1 = scans.first.array if scans.t1 is None else scans.t1
        return _example(scans.first, scans.second, shift, scans.mask, t1)

    def cut(self, pool: Sequence[Example], size: Sequence[int], rng: np.random.Generator) -> Tensor:
        """A random patch, flipped, with its scans swapped at random and the shift signed to match."""
        if len(size) != 3:
            raise InputError("training: patch must have three sizes for an EPI network.")
        patch = pool[int(rng.integers(len(pool)))].patch(size, rng)
        flips = [axis for axis in (1, 2, 3) if rng.random() < 0.5]
        swap = rng.random() < 0.5
        patch = patch[[1, 0, 2, 3, 4] if swap else [0, 1, 2, 3, 4]].flip(flips)
        if swap != (1 in flips):
            patch[_SHIFT] *= -1
        patch[_PAIR] *= rng.uniform(0.75, 1.3)
        patch[_WEIGHT, :_PATCH_EDGE] = 0
        patch[_WEIGHT, -_PATCH_EDGE:] = 0
        return patch

    def loss(self, network: nn.Module, batch: Tensor, step: int) -> Tensor:
        """The weighted sum of the smoothness, field, image and T1 terms."""
        weights = self.weights
        passes = 2 if weights.second_pass and step % 2 else 1
        field = self._predict(network, batch[:, _PAIR], passes)
        weight_map = batch[:, _WEIGHT]
        total = weights.smoothness * field.shape[1] * diffusion_penalty(field)
        if weights.field:
            total = total + weights.field * _weighted((field[:, :1] - batch[:, _SHIFT]) ** 2, weight_map)
        if weights.sideways:
            total = total + weights.sideways * field[:, 1:].square().sum(1).mean()
        if weights.image or weights.anatomy:
            corrected = unwarp_pair(batch[:, _PAIR], field, self.settings.jacobian)
            total = total + weights.image * self._image_term(corrected, weight_map)
            if weights.anatomy:
                first, second = corrected.split(1, dim=1)
                total = total + weights.anatomy * (1 - _mean_information(first, second, batch[:, _T1]))
        return total

    def error(self, network: nn.Module, batch: Tensor) -> Tensor:
        """The field's RMS error in voxels where there is a reference; else the share of the difference left."""
        pair = batch[:, _PAIR]
        weight_map = batch[:, _WEIGHT]
        shift = self._predict(network, pair, passes=2)[:, :1]
        if batch[:, _SHIFT].isfinite().all():
            return _weighted((shift - batch[:, _SHIFT]) ** 2, weight_map).sqrt()
        after = _weighted(unwarp_pair(pair, shift, True).diff(dim=1) ** 2, weight_map)
        before = _weighted(pair.diff(dim=1) ** 2, weight_map)
        return after / before

    def _image_term(self, corrected: Tensor, weight_map: Tensor) -> Tensor:
        fine = self._unlikeness(corrected, weight_map)
        if not self.weights.coarse:
            return fine
        half = [size // 2 for size in corrected.shape[2:]]
        coarse = self._unlikeness(resize(corrected, half), resize(weight_map, half))
        return torch.lerp(fine, coarse, self.weights.coarse)

    def _unlikeness(self, pair: Tensor, weight_map: Tensor) -> Tensor:
        first, second = pair.split(1, dim=1)
        if self.weights.similarity == "mse":
            unlike = (first - second) ** 2
        else:
            unlike = 1 - (lncc_map if self.weights.similarity == "lncc" else lcc_map)(first, second, floor=1e-5)
        return _weighted(unlike, weight_map) if self.weights.weight_map else unlike.mean()

    def _predict(self, network: nn.Module, pair: Tensor, passes: int) -> Tensor:
        if passes == 1:
            return forward(network, self.settings.input_for(pair))
        with torch.no_grad():
            start = gaussian(self._predict(network, pair, passes - 1), 0.7)
            remainder = unwarp_pair(pair, start, self.settings.jacobian)
        return start + forward(network, self.settings.input_for(remainder))


def _reference_shift(pair: SimulatedPair) -> np.ndarray:
    """The true shift as a solver could find it: without folds, and carried smoothly on where there is no signal."""
    shift = to_tensor(pair.shift.array)
    image = to_tensor(pair.image.array)
    brain = to_tensor(pair.brain.array)
    known = torch.maximum(brain, (image / percentile(image, 98)).clamp(max=0.5) ** 2)
    weighted = torch.stack([shift * known, known])
    # The wide blur counts only where the narrow one reaches no signal.
    carried = gaussian(weighted, 1.2) + 0.02 * gaussian(weighted, 5)
    return without_folds(torch.lerp(carried[0] / (carried[1] + 1e-9), shift, brain), STEEPEST).numpy()


def _example(first: Volume, second: np.ndarray, shift: np.ndarray, brain: np.ndarray, t1: np.ndarray) -> Example:
    pair = to_tensor(np.stack([first.array, second * first.array.mean() / second.mean()]))
    mask = to_tensor(brain)
    anatomy = to_tensor(t1)
    # Legouhy's weight map: the brain, dilated by 3 voxels and smoothed with a sigma of 6 mm.
    dilated = torch.nn.functional.max_pool3d(torch.nn.functional.pad(mask, [3] * 6)[None], (7, 1, 1), 1)
    for window in ((1, 7, 1), (1, 1, 7)):
        dilated = torch.nn.functional.max_pool3d(dilated, window, 1)
    weight_map = gaussian(dilated[0], 6 / first.spacing)
    channels = [*(pair / percentile(pair, 98)), to_tensor(shift), weight_map, anatomy / percentile(anatomy, 99.5)]
    return Example(torch.stack(channels).half(), mask > 0, first.header())


def _weighted(values: Tensor, weights: Tensor) -> Tensor:
    return (values * weights).sum() / (weights.sum() + 1e-6)


def _mean_information(first: Tensor, second: Tensor, t1: Tensor) -> Tensor:
    sparse = (..., slice(None, None, 2), slice(None, None, 2), slice(None, None, 2))
    pairs = [(image, anatomy) for images in (first, second) for image, anatomy in zip(images[sparse], t1[sparse])]
    return torch.stack([normalised_mutual_information(image / 1.3, anatomy) for image, anatomy in pairs]).mean()
