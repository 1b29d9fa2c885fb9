"""The state of a run, kept in one safetensors file so that training can go on after any interruption."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from safetensors import SafetensorError, safe_open
from safetensors.torch import load_file, save
from torch import Tensor, nn
from torch.optim import Optimizer

from suscept.errors import InputError
from suscept.io.atomic import write_whole


@dataclass
class History:
    """One entry for each validation."""

    steps: list[int] = field(default_factory=list)
    training_loss: list[float] = field(default_factory=list)
    validation_error: list[float] = field(default_factory=list)
    seconds: float = 0.0

    @property
    def best(self) -> int:
        return self.validation_error.index(min(self.validation_error))


@dataclass
class Run:
    network: nn.Module
    optimiser: Optimizer
    best_state: dict[str, Tensor] = field(default_factory=dict)
    history: History = field(default_factory=History)

    def save(self, path: Path, config: dict[str, Any]) -> None:
        groups = {"network": self.network.state_dict(), "best": self.best_state}
        groups |= {str(index): state for index, state in self.optimiser.state_dict()["state"].items()}
        tensors = {f"{group}/{n}": t.cpu().contiguous() for group, state in groups.items() for n, t in state.items()}
        write_whole(path, save(tensors, {"history": json.dumps(asdict(self.history)), "config": json.dumps(config)}))

    def resume(self, path: Path, config: dict[str, Any]) -> None:
        try:
            with safe_open(path, "pt") as file:
                header = {key: json.loads(text) for key, text in file.metadata().items()}
            stored, history = header["config"], History(**header["history"])
        except (SafetensorError, AttributeError, KeyError, TypeError, ValueError):
            raise InputError(f"{path} is not a checkpoint. Give --overwrite to start again.") from None
        if stored != json.loads(json.dumps(config)):
            raise InputError(f"{path} belongs to another config. Choose another folder, or give --overwrite.")
        groups: dict[str, dict[str, Tensor]] = {}
        for key, tensor in load_file(path).items():
            group, name = key.split("/")
            groups.setdefault(group, {})[name] = tensor
        self.network.load_state_dict(groups.pop("network"))
        self.best_state, self.history = groups.pop("best"), history
        moments = {int(index): state for index, state in groups.items()}
        self.optimiser.load_state_dict(self.optimiser.state_dict() | {"state": moments})
