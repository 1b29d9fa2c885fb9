"""Small things that all scene code needs."""

import base64
import json
from collections.abc import Callable
from typing import Any

import numpy as np
import slicer
import vtk

from suscept.errors import InputError


def logic(module: str) -> Any:
    return slicer.app.applicationLogic().GetModuleLogic(module)


def all_of(class_name: str) -> list[Any]:
    return list(slicer.util.getNodesByClass(class_name))


def add(class_name: str, name: str) -> Any:
    node = slicer.mrmlScene.AddNewNodeByClass(class_name)
    node.SetName(name)
    return node


def remove(node: Any) -> None:
    """With its display and storage nodes, which the scene would keep."""
    if node is None or not slicer.mrmlScene.IsNodePresent(node):
        return
    roles = [
        ("display", node.GetNumberOfNodeReferences("display")),
        ("storage", node.GetNumberOfNodeReferences("storage")),
    ]
    helpers = [node.GetNthNodeReference(role, n) for role, count in roles for n in range(count)]
    for item in (node, *helpers):
        if item is not None and slicer.mrmlScene.IsNodePresent(item):
            slicer.mrmlScene.RemoveNode(item)


def note(node: Any, key: str, default: Any = None) -> Any:
    """A value kept on a node, which is saved with the scene."""
    text = node.GetAttribute(f"suscept.{key}")
    try:
        return json.loads(base64.b64decode(text)) if text else default
    except ValueError:
        return default


def set_note(node: Any, key: str, value: Any) -> None:
    # Scene files give their own meaning to colons, semicolons and percent signs.
    node.SetAttribute(f"suscept.{key}", base64.b64encode(json.dumps(value).encode()).decode())


def named(class_name: str, key: str, name: str) -> tuple[Any, bool]:
    """Our one node for a purpose, and whether it had to be made."""
    for node in all_of(class_name):
        if note(node, "purpose") == key:
            return node, False
    node = add(class_name, name)
    set_note(node, "purpose", key)
    return node, True


def to_world(node: Any) -> np.ndarray:
    """The matrix of the transforms that a node lies under."""
    parent, matrix = node.GetParentTransformNode(), vtk.vtkMatrix4x4()
    if parent is not None:
        if not parent.IsTransformToWorldLinear():
            raise InputError(
                f"{node.GetName()} lies under a warping transform. Harden it, or take it out from under it."
            )
        parent.GetMatrixTransformToWorld(matrix)
    return slicer.util.arrayFromVTKMatrix(matrix)


def hierarchy() -> Any:
    return slicer.vtkMRMLSubjectHierarchyNode.GetSubjectHierarchyNode(slicer.mrmlScene)


def file_under(node: Any, folder: int) -> None:
    tree = hierarchy()
    item = tree.GetItemByDataNode(node)
    if item:
        tree.SetItemParent(item, folder)
    else:
        tree.CreateItem(folder, node)


class Observers:
    """Observations that end together."""

    def __init__(self) -> None:
        self._tags: list[tuple[Any, int]] = []

    def add(self, subject: Any, events: tuple[int, ...], callback: Callable[[], None]) -> None:
        self._tags += [(subject, subject.AddObserver(event, lambda *ignored: callback())) for event in events]

    def clear(self) -> None:
        for subject, tag in self._tags:
            subject.RemoveObserver(tag)
        self._tags = []
