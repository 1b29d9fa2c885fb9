"""A `qt` module made from PySide6 that keeps PythonQt's rules, so that what runs here runs in Slicer.

A getter named like a Qt property becomes a value, a stock widget takes no new attributes, and constructors take no
keyword arguments.
"""

import sys
from functools import partial
from importlib.util import find_spec
from operator import methodcaller
from types import ModuleType
from typing import Any

_STAY_METHODS = {"sizeHint", "minimumSizeHint", "singleShot", "contentsMargins"}
_RESERVED = {"layout", "parent", "update", "size"}


def ensure_qt() -> None:
    """Uses the `qt` module that is already there, if any."""
    if "qt" in sys.modules or find_spec("qt"):
        return
    from PySide6 import QtCore, QtGui, QtWidgets

    module = ModuleType("qt")
    module.Signal = QtCore.Signal  # type: ignore[attr-defined]
    libraries = (QtCore, QtGui, QtWidgets)
    adapted: set[type] = set()

    def lookup(name: str) -> Any:
        library = next((library for library in libraries if name.startswith("Q") and hasattr(library, name)), None)
        if library is None:
            raise AttributeError(f"module 'qt' has no attribute {name!r}")
        kind = getattr(library, name)
        for base in reversed(kind.__mro__) if isinstance(kind, type) and issubclass(kind, QtCore.QObject) else ():
            if issubclass(base, QtCore.QObject) and base not in adapted:
                adapted.add(base)
                _impose_rules(base)
        setattr(module, name, kind)
        return kind

    module.__getattr__ = lookup  # type: ignore[method-assign]
    sys.modules["qt"] = module
    # Qt hands these out by itself, without their names being asked for.
    for name in ("QHeaderView", "QScrollBar", "QStatusBar", "QMenu", "QMenuBar", "QAction"):
        lookup(name)


def _set_property(name: str, owner: Any, value: Any) -> None:
    owner.setProperty(name, value)


def _impose_rules(kind: Any) -> None:
    meta = kind.staticMetaObject
    properties = {meta.property(index).name() for index in range(meta.propertyCount())}
    for name in properties - _STAY_METHODS:
        if not isinstance(getattr(kind, name, None), property):
            getter = getattr(kind, name, None) or methodcaller("property", name)
            setattr(kind, name, property(getter, partial(_set_property, name)))
    initialise = kind.__init__

    def positional_only(self: Any, *arguments: Any, **keywords: Any) -> None:
        if keywords:
            raise ValueError(f"{kind.__name__} takes no keyword arguments in PythonQt")
        initialise(self, *arguments)

    def no_new_attributes(self: Any, name: str, value: Any) -> None:
        is_stock = type(self).__module__.startswith("PySide6")
        if name in _RESERVED or (is_stock and not hasattr(type(self), name)):
            raise AttributeError(f"PythonQt does not let {name!r} be set on a {type(self).__name__}")
        if isinstance(getattr(type(self), name, None), property):
            getattr(type(self), name).fset(self, value)
        else:
            vars(self)[name] = value

    kind.__init__, kind.__setattr__ = positional_only, no_new_attributes
