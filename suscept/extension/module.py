"""What the two Slicer modules have in common. Their entry files only give them their names."""

import time
from functools import cache
from importlib import import_module
from typing import Any, ClassVar

import qt
import slicer
from slicer.ScriptedLoadableModule import (
    ScriptedLoadableModule,
    ScriptedLoadableModuleTest,
    ScriptedLoadableModuleWidget,
)

from suscept.extension.host import SlicerHost, register_layouts

_SELF_TEST_SECONDS = 600


class Module(ScriptedLoadableModule):
    def __init__(self, parent: Any, title: str, summary: str) -> None:
        ScriptedLoadableModule.__init__(self, parent)
        parent.title = title
        parent.categories = ["Quantification"]
        parent.dependencies = []
        parent.contributors = ["The Susceptibility developers"]
        parent.helpText = f"{summary} It is research software, not a medical device."
        parent.acknowledgementText = "The models learned from SynthSeg's label maps (Billot et al. 2023, Apache-2.0)."
        slicer.app.connect("startupCompleted()", self._started)

    def _started(self) -> None:
        import SampleData

        register_layouts()
        SampleData.SampleDataLogic.registerCustomSampleDataSource(
            category="Susceptibility",
            sampleName=f"{self.moduleName}Head",
            # The head is simulated here, so this address is never opened.
            uris="simulated:built-in-head",
            fileNames="built-in-head.nii.gz",
            thumbnailFileName=self.resourcePath(f"Icons/{self.moduleName}.png"),
            customDownloader=lambda source: self._load_sample(),
        )

    def _load_sample(self) -> None:
        slicer.util.selectModule(self.moduleName)
        panel = slicer.util.getModuleWidget(self.moduleName).panel
        if panel is not None:
            panel.context.attempt(panel.load_sample)


@cache
def _session() -> Any:
    from suscept.panels.host import Session

    session = Session(SlicerHost())
    slicer.app.connect("aboutToQuit()", session.close)
    return session


class Widget(ScriptedLoadableModuleWidget):
    """Shows the panel, or an offer to install what it needs."""

    panel_class: ClassVar[tuple[str, str]]

    def __init__(self, parent: Any = None) -> None:
        self.panel: Any = None
        ScriptedLoadableModuleWidget.__init__(self, parent)

    def setup(self) -> None:
        ScriptedLoadableModuleWidget.setup(self)
        self.notice, self.install_button = qt.QLabel(), qt.QPushButton("Install them…")
        self.notice.setWordWrap(True)
        self.notice.setTextFormat(qt.Qt.PlainText)
        self.install_button.clicked.connect(lambda *ignored: self._install())
        for widget in (self.notice, self.install_button):
            self.layout.addWidget(widget)
        self._show_panel()

    def enter(self) -> None:
        if self.panel is not None:
            self.panel.enter()

    def exit(self) -> None:
        if self.panel is not None:
            self.panel.exit()

    def cleanup(self) -> None:
        if self.panel is not None:
            self.panel.cleanup()

    def _show_panel(self) -> None:
        from suscept.extension import packages

        missing = packages.missing()
        self.install_button.setVisible(bool(missing))
        self.notice.setText(
            f"This module needs Python packages that are missing or too old: {', '.join(map(str, missing))}"
        )
        if missing:
            return
        try:
            self.panel = getattr(import_module(self.panel_class[0]), self.panel_class[1])(_session())
        except ImportError as error:
            self.notice.setText(
                f"A Python package does not load ({error}). Restart Slicer; if that fails, install it again."
            )
            return
        self.notice.hide()
        self.layout.addWidget(self.panel.widget)
        # Reloading a module calls setup, but not enter.
        if getattr(self.parent, "isEntered", False):
            self.panel.enter()

    def _install(self) -> None:
        from suscept.extension import packages

        missing = packages.missing()
        question = f"Download and install {', '.join(item.name for item in missing)}? It can take several minutes."
        if slicer.util.confirmOkCancelDisplay(question):
            with slicer.util.tryWithErrorDisplay("The packages could not be installed.", waitCursor=True):
                packages.install(missing)
            self._show_panel()


class SelfTest(ScriptedLoadableModuleTest):
    """Runs the module on the built-in head and goes through every view."""

    module_name: ClassVar[str]

    def runTest(self) -> None:
        self.test_built_in_head()

    def test_built_in_head(self) -> None:
        slicer.mrmlScene.Clear(0)
        widget = slicer.util.getModuleWidget(self.module_name)
        self.assertIsNotNone(widget.panel, widget.notice.text)
        panel = widget.panel
        panel.enter()
        for button in (panel.sample_button, panel.run_button):
            self.assertTrue(button.enabled, panel.hint.text)
            button.click()
            self._wait_for(panel)
        run = panel.review.run
        self.assertIsNotNone(run, panel.context.message.text)
        self.assertRegex(run.record["verdict"], "^Good")
        for title, button in panel.review.view_buttons.items():
            button.click()
            self._wait_for(panel)
            self.assertEqual((panel.review.view, panel.context.message.text), (title, ""))
        self.delayDisplay("The self test passed.")

    def _wait_for(self, panel: Any) -> None:
        deadline = time.monotonic() + _SELF_TEST_SECONDS
        slicer.app.processEvents()
        while panel.context.busy:
            self.assertLess(time.monotonic(), deadline, "The job did not end.")
            time.sleep(0.01)
            slicer.app.processEvents()
        panel.refresh()
