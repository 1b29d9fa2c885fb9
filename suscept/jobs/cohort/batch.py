"""Planning a study's runs, and running them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from suscept import progress
from suscept.epi.choices import MATCHING_MODEL
from suscept.errors import InputError
from suscept.io.tables import Row
from suscept.jobs.catalogue import request_from
from suscept.jobs.cohort.bids import subjects
from suscept.jobs.cohort.cluster import connected, performed
from suscept.jobs.cohort.dataset import describe_dataset, refuse_foreign_files
from suscept.jobs.cohort.discovery import find_work
from suscept.jobs.cohort.settings import Settings
from suscept.jobs.cohort.summary import worst_first, write_summary
from suscept.jobs.cohort.task import CohortTask
from suscept.jobs.kinds.atlas import AtlasRequest
from suscept.methods import DEFAULTS
from suscept.record import Table

_MOST_WORKERS = 4096
# What a series corrected with a measured field map has in place of a method.
_MEASURED = "measured"
_FROM_T1 = "fromT1"


@dataclass(frozen=True, kw_only=True)
class Batch:
    """`atlas` is None for no atlas, and empty for CIT168. `threads` is for each worker.

    `use_t1` corrects the series that no field serves from the subject's T1.
    """

    study: Path
    output: Path
    settings: Settings = field(default_factory=Settings)
    participants: tuple[str, ...] = ()
    atlas: tuple[str, ...] | None = None
    use_t1: bool = False
    workers: int | None = None
    threads: int | None = None
    scheduler: str | None = None
    device: str = "auto"
    overwrite: bool = False
    report: bool = True

    def __post_init__(self) -> None:
        # Workers have other working folders.
        object.__setattr__(self, "study", Path(self.study).resolve())
        object.__setattr__(self, "output", Path(self.output).resolve())
        if self.atlas:
            AtlasRequest(image="-", output="-", atlas=self.atlas)
            object.__setattr__(self, "atlas", tuple(str(Path(path).resolve()) for path in self.atlas))
        if self.output.is_relative_to(self.study):
            within = self.output.relative_to(self.study).parts
            if not within or within[0].startswith("sub-"):
                problem = f"{self.output} is the study's own data. Choose another folder, such as its derivatives."
                raise InputError(problem, about="output")
        for name, count in (("workers", self.workers), ("threads", self.threads)):
            if count is not None and not 0 < count <= _MOST_WORKERS:
                raise InputError(f"The number of {name} must be from 1 to {_MOST_WORKERS}.", about=name)


def plan(batch: Batch) -> Iterator[CohortTask]:
    """Every run, found as it is needed. One with no request cannot be done, and its work says why."""
    for subject, images in subjects(batch.study, batch.participants):
        for work in find_work(images, use_t1=batch.use_t1):
            task = CohortTask(work=work, subject=subject, study=batch.study, output=batch.output, atlas=batch.atlas)
            tables = batch.settings.qsm if work.command == "qsm" else batch.settings.epi
            if not tables:
                continue
            if not work.inputs:
                yield task
            elif work.command == "apply":
                task = replace(task, method=_MEASURED, label=_MEASURED)
                yield _with_request(task, batch, {"jacobian": tables[0].get("jacobian", True)})
            elif "t1" in work.inputs:
                task = replace(task, method=MATCHING_MODEL, label=_FROM_T1)
                yield _with_request(task, batch, {"jacobian": tables[0].get("jacobian", True)})
            else:
                yield from (_with_method(task, batch, choices) for choices in tables)


def _with_method(task: CohortTask, batch: Batch, choices: Table) -> CohortTask:
    default = DEFAULTS["qsm"] if task.work.command == "qsm" else DEFAULTS["epi"]
    method = Path(choices.get("method", default))
    # Training calls every model `model.safetensors`, so its folder is what tells it apart.
    short = Path(method.parent.name, method.name)
    label = re.sub(r"[^A-Za-z0-9]", "", method.parent.name + method.stem)
    if choices.get("refine"):
        label += "Refined"
    located = method.resolve() if method.suffix else method
    return _with_request(replace(task, method=short.as_posix(), label=label), batch, choices | {"method": str(located)})


def _with_request(task: CohortTask, batch: Batch, choices: Table) -> CohortTask:
    shared = {
        "command": task.work.command,
        "output": str(batch.output / task.result_folder),
        "device": batch.device,
        "overwrite": batch.overwrite,
        "report": batch.report,
    }
    return replace(task, request=request_from(shared | choices | task.work.inputs))


def run_batch(batch: Batch) -> list[Row]:
    """Run what is not finished, and write `summary.csv` and `report.html`. Returns its own rows, the worst first."""
    runnable = [task.request is not None for task in plan(batch)]
    if not runnable:
        raise InputError(f"{batch.study} holds no echo-planar series and no gradient echo. Check its file names.")
    refuse_foreign_files(batch.output)
    if batch.atlas is not None:
        _check_atlas(batch.atlas)
    describe_dataset(batch.output, batch.study)
    rows: list[Row] = []
    if any(runnable):
        with connected(batch.scheduler, batch.workers, batch.threads, sum(runnable)) as (client, threads):
            for row in performed(client, (replace(task, threads=threads) for task in plan(batch))):
                rows.append(row)
                progress.report(f"{len(rows)} of {len(runnable)} runs", len(rows) / len(runnable))
    else:
        rows = [task.row_without_a_run() for task in plan(batch)]
    write_summary(batch.output, rows, report=batch.report)
    return worst_first(rows)


def _check_atlas(files: tuple[str, ...]) -> None:
    """A bad atlas would fail every run, and a download should happen once."""
    from suscept.anatomy.atlas import cit168, own_atlas

    if files:
        own_atlas(*files)
    else:
        cit168()
