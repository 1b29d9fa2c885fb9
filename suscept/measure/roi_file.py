"""ROIs and their contrast pairs as one JSON file. Positions are RAS millimetres."""

import json
import math
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from suscept.errors import InputError
from suscept.io.atomic import write_whole
from suscept.io.images import Source, load
from suscept.io.names import read_names, segments_of
from suscept.io.text import read_json
from suscept.io.versions import check_format
from suscept.limits import check_size, require_memory
from suscept.measure.regions import Ball, Region, Segment, segments_from
from suscept.volume import Volume

FORMAT = 1

Pairs = list[tuple[int, int]]


def save_rois(path: Path, regions: Sequence[Region], pairs: Pairs) -> None:
    """A segment's mask is stored as the lengths of its runs in C order, starting with a run outside."""
    entries = []
    for region in regions:
        if isinstance(region, Ball):
            entries.append(asdict(region))
            continue
        flat = region.mask.array.ravel()
        runs = np.diff([0, *np.flatnonzero(np.diff(flat, prepend=False)), flat.size]).tolist()
        mask = {"shape": region.mask.shape, "affine": region.mask.affine.tolist(), "runs": runs}
        entries.append({"label": region.label, "name": region.name, "mask": mask})
    write_whole(path, json.dumps({"format": FORMAT, "rois": entries, "pairs": pairs}).encode())


def load_regions(source: Source, names: dict[int, str] | str | Path | None = None) -> tuple[list[Region], Pairs]:
    """From an ROI file, a label map or a Slicer segmentation. Only an ROI file has pairs."""
    if isinstance(source, str | Path) and str(source).lower().endswith(".json"):
        return _read_roi_file(Path(source))
    image = load(source).label_map()
    given = read_names(Path(names)) if isinstance(names, str | Path) else names or {}
    segments = segments_of(image)
    if image.frames > 1 and not segments:
        raise InputError(f"{image.name} holds {image.frames} volumes. Give a label map with one.")
    regions: list[Region] = []
    for layer in range(image.frames):
        # Overlapping segments lie in layers, whose values start again from 1.
        offset = max((region.label for region in regions), default=0)
        own = {value + offset: name for place, value, name in segments if place == layer}
        labels = image.frame(layer)
        regions += segments_from(labels.like(np.where(labels.array > 0, labels.array + offset, 0)), own | given)
    return regions, []


def _read_roi_file(path: Path) -> tuple[list[Region], Pairs]:
    table = read_json(path)
    check_format(table, FORMAT, str(path))
    try:
        regions = [_region(entry, str(path)) for entry in table["rois"]]
        pairs = [(int(roi), int(background)) for roi, background in table["pairs"]]
        labels = {region.label for region in regions}
        if len(labels) < len(regions) or not labels >= {label for pair in pairs for label in pair}:
            raise ValueError("its labels repeat, or a pair names a missing one")
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{path} is not a whole ROI file ({error}). Save the ROIs again.") from None
    return regions, pairs


def _region(entry: dict[str, Any], where: str) -> Region:
    label, name = int(entry["label"]), str(entry["name"])
    if "mask" in entry:
        shape, affine = [int(size) for size in entry["mask"]["shape"]], _numbers(entry["mask"]["affine"], (4, 4))
        check_size(where, shape)
        require_memory(40.0 * math.prod(shape), where)
        runs = [int(run) for run in entry["mask"]["runs"]]
        if len(shape) != 3 or sum(runs) != math.prod(shape) or abs(np.linalg.det(affine)) < 1e-9:
            raise ValueError(f"the mask of {name} is damaged")
        return Segment(label, name, Volume(np.repeat(np.arange(len(runs)) % 2 == 1, runs).reshape(shape), affine))
    normal = None if entry.get("normal") is None else tuple(_numbers(entry["normal"], (3,)).tolist())
    radius = float(_numbers(entry["radius"], ()))
    if radius <= 0 or (normal and np.linalg.norm(normal) < 1e-6):
        raise ValueError(f"{name} has no size or direction")
    return Ball(label, name, tuple(_numbers(entry["centre"], (3,)).tolist()), radius, normal)


def _numbers(values: Any, shape: tuple[int, ...]) -> np.ndarray:
    array = np.array(values, float)
    if array.shape != shape or not (np.abs(array) < 1e6).all():
        raise ValueError(f"{values!r} is no position or size")
    return array
