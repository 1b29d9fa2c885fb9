"""The Review section: a run's verdict and views, with the tools that both modules share."""

from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

from suscept.errors import InputError
from suscept.io.tables import shown
from suscept.jobs.results import Result, open_result
from suscept.panels import exports, widgets
from suscept.panels.cohort import Cohort
from suscept.panels.comparison import ComparisonTools
from suscept.panels.context import Context, Steps
from suscept.panels.dialogs import ask_folder, ask_new_file
from suscept.panels.maps import MapList
from suscept.panels.roi_editor import RoiEditor
from suscept.panels.roi_tables import RoiTableView
from suscept.report.page import heading
from suscept.scene.runs import Run, loading, runs

_GRADES = {"Good": "#009E73", "Fair": "#E69F00"}
_MAIN_FIGURES = (
    "lncc_before",
    "lncc_after",
    "largest_shift_mm",
    "rotation_degrees",
    "translation_mm",
    "folded_voxels",
    "voxels_at_limit",
    "residual_percent",
    "field_error_ppm",
    "chi_sd_ppm",
    "mask_ml",
    "condition_number",
)


class Review:
    """`views` is the module that holds this panel's `VIEWS` and `starting_point`."""

    def __init__(self, context: Context, command: str, views: ModuleType, actions: list[Any]) -> None:
        self._context, self._command, self._views = context, command, views
        self._shown: Any = None
        self.runs, self.figures = widgets.combo(), widgets.new_table()
        self.verdict, self.warnings, self.caption = widgets.label(), widgets.label(), widgets.label(quiet=True)
        self.runs.activated.connect(context.slot(self._run_picked))
        self.figures.horizontalHeader().hide()
        self.view_buttons = {
            v.title: widgets.button(v.title, context.slot(partial(self.show, v.title))) for v in views.VIEWS
        }
        for button in self.view_buttons.values():
            button.setCheckable(True)
        self.buttons = {
            title: widgets.button(title, context.slot(action))
            for title, action in {
                "Delete": self._delete,
                "Save result…": self._save,
                "Export report…": self._report,
            }.items()
        }
        self._result = widgets.column(
            widgets.row(self.runs, self.buttons["Delete"]),
            self.verdict,
            self.warnings,
            widgets.button_grid(list(self.view_buttons.values())),
            self.caption,
            *actions,
            self.figures,
        )
        self.maps = MapList(context)
        self.roi_tables = RoiTableView(context, self.maps)
        self.roi_editor = RoiEditor(context, self.maps, self.roi_tables)
        self.comparison, self.cohort = ComparisonTools(context, self.maps), Cohort(context, command, self.add)
        self.parts = {
            title: widgets.Section(title, parts, unfolded=False, minor=True)
            for title, parts in {
                "Maps to measure": [self.maps.widget],
                "ROIs and contrast": [self.roi_editor.widget, self.roi_tables.widget],
                "Comparison and k-space": [self.comparison.widget],
                "Cohort": [self.cohort.widget],
            }.items()
        }
        self.buttons["Open result…"] = widgets.button("Open result…", context.slot(self._open))
        files = widgets.row(*(self.buttons[title] for title in ("Open result…", "Save result…", "Export report…")))
        self.widget = widgets.column(self._result, files, *(part.widget for part in self.parts.values()))

    @property
    def run(self) -> Run | None:
        node, known = self._context.state.node.GetNodeReference("run"), runs(self._command)
        return next((run for run in known if run.node is node), known[-1] if known else None)

    @property
    def view(self) -> str:
        return self._context.state.get("view", self._views.VIEWS[0].title)

    def add(self, result: Result, title: str = "") -> Steps:
        command = result.record["command"]
        if command != self._command:
            raise InputError(
                f"{result.folder} is a result of `suscept {command}`. This panel shows those of {self._command}."
            )
        method = next(step["method"] for step in result.record["steps"] if step["name"] in ("Field", "Inversion"))
        title = title or method + " refined" * any(step["name"] == "Refinement" for step in result.record["steps"])
        taken = {run.title for run in runs("epi", "qsm")}
        title = next(name for n in range(1, len(taken) + 2) if (name := title + f" {n}" * (n > 1)) not in taken)
        run = yield from loading(result, title)
        self._context.state.node.SetNodeReferenceID("run", run.node.GetID())
        self.show(self.view)

    def open_cohort(self, folder: Path) -> None:
        self.parts["Cohort"].unfold()
        self.cohort.open(folder)

    def show(self, title: str) -> None:
        run, views = self.run, self._context.views
        self._context.refresh_soon()
        fitting = [view for view in self._views.VIEWS if run and view.fits(run)]
        if run is None or not fitting:
            return
        view = next((view for view in fitting if view.title == title), fitting[0])
        # The slices stay where the user left them, while they still show this head.
        grid, point = run.volume(view.needs[0]), views.position()
        if point is None or not grid.contains(point) or self._shown is None or not self._shown.same_grid(grid):
            point = self._views.starting_point(run) if self._views.VIEWS[0].fits(run) else grid.centre
        self._shown = grid.header()
        self._context.state.set("view", view.title)
        view.show(run, views, point)

    def show_again(self) -> None:
        self._shown = None
        self.show(self.view)

    def rest(self) -> None:
        self.roi_editor.rest()
        self.roi_tables.rest()

    def refresh(self) -> None:
        run = self.run
        self._result.setVisible(run is not None)
        widgets.set_available(self.buttons["Save result…"], "" if run else "There is no result yet.")
        if run is not None:
            self._describe(run)
        for part in (self.maps, self.roi_tables, self.roi_editor, self.comparison, self.cohort):
            part.refresh()

    def _describe(self, run: Run) -> None:
        record = run.record
        widgets.fill_combo(
            self.runs, [(other.title, other.node.GetID()) for other in runs(self._command)], run.node.GetID()
        )
        widgets.set_text(self.verdict, record["verdict"], _GRADES.get(record["verdict"].split(":")[0], "#D55E00"))
        widgets.set_text(self.warnings, "\n".join(record["warnings"]), _GRADES["Fair"])
        rows = [(heading(key), shown(record["quality"][key], 3)) for key in _MAIN_FIGURES if key in record["quality"]]
        rows.append(("Computed in", f"{record['seconds']['compute']:.1f} s on {record['device']}"))
        widgets.fill_table(self.figures, ("", ""), rows)
        for view in self._views.VIEWS:
            self.view_buttons[view.title].setChecked(view.title == self.view)
            widgets.set_available(self.view_buttons[view.title], "" if view.fits(run) else view.unavailable)
            if view.title == self.view:
                widgets.set_text(self.caption, view.caption)

    def _run_picked(self) -> None:
        self._context.state.node.SetNodeReferenceID("run", widgets.chosen(self.runs))
        self.show(self.view)

    def _delete(self) -> None:
        if self.run is not None:
            self.run.remove()
            self.show(self.view)

    def _open(self) -> None:
        for folder in ask_folder("Open a result"):
            self._context.in_steps(self.add(open_result(folder), Path(folder).name))

    def _save(self) -> None:
        path = ask_new_file("Save the result as a folder", self.run.title if self.run else "")
        if path and self.run:
            exports.save_run(self.run, path)
            self._context.say(f"Saved in {path}.")

    def _report(self) -> None:
        path = ask_new_file("Export a report", "report.html", "Web pages (*.html)")
        if path:
            exports.write_report(
                path, self.run, self.roi_tables.sections() + self.comparison.sections(), self.roi_tables.steps()
            )
            self._context.say(f"Saved as {path}.")
