"""The sections of a map's report that say iron or calcium, where, and how much."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from suscept.anatomy.nuclei_names import NUCLEI
from suscept.errors import InputError
from suscept.io.tables import Row, counted
from suscept.measure.display import CHI, Look, centre_of, nuclei_level
from suscept.measure.nuclei_table import NUCLEI_FILE, nuclei_rows
from suscept.measure.two_colours import FULL_DIAMAGNETIC_PPM, FULL_PARAMAGNETIC_PPM, two_colours
from suscept.qsm.derived.candidates import ACCEPTED, FINDINGS_FILE, REJECTED, Finding, read_findings
from suscept.report.page import Section
from suscept.report.pictures import draw_slice, png
from suscept.report.slices import Column, cut
from suscept.volume import AxisOrder, Volume, bounding_box

_SIMULATION_ONLY = "This was validated on simulation only."
# The table lists them all.
_MOST_PICTURED = 8
# A close-up reaches this many of its focus's diameters from the centre, and at least this many voxels.
_CLOSE_UP_DIAMETERS = 2.5
_CLOSE_UP_VOXELS = 14
# Wide and even about zero, so that a bleed and a calcification stand out alike.
_FOCUS_LOOK = Look(CHI.title, window=(-0.25, 0.25))
# Axial, coronal and axial again, each through these nuclei, with this much around all the labels.
_NUCLEI_PLANES = ((2, "putamen"), (1, "pallidum"), (2, "red nucleus"))
_NUCLEI_MARGIN_MM = 10
_CLOSE_UPS = {"chi": _FOCUS_LOOK, "swi": Look("SWI"), "magnitude": Look("Magnitude")}


def clinical_sections(images: Mapping[str, Volume], tables: Mapping[str, bytes]) -> list[Section]:
    """Those for which a result has the images and the CSV files."""
    sections = []
    if FINDINGS_FILE in tables:
        sections.append(_findings_section(tables[FINDINGS_FILE], images))
    if {"nuclei", "chi"} <= set(images):
        sections.append(nuclei_section(images, is_sound=NUCLEI_FILE in tables))
    if {"chi_paramagnetic", "chi_diamagnetic", "mask"} <= set(images):
        sections.append(_sources_section(images))
    return sections


def _findings_section(table: bytes, images: Mapping[str, Volume]) -> Section:
    title = "Candidates for review"
    try:
        findings = read_findings(table)
    except InputError as error:
        # A table that was edited by hand must not keep the rest of a result from being saved.
        return Section(title, str(error))
    if not findings:
        note = "No small round focus stands out. That rules none out: small, faint and superficial ones are missed."
        return Section(title, f"{note} {_SIMULATION_ONLY}")
    statuses = [finding.status for finding in findings]
    note = (
        f"{counted(len(findings), 'candidate')}: {statuses.count(ACCEPTED)} accepted, {statuses.count(REJECTED)} "
        "rejected. Blood is paramagnetic and calcium diamagnetic. Values are against the tissue around each focus, "
        f"and the total depends less on the voxel's size than the peak does. {_SIMULATION_ONLY}"
    )
    pictured = [finding for finding in findings if finding.status != REJECTED][:_MOST_PICTURED]
    pictures = [_close_ups(pictured, images)] if pictured and "chi" in images else []
    return Section(title, note, pictures, [_finding_row(finding) for finding in findings])


def _finding_row(finding: Finding) -> Row:
    return {
        "number": finding.number,
        "kind": finding.kind,
        "R, A, S (mm)": [round(coordinate, 1) for coordinate in finding.point],
        "diameter_mm": finding.diameter_mm,
        "peak_ppm": finding.peak_ppm,
        "Total (ppm × mm³)": finding.total_ppm_mm3,
        "status": finding.status,
    }


def _close_ups(findings: Sequence[Finding], images: Mapping[str, Volume]) -> bytes:
    """An axial close-up of each focus, one row an image."""
    names = [name for name in _CLOSE_UPS if name in images]
    height = 1.22 * len(names) + 0.3
    figure = Figure(figsize=(10, height), dpi=110, facecolor="black")
    grid = figure.add_gridspec(
        len(names), _MOST_PICTURED, left=0.03, right=1, bottom=0, top=1 - 0.3 / height, wspace=0.03, hspace=0.03
    )
    for row, name in enumerate(names):
        volume = AxisOrder.canonical(images[name]).apply(images[name])
        look = _CLOSE_UPS[name]
        low, high = look.limits(volume.array)
        for place, finding in enumerate(findings):
            values, (across, up) = cut(volume, finding.point, 2)
            column, line = (np.linalg.inv(volume.affine) @ [*finding.point, 1])[:2]
            # In millimetres, with the patient's right on the left.
            x = (volume.shape[0] - 0.5 - column) * across
            y = (line + 0.5) * up
            reach = max(_CLOSE_UP_DIAMETERS * finding.diameter_mm, _CLOSE_UP_VOXELS * across)
            extent = (0, values.shape[1] * across, 0, values.shape[0] * up)
            axes = figure.add_subplot(grid[row, place])
            axes.imshow(values, "gray", vmin=low, vmax=high, origin="lower", extent=extent, interpolation="bilinear")
            axes.add_patch(Circle((x, y), finding.diameter_mm / 2 + 3 * across, fill=False, color="#F0E442", lw=0.7))
            axes.set(xlim=(x - reach, x + reach), ylim=(y - reach, y + reach))
            axes.set_axis_off()
            if row == 0:
                axes.set_title(f"{finding.number} {finding.kind}", color="white", fontsize=8)
            if place == 0:
                axes.text(
                    -0.15, 0.5, look.title, color="white", size=8, rotation=90, va="center", transform=axes.transAxes
                )
    return png(figure)


def nuclei_section(images: Mapping[str, Volume], *, is_sound: bool) -> Section:
    """The outlines of the image "nuclei" on "chi", and their values if they passed their check."""
    pictures = [_outlines(images["chi"], images["nuclei"])] if images["nuclei"].array.any() else []
    if not is_sound:
        return Section("Deep nuclei", "These labels do not look like nuclei, so no values are stated.", pictures)
    reference = images["chi"].metadata.get("Reference")
    note = f"Referenced to the {reference}. " if reference else ""
    note += f"A network drew these outlines: look at them before you use the values. {_SIMULATION_ONLY}"
    titles = {"r2star_per_s": "R2* (1/s)"}
    rows = [
        {titles.get(key, key): round(value, 3) if isinstance(value, float) else value for key, value in row.items()}
        for row in nuclei_rows(images)
    ]
    return Section("Deep nuclei", note, pictures, rows)


def _outlines(chi: Volume, labels: Volume) -> bytes:
    box = bounding_box(labels.array > 0, np.ceil(_NUCLEI_MARGIN_MM / labels.spacing).astype(int))
    labels = labels.cropped(box)
    column = Column(chi.cropped(box), CHI, CHI.limits(chi.array), labels)
    figure = Figure(figsize=(10, 3.8), dpi=110, facecolor="black")
    figure.subplots_adjust(0, 0, 1, 1, 0.02)
    for axes, (plane, nucleus) in zip(figure.subplots(1, 3), _NUCLEI_PLANES):
        draw_slice(axes, column, centre_of(np.isin(labels.array, NUCLEI[nucleus]), labels), plane, lettered=True)
    return png(figure)


def _sources_section(images: Mapping[str, Volume]) -> Section:
    point = nuclei_level(images["mask"])
    figure = Figure(figsize=(10, 3.6), dpi=110, facecolor="black")
    figure.subplots_adjust(0, 0, 1, 1, 0.02)
    for axes, plane in zip(figure.subplots(1, 3), (2, 1, 0)):
        paramagnetic, (width, height) = cut(images["chi_paramagnetic"], point, plane)
        diamagnetic = cut(images["chi_diamagnetic"], point, plane)[0]
        axes.imshow(
            two_colours(paramagnetic, diamagnetic), origin="lower", aspect=height / width, interpolation="bilinear"
        )
        axes.set_axis_off()
        axes.text(0.01, 0.5, "R" if plane else "A", color="white", fontsize=8, transform=axes.transAxes)
    note = (
        f"Paramagnetic sources are orange, in full at {FULL_PARAMAGNETIC_PPM} ppm, and diamagnetic ones blue, "
        f"in full at {FULL_DIAMAGNETIC_PPM} ppm. Tissue with both is pale. The split rests on the relaxation constant "
        f"and the R2 that are stated under Methods. {_SIMULATION_ONLY}"
    )
    return Section("Sources", note, [png(figure)])
