"""What the papers' experiments share: short seeded trainings, whose figures are kept so that a run can go on."""

import json
import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from torch import nn

from common import ROOT
from suscept.io.atomic import write_whole
from suscept.learning.config import Config
from suscept.learning.pool import Pool
from suscept.learning.settings import Table
from suscept.learning.trainer import fit, new_run

SEEDS = (1, 2, 3)
PICTURES = ROOT / "docs" / "pictures"

Figures = dict[str, float]


def kept(key: str, work: Callable[[], Figures]) -> Figures:
    """The figures of one run. If SUSCEPT_KEEP names a folder, a run that is found there is not made again."""
    folder = os.environ.get("SUSCEPT_KEEP")
    if not folder:
        return work()
    file = Path(folder) / f"{key}.json"
    if not file.exists():
        file.parent.mkdir(parents=True, exist_ok=True)
        write_whole(file, json.dumps(work()).encode())
    return json.loads(file.read_text())


def varied(config: Config, network: Table, loss: Table, seed: int) -> Config:
    """The config with some settings of its two tables replaced."""
    return replace(config, network=config.network | network, loss=config.loss | loss, seed=seed)


def trained(config: Config, pool: Pool, start: nn.Module | None = None) -> tuple[nn.Module, list[float]]:
    """The network after its last step, ready for use, and the trainer's error at each validation."""
    device = torch.device("cpu")
    run = new_run(config, device)
    if start is not None:
        run.network.load_state_dict(start.state_dict())
    history = fit(config, pool, run, device)
    return run.network.eval(), history.validation_error


def spread(values: Sequence[float], digits: int = 3) -> str:
    """Mean ± SD."""
    return f"{np.mean(values):.{digits}f} ± {np.std(values, ddof=1):.{digits}f}"


def summary(runs: Sequence[Figures], digits: dict[str, int]) -> dict[str, str]:
    """Mean ± SD over the runs, for each figure that `digits` names and the runs have."""
    return {name: spread([run[name] for run in runs], places) for name, places in digits.items() if name in runs[0]}
