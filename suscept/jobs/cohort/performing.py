"""One run of a cohort, as a worker does it."""

import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from suscept.checks import Remarks
from suscept.errors import InputError
from suscept.io.atomic import make_folder, write_whole
from suscept.io.images import open_series
from suscept.io.tables import Row
from suscept.jobs.catalogue import job_named
from suscept.jobs.checksums import input_files
from suscept.jobs.cohort.derivatives import write_derivatives
from suscept.jobs.cohort.task import CohortTask
from suscept.jobs.kinds.atlas import AtlasRequest
from suscept.jobs.privacy import without_folders
from suscept.jobs.request import Request
from suscept.jobs.results import RECORD, Result, open_result
from suscept.jobs.run import run
from suscept.measure.display import centre_of
from suscept.process import release_freed_memory, tune_process
from suscept.record import SOFTWARE, Record

# A request's fields that do not change its result.
_INCIDENTAL = ("device", "overwrite")


def perform(task: CohortTask) -> Row:
    """Never raises for one subject's fault: the row says what went wrong."""
    assert task.request is not None
    # Dask tells glibc to hand back all it frees, which doubles the time of a run.
    tune_process()
    try:
        with _share_of_machine(task.request.device, task.threads) as device:
            return _performed(task, replace(task.request, device=device))
    except InputError as error:
        return task.row("failed", str(error))
    except Exception as error:
        return task.row("failed", f"An unexpected error stopped the run: {error!r}. Please report it.")
    finally:
        release_freed_memory()


def _performed(task: CohortTask, request: Request) -> Row:
    result, fresh = _finished(request)
    record = result.details
    row = task.row("done" if fresh else "unchanged")
    write_derivatives(task, result)
    thumbnail = task.output / row["thumbnail"]
    if fresh or not thumbnail.is_file():
        _write_thumbnail(result, thumbnail)
    remarks = record.remarks
    verdict = record.verdict
    roi_values: Row = {}
    if task.atlas is not None and record.command == "qsm" and "magnitude" in record.images:
        roi_values, placement = _roi_values(result, task.atlas, request)
        # The row's ROI values are only as good as the atlas's placement.
        remarks += placement
        if remarks.grade is not record.grade:
            verdict = remarks.verdict("")
    row["grade"] = remarks.grade.value
    row["verdict"] = verdict
    row["checks"] = "; ".join(f"{check.name}: {check.grade}" for check in remarks.worst_first)
    row["warnings"] = " ".join(remarks.warnings)
    row["compute_seconds"] = record.compute_seconds
    numbers = {name: value for name, value in record.quality.items() if type(value) in (int, float)}
    return row | numbers | roi_values


@contextmanager
def _share_of_machine(device: str, threads: int | None) -> Iterator[str]:
    """Each GPU takes one run at a time; a run that finds them all busy uses its share of the CPU."""
    import torch
    from filelock import FileLock, Timeout

    torch.set_num_threads(threads or int(os.environ.get("OMP_NUM_THREADS") or 1))
    cards = [f"cuda:{number}" for number in range(torch.cuda.device_count())]
    if torch.backends.mps.is_available():
        cards.append("mps")
    for card in cards:
        if device != "auto" and not card.startswith(device):
            continue
        identity = re.sub(r"\W", "-", f"{os.environ.get('CUDA_VISIBLE_DEVICES', '')}-{card}")
        try:
            lock = FileLock(Path(tempfile.gettempdir()) / f"suscept-{identity}.lock").acquire(timeout=0)
        except (Timeout, PermissionError):
            continue
        with lock:
            yield card
        return
    yield "cpu"


def _finished(request: Request) -> tuple[Result, bool]:
    """The result, and whether it had to be computed."""
    if not request.overwrite and (Path(request.output) / RECORD).is_file():
        with suppress(InputError):
            earlier = open_result(request.output)
            if _unchanged(earlier, request):
                return earlier, False
    return run(replace(request, overwrite=True)), True


def _unchanged(earlier: Result, request: Request) -> bool:
    record = earlier.details
    wanted = without_folders(Record(command=request.command, inputs=input_files(request), request=request.table()))
    compared = [key for key in {*wanted.request, *record.request} if key not in _INCIDENTAL]
    return (
        record.software == SOFTWARE
        and all(record.request.get(key) == wanted.request.get(key) for key in compared)
        and all((earlier.folder / name).is_file() for name in record.files)
        and record.inputs == wanted.inputs
    )


def _write_thumbnail(result: Result, path: Path) -> None:
    from suscept.report.sections import output_column
    from suscept.report.slices import thumbnail

    job = job_named(result.details.command)
    # A series' first volume stands for all.
    image = open_series(result.folder / f"{job.main_image}.nii.gz").load([0])
    image = replace(image, array=np.abs(image.array)) if np.iscomplexobj(image.array) else image
    column = output_column(job.output(job.main_image), {job.main_image: image})
    make_folder(path.parent)
    write_whole(path, thumbnail(column, centre_of(np.abs(image.array), image)))


def _roi_values(result: Result, atlas: tuple[str, ...], request: Request) -> tuple[Row, Remarks]:
    """Each ROI's mean susceptibility, and what the atlas's placement has to say."""
    from suscept.measure.statistics import roi_table

    placing = AtlasRequest(
        image=str(result.folder / "magnitude.nii.gz"),
        atlas=atlas,
        output=f"{result.folder}_atlas",
        device=request.device,
        report=request.report,
    )
    placed, _ = _finished(placing)
    names = {int(label): name for label, name in placed.details.extras["label_names"].items()}
    rois = roi_table(result.image("chi"), placed.image("labels"), names=names).rois
    values: Row = {"reference": result.details.images["chi"].reference}
    values |= {f"{roi['name']} mean_ppm": roi["mean"] for roi in rois}
    return values, placed.details.remarks
