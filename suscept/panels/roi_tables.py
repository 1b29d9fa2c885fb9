"""The ROI and CNR tables, which follow the ROIs as they are dragged."""

from typing import Any

import slicer
import vtk

from suscept.errors import InputError
from suscept.io.atomic import write_whole
from suscept.io.tables import Row, csv_bytes, shown
from suscept.measure import charts
from suscept.measure.statistics import CNR_COLUMNS, RoiTables, measure
from suscept.outcome import Step
from suscept.panels import widgets
from suscept.panels.context import Context
from suscept.panels.dialogs import ask_new_file
from suscept.panels.maps import MapList
from suscept.report import sections
from suscept.report.page import Section
from suscept.scene import charts as plots
from suscept.scene import rois
from suscept.scene.nodes import Observers
from suscept.scene.rois import Roi
from suscept.scene.views import orthogonal


class RoiTableView:
    """The panel's tables put the maps side by side; the table nodes hold every column."""

    def __init__(self, context: Context, maps: MapList) -> None:
        self._context, self._maps, self._rois = context, maps, context.session.rois
        self.rois: list[Roi] = []
        self.tables, self._chart = RoiTables([], []), ""
        self._observers, self._timer = Observers(), widgets.delayed(context.slot(self.update, clear=False))
        self.means, self.contrasts, self.note = widgets.new_table(), widgets.new_table(), widgets.label(quiet=True)
        self.means.cellClicked.connect(context.slot(self._row_clicked))
        self.contrasts.cellClicked.connect(context.slot(self._pair_clicked))
        actions = {
            "Statistics": lambda: self._show_table("rois"),
            "CNR table": lambda: self._show_table("cnr"),
            "CNR chart": lambda: self._show_chart("cnr"),
            "Histogram": lambda: self._show_chart("histogram"),
            "Export CSV…": self._export,
        }
        self.buttons = {title: widgets.button(title, context.slot(action)) for title, action in actions.items()}
        self.widget = widgets.column(
            self.means, self.contrasts, self.note, widgets.button_grid(list(self.buttons.values()))
        )

    @property
    def selected(self) -> Roi | None:
        key = self._rois.setting("selected", "")
        return next((roi for roi in self.rois if roi.key == key), self.rois[-1] if self.rois else None)

    def rest(self) -> None:
        self._observers.clear()
        self._timer.stop()

    def refresh(self) -> None:
        self.rest()
        moved = slicer.vtkMRMLTransformableNode.TransformModifiedEvent
        for node in rois.ball_nodes():
            self._observers.add(node, (node.PointModifiedEvent, moved), self._changed)
        for node in rois.segmentation_nodes():
            events = slicer.vtkSegmentation
            edits = (
                events.SourceRepresentationModified,
                events.SegmentAdded,
                events.SegmentRemoved,
                events.SegmentModified,
            )
            self._observers.add(node, (*edits, moved), self._changed)
        for node in self._maps.nodes().values():
            self._observers.add(node, (node.ImageDataModifiedEvent, moved, vtk.vtkCommand.ModifiedEvent), self._changed)
        self.update()

    def update(self) -> None:
        self.rois, volumes = self._rois.all(), self._maps.volumes()
        reference = next((roi.region for roi in self.rois if roi.key == self._rois.setting("reference", "")), None)
        pairs, had_rows = self._rois.pairs(self.rois), bool(self.tables.rois)
        self.tables = tables = measure(volumes, [roi.region for roi in self.rois], pairs, reference)
        means = [
            [roi.region.name, *_cells(tables.rois[n :: len(self.rois)], "mean", "sd")]
            for n, roi in enumerate(self.rois)
        ]
        widgets.fill_table(self.means, ["Mean ± SD", *volumes], means)
        names = [" / ".join(self.rois[label - 1].region.name for label in pair) for pair in pairs]
        ratios = [[name, *_cells(tables.contrasts[n :: len(pairs)], "cnr", "cnr_se")] for n, name in enumerate(names)]
        widgets.fill_table(self.contrasts, ["CNR ± SE", *volumes], ratios)
        if self.selected:
            self.means.selectRow(self.selected.region.label - 1)
        widgets.set_text(self.note, self._remarks())
        for title, button in self.buttons.items():
            needs = "" if tables.rois else "Tick a map and place an ROI first."
            widgets.set_available(button, needs or ("Add a pair first." if "CNR" in title and not pairs else ""))
        if tables.rois or had_rows:
            self.table_nodes()
            if self._chart and self._context.views.layout == "three and chart":
                plots.chart_node(self._current_chart(), "rois")

    def table_nodes(self) -> dict[str, Any]:
        contrasts = [
            {key: row[key] for key in ("map", "roi_name", "background_name")} | row for row in self.tables.contrasts
        ]
        return {
            "rois": plots.table_node("rois", "ROI statistics", self.tables.rois),
            "cnr": plots.table_node("cnr", "Contrast-to-noise ratios", contrasts),
        }

    def sections(self) -> list[Section]:
        regions = [roi.region for roi in self.rois]
        return sections.roi_sections(self._maps.volumes(), regions, self.tables) if self.tables.rois else []

    def steps(self) -> list[Step]:
        return [sections.ROI_STEP] if self.tables.rois else []

    def _remarks(self) -> str:
        scales = dict.fromkeys(f"Unit: {row['unit']}; zero: {row['reference']}." for row in self.tables.rois)
        notes = [f"{row['name']}: {row['note']}." for row in self.tables.rois if row["note"]]
        notes += [
            f"{row['roi_name']} / {row['background_name']}: {row['note']}."
            for row in self.tables.contrasts
            if row["note"]
        ]
        return " ".join([*scales, *list(dict.fromkeys(notes))[:4]])

    def _changed(self) -> None:
        if not self._timer.isActive():
            self._timer.start(0)

    def _select(self, roi: Roi) -> None:
        self._rois.set_setting("selected", roi.key)
        self._context.views.jump_to(roi.region.centre)
        self._context.refresh_soon()

    def _row_clicked(self) -> None:
        self._select(self.rois[self.means.currentRow()])

    def _pair_clicked(self) -> None:
        self._select(self.rois[self._rois.pairs(self.rois)[self.contrasts.currentRow()][0] - 1])

    def _beside_slices(self, layout: str) -> None:
        point = self.selected.region.centre if self.selected else None
        self._context.views.show(layout, orthogonal(list(self._maps.nodes().values())[-1]), point)

    def _show_table(self, key: str) -> None:
        self._beside_slices("three and table")
        plots.show_table(self.table_nodes()[key])

    def _show_chart(self, key: str) -> None:
        self._chart = key
        self._beside_slices("three and chart")
        plots.show_chart(self._current_chart(), "rois")

    def _current_chart(self) -> charts.Chart:
        if self._chart == "histogram" and self.selected and self.tables.rois:
            return charts.histogram(self._maps.volumes(), self.selected.region)
        return charts.cnr_chart(self.tables.contrasts)

    def _export(self) -> None:
        path = ask_new_file("Export the ROI table; the CNR table goes beside it", "roi.csv", "Tables (*.csv)")
        if path:
            beside = path.with_name(f"{path.stem}_cnr.csv")
            if beside.exists() and not path.exists():
                raise InputError(f"{beside} is there already. Choose another name.")
            write_whole(path, csv_bytes(self.tables.rois))
            write_whole(beside, csv_bytes(self.tables.contrasts, CNR_COLUMNS))
            self._context.say(f"Saved as {path.name} and {beside.name}.")


def _cells(rows: list[Row], value: str, spread: str) -> list[str]:
    return [" ± ".join(filter(None, (shown(row[value], 3), shown(row[spread], 2)))) for row in rows]
