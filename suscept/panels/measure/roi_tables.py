"""The ROI and CNR tables, which follow the ROIs as they are dragged."""

from collections.abc import Mapping
from functools import partial

import slicer
import vtk

from suscept.errors import InputError
from suscept.io.atomic import write_whole
from suscept.io.tables import csv_bytes, shown
from suscept.jobs.kinds.roi import ROI_STEP
from suscept.measure import charts
from suscept.measure.roi_file import Pairs
from suscept.measure.statistics import CNR_COLUMNS, RoiTables
from suscept.outcome import Step
from suscept.panels import widgets
from suscept.panels.context import PanelContext
from suscept.panels.measure.maps import MapList
from suscept.panels.measure.measurer import Measurer
from suscept.panels.measure.roi_grid import RoiGrid
from suscept.panels.measure.roi_history import RoiHistory
from suscept.report.measurements import roi_sections
from suscept.report.page import Section
from suscept.scene import balls, layouts, nodes, rois, segment_tags
from suscept.scene.charts import chart_node, show_chart
from suscept.scene.i18n import tr as _
from suscept.scene.mrml import TableNode, VolumeNode
from suscept.scene.nodes import Observers
from suscept.scene.review.view import show_map
from suscept.scene.rois import Roi
from suscept.scene.tables import show_table, table_node

_MOVED = slicer.vtkMRMLTransformableNode.TransformModifiedEvent
_BALL_CHANGES = (slicer.vtkMRMLMarkupsNode.PointModifiedEvent, _MOVED)
_MAP_CHANGES = (slicer.vtkMRMLVolumeNode.ImageDataModifiedEvent, vtk.vtkCommand.ModifiedEvent, _MOVED)
_SEGMENT_CHANGES = (
    slicer.vtkSegmentation.SourceRepresentationModified,
    slicer.vtkSegmentation.SegmentAdded,
    slicer.vtkSegmentation.SegmentRemoved,
    slicer.vtkSegmentation.SegmentModified,
    _MOVED,
)
# More names would hide each other and the anatomy, so then only the selected segment has its own.
_MOST_SEGMENTS_NAMED = 4


