"""Following the phase from echo to echo, and fitting a line through it. Images are (i, j, k), phases in radians."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from suscept.ops.filters import gaussian, resize
from suscept.ops.tensors import masked, percentile
from suscept.ops.unwrapping import centred, wrapped
from suscept.qsm.phase.echoes import Echoes
from suscept.qsm.phase.slices import SliceJitter, mean_phase

# The coils' offset hardly changes within this distance.
_OFFSET_MM = 4.0
# A disk needs to be wider than a ball to hold as many voxels.
_WIDER_IN_PLANE = 1.5


@dataclass(frozen=True)
class Line:
    """Each voxel's weighted least-squares line through its echoes.

    Attributes:
        slope: Radians a second.
        intercept: At time zero, less the first echo's phase.
        shares: Each echo's weight. They sum to one.
        residuals: Each echo's phase less the line.
        mean_time: The weighted mean of the echo times, in seconds.
        time_variance: Their weighted variance.
    """

    slope: Tensor
    intercept: Tensor
    shares: list[Tensor]
    residuals: list[Tensor]
    mean_time: Tensor
    time_variance: Tensor

    @property
    def misfit(self) -> Tensor:
        """The weighted RMS of the residuals."""
        return weighted_sum(self.shares, [residual.square() for residual in self.residuals]).sqrt_()


def weighted_sum(weights: list[Tensor], values: list[Tensor]) -> Tensor:
    """Without stacking them, which would double the memory."""
    total = weights[0] * values[0]
    for weight, value in zip(weights[1:], values[1:]):
        total.addcmul_(weight, value)
    return total


def foretold_change(steps: list[Tensor], seconds: tuple[float, ...]) -> Tensor:
    """The change from the last of these echoes to the next, if the phase goes on as it has."""
    last = len(steps) - 1
    return steps[last] * ((seconds[last + 1] - seconds[last]) / (seconds[last] - seconds[0]))


def followed(
    echoes: Echoes, jitter: SliceJitter | None, unwrapped_change: Callable[[int], Tensor], *, in_time: bool
) -> list[Tensor]:
    """Each echo's unwrapped phase less the first's.

    `unwrapped_change` unwraps `Echoes.change` in space. With `in_time` only the first change needs that, since it
    foretells the later ones. A phase that a later echo has all over, or all over a slice that jitters, is dropped.
    """
    steps = [torch.zeros_like(echoes.phase[0]), unwrapped_change(1)]
    for index in range(2, len(echoes)):
        foretold = foretold_change(steps, echoes.seconds)
        surprise = (echoes.change(index) if in_time else unwrapped_change(index)) - foretold
        surprise -= mean_phase(surprise, echoes.change_precision(index), jitter)
        surprise = wrapped(surprise) if in_time else centred(surprise, echoes.mask)
        steps.append(surprise.add_(foretold).add_(steps[-1]))
    return steps


def fitted_line(steps: list[Tensor], echoes: Echoes) -> Line:
    """Each echo counts by its squared magnitude, which is the precision of its phase."""
    shares = [magnitude.square().add_(1e-8) for magnitude in echoes.magnitude]
    total = sum(shares)
    for share in shares:
        share /= total
    mean_time = torch.zeros_like(steps[0])
    for share, seconds in zip(shares, echoes.seconds):
        mean_time.add_(share, alpha=seconds)
    lags = [seconds - mean_time for seconds in echoes.seconds]
    levers = [share * lag for share, lag in zip(shares, lags)]
    variance = weighted_sum(levers, lags).clamp_(min=1e-14)
    mean_step = weighted_sum(shares, steps)
    residuals = [step - mean_step for step in steps]
    slope = weighted_sum(levers, residuals).div_(variance)
    for residual, lag in zip(residuals, lags):
        residual.addcmul_(slope, lag, value=-1)
    return Line(slope, mean_step - slope * mean_time, shares, residuals, mean_time, variance)


def slope_with_smooth_offset(line: Line, echoes: Echoes, jitter: SliceJitter | None) -> Tensor:
    """The coils' offset is smooth, so what is rough in it is noise. Holding it smooth lowers the slope's noise."""
    sigma = echoes.voxels(_OFFSET_MM)
    if jitter is not None:
        sigma *= _WIDER_IN_PLANE
        sigma[jitter.axis] = 0
    rough = echoes.phase[0] + line.intercept
    precision = echoes.change_precision(1)
    # The second round takes out what the first left where the offset is steep or curved.
    for _ in range(2):
        real = _smoothed(rough.cos().mul_(precision), sigma)
        imaginary = _smoothed(rough.sin().mul_(precision), sigma)
        rough = wrapped(rough - torch.atan2(imaginary, real))
    noise = 1.48 * percentile(masked(rough, echoes.mask).abs(), 50)
    # What stands far out is no noise, but flow or the edge of a strong source.
    rough /= 1 + (rough / (3 * noise + 1e-6)).square_().square_()
    return line.slope + rough * line.mean_time / (line.time_variance + line.mean_time.square())


def _smoothed(image: Tensor, sigma: np.ndarray) -> Tensor:
    """A Gaussian, taken in larger voxels where it is wide enough for that."""
    shape = np.ceil(image.shape / np.maximum(np.floor(sigma / 1.5), 1)).astype(int)
    small = gaussian(resize(image, shape.tolist()), sigma * shape / image.shape)
    return resize(small, image.shape)
