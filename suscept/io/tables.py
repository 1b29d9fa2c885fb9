"""Tables for spreadsheets. A table is a list of rows, and a row maps column names to values; None is an empty cell."""

import csv
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

Row = dict[str, Any]


def columns_of(rows: Iterable[Mapping[str, Any]]) -> list[str]:
    return list({name: None for row in rows for name in row})


def csv_bytes(rows: Sequence[Mapping[str, Any]], columns: Sequence[str] = ()) -> bytes:
    text, names = io.StringIO(), list(columns) or columns_of(rows)
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, names))
    writer.writerows([_cell(row.get(name)) for name in names] for row in rows)
    return text.getvalue().encode(errors="replace")


def _cell(value: Any) -> str:
    if isinstance(value, str):
        # A spreadsheet would run this as a formula.
        return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value.replace("\r", " ")
    return shown(value, 8)


def shown(value: Any, digits: int = 4) -> str:
    """A value as text for people."""
    if isinstance(value, float):
        return f"{value:.{max(digits, len(f'{abs(value):.0f}'))}g}" if math.isfinite(value) else ""
    if isinstance(value, list | tuple):
        return ", ".join(f"({shown(item)})" if isinstance(item, list | tuple) else shown(item) for item in value)
    return "" if value is None else ("yes" if value else "no") if isinstance(value, bool) else str(value)


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}" + "s" * (number != 1)
