"""Choosing where to compute, and carrying on when a GPU fails."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import TypeVar

import torch

from suscept.errors import InputError
from suscept.outcome import Outcome

AnyOutcome = TypeVar("AnyOutcome", bound=Outcome)


def choose_device(name: str = "auto") -> tuple[torch.device, list[str]]:
    """`auto` takes CUDA, then MPS, then the CPU. A GPU must pass a trial first; the sentences say if one did not."""
    name = str(name).lower()
    if not re.fullmatch(r"auto|cpu|mps|cuda(:\d{1,2})?", name):
        raise InputError(f"There is no device {name!r}. Choose auto, cpu, cuda, cuda:N or mps.")
    present = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available()}
    candidates = [kind for kind in present if present[kind]] if name == "auto" else [] if name == "cpu" else [name]
    notices: list[str] = []
    for candidate in candidates:
        fault = _trial(candidate)
        if not fault:
            return torch.device(candidate), notices
        notices.append(f"The device {candidate} cannot be used ({fault}), so the CPU was used.")
    return torch.device("cpu"), notices


@cache
def _trial(name: str) -> str:
    """A driver can be present while the build has no kernels for the card."""
    try:
        block = torch.ones(1, 1, 4, 4, 4, device=name)
        float(torch.fft.rfftn(torch.nn.functional.conv3d(block, block), dim=(2, 3, 4)).abs().sum())
    except (RuntimeError, AssertionError, TypeError) as error:
        return str(error).splitlines()[0][:120].rstrip(".")
    return ""


def on_device(name: str, work: Callable[[torch.device], AnyOutcome]) -> AnyOutcome:
    """Run on the chosen device; if a GPU runs out of memory or lacks an operation, run again on the CPU."""
    device, notices = choose_device(name)
    outcome = None
    if device.type != "cpu":
        try:
            outcome = work(device)
        except (RuntimeError, TypeError) as error:
            cause = "ran out of memory" if "out of memory" in str(error) else f"failed ({str(error).splitlines()[0]})"
            notices.append(f"The device {device} {cause}, so the CPU was used.")
            device = torch.device("cpu")
        finally:
            torch.cuda.empty_cache()
    if outcome is None:
        try:
            outcome = work(device)
        except RuntimeError as error:
            if "allocate" in str(error) or "bad_alloc" in str(error):
                raise MemoryError from None
            raise
    return replace(outcome, device=str(device), warnings=(*notices, *outcome.warnings))
