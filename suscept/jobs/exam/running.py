"""Running an exam's plan, and its one report."""

import traceback
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from suscept import progress
from suscept.checks import Grade
from suscept.errors import InputError
from suscept.io.atomic import make_folder, write_whole, writing
from suscept.io.exam import is_one_series
from suscept.io.images import open_series
from suscept.io.tables import counted
from suscept.jobs.catalogue import job_named
from suscept.jobs.exam.plan import ExamRequest, Plan, PlannedRun, plan_exam
from suscept.jobs.ownership import files_to_replace
from suscept.jobs.privacy import FolderEraser
from suscept.jobs.request import absolute
from suscept.jobs.results import Result
from suscept.jobs.run import run
from suscept.record import Record, Table
from suscept.report.page import render

REPORT = "report.html"
# The template writes this, so that a later run can tell our report from a file of the user's.
_REPORT_MARK = b"<!-- suscept exam -->"
# The most that is pictured of one run, where the run has them.
_PICTURED = ("original", "first", "second", "magnitude", "corrected", "chi", "shift")


@dataclass(frozen=True)
class FinishedRun:
    """A run with its record, or with the `problem` that stopped it and the fact that this is `about`."""

    planned: PlannedRun
    record: Record | None = None
    problem: str = ""
    about: str = ""

    def table(self) -> Table:
        """For JSON."""
        record = self.record.table() if self.record else None
        return {"name": self.planned.name, "record": record, "problem": self.problem, "about": self.about}


def run_exam(request: ExamRequest, plan: Plan | None = None) -> list[FinishedRun]:
    """Run the plan in order, and write the report. A run that fails stops only those that need its field."""
    plan = plan or plan_exam(request)
    if not plan.runs:
        if plan.problem_about == "pe":
            raise InputError(f"The scans of {request.folder} do not record their direction. Give it.", about="pe")
        if plan.offers_t1:
            problem = f"{request.folder} holds no reversed pair or field map. Its T1 can correct its scans roughly."
            raise InputError(problem, about="use_t1")
        raise InputError(f"{request.folder} holds no reversed pair, field map or gradient echo with phase.")
    _refuse_to_replace(request, plan)
    finished: list[FinishedRun] = []
    for index, planned in enumerate(plan.runs):
        with progress.span(planned.title, 0.95 * index / len(plan.runs), 0.95 * (index + 1) / len(plan.runs)):
            finished.append(_attempt(planned, finished))
    if request.report:
        progress.report("Writing the report", 0.95)
        write_report(request, plan, finished)
    return finished


def exam_task(task: str, request_table: object) -> Table | list[Table]:
    """For the worker: "plan" gives `Plan.table`; "exam" runs the plan and gives each `FinishedRun.table`."""
    if not isinstance(request_table, dict):
        raise InputError("The request is not understood: it names no command.")
    try:
        request = ExamRequest(**{key: value for key, value in request_table.items() if key != "command"})
    except (TypeError, AttributeError) as error:
        raise InputError(f"The request is not understood: {error}.") from None
    if task == "plan":
        return plan_exam(request).table()
    return [item.table() for item in run_exam(request)]


def _refuse_to_replace(request: ExamRequest, plan: Plan) -> None:
    """Before any work is done."""
    target = Path(request.output)
    if target.exists() and not target.is_dir():
        raise InputError(f"{target} is a file. Give a folder for the results.")
    for planned in plan.runs:
        files_to_replace(planned.request)
    report = target / REPORT
    with writing(report):
        if not (report.exists() or report.is_symlink()):
            return
        ours = report.is_file() and _REPORT_MARK in report.read_bytes()
    if request.report and not ours:
        raise InputError(f"{report} is not the report of an exam, so it will not be replaced. Choose another folder.")
    if ours and not request.overwrite:
        problem = f"{target} already holds an exam's results. Choose another folder, or ask to overwrite them."
        raise InputError(problem, about="overwrite")


def _attempt(planned: PlannedRun, earlier: Sequence[FinishedRun]) -> FinishedRun:
    if any(other.planned.name == planned.needs and other.record is None for other in earlier):
        return FinishedRun(planned, problem=f"Its field was to come from {planned.needs}, which failed.")
    try:
        return FinishedRun(planned, run(planned.request).details)
    except InputError as error:
        return FinishedRun(planned, problem=str(error), about=error.about)
    except Exception as error:
        traceback.print_exc()
        return FinishedRun(planned, problem=f"An unexpected error stopped it: {error!r}. Please report it.")


def tally(finished: Sequence[FinishedRun]) -> str:
    """One sentence, such as "3 runs: 2 good, 1 failed."."""
    outcomes = [item.record.grade.value if item.record else "failed" for item in finished]
    words = [grade.value for grade in Grade] + ["failed"]
    counts = [f"{outcomes.count(word)} {word}" for word in words if word in outcomes]
    return f"{counted(len(finished), 'run')}: {', '.join(counts)}."


def write_report(request: ExamRequest, plan: Plan, finished: Sequence[FinishedRun]) -> None:
    """`report.html` in the exam's output folder. It names no folder but those of its runs."""
    folder = Path(absolute(request.folder))
    eraser = FolderEraser([str(folder.parent if is_one_series(folder) else folder), absolute(request.output)])
    grades = [item.record.grade if item.record else Grade.UNRELIABLE for item in finished]
    page = render(
        "exam.html",
        title="Exam",
        verdict=tally(finished),
        grade=max(grades, key=lambda grade: grade.severity),
        runs=[(item, eraser.text(item.problem), _picture(item)) for item in finished],
        plan=plan,
    )
    make_folder(Path(request.output))
    write_whole(Path(request.output, REPORT), page)


def _picture(item: FinishedRun) -> bytes:
    """One axial slice of the main images. Of a series, it shows the first volume."""
    from suscept.report.sections import output_column
    from suscept.report.slices import slices

    if item.record is None:
        return b""
    job = job_named(item.planned.command)
    result = Result(Path(item.planned.request.output), item.record.table())
    images = {name: open_series(result.folder / f"{name}.nii.gz").load([0]) for name in item.record.images}
    columns = [output_column(job.output(name), images, job.outputs) for name in _PICTURED if name in images]
    return slices(columns, job.point_of_interest(images), planes=[2]) if columns else b""
