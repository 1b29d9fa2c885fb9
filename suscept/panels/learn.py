"""The Learn section. Lessons are computed in the worker, and only for the newest position of the sliders."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import qt

from suscept.io.tables import columns_of, shown
from suscept.lessons.catalogue import LESSONS
from suscept.lessons.frames import Frame, read_frame
from suscept.panels import widgets
from suscept.panels.context import Context
from suscept.panels.worker_client import Job
from suscept.report.page import heading
from suscept.scene import charts, nodes
from suscept.scene.kspace import as_drawn
from suscept.scene.views import Slot
from suscept.scene.volumes import add_volume, style, update_volume

# Lessons are set far from the scanner's centre, where the user's own ROIs and outlines are not.
_STAGE = np.array([0.0, 1000, 0])
_LAYOUTS = {3: "three and chart", 4: "two by two", 5: "five and chart"}
_MOST_SLIDERS = 4
_SLOW_AFTER_MS = 400


class Learn:
    """`closed` is called when a lesson gives the views back."""

    def __init__(self, context: Context, module: str, closed: Callable[[], None]) -> None:
        self._context, self._closed, self.name = context, closed, ""
        self.frame: Frame | None = None
        self._nodes: list[Any] = []
        self._job: Job | None = None
        self._outdated = False
        titles = [(lesson.title, name) for name, lesson in LESSONS.items() if lesson.module == module]
        self.lessons = widgets.combo([("Choose a lesson", ""), *titles])
        self.lessons.currentIndexChanged.connect(context.slot(lambda: self.open(widgets.chosen(self.lessons))))
        self.text, self.number, self.table, self.bar = (
            widgets.label(),
            widgets.label(),
            widgets.new_table(),
            qt.QProgressBar(),
        )
        self.sliders = [qt.QSlider(qt.Qt.Horizontal) for _ in range(_MOST_SLIDERS)]
        self._captions = [widgets.label() for _ in self.sliders]
        for slider in self.sliders:
            slider.valueChanged.connect(context.slot(self._moved))
        self.reset_button = widgets.button("Reset", context.slot(self._reset))
        self.close_button = widgets.button("Close the lesson", context.slot(self.close))
        controls = [part for pair in zip(self._captions, self.sliders) for part in pair]
        buttons = widgets.row(self.reset_button, self.close_button)
        self._body = widgets.column(self.text, *controls, self.number, self.table, buttons, self.bar)
        self.widget = widgets.column(self.lessons, self._body)
        self._body.hide()
        self._slow = widgets.delayed(self.bar.show)

    @property
    def computing(self) -> bool:
        return self._job is not None

    @property
    def values(self) -> dict[str, float]:
        described = LESSONS[self.name].sliders
        return {
            item.key: round(item.lowest + item.step * slider.value, 6) for item, slider in zip(described, self.sliders)
        }

    def open(self, name: str) -> None:
        self.close()
        if not name:
            return
        self.name, lesson = name, LESSONS[name]
        with widgets.silenced(self.lessons):
            widgets.choose(self.lessons, name)
        widgets.set_text(self.text, lesson.watch)
        widgets.set_text(self.number, "")
        for part in (self.table, self.bar):
            part.hide()
        for index, parts in enumerate(zip(self.sliders, self._captions)):
            for part in parts:
                part.setVisible(index < len(lesson.sliders))
        self._body.show()
        self._reset()

    def close(self) -> None:
        if not self.name:
            return
        job, self._job, self.name, self.frame = self._job, None, "", None
        if job is not None and self.bar.isVisible():
            self._context.session.worker.cancel(job)
        self._slow.stop()
        for node in self._nodes:
            nodes.remove(node)
        self._nodes = []
        charts.remove_chart("lesson")
        self._body.hide()
        with widgets.silenced(self.lessons):
            widgets.choose(self.lessons, "")
        self._context.views.slots = []
        self._closed()

    def _reset(self) -> None:
        for item, slider in zip(LESSONS[self.name].sliders, self.sliders):
            with widgets.silenced(slider):
                slider.setRange(0, round((item.highest - item.lowest) / item.step))
                slider.setPageStep(max(slider.maximum // 10, 1))
                slider.setValue(round((item.default - item.lowest) / item.step))
        self._moved()

    def _moved(self) -> None:
        for item, caption in zip(LESSONS[self.name].sliders, self._captions):
            caption.setText(f"{item.title}: {item.text(self.values[item.key])}")
        self._outdated = True
        if self._job is None:
            self._compute()

    def _compute(self) -> None:
        folder = self._context.session.scratch / f"lesson {self.name}"

        def ended(reply: dict[str, Any]) -> None:
            if self._job is not job:
                return
            self._job = None
            self._slow.stop()
            self.bar.hide()
            if reply["event"] == "failed":
                widgets.set_text(self.number, reply["message"], "#D55E00")
            elif reply["event"] == "done":
                frame = read_frame(reply["result"], folder)
                if self._outdated:
                    self._compute()
                self._show(frame)

        def progressed(stage: str, fraction: float) -> None:
            self.bar.setValue(round(100 * fraction))

        job = Job(
            {"task": "lesson", "name": self.name, "values": self.values, "folder": str(folder)}, ended, progressed
        )
        self._job, self._outdated = job, False
        self.bar.setValue(0)
        self._slow.start(_SLOW_AFTER_MS)
        self._context.session.worker.submit(job)

    def _show(self, frame: Frame) -> None:
        views, self.frame = self._context.views, frame
        fresh = not self._nodes or not all(node.GetScene() for node in self._nodes)
        self._nodes = [] if fresh else self._nodes
        for index, picture in enumerate(frame.pictures):
            volume = picture.volume
            if volume.metadata.get("Units") == "log10 magnitude":
                volume = as_drawn(volume, _STAGE)
            else:
                volume = replace(volume, affine=volume.affine + np.outer([*_STAGE, 0], [0, 0, 0, 1]))
            if fresh:
                self._nodes.append(add_volume(volume, picture.look.title))
                nodes.set_note(self._nodes[-1], "role", "lesson")
                self._nodes[-1].SetSaveWithScene(False)
                style(self._nodes[-1], picture.look, picture.look.limits(volume.array))
            else:
                update_volume(self._nodes[index], volume)
        if not views.slots or views.slots[0].background is not self._nodes[0]:
            slots = [Slot(n, p.orientation, point=_STAGE + p.point) for n, p in zip(self._nodes, frame.pictures)]
            views.show(_LAYOUTS[len(slots)], slots)
        if frame.chart:
            charts.show_chart(frame.chart, "lesson")
        widgets.set_text(self.number, frame.sentence, "#0072B2")
        columns = columns_of(frame.table)
        widgets.fill_table(
            self.table, [heading(c) for c in columns], [[shown(r[c], 3) for c in columns] for r in frame.table]
        )
