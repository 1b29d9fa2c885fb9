"""What each kind of result shows in its report."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from suscept.measure import charts
from suscept.measure.display import DIFFERENCE, KSPACE, Look, centre_of, head_of, look_of, nuclei_level
from suscept.measure.kspace import kspace
from suscept.measure.metrics import Comparison
from suscept.measure.regions import Region
from suscept.measure.statistics import RoiTables
from suscept.outcome import Step
from suscept.report import pictures
from suscept.report.page import Section
from suscept.report.pictures import Column
from suscept.volume import Volume

ROI_STEP = Step("ROI statistics", "voxels whose centres lie in each ROI", {"cnr": "|mean difference| / background SD"})
_COLUMNS_IN_A_PICTURE = 4
_MASKED = ("local_field", "residual", "total_field", "r2star", "anisotropy")


def column(name: str, volume: Volume, within: Volume | None = None, outline: Volume | None = None) -> Column:
    look = look_of(name)
    limits = look.limits(volume.array, None if within is None else within.array)
    if within is not None and look.colours != "gray":
        volume = replace(volume, array=np.where(head_of(within.array), volume.array, np.nan))
    return Column(volume, look, limits, outline)


def map_column(title: str, volume: Volume) -> Column:
    """For any image: a susceptibility map gets the usual window."""
    look = replace(look_of("chi"), title=title) if volume.metadata.get("Units") == "ppm" else Look(title)
    return Column(volume, look, look.limits(volume.array))


def _alike(columns: list[Column]) -> list[Column]:
    return [replace(item, limits=columns[0].limits) for item in columns]


def epi_pictures(images: Mapping[str, Volume]) -> list[Section]:
    corrected, field = images["corrected"], "field_hz" if "field_hz" in images else "shift"
    point = centre_of(images["difference_before"].array ** 2, corrected)
    scans = _alike([column(name, images[name]) for name in ("corrected", "first", "second")])
    scans = scans[1:] + scans[:1] + ([column("t1", images["t1"])] if "t1" in images else [])
    differences = _alike([column(name, images[name], corrected) for name in ("difference_before", "difference_after")])
    maps = [
        column(field, images[field], corrected),
        column("jacobian", images["jacobian"], corrected, images["unreliable"]),
    ]
    return [
        Section("Images", "Slices pass through the worst of the distortion.", [pictures.slices(scans, point)]),
        Section(
            "Difference and field",
            "Both differences are on one scale. Outlines on the Jacobian mark where the field reaches its limit.",
            [pictures.slices(differences + maps, point)],
        ),
    ]


def qsm_pictures(images: Mapping[str, Volume]) -> list[Section]:
    mask = images["mask"]
    point = nuclei_level(mask)
    groups = {
        "Map": ("chi", "local_field", "residual"),
        "Earlier steps": ("magnitude", "phase", "total_field"),
        "Other images": ("swi", "minip", "r2star", "chi33", "anisotropy"),
    }
    notes = {
        "Map": f"Referenced to the {images['chi'].metadata['Reference']}. Little anatomy should stay unexplained.",
        "Earlier steps": "The outline is the final mask." * ("magnitude" in images),
    }
    result = []
    for title, names in groups.items():
        columns = [
            column(n, images[n], mask if n in _MASKED else None, mask if n == "magnitude" else None)
            for n in names
            if n in images
        ]
        if columns:
            result.append(Section(title, notes.get(title, ""), [pictures.slices(columns, point)]))
    return result


def image_pictures(images: Mapping[str, Volume], outline: Volume | None = None) -> list[Section]:
    first = next(iter(images.values()))
    point = centre_of(first.array > np.nanmean(first.array) if outline is None else outline.array > 0, first)
    return [Section("Images", "", [pictures.slices([column(n, v, None, outline) for n, v in images.items()], point)])]


def roi_sections(maps: Mapping[str, Volume], regions: Sequence[Region], tables: RoiTables) -> list[Section]:
    columns = []
    for name, volume in list(maps.items())[:_COLUMNS_IN_A_PICTURE]:
        outline = np.zeros(volume.shape, np.int32)
        for place, region in enumerate(regions):
            outline[region.voxels(volume)] = place + 1
        columns.append(replace(map_column(name, volume), outline=volume.like(outline)))
    point = regions[len(regions) // 2].centre if regions else columns[0].volume.centre
    rois = [{k: v for k, v in row.items() if k not in ("label", "voxels_left_out")} for row in tables.rois]
    result = [Section("ROIs", "", [pictures.slices(columns, point, (2, 1))], rois)]
    if tables.contrasts:
        order = ("map", "roi_name", "background_name", "contrast", "unit", "cnr", "cnr_se", "note")
        rows = [{key: row[key] for key in order} for row in tables.contrasts]
        note = "CNR is |mean(ROI) - mean(background)| / SD(background). Its standard error assumes independent voxels."
        result.append(Section("Contrast", note, [pictures.charts([charts.cnr_chart(tables.contrasts)])], rows))
    return result


def comparison_sections(comparison: Comparison) -> list[Section]:
    reference = comparison.reference
    point, shown = centre_of(comparison.mask, reference), map_column("Reference", reference)
    note = "NRMSE and HFEN are percentages, and pSNR is in dB. A slope below 1 means that the map reads low."
    result = [Section("Comparison", note, [pictures.charts(charts.comparison_charts(comparison))], comparison.metrics)]
    for name, difference in comparison.differences.items():
        own = replace(shown, volume=difference.like(difference.array + reference.array, **reference.metadata))
        reach = (shown.limits[1] - shown.limits[0]) / 3
        columns = [
            shown,
            replace(own, look=replace(shown.look, title=name)),
            Column(difference, DIFFERENCE, (-reach, reach)),
        ]
        spectra = {"Reference": kspace(reference), "Difference": kspace(difference)}
        planes = _alike(
            [Column(k, replace(KSPACE, title=title), KSPACE.limits(k.array)) for title, k in spectra.items()]
        )
        figures = [pictures.slices(columns, point, (2, 1)), pictures.kspace_planes(planes)]
        result.append(Section(f"{name} against the reference", "Dashes mark the dipole's cone of zeros.", figures))
    return result
