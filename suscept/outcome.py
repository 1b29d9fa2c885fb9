"""What every pipeline gives back, before anything is written."""

from dataclasses import dataclass, field, fields
from typing import Any

from suscept.volume import Volume


@dataclass(frozen=True)
class Step:
    name: str
    method: str
    parameters: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """A pipeline's images are the further attributes of its own subclass. Each has its unit in `metadata["Units"]`.

    Attributes:
        steps: Each step's method and parameters.
        quality: Figures by which to judge the result.
        verdict: Those figures in plain words.
        warnings: Sentences that the user should read.
        seconds: Computing time, without start-up and file access.
    """

    steps: tuple[Step, ...] = ()
    quality: dict[str, Any] = field(default_factory=dict)
    verdict: str = ""
    warnings: tuple[str, ...] = ()
    seconds: float = 0.0
    device: str = "cpu"

    def images(self) -> dict[str, Volume]:
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, Volume)}
