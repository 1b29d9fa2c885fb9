"""What the trainer needs to know about a family of networks."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Generic, TypeVar

import numpy as np
import torch
from torch import Tensor, nn

from suscept.learning.settings import Table, from_table
from suscept.ops.tensors import pad_to
from suscept.volume import Volume

NetworkSettings = TypeVar("NetworkSettings")
LossSettings = TypeVar("LossSettings")

# The networks that shrink their input by pooling, and not by strides, do so by this much.
_MOST_POOLING = 8

# Named, not imported: the families build on this package.
_TASKS = {
    "epi": ("suscept.epi.networks.training", "EpiTask"),
    "qsm-slices": ("suscept.qsm.networks.training", "SliceTask"),
    "qsm-3d": ("suscept.qsm.networks.training", "VolumeTask"),
    "dipole": ("suscept.qsm.networks.training", "DipoleTask"),
    "registration": ("suscept.registration.training", "RegistrationTask"),
    "brain": ("suscept.anatomy.brain_training", "BrainTask"),
    "nuclei": ("suscept.anatomy.nuclei_training", "NucleiTask"),
    "epi-single": ("suscept.epi.single.training", "MatchingTask"),
}


@dataclass(frozen=True, eq=False)
class Example:
    """One volume to cut patches from.

    Attributes:
        channels: (channel, i, j, k), in half precision to keep a large pool in memory.
        interest: (i, j, k); patches are centred where this is true.
        grid: The voxel size and the direction of B0.
    """

    channels: Tensor
    interest: Tensor
    grid: Volume

    @cached_property
    def _centres(self) -> np.ndarray:
        # Every seventh voxel is choice enough, and saves memory.
        return np.argwhere(self.interest.numpy())[::7].astype(np.int16)

    def patch_box(self, size: Sequence[int], rng: np.random.Generator) -> tuple[slice, ...]:
        """A random box about a voxel of interest, moved to lie inside the volume as far as it can."""
        centre = self._centres[rng.integers(len(self._centres))]
        starts = [max(min(int(c) - n // 2, own - n), 0) for c, n, own in zip(centre, size, self.interest.shape)]
        return tuple(slice(start, start + n) for start, n in zip(starts, size))

    def patch(self, size: Sequence[int], rng: np.random.Generator) -> Tensor:
        """(channel, *size), padded with zeros where the volume is smaller."""
        return pad_to(self.channels[(slice(None), *self.patch_box(size, rng))].float(), size)


class Task(ABC, Generic[NetworkSettings, LossSettings]):
    """A family's network, data and losses. A batch is one tensor, (batch, channel, ...).

    A family names the dataclasses for a config's [network] and [loss] tables, which become `settings` and `weights`.
    """

    network_settings: type[NetworkSettings]
    loss_settings: type[LossSettings]

    def __init__(self, network: Table, loss: Table) -> None:
        self.settings = from_table(self.network_settings, network, "network")
        self.weights = from_table(self.loss_settings, loss, "loss")

    @abstractmethod
    def build(self) -> nn.Module:
        """A new network, with random weights."""

    @abstractmethod
    def simulate(self, head: Volume, rng: np.random.Generator) -> Example:
        """An example from a whole-head label map in standard space."""

    @abstractmethod
    def read(self, subject: Path) -> Example:
        """An example from a folder of a user's own scans."""

    @abstractmethod
    def cut(self, pool: Sequence[Example], size: Sequence[int], rng: np.random.Generator) -> Tensor:
        """One augmented training patch."""

    @abstractmethod
    def loss(self, network: nn.Module, batch: Tensor, step: int) -> Tensor:
        """What training lowers. `step` counts from 1."""

    @abstractmethod
    def error(self, network: nn.Module, batch: Tensor) -> Tensor:
        """The validation figure, lower is better. It ignores the loss weights, so that a search can compare them."""

    def batch(self, pool: Sequence[Example], count: int, size: Sequence[int], rng: np.random.Generator) -> Tensor:
        """`count` patches, each cut anew."""
        return torch.stack([self.cut(pool, size, rng) for _ in range(count)])


def task_for(family: str, network: Table, loss: Table) -> Task:
    """A family's task, with the two tables checked."""
    module, name = _TASKS[family]
    return getattr(import_module(module), name)(network, loss)


def forward(network: nn.Module, inputs: Tensor) -> Tensor:
    """Run a network; while it trains, in bfloat16 where the processor has it. Losses stay in single precision."""
    kind = inputs.device.type
    if not (network.training or torch.is_grad_enabled()) or kind not in ("cpu", "cuda"):
        return network(inputs)
    # torch.cuda.is_bf16_supported() also counts the slow emulation on older cards.
    native = torch.cuda.get_device_capability(inputs.device)[0] >= 8 if kind == "cuda" else _cpu_can(network, inputs)
    with torch.autocast(kind, torch.bfloat16, enabled=native):
        return network(inputs).float()


def _cpu_can(network: nn.Module, inputs: Tensor) -> bool:
    """In bfloat16, torch's CPU convolutions give wild gradients on fewer than 3 x 2 x 2 voxels."""
    strides = [layer.stride[0] for layer in network.modules() if isinstance(layer, nn.Conv2d | nn.Conv3d)]
    shrinking = max(math.prod(strides), _MOST_POOLING)
    first, *others = (math.ceil(size / shrinking) for size in inputs.shape[2:])
    return first >= 3 and min(others) >= 2 and bool(getattr(torch.cpu, "_is_avx512_bf16_supported", bool)())