class RoiTableView:
    """The panel's table puts the maps side by side; the table nodes hold every column."""

    def __init__(self, context: PanelContext, maps: MapList) -> None:
        self.rois: list[Roi] = []
        self.tables = RoiTables([], [])
        self._context = context
        self._maps = maps
        self._rois = context.session.rois
        self.history = RoiHistory(self._rois)
        self._measurer = Measurer()
        self._chart = ""
        self._is_dragging = False
        self._observers = Observers()
        self._timer = widgets.delayed(context.slot(self.update, clear=False))

        self.table = RoiGrid(context.slot(self._row_clicked))
        self.invitation = widgets.label(quiet=True)
        self.note = widgets.label(quiet=True)
        self.warning = widgets.label()
        self.cnr_chart_button = context.button(_("CNR chart"), lambda: self._show_chart("cnr"))
        self.histogram_button = context.button(_("Histogram"), lambda: self._show_chart("histogram"))
        full_tables = {
            "rois": (_("Statistics of each ROI"), context.slot(lambda: self._show_table("rois"))),
            "cnr": (_("Contrast of each pair"), context.slot(lambda: self._show_table("cnr"))),
        }
        self.full_tables = widgets.MenuButton(_("Full table"), full_tables)
        self.full_button = self.full_tables.button
        self.export_button = context.button(_("Tables as CSV…"), self._export, _("The statistics, and the CNR beside."))
        self.widget = widgets.column(self.invitation, self.table.widget, self.note, self.warning)

    @property
    def selected(self) -> Roi | None:
        """The one that was clicked, or else the newest."""
        key = self._rois.setting("selected", "")
        newest = self.rois[-1] if self.rois else None
        return next((roi for roi in self.rois if roi.key == key), newest)

    def rest(self) -> None:
        """Stop following the scene until the next refresh."""
        self._is_dragging = False
        self._observers.clear()
        self._timer.stop()

    def refresh(self) -> None:
        self.rest()
        for node in balls.ball_nodes():
            self._observers.add(node, _BALL_CHANGES, self._changed)
            self._observers.add(node, [node.PointStartInteractionEvent], partial(self._grabbed, rois.key_of(node)))
            self._observers.add(node, [node.PointEndInteractionEvent], self._context.refresh_soon)
        for node in rois.segmentation_nodes():
            self._observers.add(node, _SEGMENT_CHANGES, self._changed)
        for node in self._maps.nodes().values():
            self._observers.add(node, _MAP_CHANGES, self._changed)
        for layers in nodes.all_of("vtkMRMLSliceCompositeNode") if balls.ball_nodes() else ():
            self._observers.add(layers, [vtk.vtkCommand.ModifiedEvent], self._changed)
        self.update()
        self.history.note()
        tags = segment_tags.tags_node()
        if tags is not None:
            self._observers.add(tags.GetDisplayNode(), [tags.GetDisplayNode().JumpToPointEvent], self._tag_clicked)

    def update(self) -> None:
        """Measure again."""
        had_rows = bool(self.tables.rois)
        self.rois = self._rois.all()
        maps = self._maps.nodes()
        pairs = self._rois.pairs(self.rois)
        zero_key = self._rois.setting("reference", "")
        zero = next((roi.region for roi in self.rois if roi.key == zero_key), None)
        self.tables = self._measurer.tables(maps, [roi.region for roi in self.rois], pairs, zero, self._is_dragging)

        self.table.fill(self.rois, pairs, self.tables, self.selected)
        self._caption(maps, pairs)
        if not self._is_dragging:
            self._describe()
        # A scene that was closed took the tables with it. Empty ones would stand beside those of the next.
        if self.tables.rois or (had_rows and nodes.find("vtkMRMLTableNode", "table rois")):
            # Table nodes that nobody sees can wait until the mouse lets go.
            if not self._is_dragging or self._context.views.layout == layouts.FOUR_UP_AND_TABLE:
                self._table_nodes()
            if self._chart and self._context.views.layout == layouts.THREE_AND_CHART:
                chart_node(self._current_chart(), "rois")
        # Handles that followed, and their captions, have just asked for another update.
        self._timer.stop()

    def sections(self) -> list[Section]:
        """For the report."""
        if not self.tables.rois:
            return []
        return roi_sections(self._maps.volumes(), [roi.region for roi in self.rois], self.tables)

    def steps(self) -> list[Step]:
        """For the report's paragraph of methods."""
        return [ROI_STEP] if self.tables.rois else []

    def _caption(self, maps: Mapping[str, VolumeNode], pairs: Pairs) -> None:
        """Names, and the selected one's figures. Every view gets the same text, so figures need one map in all."""
        in_views = self._context.views.sole_background()
        name = next((name for name, node in maps.items() if node is in_views), None)
        means = [row for row in self.tables.rois if row["map"] == name]
        contrasts = [row for row in self.tables.contrasts if row["map"] == name]
        selected = self.selected
        segment_count = sum(bool(roi.segment_id) for roi in self.rois)
        tags = []
        for place, roi in enumerate(self.rois):
            figures = []
            if roi is selected and means:
                ratios = [row["cnr"] for row, pair in zip(contrasts, pairs) if pair[0] == roi.region.label]
                figures = [shown(means[place]["mean"], 3), *(f"CNR {ratio:.1f}" for ratio in ratios[:1] if ratio)]
            text = f"{roi.region.name}\n{', '.join(filter(None, figures))}".strip()
            if not roi.segment_id:
                balls.set_caption(roi.node, text)
            elif not self._is_dragging:
                is_named = roi is selected or segment_count <= _MOST_SEGMENTS_NAMED
                tags.append((roi.region.centre, text if is_named else ""))
        if not self._is_dragging:
            segment_tags.show_tags(tags)

    def _grabbed(self, key: str) -> None:
        self._rois.set_setting("selected", key)
        self._is_dragging = True

    def _tag_clicked(self) -> None:
        tagged = [roi for roi in self.rois if roi.segment_id]
        node = segment_tags.tags_node()
        index = -1 if node is None else node.GetDisplayNode().GetActiveComponentIndex()
        if 0 <= index < len(tagged):
            self._rois.set_setting("selected", tagged[index].key)
            self._context.refresh_soon()

    def _describe(self) -> None:
        """All that can wait until the mouse lets go."""
        if not self._maps.nodes():
            invitation = _("There is nothing to measure yet. Run a scan, or open or tick a map above.")
        else:
            invitation = "" if self.rois else _("For an ROI, press a button above. Then click or drag in a slice.")
        widgets.set_text(self.invitation, invitation)
        widgets.set_text(self.note, self._notes())
        failed = [check.sentences for check in self.tables.checks if check.failed]
        if self.rois and self._maps.are_of_several_scans():
            failed.append(_("The ticked maps come from different scans. The ROIs may fit only one of them."))
        widgets.set_text(self.warning, "\n".join(failed), widgets.ORANGE)
        no_rois = "" if self.tables.rois else _("Tick a map and place an ROI first.")
        for button in (self.full_button, self.histogram_button, self.export_button):
            widgets.set_available(button, no_rois)
        no_pairs = "" if self.tables.contrasts else _("Set an ROI against a background first.")
        widgets.set_available(self.cnr_chart_button, no_rois or no_pairs)
        self.full_tables.actions["cnr"].setEnabled(not no_pairs)

    def _table_nodes(self) -> dict[str, TableNode]:
        leading = ("map", "roi_name", "background_name")
        contrasts = [{**dict.fromkeys(leading), **row} for row in self.tables.contrasts]
        return {
            "rois": table_node("rois", _("ROI statistics"), self.tables.rois),
            "cnr": table_node("cnr", _("Contrast-to-noise ratios"), contrasts),
        }

    def _notes(self) -> str:
        """The maps' units and zeros, and what there is to say of the selected ROI. The full tables have all notes."""
        scale = _("Unit: {unit}; zero: {zero}.")
        scales = [scale.format(unit=row["unit"], zero=row["reference"]) for row in self.tables.rois]
        label = self.selected.region.label if self.selected else None
        notes = [f"{row['name']}: {row['note']}." for row in self.tables.rois if row["note"] and row["label"] == label]
        notes += [f"CNR: {row['note']}." for row in self.tables.contrasts if row["note"] and row["roi"] == label]
        return " ".join([*dict.fromkeys(scales), *notes[:1]])

    def _changed(self) -> None:
        if not self._timer.isActive():
            self._timer.start(0)

    def _select(self, roi: Roi) -> None:
        self._rois.set_setting("selected", roi.key)
        self._context.views.jump_to(roi.region.centre)
        self._context.refresh_soon()

    def _row_clicked(self) -> None:
        self._select(self.rois[self.table.current_place])

    def _show_slices(self, layout: layouts.Layout) -> None:
        newest_map = list(self._maps.nodes().values())[-1]
        point = self.selected.region.centre if self.selected else None
        show_map(newest_map, self._context.views, layout, point)

    def _show_table(self, key: str) -> None:
        self._show_slices(layouts.FOUR_UP_AND_TABLE)
        show_table(self._table_nodes()[key])

    def _show_chart(self, key: str) -> None:
        self._chart = key
        self._show_slices(layouts.THREE_AND_CHART)
        show_chart(self._current_chart(), "rois")

    def _current_chart(self) -> charts.Chart:
        if self._chart == "histogram" and self.selected and self.tables.rois:
            return charts.histogram(self._maps.volumes(), self.selected.region)
        return charts.cnr_chart(self.tables.contrasts)

    def _export(self) -> None:
        title = _("Export the ROI table; the CNR table goes beside it")
        path = self._context.ask_export(title, "roi.csv", _("Tables (*.csv)"))
        if path is None:
            return
        beside = path.with_name(f"{path.stem}_cnr.csv")
        self._context.session.opened.refuse_replacing(beside)
        # The dialog has asked about replacing a pair of tables only if the first is there.
        if beside.exists() and not path.exists():
            raise InputError(_("{path} is there already. Choose another name.").format(path=beside))
        write_whole(path, csv_bytes(self.tables.rois))
        write_whole(beside, csv_bytes(self.tables.contrasts, CNR_COLUMNS))
        self._context.say(_("Saved as {first} and {second}.").format(first=path.name, second=beside.name))
