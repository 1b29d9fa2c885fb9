"""What the two panels have in common: Input, Method, Run, Review and Learn, from top to bottom."""

import re
import shutil
from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, ClassVar

import qt
import slicer

from suscept.errors import InputError
from suscept.io.text import number
from suscept.jobs.cohort.settings import export_settings
from suscept.jobs.requests import Request
from suscept.jobs.results import Result, open_result
from suscept.methods import Kind
from suscept.panels import widgets
from suscept.panels.context import Context, Steps
from suscept.panels.dialogs import ask_new_file
from suscept.panels.host import Session
from suscept.panels.learn import Learn
from suscept.panels.method_picker import MethodPicker
from suscept.panels.opening import is_cohort, is_result
from suscept.panels.preview import Preview
from suscept.panels.review import Review
from suscept.panels.sources import SourcePicker
from suscept.panels.worker_client import Job
from suscept.scene.nodes import Observers

_INSPECT_AFTER_MS = 300
_DEVICES = (("GPU if there is one", "auto"), ("CPU", "cpu"), ("CUDA", "cuda"), ("Apple GPU", "mps"))


class _DropArea(qt.QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.setAcceptDrops(True)
        self.dropped: Callable[[list[str]], None] = lambda paths: None

    def dragEnterEvent(self, event: Any) -> None:
        if event.mimeData().hasUrls():
            event.acceptProposedAction()

    def dropEvent(self, event: Any) -> None:
        self.dropped([url.toLocalFile() for url in event.mimeData().urls() if url.isLocalFile()])
        event.acceptProposedAction()


class Panel(ABC):
    """A subclass supplies the inputs and builds the request from them."""

    module: ClassVar[str]
    command: ClassVar[Kind]
    # The pickers of the scans themselves.
    scan_keys: ClassVar[tuple[str, ...]]
    review_views: ModuleType

    def __init__(self, session: Session) -> None:
        self.context = context = Context(session, self.module, self.refresh, self._edited)
        self.pickers: dict[str, SourcePicker] = {}
        self.active, self._problem = False, ""
        self._inspected: Job | None = None
        self._seen_files: list[str] = []
        self.preview = Preview(context.views)
        self.method = MethodPicker(context, self.command)
        self.summary, self.hint = widgets.label(quiet=True), widgets.label()
        self.device, self.voxel_size = widgets.combo(_DEVICES), self.text_field("voxel size", "mm, such as 1 1 2")
        widgets.choose(self.device, session.host.device)
        context.state.bind("device", self.device)
        self.run_button = widgets.button("Run", context.slot(self.run))
        self.run_button.setMinimumHeight(30)
        self.sample_button = widgets.button("Use the built-in head", context.slot(self.load_sample), "Simulated scans.")
        self.review = Review(context, self.command, self.review_views, self.review_actions())
        self.learn = Learn(context, self.command, self._lesson_closed)
        self.export_button = widgets.button("Export settings for a cohort…", context.slot(self._export_settings))
        inputs, advanced = self.build_inputs(), self.build_advanced()
        advanced_parts = [
            self.method.parameters,
            *advanced,
            widgets.form([("Device", self.device)]),
            self.export_button,
        ]
        self.advanced = widgets.Section("Advanced", advanced_parts, unfolded=False, minor=True)
        self.sections = {
            title: widgets.Section(title, parts, unfolded=title != "Learn")
            for title, parts in {
                "Input": [widgets.form([*inputs, ("Voxel size", self.voxel_size)]), self.summary, self.sample_button],
                "Method": [self.method.chooser, self.method.description, self.advanced.widget],
                "Run": [self.run_button, self.hint, context.status],
                "Review": [self.review.widget],
                "Learn": [self.learn.widget],
            }.items()
        }
        self.widget = _DropArea()
        self.widget.dropped = lambda paths: context.attempt(lambda: self.open(paths))
        layout = qt.QVBoxLayout(self.widget)
        layout.setContentsMargins(6, 6, 6, 6)
        for section in self.sections.values():
            layout.addWidget(section.widget)
        layout.addStretch(1)
        self._inspector = widgets.delayed(context.slot(self._inspect, clear=False))
        self._observers, scene = Observers(), slicer.mrmlScene
        self._observers.add(scene, (scene.NodeAddedEvent, scene.NodeRemovedEvent), context.refresh_soon)
        self._observers.add(scene, (scene.StartCloseEvent,), self._scene_closing)
        self._observers.add(scene, (scene.EndCloseEvent, scene.EndImportEvent), self._scene_replaced)
        self._needs_restoring = True

    @abstractmethod
    def build_inputs(self) -> list[tuple[str, Any]]: ...

    @abstractmethod
    def build_advanced(self) -> list[Any]: ...

    @abstractmethod
    def review_actions(self) -> list[Any]:
        """Buttons of this module's own, shown under the verdict."""

    @abstractmethod
    def missing(self) -> str:
        """Which input is still to be chosen, as a sentence."""

    @abstractmethod
    def request(self, folder: Path, **common: Any) -> Request:
        """Nodes are exported to `folder`."""

    @abstractmethod
    def take_scans(self, paths: list[str]) -> None: ...

    @abstractmethod
    def show_headers(self, read: dict[str, str]) -> None: ...

    def refresh_own(self) -> None:  # noqa: B027
        """Bring the subclass's widgets up to date."""

    def picker(self, key: str, empty: str, **kinds: bool) -> Any:
        self.pickers[key] = SourcePicker(self.context, key, empty, **kinds)
        return self.pickers[key].widget

    def text_field(self, key: str, placeholder: str) -> Any:
        field = qt.QLineEdit()
        field.setPlaceholderText(placeholder)
        return self.context.state.bind(key, field)

    @property
    def pending(self) -> bool:
        """Whether anything that the user started has still to show."""
        return self.context.busy or self.learn.computing or self._inspector.isActive()

    def enter(self) -> None:
        self.active = True
        self.context.session.worker.start()
        self.context.attempt(self.refresh)

    def exit(self) -> None:
        self.active = False
        self.review.rest()

    def cleanup(self) -> None:
        self.exit()
        self._observers.clear()
        self._inspector.stop()
        self.preview.clear()
        self.context.close()

    def open(self, paths: list[str]) -> None:
        """Results, a cohort, or scans."""
        for path in paths:
            if is_result(path):
                self.context.in_steps(self.review.add(open_result(path), Path(path.removesuffix("result.json")).name))
            elif is_cohort(path):
                self.review.open_cohort(Path(path))
        scans = [path for path in paths if not is_result(path) and not is_cohort(path)]
        scans = [path for path in scans if Path(path).suffix.lower() not in (".json", ".bval", ".bvec")]
        if scans:
            self.take_scans(scans)

    def open_lesson(self, name: str) -> None:
        for title, section in self.sections.items():
            section.unfold(title == "Learn")
        self.learn.open(name)

    def load_sample(self) -> None:
        def use(inputs: dict[str, Any]) -> Steps:
            for key, picker in self.pickers.items():
                picker.set_node(None)
                picker.set_paths([inputs[key]] if isinstance(inputs.get(key), str) else inputs.get(key, []))
            yield

        folder = self.context.session.scratch / "built-in head" / self.command
        self.context.work({"task": "sample", "kind": self.command, "folder": str(folder)}, use)

    def run(self, **changes: Any) -> None:
        def finish(result: Result) -> Steps:
            yield from self.review.add(result)
            self.preview.clear()
            self.sections["Review"].unfold()
            self.review.refresh()
            widgets.reveal(self.review.caption)

        self.learn.close()
        self._seen_files = self._scan_files()
        self.context.run(lambda folder: self._request(folder, **changes), finish)

    def refresh(self) -> None:
        if not self.active or slicer.mrmlScene.IsBatchProcessing():
            return
        restoring, self._needs_restoring = self._needs_restoring, False
        if restoring:
            self.context.state.restore()
            self._seen_files = self._scan_files() if self.review.run else []
            self._edited()
        self.method.refresh(anew=restoring)
        for picker in self.pickers.values():
            picker.refresh()
        paths = [path.lower() for picker in self.pickers.values() for path in picker.paths]
        widgets.show_row(self.voxel_size, any(path.endswith(".mat") for path in paths))
        self.sample_button.setVisible(bool(self.missing()))
        self.sample_button.setEnabled(not self.context.busy)
        reason = self.missing() or self._problem
        widgets.set_available(self.run_button, "A job is running." if self.context.busy else reason)
        widgets.set_text(self.hint, reason, "#E69F00")
        self.refresh_own()
        self.review.refresh()
        if restoring:
            self.review.show_again()

    def _request(self, folder: Path, **changes: Any) -> Request:
        sizes = numbers_in(self.voxel_size, "The voxel size") or None
        common = {"output": str(folder / "result"), "device": widgets.chosen(self.device), "report": False}
        return self.request(folder, **common, voxel_size=sizes, sidecars={}, **changes)

    def _edited(self) -> None:
        self._problem, self._inspected = "", None
        self._inspector.start(_INSPECT_AFTER_MS)
        self.context.refresh_soon()

    def _inspect(self) -> None:
        """Ask the worker what the headers say."""
        if self.missing():
            self._show_inspection({})
            return
        if self.context.busy:
            self._inspector.start(_INSPECT_AFTER_MS)
            return
        folder = self.context.session.new_folder()

        def ended(reply: dict[str, Any]) -> None:
            try:
                if self._inspected is job and reply["event"] != "cancelled":
                    self._show_inspection(reply.get("result") or {"summary": reply.get("message", "")})
            finally:
                shutil.rmtree(folder, ignore_errors=True)

        message = {"task": "inspect"} | ({"previews": str(folder)} if self._scan_files() != self._seen_files else {})
        try:
            job = Job(message | {"request": self._request(folder).table()}, ended, slot=f"{self.command} headers")
        except InputError as error:
            shutil.rmtree(folder, ignore_errors=True)
            self._show_inspection({"problem": str(error)})
            return
        self._inspected = job
        self.context.session.worker.submit(job)

    def _show_inspection(self, found: dict[str, Any]) -> None:
        self._problem = found.get("problem", "")
        widgets.set_text(self.summary, " ".join([found.get("summary", ""), *found.get("warnings", ())]).strip())
        self.show_headers(found.get("read", {}))
        if found.get("previews") and self.active and not self.context.busy and not self.learn.name:
            self._seen_files = self._scan_files()
            self.context.attempt(lambda: self.preview.show(found["previews"]))
        self.context.refresh_soon()

    def _scan_files(self) -> list[str]:
        return [path for key in self.scan_keys for path in self.pickers[key].paths]

    def _export_settings(self) -> None:
        if self.missing():
            raise InputError(f"{self.missing()} Settings are exported once they work for one subject.")
        path = ask_new_file("Export settings", "settings.json", "Settings (*.json)")
        if path:
            folder = self.context.session.new_folder()
            export_settings(path, self._request(folder))
            shutil.rmtree(folder, ignore_errors=True)
            self.context.say(f"Saved. Use it with: suscept batch BIDS_DIR -o DIR --settings {path.name}")

    def _lesson_closed(self) -> None:
        if not slicer.mrmlScene.IsClosing():
            self.review.show_again()

    def _scene_closing(self) -> None:
        self.context.cancel()
        self.learn.close()
        self.preview.clear()
        self.review.rest()
        self.context.views.slots = []

    def _scene_replaced(self) -> None:
        self._needs_restoring = True
        self.context.refresh_soon()


def numbers_in(field: Any, what: str) -> tuple[float, ...]:
    """Numbers apart by spaces, semicolons or commas. A lone comma between digits is a decimal comma."""
    text = field.text.strip()
    words = re.split(r"[\s;,]+" if re.search(r",\S*,|\d\.\d+,", text) else r"\s*[;]\s*|,?\s+", text)
    values = [number(word) for word in words if word]
    if None in values:
        raise InputError(f"{what} is {text!r}. Give numbers, apart by spaces.")
    return tuple(value for value in values if value is not None)
