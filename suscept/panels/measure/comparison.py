"""Comparing the ticked maps with a reference."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import slicer

from suscept.io.tables import shown
from suscept.jobs.kinds.compare import CompareRequest
from suscept.jobs.results import Result
from suscept.measure.charts import comparison_charts
from suscept.measure.display import centre_of
from suscept.panels import widgets
from suscept.panels.context import PanelContext, Steps
from suscept.panels.measure.maps import MapList
from suscept.report.measurements import comparison_sections
from suscept.report.page import Section
from suscept.scene import comparisons, layouts
from suscept.scene.charts import show_chart
from suscept.scene.extremes import show_extremes, telling_level
from suscept.scene.i18n import tr as _
from suscept.scene.mrml import VolumeNode
from suscept.scene.review.view import show_glass_brain
from suscept.scene.tables import show_table, table_node
from suscept.scene.views import Slot, orthogonal
from suscept.scene.volumes import volume_of, write_for_worker

_MAIN_METRICS = {"nrmse": "NRMSE %", "hfen": "HFEN %", "xsim": "XSIM", "slope": _("Slope")}
_MOST_COLUMNS = 3
# The anatomy still shows through a difference.
_OVERLAY_OPACITY = 0.75


class ComparisonTools:
    """The reference is one of the ticked `maps`."""

    def __init__(self, context: PanelContext, maps: MapList) -> None:
        self._context = context
        self._maps = maps
        self.reference = widgets.combo()
        self.reference.activated.connect(context.slot(self._reference_picked))
        self.compare_button = context.button(_("Compare"), self._compare)
        self.side_button = context.button(_("Side by side"), self._show_side_by_side)
        self.differences_button = context.button(_("Differences"), self._show_differences)
        tip = _("Where the last ticked map differs most from the reference.")
        self.in_3d_button = context.button(_("In 3D"), self._show_in_3d, tip)
        self.chart_buttons = [
            context.button(_("By slice"), lambda: self._show_chart(0)),
            context.button(_("Scatter"), lambda: self._show_chart(1)),
            context.button(_("By cone angle"), lambda: self._show_chart(2)),
        ]
        self.metrics = widgets.new_table()
        self.table_button = context.button(_("All metrics"), self._show_metrics)
        widgets.make_primary(self.compare_button)
        buttons = widgets.button_grid(
            [self.side_button, self.differences_button, self.in_3d_button, *self.chart_buttons]
        )
        choice = widgets.form([(_("Reference"), widgets.row(self.reference, self.compare_button))])
        self.advice = widgets.label(quiet=True)
        self.widget = widgets.column(choice, self.advice, self.metrics, buttons, self.table_button)

    def refresh(self) -> None:
        ticked = [(name, node.GetID()) for name, node in self._maps.nodes().items()]
        chosen = self._context.state.reference("compared with")
        widgets.fill_combo(self.reference, ticked, chosen.GetID() if chosen else None)
        too_few = "" if len(ticked) > 1 else _("Tick two maps or more above. Run another method, or open a map.")
        widgets.set_text(self.advice, too_few)
        for button in (self.compare_button, self.side_button):
            widgets.set_available(button, too_few)
        newest = comparisons.newest()
        for button in (self.differences_button, self.in_3d_button, *self.chart_buttons):
            widgets.set_available(button, "" if newest else _("Press Compare first."))
        rows = newest.table("metrics") if newest else []
        cells = [[str(row["map"]), *(shown(row[key], 3) for key in _MAIN_METRICS)] for row in rows]
        widgets.fill_table(self.metrics, [_("Map"), *_MAIN_METRICS.values()], cells)
        self.table_button.setVisible(bool(rows))

    def sections(self) -> list[Section]:
        """For the report."""
        newest = comparisons.newest()
        return comparison_sections(newest.comparison()) if newest else []

    def _reference_picked(self) -> None:
        self._context.state.set_reference("compared with", self._reference_node())

    def _reference_node(self) -> VolumeNode:
        return slicer.mrmlScene.GetNodeByID(widgets.chosen(self.reference))

    def _other_maps(self) -> dict[str, VolumeNode]:
        return {name: node for name, node in self._maps.nodes().items() if node is not self._reference_node()}

    def _compare(self) -> None:
        reference = self._reference_node()
        others = self._other_maps()

        def build(folder: Path) -> CompareRequest:
            def written(node: VolumeNode, name: str) -> str:
                return write_for_worker(replace(volume_of(node), name=name), folder)

            return CompareRequest(
                reference=written(reference, "reference"),
                maps=tuple(written(node, comparisons.alias(index)) for index, node in enumerate(others.values())),
                spectra=False,
                output=str(folder / "result"),
                report=False,
            )

        def finish(result: Result) -> Steps:
            loaded = yield from comparisons.loading(result, reference, list(others))
            table_node("metrics", _("Comparison with the reference"), loaded.table("metrics"))
            self._context.say(" ".join(result.details.remarks.warnings))
            self._context.when_active(self._show_differences)

        self._context.run(build, finish)

    def _show_columns(self, columns: Sequence[tuple[VolumeNode, VolumeNode | None]]) -> None:
        """Each column is a background and an overlay: axial above coronal, or axial alone if there are many."""
        views = self._context.views
        grid = volume_of(columns[0][0])
        point = views.position()
        if point is None or not grid.contains(point):
            point = centre_of(grid.array != 0, grid)
        planes = ("Axial", "Coronal") if len(columns) <= _MOST_COLUMNS else ("Axial",)
        slots = [Slot(under, plane, over, _OVERLAY_OPACITY) for plane in planes for under, over in columns]
        layout = layouts.TWO_BY_TWO if len(slots) <= len(layouts.TWO_BY_TWO.slices) else layouts.THREE_BY_TWO
        views.show(layout, slots[: len(layout.slices)], point)

    def _show_side_by_side(self) -> None:
        reference = self._reference_node()
        others = list(self._other_maps().values())
        window = reference.GetDisplayNode()
        for node in others:
            node.GetDisplayNode().SetAutoWindowLevel(False)
            node.GetDisplayNode().SetWindowLevel(window.GetWindow(), window.GetLevel())
        self._show_columns([(node, None) for node in (reference, *others)])

    def _show_differences(self) -> None:
        newest = comparisons.newest()
        if newest:
            self._show_columns([(newest.reference, overlay) for overlay in (None, *newest.differences.values())])

    def _show_in_3d(self) -> None:
        newest = comparisons.newest()
        if newest:
            views = self._context.views
            node = list(newest.differences.values())[-1]
            difference = volume_of(node)
            slots = orthogonal(newest.reference, node, _OVERLAY_OPACITY)
            views.show(layouts.FOUR_UP, slots, centre_of(difference.array != 0, difference))
            show_glass_brain(newest.run)
            show_extremes(difference, telling_level(difference))

    def _show_chart(self, index: int) -> None:
        newest = comparisons.newest()
        if newest:
            self._context.views.show(layouts.CHART_ALONE, [])
            show_chart(comparison_charts(newest.comparison())[index], "comparison")

    def _show_metrics(self) -> None:
        newest = comparisons.newest()
        if newest:
            views = self._context.views
            views.show(layouts.FOUR_UP_AND_TABLE, orthogonal(newest.reference), views.position(), in_3d=(0,))
            show_table(table_node("metrics", _("Comparison with the reference"), newest.table("metrics")))
