"""Training the QSM networks. In every batch the last two channels are the true map and the mask."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, Literal

import numpy as np
import torch
from torch import Tensor, nn

from suscept.learning.settings import require
from suscept.learning.task import Example, Task, forward
from suscept.ops.dipole import dipole_kernel, filtered
from suscept.ops.filters import gaussian
from suscept.ops.sampling import sample_batch, voxel_grid
from suscept.ops.similarity import ssim_map
from suscept.ops.tensors import pad_to
from suscept.qsm.networks import dipole_network, thesis_network
from suscept.qsm.networks.geometry import TrainingGeometry
from suscept.qsm.networks.thesis_network import CHI_RANGE, network_input, slices_along, to_chi, to_unit
from suscept.qsm.networks.training_data import simulated_field, simulated_scan, subject_field
from suscept.qsm.problem import Field
from suscept.volume import Volume, centred_grid

# The thesis's augmentation.
_LARGEST_TURN_DEGREES = 20
# Whole scans teach the errors of unwrapping and background removal, but are coarse and slow to simulate.
_SHARE_FROM_PHASE = 0.35
# Enough to stop a network from painting contrast by anatomy, while it still learns that iron is paramagnetic.
_SHARE_NEGATED = 0.25
# A typical error, which brings the terms of the loss to about 1.
_ERROR_UNIT_PPM = 0.02
# Smoothed by this many voxels, veins and speckle stay below the first value, and the nuclei reach the second.
_NUCLEUS_SIGMA = 1.5
_NUCLEUS_PPM = (0.03, 0.06)
# The nuclei are about a hundredth of the brain. Keeping one in so many other centres gives them a fifth of all.
_OTHER_CENTRES_APART = 23


@dataclass(frozen=True)
class ThesisLoss:
    """The thesis has only `kind`.

    Attributes:
        structure: The weight of 1 - XSIM, for fine contrast.
        negated: The share of patches whose sign is turned.
        nuclei: How much more the nuclei count than other tissue. Above zero, patches also seek them out.
        from_phase: The share of simulated examples that are coarse scans, taken through the whole pipeline.
    """

    kind: Literal["bce", "mse"] = "bce"
    structure: float = 0.0
    negated: float = _SHARE_NEGATED
    nuclei: float = 0.0
    from_phase: float = 0.0


@dataclass(frozen=True)
class DipoleLoss:
    """QSMnet's loss is model = 1, absolute = 1, gradient = 0.1. `structure` weighs 1 - XSIM, for fine contrast."""

    model: float = 1.0
    absolute: float = 1.0
    gradient: float = 0.1
    rms: float = 0.0
    structure: float = 0.0


class _ThesisTask(Task):
    network_settings = thesis_network.ThesisNetwork
    loss_settings = ThesisLoss
    dimensions: ClassVar[int]

    def build(self) -> nn.Module:
        return thesis_network.ThesisUNet(self.settings, self.dimensions)

    def simulate(self, head: Volume, rng: np.random.Generator) -> Example:
        if self.weights.from_phase and rng.random() < self.weights.from_phase:
            return self._example(*simulated_scan(head, rng))
        return self._example(*simulated_field(head, rng, upright=True))

    def read(self, subject: Path) -> Example:
        return self._example(*subject_field(subject))

    def loss(self, network: nn.Module, batch: Tensor, step: int) -> Tensor:
        logits = self._logits(network, batch)
        target = to_unit(batch[:, -2], CHI_RANGE)
        misfit = nn.functional.binary_cross_entropy if self.weights.kind == "bce" else nn.functional.mse_loss
        each = logits.sigmoid()
        of_views = misfit(each, target.expand_as(each), reduction="none").mean(0)
        of_mean = misfit(each.mean(0), target, reduction="none")
        # Where the field leaves doubt, the best guess is the commonest tissue, so rare nuclei would read low.
        emphasis = 1 + self.weights.nuclei * _nucleus_share(batch[:, -2], batch.ndim - 2)
        total = (emphasis * (of_views + of_mean) / 2).mean()
        if self.weights.structure:
            total = total + self.weights.structure * _unlikeness(to_chi(logits).mean(0) * batch[:, -1], batch)
        return total

    def error(self, network: nn.Module, batch: Tensor) -> Tensor:
        return _relative_error(to_chi(self._logits(network, batch)).mean(0), batch)

    def _logits(self, network: nn.Module, batch: Tensor) -> Tensor:
        """(view, batch, ...): each way in which the network sees the patches. The map is the mean of the views."""
        return forward(network, batch[:, :-2])[None, :, 0]

    def _example(self, local: Field, chi: Tensor) -> Example:
        geometry = TrainingGeometry(local)
        field, mask = geometry.there(torch.stack([local.values, local.mask.float()]))
        channels = torch.stack([field, geometry.answer_for(chi), mask]).half()
        return Example(channels, self._centres(channels), centred_grid(channels.shape[1:], [1] * 3))

    def _centres(self, channels: Tensor) -> Tensor:
        mask = channels[2] > 0.5
        if not self.weights.nuclei:
            return mask
        scattered = torch.arange(mask.numel()).reshape(mask.shape) % _OTHER_CENTRES_APART == 0
        return mask & (scattered | (_nucleus_share(channels[1].float(), 3) == 1))


