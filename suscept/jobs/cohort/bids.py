"""Walking a BIDS study one subject at a time.

PyBIDS reads the names. Its whole-study index is not used: that grows with the study, and one broken sidecar stops it.
"""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from suscept.errors import InputError
from suscept.io.sidecar import acquisition_facts, read_b_values
from suscept.io.text import read_json

_NOT_IN_NAMES = ("extension", "datatype", "fmap")


@dataclass(frozen=True, eq=False)
class Image:
    """`sidecars` are those that apply to it, the most general first."""

    path: Path
    entities: dict[str, Any]
    sidecars: tuple[Path, ...]

    @cached_property
    def metadata(self) -> dict[str, Any]:
        tables = [read_json(path, words_matter=False) for path in self.sidecars if path.suffix == ".json"]
        return {key: value for table in tables for key, value in table.items()}

    def facts(self) -> dict[str, Any]:
        b_values = [path for path in self.sidecars if path.suffix == ".bval"]
        facts = acquisition_facts(self.metadata, f"The sidecar of {self.path}")
        return facts | ({"BValues": read_b_values(b_values[-1])} if b_values else {})

    def listed(self, key: str) -> list[str]:
        value = self.metadata.get(key) or []
        return [str(item) for item in (value if isinstance(value, list) else [value])]

    def group(self, *ignored: str) -> tuple:
        return tuple(sorted((key, str(value)) for key, value in self.entities.items() if key not in ignored))


def subjects(root: Path, labels: Sequence[str] = ()) -> Iterator[tuple[str, list[Image]]]:
    if not root.is_dir():
        raise InputError(f"{root} is not a folder. Give the top of a BIDS study.")
    folders = sorted(path for path in root.glob("sub-*") if path.is_dir())
    wanted = {f"sub-{label.removeprefix('sub-')}" for label in labels}
    missing = wanted - {folder.name for folder in folders}
    if missing or not folders:
        raise InputError(
            f"{root} has no folder {', '.join(sorted(missing)) or 'sub-*'}. Check the path and the labels."
        )
    general = _sidecars_in(root)
    for folder in folders:
        if not wanted or folder.name in wanted:
            yield folder.name, list(_images_in(folder, general, depth=2))


def _images_in(folder: Path, inherited: list[tuple[Path, dict]], depth: int) -> Iterator[Image]:
    sidecars = inherited + _sidecars_in(folder)
    for path in sorted(folder.glob("[!.]*")):
        if path.name.endswith((".nii", ".nii.gz")):
            entities = _entities(path)
            yield Image(path, entities, tuple(other for other, own in sidecars if own.items() <= entities.items()))
        elif depth and path.is_dir():
            yield from _images_in(path, sidecars, depth - 1)


def _sidecars_in(folder: Path) -> list[tuple[Path, dict]]:
    found = [(path, _entities(path)) for suffix in ("json", "bval") for path in sorted(folder.glob(f"[!.]*.{suffix}"))]
    return sorted((item for item in found if "suffix" in item[1]), key=lambda item: len(item[1]))


def _entities(path: Path) -> dict[str, Any]:
    matches = {entity.name: entity.regex.search(f"/{path.name}") for entity in _known_entities()}
    return {name: match[1] for name, match in matches.items() if match}


@cache
def _known_entities() -> list[Any]:
    try:
        from bids.layout.models import Config
    except ImportError:
        raise InputError("A cohort needs PyBIDS and Dask. In the checkout, run: pip install '.[cluster]'") from None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return [entity for name, entity in Config.load("bids").entities.items() if name not in _NOT_IN_NAMES]
