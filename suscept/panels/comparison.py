"""Comparing the ticked maps with a reference, and looking at k-space."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import slicer

from suscept.errors import InputError
from suscept.jobs.requests import CompareRequest, Request
from suscept.jobs.results import Result
from suscept.measure import charts
from suscept.measure.display import centre_of
from suscept.measure.kspace import error_against_angle
from suscept.measure.metrics import Comparison
from suscept.panels import widgets
from suscept.panels.context import Context, Steps
from suscept.panels.maps import MapList
from suscept.report import sections
from suscept.report.page import Section
from suscept.scene import charts as plots
from suscept.scene import nodes
from suscept.scene.kspace import show_kspace
from suscept.scene.runs import Run, loading, runs
from suscept.scene.views import Slot
from suscept.scene.volumes import export, volume_of
from suscept.volume import Volume

_COLUMNS = 3
_NO_SCANS = ("k-space", "lesson", "preview")
_NEED_FIGURES = ("Differences", "By slice", "Scatter", "By cone angle")


class ComparisonTools:
    def __init__(self, context: Context, maps: MapList) -> None:
        self._context, self._maps = context, maps
        self.reference, self.minuend, self.subtrahend = widgets.combo(), widgets.combo(), widgets.combo()
        self.reference.activated.connect(context.slot(self._reference_picked))
        actions = {
            "Compare": self._compare,
            "Side by side": self._side_by_side,
            "Differences": self._differences,
            "By slice": lambda: self._chart(0),
            "Scatter": lambda: self._chart(1),
            "By cone angle": lambda: self._chart(2),
            "Show k-space": self._kspace,
            "Its cone plot": self._cone_plot,
        }
        self.buttons = {title: widgets.button(title, context.slot(action)) for title, action in actions.items()}
        self.metrics, listed = widgets.new_table(), list(self.buttons.values())
        self.widget = widgets.column(
            widgets.form([("Reference", self.reference)]),
            widgets.button_grid(listed[:6]),
            self.metrics,
            widgets.form([("k-space of", self.minuend), ("Minus", self.subtrahend)]),
            widgets.row(*listed[6:]),
        )

    @property
    def run(self) -> Run | None:
        return next((run for run in runs("compare")[::-1] if self._is_whole(run)), None)

    def refresh(self) -> None:
        ticked = [(name, node.GetID()) for name, node in self._maps.nodes().items()]
        chosen = self._context.state.node.GetNodeReference("compared with")
        widgets.fill_combo(self.reference, ticked, chosen.GetID() if chosen else None)
        volumes = [n for n in nodes.all_of("vtkMRMLScalarVolumeNode") if nodes.note(n, "role") not in _NO_SCANS]
        everything = ticked + [(n.GetName(), n.GetID()) for n in volumes if n.GetID() not in dict(ticked).values()]
        widgets.fill_combo(self.minuend, everything)
        widgets.fill_combo(self.subtrahend, [("Nothing", ""), *everything])
        run = self.run
        for title, button in self.buttons.items():
            if title in _NEED_FIGURES:
                reason = "" if run else "Press Compare first."
            elif title in ("Compare", "Side by side"):
                reason = "" if len(ticked) > 1 else "Tick at least two maps to measure."
            else:
                reason = "" if everything else "There is no volume yet."
            widgets.set_available(button, reason)
        rows, keys = self._table(run, "metrics") if run else [], ("nrmse", "hfen", "xsim", "slope")
        cells = [[row["map"], *("" if row[key] is None else f"{row[key]:.3g}" for key in keys)] for row in rows]
        widgets.fill_table(self.metrics, ["Map", "NRMSE %", "HFEN %", "XSIM", "Slope"], cells)

    def sections(self) -> list[Section]:
        return sections.comparison_sections(self._comparison(self.run)) if self.run else []

    def _reference_picked(self) -> None:
        self._context.state.node.SetNodeReferenceID("compared with", widgets.chosen(self.reference))

    def _chosen(self) -> tuple[Any, dict[str, Any]]:
        reference = slicer.mrmlScene.GetNodeByID(widgets.chosen(self.reference))
        return reference, {name: node for name, node in self._maps.nodes().items() if node is not reference}

    def _compare(self) -> None:
        reference, others = self._chosen()

        def build(folder: Path) -> Request:
            named = {"reference": reference} | {f"map{index}": node for index, node in enumerate(others.values())}
            files = [export(replace(volume_of(node), name=name), folder)[0] for name, node in named.items()]
            output = str(folder / "result")
            return CompareRequest(reference=files[0], maps=tuple(files[1:]), spectra=False, output=output, report=False)

        def finish(result: Result) -> Steps:
            earlier, names = runs("compare"), list(others)
            run = yield from loading(Result(result.folder, result.record | {"names": names}), "Comparison")
            run.node.SetNodeReferenceID("reference", reference.GetID())
            reach = reference.GetDisplayNode().GetWindow() / 3
            for index, name in enumerate(names):
                run.get(f"difference_map{index}").SetName(f"{name} minus the reference")
                run.get(f"difference_map{index}").GetDisplayNode().SetWindowLevelMinMax(-reach, reach)
            for old in earlier:
                old.remove()
            plots.table_node("metrics", "Comparison with the reference", self._table(run, "metrics"))
            self._context.say(" ".join(result.record["warnings"]))
            self._differences()

        self._context.run(build, finish)

    def _is_whole(self, run: Run) -> bool:
        return bool(run.node.GetNodeReference("reference")) and all(map(run.get, run.record["images"]))

    def _table(self, run: Run, name: str) -> list[dict[str, Any]]:
        record = run.record
        return [row | {"map": record["names"][int(row["map"][3:])]} for row in record["tables"][name]]

    def _comparison(self, run: Run) -> Comparison:
        mask = run.volume("mask")
        inside, reference = mask.array > 0, volume_of(run.node.GetNodeReference("reference")).resampled(mask)
        differences = {name: run.volume(f"difference_map{index}") for index, name in enumerate(run.record["names"])}
        values = np.where(inside, reference.array - reference.array[inside].mean(), 0)
        truth = reference.like(values, Units=next(iter(differences.values())).metadata["Units"])
        metrics, slices, angles = (self._table(run, name) for name in ("metrics", "slices", "cone"))
        return Comparison(truth, inside, metrics, slices, angles, differences)

    def _in_columns(self, columns: list[tuple[Any, Any]]) -> None:
        """Axial above coronal, for each (background, overlay)."""
        grid, point = volume_of(columns[0][0]), self._context.views.position()
        if point is None or not grid.contains(point):
            point = centre_of(grid.array != 0, grid)
        planes = ("Axial", "Coronal") if len(columns) <= _COLUMNS else ("Axial",)
        slots = [Slot(under, plane, over, 0.75) for plane in planes for under, over in columns]
        self._context.views.show("two by two" if len(slots) <= 4 else "three by two", slots[:6], point)

    def _side_by_side(self) -> None:
        reference, others = self._chosen()
        window = reference.GetDisplayNode()
        for node in others.values():
            node.GetDisplayNode().SetAutoWindowLevel(False)
            node.GetDisplayNode().SetWindowLevel(window.GetWindow(), window.GetLevel())
        self._in_columns([(node, None) for node in (reference, *others.values())])

    def _differences(self) -> None:
        if self.run:
            reference, count = self.run.node.GetNodeReference("reference"), len(self.run.record["names"])
            self._in_columns(
                [(reference, None), *((reference, self.run.get(f"difference_map{n}")) for n in range(count))]
            )

    def _chart(self, index: int) -> None:
        if self.run:
            self._show_chart(charts.comparison_charts(self._comparison(self.run))[index])

    def _show_chart(self, chart: charts.Chart) -> None:
        self._context.views.show("chart and table", [])
        plots.show_chart(chart, "comparison")
        rows = self._table(self.run, "metrics") if self.run else []
        plots.show_table(plots.table_node("metrics", "Comparison with the reference", rows))

    def _spectrum_input(self) -> tuple[Volume, str]:
        first, second = (slicer.mrmlScene.GetNodeByID(widgets.chosen(box)) for box in (self.minuend, self.subtrahend))
        volume = volume_of(first).finite()
        if second is None:
            return volume, self.minuend.currentText
        if second is first:
            raise InputError("A volume minus itself is zero. Choose two different ones.")
        other = volume_of(second).finite().matched_to(volume)
        both = (volume.array != 0) & (other.array != 0)
        difference = np.where(both, volume.array.astype(np.float32) - other.array, 0)
        difference[both] -= difference[both].mean() if both.any() else 0
        return volume.like(difference), f"{self.minuend.currentText} minus {self.subtrahend.currentText}"

    def _kspace(self) -> None:
        show_kspace(*self._spectrum_input(), self._context.views)

    def _cone_plot(self) -> None:
        volume, title = self._spectrum_input()
        self._show_chart(charts.cone_profile([{"map": title} | row for row in error_against_angle(volume)]))
