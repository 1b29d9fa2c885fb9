"""Typed settings from the tables of a config or a model card."""

import math
from dataclasses import MISSING, fields, is_dataclass
from typing import Any, Literal, TypeVar, get_args, get_origin, get_type_hints

from suscept.errors import InputError

Settings = TypeVar("Settings")


def from_table(kind: type[Settings], table: Any, where: str) -> Settings:
    """Build a dataclass, refusing unknown keys and wrong types. Keys and choices may be in any letter case."""
    if not isinstance(table, dict):
        raise InputError(f"{where} must be a table of settings, not {table!r}.")
    hints = get_type_hints(kind)
    values = {}
    for spelling, value in table.items():
        key = str(spelling).strip().lower().replace("-", "_")
        if key not in hints:
            raise InputError(f"{where} has an unknown setting {spelling!r}. Known settings: {', '.join(hints)}.")
        values[key] = _converted(hints[key], value, f"{where}: {key}")
    for item in fields(kind):  # type: ignore[arg-type]
        if item.name not in values and item.default is MISSING and item.default_factory is MISSING:
            raise InputError(f"{where} lacks the setting {item.name!r}. Add it.")
    return kind(**values)


def _converted(hint: Any, value: Any, where: str) -> Any:
    origin = get_origin(hint)
    if isinstance(hint, type) and is_dataclass(hint):
        return from_table(hint, value, where)
    if origin is Literal:
        for choice in get_args(hint):
            if str(value).strip().lower() == str(choice):
                return choice
        raise InputError(f"{where} is {value!r}. Choose one of {', '.join(map(str, get_args(hint)))}.")
    if origin is tuple and isinstance(value, list | tuple):
        return tuple(_converted(get_args(hint)[0], item, where) for item in value)
    if hint in (int, float):
        if type(value) in (int, hint) and 0 <= value < 2**63 and math.isfinite(value):
            return hint(value)
        raise InputError(f"{where} is {value!r}. Give a {'whole ' if hint is int else ''}number that is not negative.")
    if isinstance(value, origin or hint):
        return value
    expected = {str: "text in quotes", bool: "true or false", tuple: "a list", dict: "a table"}[origin or hint]
    raise InputError(f"{where} is {value!r}. Give {expected}.")


def require(condition: bool, message: str) -> None:
    if not condition:
        raise InputError(message)


def require_widths(widths: tuple[int, ...]) -> None:
    require(len(widths) == 3 and all(0 < width <= 1024 for width in widths), "network: give three widths.")
