"""`roi`: measuring ROIs and their contrast."""

import time
from dataclasses import dataclass
from typing import Annotated

from suscept.errors import InputError
from suscept.io.images import Source, load_single
from suscept.io.tables import counted
from suscept.jobs.draft import Draft
from suscept.jobs.job import Job
from suscept.jobs.request import Option, Request
from suscept.outcome import Outcome, Step
from suscept.report.page import Section

ROI_STEP = Step("ROI statistics", "voxels whose centres lie in each ROI", {"cnr": "|mean difference| / background SD"})


@dataclass(frozen=True, kw_only=True)
class RoiRequest(Request):
    """The arguments of `suscept.roi_table`, as paths and text."""

    command = "roi"

    maps: Annotated[tuple[str, ...], Option("the images to measure", "MAP", positional=True, is_input=True)]
    labels: Annotated[str, Option("a label map, segmentation or ROI file", "FILE", is_input=True)]
    names: Annotated[str | None, Option("a table of the labels' names", "FILE", is_input=True)] = None
    background: Annotated[str | None, Option("pair every other ROI with this one", "LABEL")] = None
    pairs: Annotated[tuple[str, ...], Option("ROI:BACKGROUND", "A:B", flag="pair", repeats=True)] = ()
    mask: Annotated[str | None, Option("count only voxels inside it", "FILE", is_input=True)] = None

    def validate(self) -> None:
        for pair in self.pairs:
            if pair.count(":") != 1:
                problem = f"The pair {pair!r} is not ROI:BACKGROUND. Give two label values or names, as in 12:2."
                raise InputError(problem, about="pairs")


def measure_rois(request: RoiRequest, draft: Draft) -> Outcome:
    """Writes `roi.csv` and `cnr.csv`."""
    from suscept.measure.maps import named_maps
    from suscept.measure.roi_file import load_regions
    from suscept.measure.statistics import CNR_COLUMNS, roi_table

    maps = named_maps(request.maps, request.voxel_size)
    labels: Source = request.labels
    if request.labels.lower().endswith(".mat"):
        labels = load_single(request.labels, request.voxel_size)
    pairs = []
    for pair in request.pairs:
        roi, background = pair.split(":")
        pairs.append((roi, background))
    started = time.perf_counter()
    tables = roi_table(
        maps,
        labels,
        names=request.names,
        background=request.background,
        pairs=pairs,
        mask=request.mask,
        voxel_size=request.voxel_size,
    )
    seconds = time.perf_counter() - started
    draft.add_table("roi", tables.rois)
    draft.add_table("cnr", tables.contrasts, CNR_COLUMNS)

    def sections() -> list[Section]:
        from suscept.report.measurements import roi_sections

        return roi_sections(maps, load_regions(labels, request.names)[0], tables)

    draft.add_sections(sections)
    roi_count = len(tables.rois) // len(maps)
    pair_count = len(tables.contrasts) // len(maps)
    measured = f"{counted(roi_count, 'ROI')} and {counted(pair_count, 'pair')}"
    return Outcome(
        steps=(ROI_STEP,),
        quality={"maps": len(maps), "rois": roi_count, "pairs": pair_count},
        summary=f"{measured} were measured in {counted(len(maps), 'map')}.",
        remarks=tables.remarks,
        seconds=seconds,
    )


JOB = Job(
    title="ROI measurements",
    summary="Measure ROIs and their contrast-to-noise ratios.",
    request=RoiRequest,
    function=measure_rois,
)
