"""Choosing an input: files or a folder, or a node of the scene."""

from pathlib import Path
from typing import Any

import slicer

from suscept.panels import widgets
from suscept.panels.context import Context
from suscept.panels.dialogs import ask_files, ask_folder
from suscept.scene import nodes
from suscept.scene.segments import union_of
from suscept.scene.volumes import export, volume_of

_FILES = "files"
_OWN_INPUTS = ("first", "second", "corrected", "magnitude", "t1", "total_field", "local_field", "editable mask")


class SourcePicker:
    """With `several`, more than one file may be chosen. With `masks`, segmentations are offered too."""

    def __init__(self, context: Context, key: str, empty: str, *, several: bool = False, masks: bool = False) -> None:
        self._context, self._key, self._empty, self._several, self._masks = context, key, empty, several, masks
        self.combo = widgets.combo()
        self.combo.activated.connect(context.slot(self._picked))
        self.file_button = widgets.button("File…", context.slot(lambda: self.set_paths(ask_files("Open"))))
        self.folder_button = widgets.button(
            "Folder…", context.slot(lambda: self.set_paths(ask_folder("Open a folder")))
        )
        for button, width in ((self.file_button, 52), (self.folder_button, 66)):
            button.setFixedWidth(width)
        self.widget = widgets.row(self.combo, self.file_button, *([] if masks else [self.folder_button]))

    @property
    def paths(self) -> list[str]:
        return self._context.state.get(self._key, [])

    @property
    def node(self) -> Any:
        return self._context.state.node.GetNodeReference(self._key)

    @property
    def is_set(self) -> bool:
        return bool(self.paths or self.node)

    def set_paths(self, paths: list[str]) -> None:
        if paths:
            self._store([str(Path(path).absolute()) for path in paths[: None if self._several else 1]], None)

    def set_node(self, node: Any) -> None:
        self._store([], node)

    def files(self, folder: Path, sidecars: dict[str, dict[str, Any]]) -> list[str]:
        """A node is written to `folder`, as it is shown; what is known of it goes into `sidecars`."""
        if not self.node:
            return self.paths
        volume = union_of(self.node) if self.node.IsA("vtkMRMLSegmentationNode") else volume_of(self.node)
        path, facts = export(volume, folder / self._key)
        sidecars[path] = facts
        return [path]

    def file(self, folder: Path, sidecars: dict[str, dict[str, Any]]) -> str | None:
        return next(iter(self.files(folder, sidecars)), None)

    def refresh(self) -> None:
        classes = ("vtkMRMLScalarVolumeNode", *["vtkMRMLSegmentationNode"] * self._masks)
        offered = [node for name in classes for node in nodes.all_of(name) if not node.GetHideFromEditors()]
        offered = [node for node in offered if nodes.note(node, "role", "first") in _OWN_INPUTS or node is self.node]
        items = [(self._empty, "")] + [(node.GetName(), node.GetID()) for node in offered]
        if self.paths:
            more = f" and {len(self.paths) - 1} more" * (len(self.paths) > 1)
            items.insert(1, (Path(self.paths[0]).name + more, _FILES))
        widgets.fill_combo(self.combo, items, _FILES if self.paths else self.node.GetID() if self.node else "")
        widgets.set_tip(self.combo, ", ".join(self.paths))

    def _picked(self) -> None:
        if widgets.chosen(self.combo) != _FILES:
            self.set_node(slicer.mrmlScene.GetNodeByID(widgets.chosen(self.combo)))

    def _store(self, paths: list[str], node: Any) -> None:
        self._context.state.set(self._key, paths)
        self._context.state.node.SetNodeReferenceID(self._key, node and node.GetID())
        self.refresh()
        self._context.edited()
