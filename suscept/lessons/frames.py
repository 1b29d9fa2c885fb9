"""One state of a lesson, and how it crosses from the worker to the panel."""

from dataclasses import asdict, dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from suscept.io.atomic import make_folder
from suscept.io.tables import Row
from suscept.lessons.catalogue import LESSONS
from suscept.measure.charts import Chart, Curve
from suscept.measure.display import Look
from suscept.volume import Volume


@dataclass(frozen=True)
class Picture:
    """One view. `look` has a fixed window, so that a change of brightness means a change of value."""

    volume: Volume
    look: Look
    orientation: str = "Axial"
    point: tuple[float, ...] = (0, 0, 0)


@dataclass(frozen=True)
class Frame:
    """`value` is the live number, and `sentence` says it in words."""

    pictures: list[Picture]
    value: float
    sentence: str
    chart: Chart | None = None
    table: list[Row] = field(default_factory=list)


def frame_of(name: str, values: dict[str, float]) -> Frame:
    lesson = LESSONS[name]
    function = getattr(import_module(f"suscept.lessons.{lesson.module}"), name.replace("-", "_"))
    return function(**lesson.defaults() | values)


def compute_frame(name: str, values: dict[str, float], folder: Path) -> dict[str, Any]:
    """Arrays go through a file; the rest is returned as JSON's types."""
    frame = frame_of(name, values)
    make_folder(folder)
    np.savez(folder / "frame.npz", *(picture.volume.array.astype(np.float32) for picture in frame.pictures))
    pictures = [
        {"affine": p.volume.affine.tolist(), "facts": dict(p.volume.metadata), "look": asdict(p.look)}
        | {"orientation": p.orientation, "point": p.point}
        for p in frame.pictures
    ]
    chart = asdict(frame.chart) if frame.chart else None
    for curve in chart["curves"] if chart else ():
        curve.update(x=np.asarray(curve["x"]).tolist(), y=np.asarray(curve["y"]).tolist())
    return {
        "pictures": pictures,
        "value": frame.value,
        "sentence": frame.sentence,
        "chart": chart,
        "table": frame.table,
    }


def read_frame(table: dict[str, Any], folder: Path) -> Frame:
    with np.load(folder / "frame.npz") as arrays:
        pictures = [
            Picture(Volume(array, np.array(p["affine"]), p["facts"]), Look(**p["look"]), p["orientation"], p["point"])
            for p, array in zip(table["pictures"], arrays.values())
        ]
    chart = table["chart"] and Chart(**table["chart"] | {"curves": [Curve(**c) for c in table["chart"]["curves"]]})
    return Frame(pictures, table["value"], table["sentence"], chart, table["table"])