class SliceTask(_ThesisTask):
    """A patch of three sizes is seen in slices of all three directions, so that their mean is trained too."""

    dimensions = 2

    def cut(self, pool: Sequence[Example], size: Sequence[int], rng: np.random.Generator) -> Tensor:
        example = pool[int(rng.integers(len(pool)))]
        if len(size) == 3:
            return _mirrored(example.patch(size, rng), rng, self.weights.negated)
        axis = int(rng.integers(3))
        patch = example.patch([*size[:axis], 1, *size[axis:]], rng).squeeze(axis + 1)
        patch, angle = _turned(_mirrored(patch, rng, self.weights.negated), rng)
        b0 = (0.0, 0.0) if axis == 2 else (math.sin(angle), math.cos(angle))
        return torch.cat([network_input(patch[:1], b0), patch[1:]])

    def _logits(self, network: nn.Module, batch: Tensor) -> Tensor:
        if batch.ndim == 4:
            return super()._logits(network, batch)

        def view(field: Tensor, axis: int) -> Tensor:
            return forward(network, slices_along(field, axis))[:, 0].movedim(0, axis)

        return torch.stack([torch.stack([view(field, axis) for field in batch[:, 0]]) for axis in range(3)])


class VolumeTask(_ThesisTask):
    dimensions = 3

    def cut(self, pool: Sequence[Example], size: Sequence[int], rng: np.random.Generator) -> Tensor:
        require(len(size) == 3, "training: patch must have three sizes for a 3D network.")
        patch = _mirrored(pool[int(rng.integers(len(pool)))].patch(size, rng), rng, self.weights.negated)
        # Only turns about B0 leave the physics as it is.
        axial_slices = patch.movedim(3, 1).flatten(0, 1)
        turned, _ = _turned(axial_slices, rng)
        patch = turned.unflatten(0, (3, -1)).movedim(1, 3)
        return torch.cat([network_input(patch[:1]), patch[1:]])


