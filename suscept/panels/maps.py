"""Which maps are measured and compared."""

from pathlib import Path
from typing import Any

import qt

from suscept.io.images import load_single
from suscept.io.sidecar import stem
from suscept.panels import widgets
from suscept.panels.context import Context
from suscept.panels.dialogs import ask_files
from suscept.report.sections import map_column
from suscept.scene import nodes
from suscept.scene.runs import measurable_volumes
from suscept.scene.views import orthogonal
from suscept.scene.volumes import add_volume, style, volume_of
from suscept.volume import Volume


class MapList:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._listed: list[tuple[str, Any]] = []
        self.list = qt.QListWidget()
        self.list.setFixedHeight(96)
        self.list.itemChanged.connect(context.slot(self._ticked))
        self.open_button = widgets.button("Open a map…", context.slot(lambda: self.open(ask_files("Open maps"))))
        self.widget = widgets.column(self.list, self.open_button)

    def nodes(self) -> dict[str, Any]:
        """The ticked ones, under names that differ."""
        found: dict[str, Any] = {}
        for node in measurable_volumes():
            if nodes.note(node, "measured"):
                name = node.GetName().removesuffix(": Susceptibility").removesuffix(": Corrected")
                found[name + f" ({len(found) + 1})" * (name in found)] = node
        return found

    def volumes(self) -> dict[str, Volume]:
        return {name: volume_of(node) for name, node in self.nodes().items()}

    def open(self, paths: list[str]) -> None:
        for path in paths:
            volume = load_single(path)
            facts = {key: volume.metadata[key] for key in ("Units", "Reference") if key in volume.metadata}
            node = add_volume(volume.like(volume.array, **facts), stem(Path(path)))
            shown = map_column("", volume)
            style(node, shown.look, shown.limits)
            nodes.set_note(node, "measured", True)
            if not self._context.views.slots:
                self._context.views.show("four-up", orthogonal(node), volume.centre)

    def refresh(self) -> None:
        listed = [(node.GetName(), node) for node in measurable_volumes()]
        with widgets.silenced(self.list):
            if listed != self._listed:
                self._listed = listed
                self.list.clear()
                for name, _ in listed:
                    self.list.addItem(name)
            for index, (_, node) in enumerate(listed):
                self.list.item(index).setCheckState(qt.Qt.Checked if nodes.note(node, "measured") else qt.Qt.Unchecked)

    def _ticked(self) -> None:
        for index, (_, node) in enumerate(self._listed):
            nodes.set_note(node, "measured", self.list.item(index).checkState() == qt.Qt.Checked)
        self._context.refresh_soon()
