"""A result in the scene: a folder of nodes, and one hidden node that holds its record and refers to them."""

import uuid
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any

import numpy as np

from suscept.io.versions import check_format
from suscept.jobs.results import FORMAT, Result
from suscept.measure.display import DIFFERENCE, look_of
from suscept.scene import nodes
from suscept.scene.transforms import add_transform, displacement_of
from suscept.scene.volumes import add_volume, style, volume_of
from suscept.volume import Volume

MAIN_IMAGES = {"epi": "corrected", "qsm": "chi", "apply": "corrected", "register": "moved", "compare": "mask"}
# Each of these takes its window from another, so that brightness can be compared.
_SAME_WINDOW = {
    **dict.fromkeys(("first", "second", "corrected_first", "corrected_second"), "corrected"),
    "difference_after": "difference_before",
}
_MEASURABLE = ("chi", "chi33", "corrected", "r2star", "swi", "magnitude")


@dataclass(frozen=True)
class Run:
    node: Any

    @property
    def title(self) -> str:
        return self.node.GetName()

    @property
    def record(self) -> dict[str, Any]:
        record = nodes.note(self.node, "record")
        check_format(record, FORMAT, f"The run {self.title} in this scene")
        return record

    def get(self, name: str) -> Any:
        """An image's node, or None if there is none or the user deleted it."""
        return self.node.GetNodeReference(_role(name))

    def volume(self, name: str) -> Volume:
        if name == "displacement":
            return displacement_of(self.get(name), self.volume(MAIN_IMAGES[self.record["command"]]))
        return volume_of(self.get(name))

    def images(self) -> dict[str, Volume]:
        return {name: self.volume(name) for name in self.record["images"] if self.get(name)}

    def keep(self, name: str, node: Any) -> Any:
        self.node.SetNodeReferenceID(_role(name), node.GetID())
        nodes.set_note(node, "role", name)
        nodes.file_under(node, self._folder())
        return node

    def derived(self, name: str, make: Callable[[], Any]) -> Any:
        """A node that only a view needs, made when it is first shown."""
        return self.get(name) or self.keep(name, make())

    def remove(self) -> None:
        roles: list[str] = []
        self.node.GetNodeReferenceRoles(roles)
        folder = self._folder()
        for role in roles:
            if role.startswith("own_"):
                nodes.remove(self.node.GetNodeReference(role))
        if not nodes.hierarchy().GetNumberOfItemChildren(folder):
            nodes.hierarchy().RemoveItem(folder)
        nodes.remove(self.node)

    def _folder(self) -> int:
        tree, key = nodes.hierarchy(), nodes.note(self.node, "key")
        folder = tree.GetItemByUID("suscept", key)
        if not folder:
            folder = tree.CreateFolderItem(tree.GetSceneItemID(), self.title)
            tree.SetItemUID(folder, "suscept", key)
            tree.SetItemExpanded(folder, False)
        return folder


def runs(*commands: str) -> list[Run]:
    """Oldest first."""
    return [Run(node) for node in nodes.all_of("vtkMRMLScriptedModuleNode") if nodes.note(node, "command") in commands]


def loading(result: Result, title: str) -> Generator[None, None, Run]:
    """Adds one image at each step, so that the interface can go on between them. Closing it early removes them."""
    node = nodes.add("vtkMRMLScriptedModuleNode", title)
    nodes.set_note(node, "key", uuid.uuid4().hex)
    nodes.set_note(node, "record", result.record)
    run, command = Run(node), result.record["command"]
    names = [name for name in result.record["images"] if name != "tensor" and not name.startswith("applied_")]
    try:
        windows: dict[str, tuple[float, float]] = {}
        within = None
        for name in sorted(names, key=lambda name: (name != MAIN_IMAGES[command], name in _SAME_WINDOW)):
            image = result.image(name)
            look = DIFFERENCE if command == "compare" and name != "mask" else look_of(name)
            label = f"{title}: {look_of(name).title}"
            if name == "displacement":
                run.keep(name, add_transform(image, label))
            else:
                image = image.frame(0)
                within = image.array if name == "corrected" else within
                windows[name] = windows.get(_SAME_WINDOW.get(name, "")) or look.limits(image.array, _head(look, within))
                style(run.keep(name, add_volume(image, label)), look, windows[name])
            yield
    except BaseException:
        run.remove()
        raise
    if command in ("epi", "qsm") and run.get(MAIN_IMAGES[command]):
        nodes.set_note(run.get(MAIN_IMAGES[command]), "measured", True)
    nodes.set_note(node, "command", command)
    return run


def measurable_volumes() -> list[Any]:
    """The user's own volumes, and the maps of our runs without their intermediate images."""
    volumes = [node for node in nodes.all_of("vtkMRMLScalarVolumeNode") if not node.IsA("vtkMRMLLabelMapVolumeNode")]
    return [n for n in volumes if not n.GetHideFromEditors() and nodes.note(n, "role", "chi") in _MEASURABLE]


def _head(look: Any, image: np.ndarray | None) -> np.ndarray | None:
    return image if look.colours == "berlin" else None


def _role(name: str) -> str:
    """Roles are written into scene files as plain words."""
    return "own_" + name.encode().hex()
