"""A training run's description, read from TOML."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

import tomli

from suscept.errors import InputError
from suscept.io.text import read_text
from suscept.learning.settings import Table, from_table, require

SHIPPED_CONFIGS = Path(__file__).with_name("configs")

Family = Literal["epi", "qsm-slices", "qsm-3d", "dipole", "registration", "brain", "nuclei", "epi-single"]


@dataclass(frozen=True)
class Data:
    """`folder` holds label maps for the simulator, or one subfolder a subject. Without it the built-in head is used."""

    source: Literal["simulator", "scans"] = "simulator"
    folder: str = ""
    examples: int = 24
    validation_share: float = 0.15
    credit: str = ""

    def __post_init__(self) -> None:
        require(0 < self.validation_share < 1, "data: validation_share must lie between 0 and 1.")
        require(self.examples >= 2, "data: examples must be at least 2, one to train on and one to validate on.")


@dataclass(frozen=True)
class Schedule:
    """`patience` counts validations without a new best; `start_from` is a shipped model's name or a model file."""

    steps: int = 1000
    batch: int = 4
    patch: tuple[int, ...] = (32, 32, 32)
    optimiser: Literal["adam", "rmsprop", "muon"] = "adam"
    learning_rate: float = 1e-3
    decay: bool = True
    validate_every: int = 100
    validation_batches: int = 8
    patience: int = 25
    start_from: str = ""

    def __post_init__(self) -> None:
        for name in ("steps", "batch", "learning_rate", "validate_every", "validation_batches", "patience"):
            require(getattr(self, name) > 0, f"training: {name} must be above zero.")
        _require_patch(self.patch, "training")


@dataclass(frozen=True)
class Finish:
    """Further steps with the network as it will be used: no dropout, and batch normalisation's statistics held."""

    steps: int = 0
    batch: int = 1
    patch: tuple[int, ...] = (32, 32, 32)
    learning_rate: float = 4e-4

    def __post_init__(self) -> None:
        sound = self.steps >= 0 and self.batch > 0 and self.learning_rate > 0
        require(sound, "finish: steps cannot be negative, and batch and learning_rate must be above zero.")
        _require_patch(self.patch, "finish")


def _require_patch(patch: tuple[int, ...], table: str) -> None:
    fits = len(patch) in (2, 3) and all(8 <= size <= 512 for size in patch)
    require(fits, f"{table}: patch must be two or three sizes from 8 to 512.")


@dataclass(frozen=True)
class Search:
    """Short trial runs that choose loss weights; `ranges` maps a weight's name to [lowest, highest]."""

    trials: int = 0
    steps: int = 100
    ranges: Table = field(default_factory=dict)


@dataclass(frozen=True)
class Config:
    """`network` and `loss` are checked by the family's task, which alone knows their settings."""

    name: str
    family: Family
    summary: str = "A model trained by its user."
    limits: str = "Not checked beyond its own validation subjects."
    seed: int = 0
    network: Table = field(default_factory=dict)
    loss: Table = field(default_factory=dict)
    data: Data = Data()
    training: Schedule = Schedule()
    finish: Finish = Finish()
    search: Search = field(default_factory=Search)


def read_config(source: str | Path, data_folder: str | Path | None = None) -> Config:
    """`source` is a file or a shipped model's name. Paths inside a file are relative to it."""
    path = Path(source)
    if not path.exists() and (SHIPPED_CONFIGS / f"{source}.toml").is_file():
        path = SHIPPED_CONFIGS / f"{source}.toml"
    try:
        table = tomli.loads(read_text(path))
    except (tomli.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Write text in straight quotes and numbers with a decimal point."
        ) from None
    config = from_table(Config, table, str(path))
    folder = ""
    if data_folder:
        folder = str(data_folder)
    elif config.data.folder:
        folder = str(path.parent / config.data.folder)
    start = config.training.start_from
    if start and (path.parent / start).is_file():
        start = str(path.parent / start)
    data = replace(config.data, folder=folder)
    training = replace(config.training, start_from=start)
    return replace(config, data=data, training=training)
