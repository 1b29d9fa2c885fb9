"""Running a request."""

import time
from collections.abc import Callable
from importlib import import_module
from pathlib import Path

from suscept import progress
from suscept.errors import InputError
from suscept.io.images import Source, open_series, with_metadata
from suscept.jobs.requests import Request
from suscept.jobs.results import Draft, Result, checksums, drafting
from suscept.report.page import Section, page

# A runner fills the draft, and returns what makes the report's own sections.
Pictures = Callable[[], list[Section]]

# Named, not imported: measuring needs no torch.
_RUNNERS = {
    "epi": "epi_jobs",
    "apply": "epi_jobs",
    "qsm": "qsm_jobs",
    "register": "registration_jobs",
    "atlas": "registration_jobs",
    "roi": "measure_jobs",
    "compare": "measure_jobs",
}


def run(request: Request) -> Result:
    """Do the work and write its result folder, whole or not at all."""
    started = time.perf_counter()
    try:
        with drafting(request) as draft:
            runner = getattr(import_module(f"suscept.jobs.{_RUNNERS[request.command]}"), f"run_{request.command}")
            with progress.span("Starting", 0, 0.85):
                pictures = runner(request, draft)
            _finish(draft, pictures, started)
    except MemoryError:
        name = request.inputs()[0][1]
        raise InputError(
            f"The memory ran out while working on {name}. Close other programs, or crop the image."
        ) from None
    return Result(Path(request.output), draft.record)


def _finish(draft: Draft, pictures: Pictures, started: float) -> None:
    draft.record |= {"inputs": checksums(draft.request), "request": draft.request.table()}
    if draft.request.report:
        progress.report("Writing the report", 0.9)
        draft.add_file("report.html", page(draft.record, pictures()))
    progress.report("Saving", 0.99)
    draft.record["seconds"]["total"] = round(time.perf_counter() - started, 3)


def source(request: Request, path: str) -> Source:
    """An input, with the facts that the request adds to it."""
    facts = request.sidecars.get(path)
    return with_metadata(open_series(path, request.voxel_size), facts) if facts else path
