"""Tables and charts as Slicer's table and plot nodes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import slicer
import vtk
from matplotlib.colors import to_rgb
from vtk.util import numpy_support

from suscept.io.tables import Row, columns_of, shown
from suscept.measure.charts import COLOURS, Chart, Curve
from suscept.report.page import heading
from suscept.scene import nodes


def table_node(key: str, title: str, rows: Sequence[Row]) -> Any:
    """Cells are text, because a number column has no way to be empty."""
    node, _ = nodes.named("vtkMRMLTableNode", f"table {key}", title)
    with slicer.util.NodeModify(node):
        node.GetTable().RemoveAllColumns()
        for name in columns_of(rows):
            node.GetTable().AddColumn(_texts(heading(name), [shown(row.get(name), 5) for row in rows]))
        node.SetUseColumnTitleAsColumnHeader(True)
        node.SetLocked(True)
        node.GetTable().Modified()
        node.Modified()
    return node


def rows_of(node: Any) -> list[dict[str, str]]:
    names = [node.GetColumnName(column) for column in range(node.GetNumberOfColumns())]
    return [{name: node.GetCellText(row, c) for c, name in enumerate(names)} for row in range(node.GetNumberOfRows())]


def show_table(node: Any) -> None:
    for view in nodes.all_of("vtkMRMLTableViewNode"):
        view.SetTableNodeID(node.GetID())


def show_chart(chart: Chart, key: str) -> None:
    node = chart_node(chart, key)
    for view in nodes.all_of("vtkMRMLPlotViewNode"):
        view.SetPlotChartNodeID(node.GetID())


def chart_node(chart: Chart, key: str) -> Any:
    """Each `key` has one chart node, whose series are reused."""
    node, _ = nodes.named("vtkMRMLPlotChartNode", f"chart {key}", chart.title)
    with slicer.util.NodeModify(node):
        while node.GetNumberOfPlotSeriesNodes() > len(chart.curves):
            last = node.GetNumberOfPlotSeriesNodes() - 1
            series = node.GetNthPlotSeriesNode(last)
            node.RemoveNthPlotSeriesNodeID(last)
            for part in (series and series.GetTableNode(), series):
                nodes.remove(part)
        for index, curve in enumerate(chart.curves):
            series = _series(curve, f"{key} {index}", COLOURS[index % len(COLOURS)])
            if not node.HasPlotSeriesNodeID(series.GetID()):
                node.AddAndObservePlotSeriesNodeID(series.GetID())
        node.SetName(chart.title)
        node.SetTitle(chart.title)
        node.SetXAxisTitle(chart.x_title)
        node.SetYAxisTitle(chart.y_title)
        node.Modified()
    return node


def remove_chart(key: str) -> None:
    for class_name in ("vtkMRMLPlotChartNode", "vtkMRMLPlotSeriesNode", "vtkMRMLTableNode"):
        for node in nodes.all_of(class_name):
            if nodes.note(node, "purpose", "").split()[1:2] == [key]:
                nodes.remove(node)


def _series(curve: Curve, key: str, colour: str) -> Any:
    table, _ = nodes.named("vtkMRMLTableNode", f"points {key}", curve.name)
    series, _ = nodes.named("vtkMRMLPlotSeriesNode", f"series {key}", curve.name)
    bars = curve.style == "bars"
    with slicer.util.NodeModify(table):
        table.SetName(f"{curve.name} points")
        table.GetTable().RemoveAllColumns()
        table.GetTable().AddColumn(_texts("x", curve.x) if bars else _numbers("x", curve.x))
        table.GetTable().AddColumn(_numbers("y", curve.y))
        table.GetTable().Modified()
    with slicer.util.NodeModify(series):
        series.SetName(curve.name)
        series.SetAndObserveTableNodeID(table.GetID())
        series.SetPlotType(series.PlotTypeBar if bars else series.PlotTypeScatter)
        series.SetXColumnName("" if bars else "x")
        series.SetLabelColumnName("x" if bars else "")
        series.SetYColumnName("y")
        series.SetLineStyle(series.LineStyleNone if curve.style == "dots" else series.LineStyleSolid)
        series.SetMarkerStyle(series.MarkerStyleCircle if curve.style == "dots" else series.MarkerStyleNone)
        series.SetMarkerSize(3 if len(curve.y) > 20 else 10)
        series.SetColor(*to_rgb(colour))
    return series


def chart_of(node: Any) -> Chart:
    """Any plot chart node as plain data."""
    curves = []
    for series in map(node.GetNthPlotSeriesNode, range(node.GetNumberOfPlotSeriesNodes())):
        table = series and series.GetTableNode() and series.GetTableNode().GetTable()
        if not table or table.GetColumnByName(series.GetYColumnName()) is None:
            continue
        y = numpy_support.vtk_to_numpy(table.GetColumnByName(series.GetYColumnName()))
        if series.GetPlotType() == series.PlotTypeBar:
            names = table.GetColumnByName(series.GetLabelColumnName())
            curves.append(
                Curve(series.GetName(), [names.GetValue(n) if names else n for n in range(len(y))], y, "bars")
            )
        else:
            x = table.GetColumnByName(series.GetXColumnName())
            places = np.arange(len(y)) if x is None else numpy_support.vtk_to_numpy(x)
            dots = series.GetLineStyle() == series.LineStyleNone
            curves.append(Curve(series.GetName(), places, y, "dots" if dots else "line"))
    return Chart(node.GetTitle() or "", node.GetXAxisTitle() or "", node.GetYAxisTitle() or "", curves)


def _texts(name: str, values: Any) -> Any:
    column = vtk.vtkStringArray()
    column.SetName(name)
    for value in values:
        column.InsertNextValue(str(value))
    return column


def _numbers(name: str, values: Any) -> Any:
    column = numpy_support.numpy_to_vtk(np.ascontiguousarray(values, float), deep=True)
    column.SetName(name)
    return column
