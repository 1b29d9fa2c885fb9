"""The viewer's window: the two panels beside the views, with open and save. It is the panels' host."""

import sys
from pathlib import Path
from typing import Any

import qt
import slicer

from suscept.errors import InputError
from suscept.io.atomic import draft_folder, writing
from suscept.panels.dialogs import ask_files, ask_folder, ask_new_file
from suscept.panels.epi_panel import EpiPanel
from suscept.panels.host import Session
from suscept.panels.qsm_panel import QsmPanel
from suscept.scene.layouts import CHART, LAYOUTS, SLICES, TABLE, THREE_D
from suscept.scene.views import aim_camera
from suscept.viewer.data_views import ChartView, TableView
from suscept.viewer.render_views import RenderView, SliceView, ThreeDView

_SCENES = "Slicer scene bundles (*.mrb)"


class Viewer:
    can_edit_segments = False

    def __init__(self, scratch: Path, device: str = "auto") -> None:
        self.scratch, self.device = scratch, device
        self.table, self.views = TableView(), {name: SliceView(name) for name in SLICES}
        self.views |= {THREE_D: ThreeDView(), CHART: ChartView(), TABLE: self.table.widget}
        self._area, self._layout = qt.QWidget(), ""
        self._grid = qt.QGridLayout(self._area)
        self._grid.setContentsMargins(0, 0, 0, 0)
        self._grid.setSpacing(2)
        self.session = Session(self)
        self.panels = {"epi": EpiPanel(self.session), "qsm": QsmPanel(self.session)}
        self.tabs, splitter, self.window = qt.QTabWidget(), qt.QSplitter(), qt.QMainWindow()
        for panel, title in zip(self.panels.values(), ("EPI correction", "QSM")):
            scroller = qt.QScrollArea()
            scroller.setWidgetResizable(True)
            scroller.setHorizontalScrollBarPolicy(qt.Qt.ScrollBarAlwaysOff)
            scroller.setWidget(panel.widget)
            self.tabs.addTab(scroller, title)
        self.tabs.setMinimumWidth(400)
        self.tabs.currentChanged.connect(lambda *ignored: self._switch())
        splitter.addWidget(self.tabs)
        splitter.addWidget(self._area)
        splitter.setStretchFactor(1, 1)
        splitter.setSizes([430, 870])
        self.window.setCentralWidget(splitter)
        self.window.setWindowTitle("Susceptibility")
        self.window.resize(1300, 760)
        self._add_menu()
        self.arrange("four-up")
        aim_camera((0, 0, 0), 100)
        self._switch()

    @property
    def panel(self) -> Any:
        return list(self.panels.values())[self.tabs.currentIndex]

    def select(self, module: str) -> Any:
        self.tabs.setCurrentIndex(list(self.panels).index(module))
        return self.panel

    def python(self) -> str:
        return sys.executable

    def edit_segments(self, segmentation: Any, volume: Any) -> None:
        raise InputError("Free drawing needs Slicer's Segment Editor.")

    def arrange(self, layout: str) -> None:
        if layout == self._layout:
            return
        self._layout = layout
        for view in self.views.values():
            self._grid.removeWidget(view)
            view.hide()
        for row, names in enumerate(LAYOUTS[layout]):
            for place, name in enumerate(names):
                width, height = 6 // len(names), 2 // len(LAYOUTS[layout])
                self.views[name].setSizePolicy(qt.QSizePolicy.Ignored, qt.QSizePolicy.Ignored)
                self._grid.addWidget(self.views[name], row * height, place * width, height, width)
                self.views[name].show()
        for index in range(6):
            self._grid.setColumnStretch(index, 1)
            self._grid.setRowStretch(index, int(index < 2))
        self._grid.activate()
        for view in self.views.values():
            if isinstance(view, RenderView) and view.isVisible():
                view.fit_surface()

    def save_scene(self, path: Path) -> None:
        with draft_folder(path.parent / ".scene") as draft, writing(path):
            if not slicer.mrmlScene.WriteToMRB(str(draft / path.name)):
                raise InputError(f"The scene could not be saved to {path}. Check the folder and its free space.")
            (draft / path.name).replace(path)

    def open_scene(self, path: Path) -> None:
        import zipfile

        if not zipfile.is_zipfile(path) or not slicer.mrmlScene.ReadFromMRB(str(path), True):
            raise InputError(f"{path} is not a scene that can be opened. Give a .mrb file.")

    def open(self, paths: list[str]) -> None:
        """Scenes, results, cohorts and scans, each in the panel that it belongs to."""
        from suscept.panels.opening import module_for

        for path in [path for path in paths if path.lower().endswith(".mrb")]:
            self.open_scene(Path(path))
        groups: dict[str, list[str]] = {}
        for path in [path for path in paths if not path.lower().endswith(".mrb")]:
            groups.setdefault(module_for(path) or list(self.panels)[self.tabs.currentIndex], []).append(path)
        for module, group in groups.items():
            self.select(module).open(group)

    def close(self) -> None:
        for panel in self.panels.values():
            panel.cleanup()
        self.session.close()
        self.window.close()

    def _switch(self) -> None:
        for panel in self.panels.values():
            if panel is not self.panel:
                panel.exit()
        self.panel.enter()

    def _add_menu(self) -> None:
        def save() -> None:
            path = ask_new_file("Save the scene", "scene.mrb", _SCENES)
            if path:
                self.save_scene(path)

        menu = self.window.menuBar().addMenu("&File")
        for title, keys, action in (
            ("&Open files or a scene…", "Ctrl+O", lambda: self.open(ask_files("Open"))),
            ("Open a &folder…", "Ctrl+Shift+O", lambda: self.open(ask_folder("Open DICOM, a result or a cohort"))),
            ("&Save the scene…", "Ctrl+S", save),
            ("&Close the scene", "Ctrl+W", lambda: slicer.mrmlScene.Clear(0)),
            ("&Quit", "Ctrl+Q", self.window.close),
        ):
            item = menu.addAction(title)
            item.setShortcut(qt.QKeySequence(keys))
            item.triggered.connect(lambda *ignored, action=action: self.panel.context.attempt(action))