class DipoleTask(Task):
    network_settings = dipole_network.DipoleNetwork
    loss_settings = DipoleLoss

    def build(self) -> nn.Module:
        return dipole_network.DipoleUNet(self.settings)

    def simulate(self, head: Volume, rng: np.random.Generator) -> Example:
        if rng.random() < _SHARE_FROM_PHASE:
            return self._example(*simulated_scan(head, rng))
        return self._example(*simulated_field(head, rng, layered=True))

    def read(self, subject: Path) -> Example:
        return self._example(*subject_field(subject))

    def cut(self, pool: Sequence[Example], size: Sequence[int], rng: np.random.Generator) -> Tensor:
        """The patch's dipole kernel travels as the third channel from the end."""
        require(len(size) == 3, "training: patch must have three sizes for a 3D network.")
        example = pool[int(rng.integers(len(pool)))]
        signs = rng.choice([-1, 1], 3)
        patch = example.patch(size, rng).flip([axis + 1 for axis in range(3) if signs[axis] < 0])
        gain = rng.uniform(0.8, 1.25)
        factor = gain * _sign(rng)
        patch[: dipole_network.IN_PPM] *= factor
        patch[-2] *= factor
        patch[dipole_network.LOG_ERROR] += math.log(gain) * patch[-1]
        kernel = pad_to(dipole_kernel(size, example.grid.spacing, example.grid.b0 * signs), size)
        return torch.cat([patch[:-2], kernel[None], patch[-2:]])

    def loss(self, network: nn.Module, batch: Tensor, step: int) -> Tensor:
        chi = forward(network, batch[:, :-3])[:, 0] * batch[:, -1]
        wrong = (chi - batch[:, -2]) / _ERROR_UNIT_PPM
        weights = self.weights
        gradient = sum(wrong.diff(dim=axis).abs().mean() for axis in (1, 2, 3))
        total = weights.absolute * wrong.abs().mean() + weights.gradient * gradient
        total = total + weights.rms * (wrong.square().mean((1, 2, 3)) + 1e-8).sqrt().mean()
        if weights.structure:
            total = total + weights.structure * _unlikeness(chi, batch)
        if weights.model:
            kernel = batch[:, -3, ..., : wrong.shape[-1] // 2 + 1]
            total = total + weights.model * filtered(wrong, kernel).abs().mean()
        return total

    def error(self, network: nn.Module, batch: Tensor) -> Tensor:
        return _relative_error(network(batch[:, :-3])[:, 0], batch)

    def _example(self, local: Field, chi: Tensor) -> Example:
        inputs = dipole_network.PhysicsInputs.of(local, self.settings)
        channels = torch.cat([inputs.channels, chi[None], local.mask[None]])
        # Only the grid's last row, which is B0, matters.
        directions = np.linalg.qr(np.c_[local.b0, np.eye(3)])[0].T[::-1]
        return Example(channels.half(), local.mask, centred_grid(chi.shape, local.spacing, directions=directions))


def _nucleus_share(chi: Tensor, dimensions: int) -> Tensor:
    """From 0 to 1: how far each voxel lies in a broad, strong source of either sign."""
    smooth = gaussian(chi, (_NUCLEUS_SIGMA if dimensions == 3 else 0, _NUCLEUS_SIGMA, _NUCLEUS_SIGMA))
    return to_unit(smooth.abs(), _NUCLEUS_PPM)


def _unlikeness(chi: Tensor, batch: Tensor) -> Tensor:
    """1 - XSIM, within the mask."""
    return ((1 - ssim_map(chi, batch[:, -2], 5, chi.ndim - 1, floors=(0.01, 0.001))) * batch[:, -1]).mean()


def _relative_error(chi: Tensor, batch: Tensor) -> Tensor:
    """NRMSE in percent."""
    return 100 * ((chi - batch[:, -2]) * batch[:, -1]).norm() / (batch[:, -2] * batch[:, -1]).norm().clamp(min=1e-9)


def _sign(rng: np.random.Generator, negated: float = _SHARE_NEGATED) -> int:
    """Some patches are negated, so that a network reads contrast from the field and does not paint it from anatomy."""
    return -1 if rng.random() < negated else 1


def _mirrored(patch: Tensor, rng: np.random.Generator, negated: float) -> Tensor:
    """A field, its map and its mask, mirrored at random in space and in sign."""
    patch = patch.flip([axis for axis in range(1, patch.ndim) if rng.random() < 0.5])
    return torch.cat([_sign(rng, negated) * patch[:2], patch[2:]])


def _turned(images: Tensor, rng: np.random.Generator) -> tuple[Tensor, float]:
    """Half of the time, (channel, u, v) turned in its plane. The v axis then points along (sin angle, cos angle)."""
    if rng.random() < 0.5:
        return images, 0.0
    angle = math.radians(rng.uniform(-_LARGEST_TURN_DEGREES, _LARGEST_TURN_DEGREES))
    middle = (np.array(images.shape[1:]) - 1) / 2
    matrix = np.eye(3)
    matrix[:2, :2] = [[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]]
    matrix[:2, 2] = middle - matrix[:2, :2] @ middle
    return sample_batch(images[None], voxel_grid(images.shape[1:], matrix=matrix)[None])[0], angle
