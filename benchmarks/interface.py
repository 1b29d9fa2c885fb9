"""How quickly the panels answer, in the viewer.

Each figure is given as the time that passed, and as the CPU time of the viewer and its worker together. Only the second
means anything on a busy machine; on an idle one it is the larger, since drawing uses every core.
"""

import os
import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")

from suscept.viewer.application import open_viewer  # isort: skip

import psutil
import qt

from common import DATA, has_scans, pair, print_table
from suscept.io.tables import Row
from suscept.lessons.catalogue import LESSONS
from suscept.measure.regions import Ball
from suscept.scene.balls import ball_nodes
from suscept.viewer.window import Viewer

SLIDER_TARGET_MS = 60
DRAG_TARGET_MS = 16
# The system counts a process's CPU time in steps of 10 ms, so it is taken over many moves.
MOVES = 24


def until_idle(viewer: Viewer) -> None:
    """Until the answer is there, and drawn."""
    while viewer.panel.pending or not viewer.session.worker.idle:
        qt.QApplication.processEvents(qt.QEventLoop.WaitForMoreEvents)
    for _ in range(2):
        qt.QApplication.processEvents()


def cpu_seconds(viewer: Viewer) -> float:
    worker = psutil.Process(viewer.session.worker.pid).cpu_times()
    return time.process_time() + worker.user + worker.system


def timed(viewer: Viewer, title: str, move: Callable[[int], None], target: int | None = None) -> Row:
    """The median of the time that passed, and the mean of the CPU time."""
    passed = []
    cpu_before = cpu_seconds(viewer)
    for step in range(MOVES):
        started = time.perf_counter()
        move(step)
        passed.append(time.perf_counter() - started)
    cpu = (cpu_seconds(viewer) - cpu_before) / MOVES
    return {"What": title, "ms": round(1000 * statistics.median(passed)), "CPU ms": round(1000 * cpu), "Target": target}


def run_a_pair(viewer: Viewer) -> Row:
    panel = viewer.select("epi")
    panel.open([str(path) for path in pair("siemens-xa30")])
    # The first run also starts the worker.
    for _ in range(2):
        until_idle(viewer)
        started = time.perf_counter()
        panel.runner.run_button.click()
        until_idle(viewer)
    beyond = time.perf_counter() - started - panel.review.run.record.compute_seconds
    return {"What": "Click to result on siemens-xa30, beyond the compute", "ms": round(1000 * beyond)}


def move_sliders(viewer: Viewer, name: str) -> Row:
    """The first two in turn, each to places where it has not been."""
    panel = viewer.select(LESSONS[name].module)
    panel.open_lesson(name)
    until_idle(viewer)

    def move(step: int) -> None:
        slider = panel.learn.sliders[step % 2]
        slider.setValue((slider.value + 1) % (slider.maximum + 1))
        until_idle(viewer)

    row = timed(viewer, f"A slider of the lesson `{name}`, to the drawn views", move, SLIDER_TARGET_MS)
    panel.learn.close()
    return row


def drag_an_roi(viewer: Viewer) -> list[Row]:
    panel = viewer.select("qsm")
    panel.pages.show("measure")
    tools = panel.review.tools
    folder = DATA / "qsm" / "challenge2016"
    tools.maps.open([str(folder / f"{name}.nii.gz") for name in ("chi_cosmos", "phs_tissue", "msk")])
    centre = list(tools.maps.volumes().values())[-1].centre
    balls = [Ball(n, f"ROI {n}", (centre[0] + 5 * n - 25, *centre[1:]), 5) for n in range(10)]
    viewer.session.rois.add(balls, [(n, 0) for n in range(1, 10)], "")
    viewer.session.views.jump_to(centre)
    until_idle(viewer)
    # It is the others' background, so every CNR changes.
    node = ball_nodes()[0]
    # As when the mouse takes hold of it.
    node.InvokeEvent(node.PointStartInteractionEvent)

    def move(step: int) -> None:
        node.SetNthControlPointPositionWorld(0, centre[0] + step, *centre[1:])
        tools.roi_tables.update()

    def move_and_draw(step: int) -> None:
        move(step)
        until_idle(viewer)

    return [
        timed(viewer, "The tables, as one of ten ROIs is dragged on three 160³ maps", move, DRAG_TARGET_MS),
        timed(viewer, "The same, with the table and all four views drawn", move_and_draw),
    ]


def main(scratch: Path) -> None:
    viewer = open_viewer(scratch)
    rows = [move_sliders(viewer, name) for name in ("field", "distortion", "dipole", "phase", "cone")]
    if has_scans("dragging an ROI, and running a pair"):
        rows += drag_an_roi(viewer)
        rows.append(run_a_pair(viewer))
    viewer.close()
    print_table(rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
