"""The views of table and plot nodes, which slicer-core does not draw."""

import warnings
from typing import Any

import numpy as np
import qt
import slicer
import vtk
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from suscept.panels.widgets import fill_table, new_table
from suscept.report.pictures import draw_chart
from suscept.scene.charts import chart_of, rows_of
from suscept.scene.nodes import Observers
from suscept.viewer.render_views import picture_of


class _Follower:
    """Calls back when a view node shows another node, or when that node changes."""

    def __init__(self, class_name: str, getter: str, changed: Any) -> None:
        self.view = slicer.mrmlScene.CreateNodeByClass(class_name)
        self.view.UnRegister(None)
        self.view.SetLayoutName(class_name)
        slicer.mrmlScene.AddNode(self.view)
        self._getter, self._changed, self._observers = getter, changed, Observers()
        self.view.AddObserver(vtk.vtkCommand.ModifiedEvent, lambda *ignored: self._follow())

    @property
    def node(self) -> Any:
        return getattr(self.view, self._getter)()

    def _follow(self) -> None:
        self._observers.clear()
        if self.node:
            self._observers.add(self.node, (vtk.vtkCommand.ModifiedEvent,), self._changed)
        self._changed()


class ChartView(qt.QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.follower = _Follower("vtkMRMLPlotViewNode", "GetPlotChartNode", self.update)
        self._canvas = FigureCanvasAgg(Figure())

    def paintEvent(self, event: Any) -> None:
        figure, ratio = self._canvas.figure, self.devicePixelRatioF()
        figure.clear()
        figure.set(dpi=85 * ratio, size_inches=(self.width / 85, self.height / 85))
        if self.follower.node and min(self.width, self.height) > 130:
            chart = chart_of(self.follower.node)
            below = 85 if chart.curves and chart.curves[0].style == "bars" else 48
            margins = 62 / self.width, below / self.height, 1 - 76 / self.width, 1 - (below + 28) / self.height
            draw_chart(figure.add_axes(margins), chart)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph")
            self._canvas.draw()
        painter = qt.QPainter(self)
        painter.drawImage(self.rect, picture_of(np.asarray(self._canvas.buffer_rgba())[..., :3]))
        painter.end()


class TableView:
    def __init__(self) -> None:
        self.widget = new_table()
        self.follower = _Follower("vtkMRMLTableViewNode", "GetTableNode", self._refresh)

    def _refresh(self) -> None:
        rows = rows_of(self.follower.node) if self.follower.node else []
        fill_table(self.widget, list(rows[0]) if rows else [], [list(row.values()) for row in rows], fit_height=False)
