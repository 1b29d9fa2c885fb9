"""What the panels ask of their host, answered by the Slicer application."""

import shutil
import sys
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import qt
import slicer

from suscept.scene.layouts import CHART, LAYOUTS, SLICES, TABLE, THREE_D, VIEW_COLOURS, Layout

# Any number from 100 up is free for extensions; this one is unlikely to be another's.
_FIRST_LAYOUT_ID = 787_200
_VIEWS = {
    THREE_D: ("vtkMRMLViewNode", "1", {"viewlabel": "1"}),
    CHART: ("vtkMRMLPlotViewNode", "PlotView1", {"viewlabel": "P"}),
    TABLE: ("vtkMRMLTableViewNode", "TableView1", {"viewlabel": "T"}),
} | {
    name: ("vtkMRMLSliceNode", name, {"orientation": "Axial", "viewlabel": label, "viewcolor": VIEW_COLOURS[name]})
    for name, label in zip(SLICES, "RGY456")
}


def layout_description(layout: Layout) -> str:
    rows = ElementTree.Element("layout", type="vertical")
    for names in layout:
        row = ElementTree.SubElement(ElementTree.SubElement(rows, "item"), "layout", type="horizontal")
        for class_name, tag, properties in map(_VIEWS.__getitem__, names):
            view = ElementTree.SubElement(
                ElementTree.SubElement(row, "item"), "view", {"class": class_name}, singletontag=tag
            )
            for name, value in properties.items():
                ElementTree.SubElement(view, "property", name=name, action="default").text = value
    return ElementTree.tostring(rows, encoding="unicode")


def register_layouts() -> None:
    """At start-up, so that a saved scene finds its layout even before a module is opened."""
    manager = slicer.app.layoutManager()
    if manager is not None:
        node = manager.layoutLogic().GetLayoutNode()
        for number, layout in enumerate(LAYOUTS.values(), _FIRST_LAYOUT_ID):
            if not node.IsLayoutDescription(number):
                node.AddLayoutDescription(number, layout_description(layout))


class SlicerHost:
    device = "auto"
    can_edit_segments = True

    def __init__(self) -> None:
        self.scratch = Path(slicer.app.temporaryPath)

    def python(self) -> str:
        return shutil.which("PythonSlicer") or sys.executable

    def arrange(self, layout: str) -> None:
        manager, number = slicer.app.layoutManager(), _FIRST_LAYOUT_ID + list(LAYOUTS).index(layout)
        if manager is not None and manager.layout != number:
            register_layouts()
            manager.setLayout(number)
            # Views get their sizes from a queued event. Only that is sent: any other could re-enter the caller.
            qt.QCoreApplication.sendPostedEvents(None, qt.QEvent.LayoutRequest)

    def edit_segments(self, segmentation: Any, volume: Any) -> None:
        slicer.util.selectModule("SegmentEditor")
        editor = slicer.util.getModuleWidget("SegmentEditor").editor
        editor.setSegmentationNode(segmentation)
        editor.setSourceVolumeNode(volume)
