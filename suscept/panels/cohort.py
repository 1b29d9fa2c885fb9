"""Stepping through the cases of a cohort."""

from collections.abc import Callable
from pathlib import Path

from suscept.errors import InputError
from suscept.io.tables import Row
from suscept.jobs.cohort.summary import read_summary
from suscept.jobs.results import Result, open_result
from suscept.panels import widgets
from suscept.panels.context import Context, Steps
from suscept.panels.dialogs import ask_folder
from suscept.scene import nodes
from suscept.scene.runs import runs


class Cohort:
    """`add` takes a result into the scene. Only one case is kept there at a time."""

    def __init__(self, context: Context, command: str, add: Callable[[Result, str], Steps]) -> None:
        self._context, self._command, self._add = context, command, add
        self._folder = Path()
        self._rows: list[Row] = []
        self.cases = widgets.combo()
        self.cases.activated.connect(context.slot(lambda: self._step(0)))
        self.previous = widgets.button("Previous", context.slot(lambda: self._step(-1)))
        self.next = widgets.button("Next", context.slot(lambda: self._step(1)))
        self.open_button = widgets.button("Open a cohort…", context.slot(self._ask))
        self._stepping = widgets.column(self.cases, widgets.row(self.previous, self.next))
        self.widget = widgets.column(self.open_button, self._stepping)

    def open(self, folder: Path) -> None:
        rows = [row for row in read_summary(folder) if row["command"] == self._command]
        if not rows:
            raise InputError(f"{folder} holds no {self._command.upper()} run. Open it in the other module.")
        self._folder, self._rows = folder, rows
        items = [(row["run"] + " (failed)" * (row["status"] == "failed"), str(n)) for n, row in enumerate(rows)]
        widgets.fill_combo(self.cases, items, "0")
        self._step(0)

    def refresh(self) -> None:
        self._stepping.setVisible(bool(self._rows))
        busy = "A case is loading." if self._context.busy else ""
        widgets.set_available(self.previous, busy or ("" if self.cases.currentIndex > 0 else "This is the first case."))
        widgets.set_available(
            self.next, busy or ("" if self.cases.currentIndex < len(self._rows) - 1 else "This is the last.")
        )

    def _ask(self) -> None:
        for folder in ask_folder("Open the folder that `suscept batch` wrote"):
            self.open(Path(folder))

    def _step(self, change: int) -> None:
        self.cases.setCurrentIndex(self.cases.currentIndex + change)
        self._context.in_steps(self._load(self._rows[self.cases.currentIndex]))
        self._context.refresh_soon()

    def _load(self, row: Row) -> Steps:
        # Even for a failed case: the last one's images must not pass for this one's.
        for run in runs(self._command):
            if nodes.note(run.node, "cohort"):
                run.remove()
        if row["status"] == "failed":
            raise InputError(f"{row['run']} failed: {row['cause']}")
        yield from self._add(open_result(self._folder / row["result"]), row["run"])
        nodes.set_note(runs(self._command)[-1].node, "cohort", True)
