"""`compare`: maps against a reference, in space and in k-space."""

import re
import time
from dataclasses import dataclass
from typing import Annotated

from suscept import progress
from suscept.io.images import load_single
from suscept.jobs.draft import Draft
from suscept.jobs.job import Job
from suscept.jobs.request import Option, Request
from suscept.measure.display import DIFFERENCE, KSPACE, Look
from suscept.outcome import Outcome, Step
from suscept.outputs import Output
from suscept.report.page import Section


@dataclass(frozen=True, kw_only=True)
class CompareRequest(Request):
    """A panel turns `spectra` off, because it makes those that it shows itself."""

    command = "compare"

    reference: Annotated[str, Option("the map that is taken as right", "REFERENCE", positional=True, is_input=True)]
    maps: Annotated[tuple[str, ...], Option("the maps to judge", "MAP", positional=True, is_input=True)]
    mask: Annotated[str | None, Option("compare only inside it", "FILE", is_input=True)] = None
    keep_offset: Annotated[bool, Option("do not take out each image's mean first")] = False
    spectra: bool = True


def compare_maps(request: CompareRequest, draft: Draft) -> Outcome:
    """Writes the tables of metrics, and each map's difference from the reference."""
    from suscept.measure.kspace import kspace
    from suscept.measure.maps import named_maps
    from suscept.measure.metrics import compare

    reference = load_single(request.reference, request.voxel_size)
    maps = named_maps(request.maps, request.voxel_size)
    mask = load_single(request.mask, request.voxel_size) if request.mask else None
    started = time.perf_counter()
    with progress.span("Comparing", 0, 0.6):
        comparison = compare(reference, maps, mask, keep_offset=request.keep_offset)
    seconds = time.perf_counter() - started

    draft.extras["tables"] = {"metrics": comparison.metrics, "slices": comparison.slices, "cone": comparison.angles}
    for name, rows in draft.extras["tables"].items():
        draft.add_table(name, rows)
    draft.add_image("mask", reference.like(comparison.mask))
    if request.spectra:
        draft.add_image("kspace_of_reference", kspace(comparison.reference))
    for place, (name, difference) in enumerate(comparison.differences.items()):
        progress.report("Writing the differences", 0.6 + 0.4 * place / len(maps))
        key = re.sub(r"[^\w.-]+", "_", name)
        if f"difference_{key}" in draft.images:
            key += f"_{place + 1}"
        draft.add_image(f"difference_{key}", difference)
        if request.spectra:
            of_map, of_difference = comparison.spectra(name)
            draft.add_image(f"kspace_{key}", of_map)
            draft.add_image(f"kspace_of_difference_{key}", of_difference)

    def sections() -> list[Section]:
        from suscept.report.measurements import comparison_sections

        return comparison_sections(comparison)

    draft.add_sections(sections)
    best = min(comparison.metrics, key=lambda row: row["rmse"])
    return Outcome(
        steps=(Step("Comparison", "within the mask", {"means_removed": not request.keep_offset}),),
        quality={"voxels": best["voxels"]},
        summary=f"{best['map']} is closest to the reference, with an NRMSE of {best['nrmse']:.1f} %.",
        remarks=comparison.remarks,
        seconds=seconds,
    )


JOB = Job(
    title="Comparison of maps",
    summary="Compare maps with a reference, in space and in k-space.",
    request=CompareRequest,
    function=compare_maps,
    outputs=(
        Output("mask", "mask", Look("Mask")),
        Output("difference_*", "", DIFFERENCE),
        Output("kspace_*", "", KSPACE),
    ),
)
