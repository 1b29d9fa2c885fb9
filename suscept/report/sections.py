"""The sections of a report that show a result's images."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from suscept.measure.display import CHI, Look, centre_of, head_of
from suscept.outputs import Output, output_named
from suscept.report.page import Section
from suscept.report.slices import Column, slices
from suscept.volume import Volume

# More would be too small to read on a printed page.
COLUMNS_IN_A_PICTURE = 5


def output_column(output: Output, images: Mapping[str, Volume], outputs: Sequence[Output] = ()) -> Column:
    """One of a result's images as it is declared to look. `images` and `outputs` hold those that it refers to."""
    volume = images[output.name].frame(0)
    within = images[output.within].frame(0) if output.within in images else None
    if output.same_window_as in images:
        limits = output_column(output_named(outputs, output.same_window_as), images).limits
    else:
        limits = output.look.limits(volume.array, None if within is None else within.array)
    if within is not None and output.look.colours != "gray":
        volume = replace(volume, array=np.where(head_of(within.array), volume.array, np.nan))
    return Column(volume, output.look, limits, images.get(output.outline))


def map_column(title: str, volume: Volume) -> Column:
    """For any image: a susceptibility map gets the usual window."""
    look = replace(CHI, title=title) if volume.metadata.get("Units") == "ppm" else Look(title)
    return Column(volume, look, look.limits(volume.array))


def output_sections(
    outputs: Sequence[Output], images: Mapping[str, Volume], point: np.ndarray, notes: Mapping[str, str]
) -> list[Section]:
    """Three planes through an RAS point, for each image whose declaration names a section."""
    groups: dict[str, list[Column]] = {}
    for declared in outputs:
        for name in images:
            output = output_named([declared], name)
            if output.section:
                groups.setdefault(output.section, []).append(output_column(output, images, outputs))
    sections = []
    for title, columns in groups.items():
        reference = columns[0].volume.metadata.get("Reference")
        note = notes.get(title, "")
        if reference:
            note = f"Referenced to the {reference}. {note}"
        starts = range(0, len(columns), COLUMNS_IN_A_PICTURE)
        drawn = [slices(columns[start : start + COLUMNS_IN_A_PICTURE], point) for start in starts]
        sections.append(Section(title, note, drawn))
    return sections


def image_pictures(images: Sequence[tuple[Look, Volume]], outline: Volume | None = None) -> list[Section]:
    """Images on one grid side by side, through the middle of the outline or else of the first."""
    first = images[0][1]
    interest = first.array > np.nanmean(first.array) if outline is None else outline.array > 0
    columns = [Column(volume, look, look.limits(volume.array), outline) for look, volume in images]
    return [Section("Images", "", [slices(columns, centre_of(interest, first))])]
