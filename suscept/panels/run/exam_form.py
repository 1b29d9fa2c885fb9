"""A whole exam: the plan of `suscept exam`, and running it."""

from collections.abc import Callable
from pathlib import Path

from suscept.io.exam import is_collection, is_one_series, split_choice
from suscept.jobs.exam.plan import ExamRequest, Plan
from suscept.jobs.results import Result
from suscept.panels import widgets
from suscept.panels.context import Steps
from suscept.panels.run.form import Finished, JobForm
from suscept.panels.run.sources import SourcePicker
from suscept.panels.worker_client import Reply
from suscept.record import Table
from suscept.scene.i18n import tr as _


class ExamForm(JobForm):
    """`series` lists every series with what becomes of it, and `steps` the runs."""

    request_class = ExamRequest
    title = _("Process a whole exam")
    scan_fields = ("folder",)
    key_prefix = "exam_"
    inspection_task = "plan"

    def add_controls(self) -> None:
        folder = SourcePicker(self.context, "exam_folder", _("A folder, a zip or a DICOMDIR"), from_scene=False)
        self.add_picker("folder", _("Exam"), folder)
        self.direction = self.add_direction(_("That of each pair's first scan, and of the other series."))
        self.use_t1 = self.add_switch("use_t1", _("Correct series that have no field from the T1"), part="input")
        self.series = self.add_widget(widgets.new_table(), "input")
        self.steps = self.add_widget(widgets.label(), "input")
        self._wants_direction = False
        self._offers_t1 = False
        self._descriptions: dict[str, str] = {}

    def missing(self) -> str:
        return "" if self.pickers["folder"].is_set else _("Choose the scanner's export, or drop it here.")

    def take_scans(self, paths: list[str]) -> None:
        self.forget_subject()
        self.pickers["folder"].set_paths(paths)

    def take_plan(self, plan: Plan, export: str) -> None:
        """Choose an export whose plan is known already."""
        self.take_scans([export])
        self._show_plan(plan)

    def hidden_fields(self) -> set[str]:
        is_asked = self._wants_direction or widgets.chosen(self.direction)
        hidden = super().hidden_fields() | (set() if is_asked else {"pe"})
        return hidden | (set() if self._offers_t1 or self.use_t1.checked else {"use_t1"})

    def inspected(self, reply: Reply | None) -> Table:
        plan = Plan.from_table(reply.result) if reply and reply.result else Plan((), ())
        self._show_plan(plan)
        if reply is None:
            return {}
        if reply.error is not None:
            return {"problem": str(reply.error), "about": reply.error.about}
        found: Table = {"warnings": list(plan.notices), "axes": plan.axes}
        if self._wants_direction and plan.runs:
            found["warnings"].append(_("With a direction, more series can be corrected."))
        elif self._wants_direction:
            found |= {"problem": _("These scans do not record their phase-encoding direction."), "about": "pe"}
        elif not plan.runs and plan.offers_t1:
            problem = _("It holds no reversed pair or field map. Its T1 can correct its scans roughly.")
            found |= {"problem": problem, "about": "use_t1"}
        elif not plan.runs:
            found |= {"problem": _("It holds no reversed pair, field map or gradient echo with phase."), "about": ""}
        return found

    def launch(self, finish: Callable[[Finished], Steps]) -> None:
        descriptions = self._descriptions

        def ended(folder: Path, runs: list[Table]) -> Steps:
            done = [run for run in runs if run["record"]]
            results = {run["name"]: Result(folder / "result" / run["name"], run["record"]) for run in done}
            failures = {run["name"]: run["problem"] for run in runs if not run["record"]}
            return finish(Finished(results, failures, descriptions))

        self.context.work_in_folder(lambda folder: {"task": "exam", "request": self.request(folder).table()}, ended)

    def _show_plan(self, plan: Plan) -> None:
        self._wants_direction = _lacks_direction(plan)
        self._offers_t1 = plan.offers_t1
        self._descriptions = {run.name: run.title for run in plan.runs}
        rows = [(row.series, row.action) for row in plan.rows]
        widgets.fill_table(self.series, (_("Series"), _("What is done")), rows)
        widgets.wrap_last_column(self.series)
        for place, row in enumerate(plan.rows):
            widgets.set_tip(self.series.item(place, 0), f"{row.series} ({row.kind})")
        widgets.set_text(self.steps, "\n".join(f"{number}. {run.title}" for number, run in enumerate(plan.runs, 1)))


def _lacks_direction(plan: Plan) -> bool:
    return any(row.about == "pe" for row in plan.rows)


def could_be_exam(path: str) -> bool:
    """A folder, a zip or a DICOMDIR, in which no one series is picked."""
    whole, choice = split_choice(path)
    return is_collection(path) and not choice and not is_one_series(whole)


def is_one_scan(plan: Plan, command: str) -> bool:
    """Whether an export holds only an input of the job `command`, whose own form offers more than an exam's."""
    if _lacks_direction(plan) or (plan.offers_t1 and command == "epi"):
        return False
    if plan.runs:
        return [run.command for run in plan.runs] == [command]
    # A map can also start from files that an exam has no use for, such as a field and its mask.
    return len(plan.rows) <= 1 or command == "qsm"
