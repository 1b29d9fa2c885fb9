"""The network that matches a distorted scan to a T1. Phase encoding (PE) is the first axis."""

from dataclasses import dataclass
from itertools import pairwise

import torch
from torch import Tensor, nn

from suscept.anatomy.brain_network import require_level_widths
from suscept.epi.single.evidence import CHANNELS
from suscept.learning.settings import require
from suscept.learning.unet import channels_last, doubled
from suscept.ops.filters import resize
from suscept.ops.tensors import crop_to, pad_to, round_up

_OUTPUTS = 2


@dataclass(frozen=True)
class MatchingNetwork:
    """Images are compared on voxels of `voxel_mm`. `widths` are the channels, from twice that size on."""

    voxel_mm: float = 3.0
    widths: tuple[int, ...] = (24, 48, 64)

    def __post_init__(self) -> None:
        require(1 <= self.voxel_mm <= 8, "network: voxel_mm must lie between 1 and 8.")
        require_level_widths(self.widths)


@dataclass(frozen=True, eq=False)
class ShiftGuess:
    """One answer, at the T1's voxels.

    Attributes:
        shift: Voxels along PE, from a voxel of the T1 to where the uncorrected scan shows that tissue.
        log_doubt: The logarithm of the error that the network expects in `shift`, in voxels.
    """

    shift: Tensor
    log_doubt: Tensor

    @classmethod
    def of(cls, outputs: Tensor, shift: Tensor, sign: float) -> "ShiftGuess":
        """From the network's channels for one scan, and the shift and sign with which that was shown."""
        change, log_doubt = resize(outputs, shift.shape)
        return cls(shift + sign * change, log_doubt - 1)


class _Mixing(nn.Linear):
    """A convolution of one voxel. As a matrix product it is three times as fast on a CPU."""

    def forward(self, features: Tensor) -> Tensor:
        return super().forward(features.movedim(1, -1)).movedim(-1, 1)


class _Gated(nn.Module):
    """A convolution whose channels are multiplied in pairs, as weighing evidence needs, and added to its input."""

    def __init__(self, width: int, *, spreads: bool = True) -> None:
        super().__init__()
        self.spread = nn.Conv3d(width, width, 3, padding=1) if spreads else _Mixing(width, width)
        self.values = _Mixing(width, width)
        self.gates = _Mixing(width, width)

    def forward(self, features: Tensor) -> Tensor:
        spread = self.spread(nn.functional.leaky_relu(features, 0.1))
        return torch.addcmul(features, self.values(spread), self.gates(spread).sigmoid())


class _Survey(nn.Module):
    """Tells each place about the whole brain, since one readout time scales the distortion everywhere."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.values = _Mixing(width, width)
        self.summary = nn.Linear(width, 2 * width)

    def forward(self, features: Tensor, brain: Tensor) -> Tensor:
        axes = (2, 3, 4)
        mean = (nn.functional.leaky_relu(self.values(features), 0.1) * brain).sum(axes) / (brain.sum(axes) + 1e-3)
        gains, offsets = self.summary(mean)[..., None, None, None].chunk(2, dim=1)
        return features * (1 + gains.tanh()) + offsets


class MatchingUNet(nn.Module):
    """Maps a batch of what `Evidence.shown` gives, at any size, to the channels of a `ShiftGuess` on the same grid."""

    def __init__(self, widths: tuple[int, ...]) -> None:
        super().__init__()
        self.stride = 2 ** (len(widths) - 1)
        self.stem = nn.Sequential(_Mixing(CHANNELS, widths[0]), _Gated(widths[0], spreads=False), _Gated(widths[0]))
        self.encoder = nn.ModuleList()
        self.narrowers = nn.ModuleList()
        self.decoder = nn.ModuleList()
        for level, (fine, coarse) in enumerate(pairwise(widths)):
            self.encoder.append(nn.Sequential(nn.Conv3d(fine, coarse, 2, 2), _Gated(coarse), _Gated(coarse)))
            self.narrowers.insert(0, _Mixing(coarse, fine))
            self.decoder.insert(0, nn.Sequential(*(_Gated(fine) for _ in range(2 if level else 1))))
        self.survey = _Survey(widths[-1])
        self.middle = _Gated(widths[-1])
        self.head = _Mixing(widths[0], _OUTPUTS)
        for layer in self.modules():
            if isinstance(layer, nn.Conv3d | _Mixing):
                nn.init.kaiming_normal_(layer.weight, nonlinearity="linear")
                nn.init.zeros_(layer.get_parameter("bias"))
        # Training starts from no displacement.
        nn.init.normal_(self.head.weight, std=0.005)

    def forward(self, inputs: Tensor) -> Tensor:
        shape = inputs.shape[2:]
        padded = pad_to(inputs, round_up(shape, self.stride))
        features = self.stem(channels_last(padded))
        skips = []
        for layer in self.encoder:
            skips.append(features)
            features = layer(features)
        brain = resize(padded[:, :1], features.shape[2:])
        features = self.middle(self.survey(features, brain))
        for narrower, layer in zip(self.narrowers, self.decoder):
            features = layer(doubled(narrower(features)) + skips.pop())
        # In single precision, since half would round a shift to a fiftieth of a voxel.
        with torch.autocast(inputs.device.type, enabled=False):
            return crop_to(self.head(features.float()), shape).contiguous()
