"""A panel's choices, kept in its parameter node so that they are saved with the scene."""

from collections.abc import Callable
from typing import Any

import qt
import slicer

from suscept.io.versions import check_format
from suscept.panels.widgets import choose, chosen, silenced
from suscept.scene import nodes

FORMAT = 1
_CLASS = "vtkMRMLScriptedModuleNode"


class State:
    """`changed` is called when the user edits a bound widget."""

    def __init__(self, module: str, changed: Callable[[], None]) -> None:
        self._module, self._changed = module, changed
        self._restorers: list[Callable[[], None]] = []

    @property
    def node(self) -> Any:
        node = slicer.mrmlScene.GetSingletonNode(self._module, _CLASS)
        if node is None:
            node = slicer.vtkMRMLScriptedModuleNode()
            node.SetSingletonTag(self._module)
            node.SetModuleName(self._module)
            node.SetName(self._module)
            node = slicer.mrmlScene.AddNode(node)
        return node

    def get(self, key: str, default: Any = None) -> Any:
        return self._table().get(key, default)

    def set(self, key: str, value: Any) -> None:
        nodes.set_note(self.node, "state", self._table() | {key: value})

    def bind(self, key: str, widget: Any) -> Any:
        """A line edit, check box or combo box. Its present value is the default."""
        if isinstance(widget, qt.QLineEdit):
            read, write, signal = lambda: widget.text, widget.setText, widget.textChanged
        elif isinstance(widget, qt.QCheckBox):
            read, write, signal = widget.isChecked, widget.setChecked, widget.toggled
        else:
            read, write, signal = (
                lambda: chosen(widget),
                lambda value: choose(widget, value),
                widget.currentIndexChanged,
            )
        default = read()

        def restore() -> None:
            with silenced(widget):
                write(self.get(key, default))

        def store(*ignored: Any) -> None:
            self.set(key, read())
            self._changed()

        signal.connect(store)
        self._restorers.append(restore)
        return widget

    def restore(self) -> None:
        for restore in self._restorers:
            restore()

    def _table(self) -> dict[str, Any]:
        table = nodes.note(self.node, "state", {"format": FORMAT})
        check_format(table, FORMAT, f"The state of {self._module} in this scene")
        return table
