"""ROI statistics and contrast-to-noise ratios. What cannot be computed is None, with the reason in `note`."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from suscept.errors import InputError
from suscept.io.images import Source, load, load_single
from suscept.io.series import Series
from suscept.io.sidecar import stem
from suscept.io.tables import Row
from suscept.measure.regions import Region
from suscept.measure.roi_file import Pairs, load_regions
from suscept.volume import Volume

CNR_COLUMNS = ("map", "roi", "background", "cnr", "cnr_se", "contrast", "unit", "roi_name", "background_name", "note")


@dataclass(frozen=True)
class RoiTables:
    """`rois` has a row for each map and ROI, and `contrasts` one for each map and pair."""

    rois: list[Row]
    contrasts: list[Row]
    warnings: tuple[str, ...] = ()


def roi_table(
    maps: Source | Sequence[Source] | Mapping[str, Source],
    labels: Source,
    *,
    names: dict[int, str] | str | Path | None = None,
    background: int | str | None = None,
    pairs: Sequence[tuple[int | str, int | str]] = (),
    mask: Source | None = None,
    voxel_size: Sequence[float] | None = None,
) -> RoiTables:
    """Statistics of each ROI in each map, and CNR = |mean(ROI) - mean(background)| / SD(background).

    Args:
        maps: One image, several, or several by name.
        labels: A label map, a Slicer segmentation, or an ROI file saved from the panel.
        names: The labels' names, or a file of them.
        background: A label's value or name, to pair with every other ROI.
        pairs: Further (ROI, background) pairs.
        mask: Voxels outside it are not counted. Our own susceptibility maps carry their mask with them.
        voxel_size: Millimetres, for MATLAB files.
    """
    volumes = named_maps(maps, voxel_size)
    warnings = [sentence for volume in volumes.values() for sentence in volume.finite().warnings]
    if not str(labels).lower().endswith(".json"):
        labels = load_single(labels, voxel_size) if str(labels).lower().endswith(".mat") else load(labels)
        for volume in volumes.values():
            warnings += labels.frame(0).finite().matched_to(volume, order=0).warnings
    regions, chosen = load_regions(labels, names)
    if mask is not None:
        valid = load_single(mask, voxel_size).finite()
        for name, volume in volumes.items():
            placed = valid.matched_to(volume, order=0)
            volumes[name] = replace(volume, array=np.where(placed.array > 0, volume.array, np.nan))
            warnings += placed.warnings
    if background is not None:
        behind = _label_of(background, regions)
        chosen += [(region.label, behind) for region in regions if region.label != behind]
    chosen += [(_label_of(roi, regions), _label_of(behind, regions)) for roi, behind in pairs]
    tables = measure(volumes, regions, list(dict.fromkeys(chosen)))
    return replace(tables, warnings=tuple(dict.fromkeys(warnings)))


def named_maps(
    maps: Source | Sequence[Source] | Mapping[str, Source], voxel_size: Sequence[float] | None = None
) -> dict[str, Volume]:
    """Named by their files, with as much of the folders as it takes to tell them apart."""
    if isinstance(maps, Mapping):
        return {name: load_single(source, voxel_size) for name, source in maps.items()}
    sources = [maps] if isinstance(maps, str | Path | Volume | Series) else maps
    volumes = [load_single(source, voxel_size) for source in sources]
    paths = [Path(volume.name).absolute() for volume in volumes]
    for depth in range(3):
        names = ["/".join([*path.parts[-1 - depth : -1], stem(path)]) for path in paths]
        if len(set(names)) == len(names):
            return dict(zip(names, volumes))
    return {f"{stem(path)} {place + 1}": volume for place, (path, volume) in enumerate(zip(paths, volumes))}


def measure(
    maps: Mapping[str, Volume], regions: Sequence[Region], pairs: Pairs, reference: Region | None = None
) -> RoiTables:
    """With a `reference`, values are given less its mean in the same map."""
    rois: list[Row] = []
    contrasts: list[Row] = []
    for name, volume in maps.items():
        rows: dict[int, Row] = {region.label: {"map": name} | region_statistics(volume, region) for region in regions}
        level = None if reference is None else rows[reference.label]["mean"]
        for row in rows.values() if reference is not None and level is not None else ():
            row |= {key: row[key] - level for key in ("mean", "median") if row[key] is not None}
            row["reference"] = f"mean of {reference and reference.name}"
        rois += rows.values()
        contrasts += [_contrast(rows[roi], rows[background]) for roi, background in pairs]
    return RoiTables(rois, contrasts)


def valid_values(volume: Volume, region: Region) -> tuple[np.ndarray, int]:
    """The region's values that count, and how many of its voxels were left out."""
    values = volume.array[region.voxels(volume)].astype(float)
    # A referenced map is exactly zero only outside its mask.
    valid = np.isfinite(values) & ((values != 0) | ("Reference" not in volume.metadata))
    return values[valid], int((~valid).sum())


def region_statistics(volume: Volume, region: Region) -> Row:
    values, left_out = valid_values(volume, region)
    count = len(values)
    notes = ["no voxel of the map lies in this ROI" if not count else "one voxel has no SD" if count == 1 else ""]
    notes += [f"{left_out} voxels outside the map's mask or not numbers were left out"] * bool(left_out)
    return {
        "label": region.label,
        "name": region.name,
        "voxels": count,
        "mean": float(values.mean()) if count else None,
        "sd": (float(values.std(ddof=1)) if np.ptp(values) else 0.0) if count > 1 else None,
        "median": float(np.median(values)) if count else None,
        "volume_mm3": float(count * abs(np.linalg.det(volume.affine[:3, :3]))),
        "voxels_left_out": left_out,
        "unit": volume.metadata.get("Units", "unknown"),
        "reference": volume.metadata.get("Reference", "not stated"),
        "note": "; ".join(filter(None, notes)),
    }


def _contrast(roi: Row, background: Row) -> Row:
    """The standard error is the delta method's, for independent voxels; smoothing makes the true one larger."""
    contrast = cnr = error = None
    note = ""
    if not roi["voxels"] or not background["voxels"]:
        note = f"the {'background' if roi['voxels'] else 'ROI'} is empty"
    else:
        contrast = roi["mean"] - background["mean"]
        if not background["sd"]:
            note = "the background has one voxel" if background["sd"] is None else "the background has no variance"
        else:
            cnr, count = abs(contrast) / background["sd"], background["voxels"]
            if roi["sd"] is None:
                note = "one voxel gives no standard error"
            else:
                of_means = (roi["sd"] / background["sd"]) ** 2 / roi["voxels"] + 1 / count
                error = math.sqrt(of_means + cnr**2 / (2 * (count - 1)))
    labels, names = (roi["label"], background["label"]), (roi["name"], background["name"])
    return dict(zip(CNR_COLUMNS, (roi["map"], *labels, cnr, error, contrast, roi["unit"], *names, note)))


def _label_of(wanted: int | str, regions: Sequence[Region]) -> int:
    text = str(wanted).strip().lower()
    found = [r.label for r in regions if text == str(r.label)] or [r.label for r in regions if text == r.name.lower()]
    if len(found) != 1:
        known = ", ".join(f"{r.label}" + (f" ({r.name})" if r.name != str(r.label) else "") for r in regions[:40])
        raise InputError(f"{wanted!r} names {len(found)} of the ROIs. Give one of: {known}.")
    return found[0]
