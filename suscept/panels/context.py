"""What every section of one panel shares: its state, its messages, and its one job at a time."""

import shutil
from collections import deque
from collections.abc import Callable, Generator
from pathlib import Path
from typing import Any

import qt

from suscept.errors import InputError
from suscept.jobs.requests import Request
from suscept.jobs.results import Result
from suscept.panels import widgets
from suscept.panels.host import Session
from suscept.panels.state import State
from suscept.panels.worker_client import Job

_ERROR, _NOTICE = "#D55E00", "#0072B2"

Steps = Generator[None, None, None]


class Context:
    """`refresh` brings every section up to date with the scene; `edited` follows a change of input or method."""

    def __init__(self, session: Session, module: str, refresh: Callable[[], None], edited: Callable[[], None]) -> None:
        self.session, self.views, self.edited = session, session.views, edited
        self.state = State(module, edited)
        self.message, self.bar = widgets.label(), qt.QProgressBar()
        self.cancel_button = widgets.button("Cancel", self.slot(self.cancel))
        self.bar.setRange(0, 100)
        self._running = widgets.row(self.bar, self.cancel_button)
        self.status = widgets.column(self._running, self.message)
        self._running.hide()
        self.say("")
        self._job: Job | None = None
        self._steps: deque[Steps] = deque()
        self._stepper, self._refresher = qt.QTimer(), widgets.delayed(self.slot(refresh, clear=False))
        self._stepper.timeout.connect(self.slot(self._step, clear=False))

    @property
    def busy(self) -> bool:
        return self._job is not None or bool(self._steps)

    def say(self, text: str, *, error: bool = False) -> None:
        widgets.set_text(self.message, text, _ERROR if error else _NOTICE)

    def attempt(self, action: Callable[[], Any]) -> None:
        try:
            action()
        except InputError as error:
            self.say(str(error), error=True)
        except MemoryError:
            self.say("The memory ran out. Delete runs that you no longer need.", error=True)

    def slot(self, action: Callable[[], Any], *, clear: bool = True) -> Callable[..., None]:
        """For a signal: ignores its arguments, which differ between bindings, and shows bad input as a message."""

        def call(*ignored: Any) -> None:
            if clear:
                self.say("")
            self.attempt(action)

        return call

    def refresh_soon(self) -> None:
        """Many changes to the scene make one refresh."""
        if not self._refresher.isActive():
            self._refresher.start(0)

    def run(self, build: Callable[[Path], Request], finish: Callable[[Result], Steps]) -> None:
        """`build` makes a request in a scratch folder, and `finish` takes its result into the scene."""
        folder = self.session.new_folder()
        try:
            request = build(folder)
            self.work(
                {"task": "run", "request": request.table()}, lambda r: finish(Result(Path(request.output), r)), folder
            )
        except BaseException:
            shutil.rmtree(folder, ignore_errors=True)
            raise

    def work(self, message: dict[str, Any], finish: Callable[[Any], Steps], scratch: Path | None = None) -> None:
        if self.busy:
            raise InputError("Another job is running. Wait for it, or cancel it.")

        def steps(reply: dict[str, Any]) -> Steps:
            try:
                if reply["event"] == "done":
                    yield from finish(reply["result"])
                else:
                    self.say(str(reply.get("message", "Cancelled. Nothing was changed.")), error="message" in reply)
            finally:
                if scratch:
                    shutil.rmtree(scratch, ignore_errors=True)

        def ended(reply: dict[str, Any]) -> None:
            self._job = None
            self.in_steps(steps(reply))
            self.attempt(self._step)

        self._job = Job(message, ended, self.show_progress)
        self.show_progress("Starting", 0)
        self.session.worker.submit(self._job)
        self.refresh_soon()

    def in_steps(self, steps: Steps) -> None:
        """Run a generator one step at a time, with the interface alive in between."""
        self._steps.append(steps)
        self._stepper.start(0)

    def show_progress(self, stage: str, fraction: float) -> None:
        self._running.show()
        self.bar.setValue(round(100 * fraction))
        self.bar.setFormat(stage)

    def cancel(self) -> None:
        if self._job is not None:
            self.session.worker.cancel(self._job)
        while self._steps:
            self._steps.popleft().close()
        self._settle()

    def close(self) -> None:
        self.cancel()
        self._refresher.stop()

    def _step(self) -> None:
        try:
            if self._steps:
                next(self._steps[0])
                return
        except StopIteration:
            self._steps.popleft()
        except BaseException:
            self._steps.popleft()
            self._settle()
            raise
        self._settle()

    def _settle(self) -> None:
        if not self._steps:
            self._stepper.stop()
        self._running.setVisible(self.busy)
        self.refresh_soon()
