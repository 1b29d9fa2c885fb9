"""Showing scans as soon as they are chosen, before any run."""

from typing import Any

from suscept.io.images import load
from suscept.measure.display import centre_of, look_of
from suscept.scene import nodes
from suscept.scene.views import Slot, Views
from suscept.scene.volumes import add_volume, style


class Preview:
    """Its volumes are offered nowhere, and are not saved with the scene."""

    def __init__(self, views: Views) -> None:
        self._views = views
        self._nodes: list[Any] = []

    def show(self, files: dict[str, str]) -> None:
        """`files` are one or two images, by the names that their looks go by."""
        self.clear()
        volumes = {name: load(path) for name, path in files.items()}
        for name, volume in volumes.items():
            node, look = add_volume(volume, look_of(name).title), look_of(name)
            nodes.set_note(node, "role", "preview")
            node.SetHideFromEditors(True)
            style(node, look, look.limits(volume.array))
            for part in (node, *map(node.GetNthDisplayNode, range(node.GetNumberOfDisplayNodes()))):
                part.SetSaveWithScene(False)
            self._nodes.append(node)
        first = next(iter(volumes.values()))
        slots = [Slot(node, plane) for plane in ("Axial", "Sagittal") for node in self._nodes]
        self._views.show("two by two", slots, centre_of(abs(first.array), first))

    def clear(self) -> None:
        if self._views.slots and self._views.slots[0].background in self._nodes:
            self._views.slots = []
        for node in self._nodes:
            nodes.remove(node)
        self._nodes = []
