"""How fast the magnitude decays."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

# In 1/s. A faster decay leaves nothing but noise at any usual first echo.
_FASTEST_RATE = 2000


@dataclass(frozen=True)
class Decay:
    """R2* in 1/s, fitted to echoes at `seconds` in a magnet of `tesla`."""

    r2star: Tensor
    seconds: Sequence[float]
    tesla: float


def relaxation_rate(magnitude: Tensor, times: Sequence[float]) -> Tensor:
    """R2* in 1/s from magnitudes (echo, i, j, k) at `times` in seconds.

    The logarithm is fitted with weights of the squared signal, which makes up for how it stretches the noise.
    """
    # An echo at a time, so that no array of all the echoes' size is made.
    weights = [echo.square().add_(1e-12) for echo in magnitude]
    total = torch.zeros_like(weights[0])
    mean_time = torch.zeros_like(total)
    for weight, time in zip(weights, times):
        total += weight
        mean_time.add_(weight, alpha=time)
    mean_time /= total
    spread = torch.zeros_like(total)
    fall = torch.zeros_like(total)
    for weight, time in zip(weights, times):
        lever = (time - mean_time).mul_(weight)
        spread.add_(lever, alpha=2 * time)
        fall.addcmul_(lever, weight.log_(), value=-1)
    return fall.div_(spread.clamp_(min=2e-24)).clamp_(0, _FASTEST_RATE)
