"""`suscept batch`."""

import sys
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from suscept.checks import Grade
from suscept.cli.commands import Commands, add_command
from suscept.cli.terminal import progress_bar
from suscept.io.tables import counted
from suscept.record import Table

if TYPE_CHECKING:
    from suscept.jobs.cohort.batch import Batch


def add_to(commands: Commands) -> None:
    command = add_command(commands, "batch", "Run a whole BIDS study.", ("output", "device", "report"))
    command.add_argument(
        "--overwrite", action="store_true", help="also redo unchanged runs; outdated results are always replaced"
    )
    command.add_argument("study", metavar="BIDS_DIR")
    command.add_argument("--participant-label", dest="participants", nargs="+", action="extend", metavar="LABEL")
    command.add_argument("--dry-run", action="store_true", help="list the runs and write nothing")
    command.add_argument("--settings", metavar="FILE", help="exported from a panel")
    command.add_argument("--epi-method", nargs="+", metavar="NAME", help="one or several; none skips EPI")
    command.add_argument("--qsm-method", nargs="+", metavar="NAME", help="one or several; none skips QSM")
    command.add_argument("--use-t1", action="store_true", help="correct series that have no field from the T1")
    command.add_argument("--atlas", nargs="+", metavar="FILE", help="cit168, or T1 LABELS [NAMES]: adds ROI values")
    command.add_argument("--workers", type=int, metavar="N", help="local processes (default: as many as fit)")
    command.add_argument("--threads", type=int, metavar="N", help="for each worker")
    command.add_argument("--scheduler", metavar="ADDRESS", help="use this Dask cluster instead")
    command.set_defaults(perform=run_study)


def run_study(
    study: str,
    output: str,
    *,
    participants: Sequence[str] = (),
    dry_run: bool = False,
    settings: str = "",
    epi_method: Sequence[str] = (),
    qsm_method: Sequence[str] = (),
    use_t1: bool = False,
    atlas: Sequence[str] | None = None,
    workers: int | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    device: str = "auto",
    overwrite: bool = False,
    report: bool = True,
) -> int:
    from suscept.jobs.cohort.batch import Batch
    from suscept.jobs.cohort.settings import Settings, read_settings

    chosen = read_settings(Path(settings)) if settings else Settings()
    chosen = replace(chosen, epi=_with_methods(chosen.epi, epi_method), qsm=_with_methods(chosen.qsm, qsm_method))
    atlas_files = None
    if atlas is not None:
        atlas_files = () if [name.lower() for name in atlas] == ["cit168"] else tuple(atlas)
    batch = Batch(
        study=Path(study),
        output=Path(output),
        settings=chosen,
        participants=tuple(participants),
        atlas=atlas_files,
        use_t1=use_t1,
        workers=workers,
        threads=threads,
        scheduler=scheduler,
        device=device,
        overwrite=overwrite,
        report=report,
    )
    return _print_plan(batch) if dry_run else _run(batch)


def _with_methods(tables: list[Table], names: Sequence[str]) -> list[Table]:
    """One table of request fields for each named method, from the one table that settings hold."""
    if not names:
        return tables
    if list(names) == ["none"]:
        return []
    (base,) = tables
    chosen = []
    for name in dict.fromkeys(names):
        # A method's parameters mean nothing to another method.
        options = base.get("options", {}) if name == base.get("method") else {}
        chosen.append(base | {"method": name, "options": options})
    return chosen


def _print_plan(batch: "Batch") -> int:
    from suscept.jobs.cohort.batch import plan

    runs = 0
    for place, task in enumerate(plan(batch), 1):
        if task.request:
            runs += 1
            print(f"{place}. {task.name}: {', '.join(Path(path).name for _, path in task.request.inputs())}")
        else:
            print(f"{place}. {task.name}: {'skipped' if task.work.skipped else 'cannot run'}. {task.work.cause}")
    print(f"{counted(runs, 'run')} found. Nothing was written.")
    return 0


def _run(batch: "Batch") -> int:
    from suscept.jobs.cohort.batch import run_batch

    with progress_bar():
        rows = run_batch(batch)
    for row in rows:
        if row["cause"]:
            print(f"{row['status'].capitalize()}: {row['run']}: {row['cause']}", file=sys.stderr)
        elif row["grade"] != Grade.GOOD:
            print(f"Warning: {row['run']}: {row['verdict']}", file=sys.stderr)
    counts = Counter(row["status"] for row in rows)
    tally = ", ".join(f"{counts[status]} {status}" for status in ("done", "unchanged", "failed", "skipped"))
    print(f"{tally}. See {batch.output}")
    nothing_ran = counts["skipped"] == len(rows)
    return 1 if counts["failed"] or nothing_ran else 0
