"""The sections of a report that show ROIs and comparisons."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from suscept.measure import charts
from suscept.measure.display import DIFFERENCE, KSPACE, centre_of
from suscept.measure.kspace import kspace
from suscept.measure.metrics import Comparison
from suscept.measure.regions import Region
from suscept.measure.statistics import RoiTables
from suscept.report import pictures
from suscept.report.page import Section
from suscept.report.sections import COLUMNS_IN_A_PICTURE, map_column
from suscept.report.slices import Column, slices
from suscept.volume import Volume


def roi_sections(maps: Mapping[str, Volume], regions: Sequence[Region], tables: RoiTables) -> list[Section]:
    """The ROIs' outlines on the first few maps, their statistics, and their contrasts."""
    columns = []
    for name, volume in list(maps.items())[:COLUMNS_IN_A_PICTURE]:
        outline = np.zeros(volume.shape, np.int32)
        for place, region in enumerate(regions):
            outline[region.voxels(volume)] = place + 1
        columns.append(replace(map_column(name, volume), outline=volume.like(outline)))
    point = regions[len(regions) // 2].centre if regions else columns[0].volume.centre
    rois = [{k: v for k, v in row.items() if k not in ("label", "voxels_left_out")} for row in tables.rois]
    result = [Section("ROIs", "", [slices(columns, point, (2, 1))], rois)]
    if tables.contrasts:
        order = ("map", "roi_name", "background_name", "contrast", "unit", "cnr", "cnr_se", "note")
        rows = [{key: dict(row)[key] for key in order} for row in tables.contrasts]
        note = "CNR is |mean(ROI) - mean(background)| / SD(background). Its standard error assumes independent voxels."
        result.append(Section("Contrast", note, [pictures.charts([charts.cnr_chart(tables.contrasts)])], rows))
    return result


def comparison_sections(comparison: Comparison) -> list[Section]:
    """The metrics, then each map beside the reference, in space and in k-space."""
    reference = comparison.reference
    point = centre_of(comparison.mask, reference)
    shown = map_column("Reference", reference)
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
        limits = KSPACE.limits(spectra["Reference"].array)
        planes = [Column(spectrum, replace(KSPACE, title=title), limits) for title, spectrum in spectra.items()]
        figures = [slices(columns, point, (2, 1)), pictures.kspace_planes(planes)]
        result.append(Section(f"{name} against the reference", "Dashes mark the dipole's cone of zeros.", figures))
    return result
