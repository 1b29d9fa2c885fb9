"""Choosing where to compute, and carrying on when a GPU fails."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import TypeVar

import torch

from suscept.checks import Remarks
from suscept.errors import InputError
from suscept.outcome import Outcome

AnyOutcome = TypeVar("AnyOutcome", bound=Outcome)

# GPUs convolve in reduced precision. The faults that the trial looks for are far larger.
_TRIAL_TOLERANCE = 0.02


def choose_device(name: str = "auto") -> tuple[torch.device, list[str]]:
    """`auto` takes CUDA, then MPS, then the CPU. A GPU must pass a trial first; the sentences say if one did not."""
    name = str(name).lower()
    if not re.fullmatch(r"auto|cpu|mps|cuda(:\d{1,2})?", name):
        raise InputError(f"There is no device {name!r}. Choose auto, cpu, cuda, cuda:N or mps.", about="device")
    present = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available()}
    candidates = [kind for kind in present if present[kind]] if name == "auto" else [name]
    notices: list[str] = []
    for candidate in candidates:
        if candidate == "cpu":
            break
        fault = _trial(candidate)
        if not fault:
            return torch.device(candidate), notices
        notices.append(f"The device {candidate} cannot be used ({fault}), so the CPU was used.")
    return torch.device("cpu"), notices


@cache
def _trial(name: str) -> str:
    """A driver can be present while the build has no kernels for the card, or kernels that are silently wrong."""
    try:
        answer = _trial_sum(torch.device(name)).cpu()
        agrees = torch.allclose(answer, _trial_sum(torch.device("cpu")), atol=_TRIAL_TOLERANCE)
    except (RuntimeError, AssertionError, TypeError) as error:
        return _first_line(error)[:120].rstrip(".")
    return "" if agrees else "it gives other results than the CPU; a newer PyTorch may help"


def _trial_sum(device: torch.device) -> torch.Tensor:
    """Inverse real FFTs, and writing into strided views, have both been wrong on Apple GPUs."""
    block = torch.arange(480.0, device=device).sin().reshape(1, 1, 6, 8, 10)
    values = torch.nn.functional.conv3d(block, block[..., :3, :3, :3] / 9, padding=1)[0, 0]
    values = torch.fft.irfftn(torch.fft.rfftn(values), values.shape)
    values[:, 1:, 1:].addcmul_(block[0, 0, :, :-1, :-1], block[0, 0, :, 1:, :-1])
    return values.flatten()[7:].index_select(0, torch.arange(400, device=device, dtype=torch.int32))


def _first_line(error: Exception) -> str:
    return (str(error).splitlines() or [type(error).__name__])[0]


def failure_of(device: torch.device, error: Exception) -> str:
    """A clause on what went wrong with a GPU."""
    cause = "ran out of memory" if "out of memory" in str(error) else f"failed ({_first_line(error)})"
    return f"The device {device} {cause}"


def on_device(name: str, work: Callable[[torch.device], AnyOutcome]) -> AnyOutcome:
    """Run on the chosen device; if a GPU runs out of memory or lacks an operation, run again on the CPU."""
    device, notices = choose_device(name)
    kind = device.type
    outcome = None
    if kind != "cpu":
        try:
            outcome = work(device)
        except (RuntimeError, TypeError) as error:
            notices.append(f"{failure_of(device, error)}, so the CPU was used.")
            device = torch.device("cpu")
        finally:
            # After some faults every further call to CUDA fails too.
            with suppress(RuntimeError):
                (torch.cuda if kind == "cuda" else torch.mps).empty_cache()
    if outcome is None:
        try:
            outcome = work(device)
        except RuntimeError as error:
            if "allocate" in str(error) or "bad_alloc" in str(error):
                raise MemoryError from None
            raise
    return replace(outcome, device=str(device), remarks=Remarks.of(*notices, outcome.remarks))
