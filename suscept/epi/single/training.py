"""Training the matching network on simulated scans that are painted anew at every step."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from suscept.epi.single.evidence import Anatomy, Evidence
from suscept.epi.single.network import MatchingNetwork, MatchingUNet, ShiftGuess
from suscept.errors import InputError
from suscept.learning.settings import require
from suscept.learning.task import Example, Task, forward
from suscept.ops.tensors import pad_to
from suscept.simulate.single_scans import random_scan_with_t1
from suscept.simulate.varied_fields import varied_fields
from suscept.simulate.varied_heads import VariedHead, varied_head
from suscept.volume import Volume

_FIELDS_PER_HEAD = 6
# Beside the brain the field matters less, and no image shows it in air.
_SCALP_WEIGHT = 0.03
_SCALP_MM = 18.0
_LARGEST_SHIFT_VOXELS = 12.0
# Errors count against the scan's distortion plus this, so that a nearly straight scan is kept straight.
_SMALL_SHIFT_VOXELS = 0.7
_VALIDATION_PASSES = 3
# The passes that a step runs, by turns. Only the first and the last of them are learnt from.
_PASSES = (2, 2, 3, 2, 4)

# A batch's channels.
_SCAN = 0
_SIGN = 1
_SHIFT = 2
_ANATOMY = slice(3, None)


@dataclass(frozen=True)
class MatchingLoss:
    """The shift's error, plus this times the misfit of the doubt."""

    doubt: float = 0.05


@dataclass(frozen=True, eq=False)
class _HeadWithFields(Example):
    head: VariedHead
    fields: list[Volume]


class MatchingTask(Task[MatchingNetwork, MatchingLoss]):
    """The network is run on its own results, as it is in use."""

    network_settings = MatchingNetwork
    loss_settings = MatchingLoss

    def build(self) -> nn.Module:
        return MatchingUNet(self.settings.widths)

    def simulate(self, head: Volume, rng: np.random.Generator) -> Example:
        varied = varied_head(head, rng)
        fields = varied_fields(varied, _FIELDS_PER_HEAD, rng)
        return _HeadWithFields(varied.depth[None], varied.depth > 0, varied.tissues.header(), varied, fields)

    def read(self, subject: Path) -> Example:
        raise InputError('This network learns from label maps, not from scans. Set data.source = "simulator".')

    def cut(self, pool: Sequence[Example], size: Sequence[int], rng: np.random.Generator) -> Tensor:
        require(len(size) == 3, "training: patch must have three sizes.")
        voxel_mm = self.settings.voxel_mm
        example = pool[int(rng.integers(len(pool)))]
        assert isinstance(example, _HeadWithFields)
        field = example.fields[int(rng.integers(len(example.fields)))]
        made = random_scan_with_t1(example.head, field, size, voxel_mm, rng)
        shift = made.shift.clamp(-_LARGEST_SHIFT_VOXELS, _LARGEST_SHIFT_VOXELS)
        sign = torch.full_like(made.scan, made.sign)
        anatomy = Anatomy(made.t1, made.depth, made.known, made.places)
        return pad_to(torch.cat([torch.stack([made.scan, sign, shift]), anatomy.stacked()]), size)

    def loss(self, network: nn.Module, batch: Tensor, step: int) -> Tensor:
        problems = [_Problem(channels, self.settings.voxel_mm) for channels in batch]
        first = _matched(network, problems, None)
        later = first
        with torch.no_grad():
            for _ in range(_PASSES[step % len(_PASSES)] - 2):
                later = _matched(network, problems, later)
        last = _matched(network, problems, later)
        losses = [
            0.4 * problem.misfit(early, self.weights) + 0.6 * problem.misfit(late, self.weights)
            for problem, early, late in zip(problems, first, last)
        ]
        return torch.stack(losses).mean()

    def error(self, network: nn.Module, batch: Tensor) -> Tensor:
        """The shift's RMS error in the brain, in voxels."""
        problems = [_Problem(channels, self.settings.voxel_mm) for channels in batch]
        matches = _matched(network, problems, None)
        for _ in range(_VALIDATION_PASSES - 1):
            matches = _matched(network, problems, matches)
        return torch.stack([problem.error(match) for problem, match in zip(problems, matches)]).mean()


class _Problem:
    """One example of a batch, with its truth."""

    def __init__(self, channels: Tensor, voxel_mm: float) -> None:
        anatomy = Anatomy.unstacked(channels[_ANATOMY])
        self.evidence = Evidence(anatomy, voxel_mm)
        self.scan = channels[_SCAN]
        self.sign = float(channels[_SIGN].sum().sign())
        self.shift = channels[_SHIFT]
        self.brain = (anatomy.depth / 3 + 1).clamp(0, 1) * anatomy.known
        self.weight = self.brain + _SCALP_WEIGHT * (anatomy.depth > -_SCALP_MM) * anatomy.known

    def error(self, match: ShiftGuess) -> Tensor:
        return _mean((match.shift - self.shift).square(), self.brain).sqrt()

    def misfit(self, match: ShiftGuess, weights: MatchingLoss) -> Tensor:
        error = match.shift - self.shift
        distortion = _mean(self.shift.square(), self.brain).sqrt() + _SMALL_SHIFT_VOXELS
        shift = ((_mean(error.square(), self.weight) + 1e-4).sqrt() + _mean(error.abs(), self.weight)) / distortion
        # The likelihood of a Laplace distribution.
        log_doubt = match.log_doubt.clamp(-5, 3)
        doubt = _mean(log_doubt + error.detach().abs() * (-log_doubt).exp(), self.weight)
        return shift + weights.doubt * doubt


def _matched(network: nn.Module, problems: list[_Problem], before: list[ShiftGuess] | None) -> list[ShiftGuess]:
    """One pass, from an earlier one's shifts or from none."""
    shifts = [match.shift.detach() for match in before] if before else [torch.zeros_like(one.scan) for one in problems]
    shown = [problem.evidence.shown(problem.scan, shift, problem.sign) for problem, shift in zip(problems, shifts)]
    outputs = forward(network, torch.stack(shown))
    return [ShiftGuess.of(own, shift, problem.sign) for own, shift, problem in zip(outputs, shifts, problems)]


def _mean(values: Tensor, weight: Tensor) -> Tensor:
    return (values * weight).sum() / (weight.sum() + 1)
