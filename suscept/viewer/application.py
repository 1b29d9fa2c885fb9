"""Starting the viewer."""

import signal
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from suscept.lessons.catalogue import LESSONS
from suscept.viewer import core
from suscept.viewer.qt_adapter import ensure_qt

ensure_qt()

import qt  # noqa: E402

from suscept.viewer.window import Viewer  # noqa: E402

_kept_alive: list[Any] = []


def open_viewer(scratch: Path, device: str = "auto") -> Viewer:
    """Once for the process. Uses the QApplication that is already there, if any."""
    _kept_alive.append(qt.QApplication.instance() or qt.QApplication(["suscept"]))
    core.start(scratch)
    viewer = Viewer(scratch, device)
    _kept_alive.append(viewer)
    viewer.window.show()
    return viewer


def show(files: Sequence[str], lesson: str | None, device: str, scratch: Path) -> int:
    viewer = open_viewer(scratch, device)
    viewer.panel.context.attempt(lambda: viewer.open(list(files)))
    if lesson:
        viewer.select(LESSONS[lesson].module).open_lesson(lesson)
    application = qt.QApplication.instance()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *ignored: application.quit())
    # Python sees a signal only while it runs.
    heartbeat = qt.QTimer()
    heartbeat.timeout.connect(lambda: None)
    heartbeat.start(300)
    try:
        return int(application.exec())
    finally:
        viewer.close()
