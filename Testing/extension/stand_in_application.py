"""Runs the entry files as Slicer would, on the real scene and views, with a strict stand-in for the application.

The stand-in offers only what Slicer 5.10 and 5.12 do, with their signatures. Usage: FOLDER_OF_EACH_MODULE...
"""

import importlib.util
import sys
import tempfile
import unittest
from pathlib import Path
from types import ModuleType, SimpleNamespace
from xml.etree import ElementTree

import slicer

NAMES = ("SusceptibilityCorrection", "QSMReconstruction")
handlers, samples, widgets, layouts, views = {"startupCompleted()": [], "aboutToQuit()": []}, {}, {}, {}, {}


class Parent:
    __slots__ = ("acknowledgementText", "categories", "contributors", "dependencies", "helpText", "path", "title")


class ScriptedLoadableModule:
    def __init__(self, parent):
        self.parent, self.moduleName = parent, type(self).__name__

    def resourcePath(self, filename):
        return str(Path(self.parent.path).parent / "Resources" / filename)


class ScriptedLoadableModuleWidget:
    def __init__(self, parent=None):
        self.parent, self.layout = parent, parent.layout()

    def setup(self):
        pass


class ScriptedLoadableModuleTest(unittest.TestCase):
    def delayDisplay(self, message, requestedDelay=None, msec=None):
        print(message)


class SampleDataLogic:
    @staticmethod
    def registerCustomSampleDataSource(*, category, sampleName, uris, fileNames, customDownloader, thumbnailFileName):
        assert Path(thumbnailFileName).is_file()
        samples[sampleName] = customDownloader


class LayoutManager:
    __slots__ = ("layout",)

    def layoutLogic(self):
        node = SimpleNamespace(IsLayoutDescription=layouts.__contains__, AddLayoutDescription=layouts.__setitem__)
        return SimpleNamespace(GetLayoutNode=lambda: node)

    def setLayout(self, number):
        from suscept.viewer.render_views import SliceView, ThreeDView

        self.layout = number
        for view in ElementTree.fromstring(layouts[number]).iter("view"):
            tag = view.get("singletontag")
            if tag not in views:
                views[tag] = SliceView(tag) if view.get("class") == "vtkMRMLSliceNode" else ThreeDView()
                views[tag].fit_surface()


def add_module(name, **members):
    sys.modules[name] = ModuleType(name)
    vars(sys.modules[name]).update(members)


def load_entry(name, folder):
    specification = importlib.util.spec_from_file_location(name, Path(folder) / f"{name}.py")
    module = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(module)
    return module


def main(scratch):
    # Slicer has its `qt` before any module loads. This one comes from the package under test.
    sys.path.insert(0, str(next(p for p in (Path(sys.argv[1]), Path(sys.argv[1]).parent) if (p / "suscept").is_dir())))
    from suscept.viewer import core
    from suscept.viewer.qt_adapter import ensure_qt

    sys.path.pop(0)
    ensure_qt()
    import qt

    application, logic, manager = qt.QApplication(["Slicer"]), core.start(scratch), LayoutManager()
    manager.layout = 3
    slicer.app = SimpleNamespace(
        applicationLogic=lambda: logic,
        connect=lambda signal, slot: handlers[signal].append(slot),
        layoutManager=lambda: manager,
        processEvents=application.processEvents,
        temporaryPath=str(scratch),
    )
    slicer.util.getModuleWidget = widgets.__getitem__
    slicer.util.selectModule = lambda name: widgets[name].enter()
    bases = (ScriptedLoadableModule, ScriptedLoadableModuleWidget, ScriptedLoadableModuleTest)
    add_module("slicer.ScriptedLoadableModule", **{base.__name__: base for base in bases})
    add_module("SampleData", SampleDataLogic=SampleDataLogic)
    entries = {name: load_entry(name, folder) for name, folder in zip(NAMES, sys.argv[1:])}
    for name, entry in entries.items():
        parent = Parent()
        parent.path = entry.__file__
        getattr(entry, name)(parent)
    for handler in handlers["startupCompleted()"]:
        handler()
    assert not {"nibabel", "matplotlib", "scipy"} & sys.modules.keys(), "Slicer's start-up must stay light"
    for name, entry in entries.items():
        holder = qt.QWidget()
        qt.QVBoxLayout(holder)
        widget = widgets[name] = getattr(entry, f"{name}Widget")(holder)
        widget.setup()
        if widget.panel is None:
            print(widget.notice.text)
            continue
        samples[f"{name}Head"](None)
        assert widget.panel.context.busy
        widget.panel.context.cancel()
        while widget.panel.context.busy:
            application.processEvents()
        getattr(entry, f"{name}Test")().runTest()
        widget.exit()
        widget.cleanup()
    for handler in handlers["aboutToQuit()"]:
        handler()
    assert "torch" not in sys.modules
    print(sys.modules["suscept"].__file__)


with tempfile.TemporaryDirectory() as folder:
    main(Path(folder))
