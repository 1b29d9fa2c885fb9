"""Making, changing and keeping ROIs."""

from pathlib import Path

import qt
import slicer

from suscept.errors import InputError
from suscept.io.sidecar import stem
from suscept.measure.regions import Ball, segments_from
from suscept.measure.roi_file import load_regions, save_rois
from suscept.panels import widgets
from suscept.panels.atlas import AtlasPlacer
from suscept.panels.context import Context
from suscept.panels.dialogs import ask_files, ask_new_file
from suscept.panels.maps import MapList
from suscept.panels.roi_placement import PRESET, Placement
from suscept.panels.roi_tables import RoiTableView
from suscept.scene import nodes, rois
from suscept.scene.segments import add_segmentation
from suscept.scene.volumes import volume_of

_DEFAULT_RADIUS_MM = 3.0
_NAME_TABLES = (".csv", ".tsv", ".txt", ".ctbl", ".lut")


class RoiEditor:
    def __init__(self, context: Context, maps: MapList, tables: RoiTableView) -> None:
        self._context, self._maps, self._tables, self._rois = context, maps, tables, context.session.rois
        self.prompt, self.atlas = widgets.label(), AtlasPlacer(context)
        self.placement = Placement(context, self._show_prompt)
        actions = {
            "Sphere": lambda: self._place(disc=False),
            "Disc": lambda: self._place(disc=True),
            "Guided nuclei": lambda: self.placement.start(PRESET, disc=False),
            "Draw": self._draw,
            "Open…": lambda: self.open(ask_files("Open ROIs, or a label map with its table of names")),
            "Save…": self._save,
            "Stop": self.placement.stop,
            "Delete": self._delete,
            "Set as zero": self._reference,
            "Add pair": self._pair,
        }
        self.buttons = {title: widgets.button(title, context.slot(action)) for title, action in actions.items()}
        self.from_scene, self.background = widgets.combo(), widgets.combo()
        self.from_scene.activated.connect(context.slot(self._take_node))
        self.background.activated.connect(lambda *ignored: context.refresh_soon())
        self.name, self.radius = qt.QLineEdit(), qt.QDoubleSpinBox()
        self.name.editingFinished.connect(context.slot(self._rename, clear=False))
        self.radius.setRange(0.2, 100)
        self.radius.setSingleStep(0.5)
        self.radius.setSuffix(" mm")
        self.radius.valueChanged.connect(context.slot(self._resize))
        self.buttons["Set as zero"].setCheckable(True)
        widgets.set_tip(self.buttons["Set as zero"], "Give every value in the tables relative to this ROI's mean.")
        self._asking = widgets.row(self.prompt, self.buttons["Stop"])
        self._asking.layout().setStretch(0, 1)
        self._selected = widgets.form(
            [
                ("ROI", widgets.row(self.name, self.radius, self.buttons["Delete"])),
                ("Against", widgets.row(self.background, self.buttons["Add pair"], self.buttons["Set as zero"])),
            ]
        )
        making = widgets.button_grid(list(self.buttons.values())[:6])
        self.widget = widgets.column(making, self.from_scene, self.atlas.widget, self._asking, self._selected)
        self._show_prompt("")

    def open(self, paths: list[str]) -> None:
        """A table of names among the paths names the labels."""
        has_image = any(not path.lower().endswith((".json", *_NAME_TABLES)) for path in paths)
        names = [path for path in paths if path.lower().endswith(_NAME_TABLES + (".json",) * has_image)]
        if names and not has_image:
            raise InputError(f"{names[0]} only names labels. Choose it together with its label map.")
        for path in (path for path in paths if path not in names):
            self._rois.add(*load_regions(path, names[0] if names else None), stem(Path(path)))

    def rest(self) -> None:
        self.placement.stop()

    def refresh(self) -> None:
        can_edit, roi = self._context.session.host.can_edit_segments, self._tables.selected
        widgets.set_available(self.buttons["Draw"], "" if can_edit else "Free drawing needs Slicer's Segment Editor.")
        widgets.set_available(self.buttons["Save…"], "" if roi else "There is no ROI yet.")
        others = nodes.all_of("vtkMRMLSegmentationNode") + nodes.all_of("vtkMRMLLabelMapVolumeNode")
        items = [("Take ROIs from a segmentation or label map…", ""), *((n.GetName(), n.GetID()) for n in others)]
        widgets.fill_combo(self.from_scene, items, "")
        self.from_scene.setVisible(bool(others))
        self.atlas.refresh()
        self._selected.setVisible(roi is not None)
        if roi is None:
            return
        if not self.name.hasFocus():
            self.name.setText(roi.region.name)
        self.radius.setVisible(isinstance(roi.region, Ball))
        with widgets.silenced(self.radius):
            self.radius.setValue(roi.region.radius if isinstance(roi.region, Ball) else 0)
        widgets.fill_combo(self.background, [(o.region.name, o.key) for o in self._tables.rois if o.key != roi.key])
        paired = [roi.key, widgets.chosen(self.background)] in self._rois.setting("pairs", [])
        self.buttons["Add pair"].setText("Remove pair" if paired else "Add pair")
        widgets.set_available(self.buttons["Add pair"], "" if self.background.count else "A pair needs two ROIs.")
        self.buttons["Set as zero"].setChecked(self._rois.setting("reference", "") == roi.key)

    def _show_prompt(self, text: str) -> None:
        widgets.set_text(self.prompt, text, "#0072B2")
        self._asking.setVisible(bool(text))

    def _place(self, *, disc: bool) -> None:
        self.placement.start({f"ROI {len(self._tables.rois) + 1}": _DEFAULT_RADIUS_MM}, disc=disc)

    def _draw(self) -> None:
        volume = next(reversed(self._maps.nodes().values()), None)
        if volume is None:
            raise InputError("Tick a map to draw on first.")
        drawn = [node for node in rois.segmentation_nodes() if nodes.note(node, "purpose") == "drawing"]
        node = drawn[0] if drawn else add_segmentation([], "Drawn ROIs", volume_of(volume), volume)
        if not drawn:
            nodes.set_note(node, "purpose", "drawing")
            rois.use_segmentation(node)
        self._context.session.host.edit_segments(node, volume)

    def _take_node(self) -> None:
        node = slicer.mrmlScene.GetNodeByID(widgets.chosen(self.from_scene))
        if node is not None and node.IsA("vtkMRMLSegmentationNode"):
            rois.use_segmentation(node)
        elif node is not None:
            labels, table = volume_of(node).label_map(), node.GetDisplayNode() and node.GetDisplayNode().GetColorNode()
            own_names = table and table.GetType() in (table.User, table.File) and not table.GetSingletonTag()
            names = {n: table.GetColorName(n) for n in range(table.GetNumberOfColors())} if own_names else {}
            self._rois.add(segments_from(labels, names), [], node.GetName(), labels)
        self._context.refresh_soon()

    def _save(self) -> None:
        path = ask_new_file("Save the ROIs", "rois.json", "ROI files (*.json)")
        if path:
            found = self._rois.all()
            save_rois(path, [roi.region for roi in found], self._rois.pairs(found))

    def _rename(self) -> None:
        if self._tables.selected and self.name.text.strip():
            self._tables.selected.rename(self.name.text.strip())
            self._context.refresh_soon()

    def _resize(self) -> None:
        if self._tables.selected and not self._tables.selected.segment_id:
            rois.set_radius(self._tables.selected.node, self.radius.value)

    def _delete(self) -> None:
        if self._tables.selected:
            rois.delete(self._tables.selected)
            self._context.refresh_soon()

    def _reference(self) -> None:
        if self._tables.selected:
            self._rois.set_setting("reference", self._tables.selected.key * self.buttons["Set as zero"].isChecked())
            self._context.refresh_soon()

    def _pair(self) -> None:
        if self._tables.selected:
            self._rois.toggle_pair(self._tables.selected.key, widgets.chosen(self.background))
            self._context.refresh_soon()
