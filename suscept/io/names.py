"""The names of labels: CSV, TSV, Slicer colour tables, FreeSurfer look-up tables, JSON and `.seg.nrrd`."""

import csv
import re
from pathlib import Path
from typing import Any

from suscept.errors import InputError
from suscept.io.images import open_series
from suscept.io.text import number, parse_json, read_text
from suscept.volume import Volume

_VALUE_TITLES = ("labelvalue", "index", "value", "id", "labelid", "number", "no", "label")
_NAME_TITLES = ("name", "labelname", "structure", "region", "roi", "description", "label")


def read_names(path: Path) -> dict[int, str]:
    if path.name.lower().endswith(".nrrd"):
        entries = [(value, name) for _, value, name in segments_of(open_series(path).header)]
    else:
        text = read_text(path).strip()
        entries = _from_json(text, path) if text.startswith(("{", "[")) else _from_lines(text, path)
    names: dict[int, str] = {}
    for value, typed in entries:
        name = " ".join(typed.split())
        if names.setdefault(value, name) != name:
            raise InputError(f"{path} names label {value} twice: {names[value]!r} and {name!r}. Keep one.")
    if not names:
        raise InputError(f"{path} names no label. Give one row for each: its value, then its name.")
    return names


def segments_of(header: Volume) -> list[tuple[int, int, str]]:
    """(layer, value, name) for each segment of a Slicer segmentation; nothing for any other image."""
    fields = header.metadata.get("NrrdFields", {})
    keys = [key.removesuffix("Name") for key in fields if re.fullmatch(r"Segment\d+_Name", key)]
    return [
        (_whole(fields.get(f"{key}Layer")) or 0, _whole(fields.get(f"{key}LabelValue")) or 1, fields[f"{key}Name"])
        for key in sorted(keys, key=lambda key: int(key[7:-1]))
    ]


def _whole(value: Any) -> int | None:
    amount = number(value)
    return int(amount) if amount is not None and amount == int(amount) else None


def _from_json(text: str, path: Path) -> list[tuple[int, str]]:
    table, values = parse_json(text, path), None
    if isinstance(table, dict):
        by_key = {key.lower(): item for key, item in table.items()}
        table, values = by_key.get("labels", by_key.get("names", table)), by_key.get("i")
    if isinstance(table, list):
        pairs = list(zip(values if isinstance(values, list) else range(len(table)), table))
    else:
        pairs = list(table.items()) if isinstance(table, dict) else []
    entries = []
    for key, item in pairs:
        if isinstance(item, dict):
            row = {_title(title): cell for title, cell in item.items()}
            key = next((row[t] for t in _VALUE_TITLES if _whole(row.get(t)) is not None), key)
            item = next((row[t] for t in _NAME_TITLES if isinstance(row.get(t), str)), None)
        if _whole(key) is None:
            key, item = item, key
        value = _whole(key)
        if value is None or not isinstance(item, str):
            raise InputError(f'{path}: {item!r} has no label value. Write the names as {{"1": "putamen"}}.')
        entries.append((value, item.strip()))
    return entries


def _title(text: str) -> str:
    return re.sub(r"[^a-z]", "", text.lower())


def _from_lines(text: str, path: Path) -> list[tuple[int, str]]:
    lines = [line.strip(" \u00a0") for line in text.split("\n") if line.strip(' \t,;|"') and line.strip()[0] != "#"]
    lines = [line for line in lines if not line.lower().startswith("sep=")]
    if lines and all(re.fullmatch(r'"([^"]|"")*"', line) for line in lines):
        lines = [line[1:-1].replace('""', '"') for line in lines]
    entries, failure = [], None
    for separator in "\t;,| ":
        try:
            entries.append(_from_rows(_split(lines, separator), path))
        except (InputError, csv.Error) as error:
            failure = failure or error
    best = max(entries, key=len, default=[])
    numbered = sum(bool(re.match(r'\s*"?\d+\b', line)) for line in lines)
    if len(best) < numbered or (failure and not best):
        raise InputError(f"{path} has rows without both a label value and a name, or mixes separators. Mend them.")
    return best


def _split(lines: list[str], separator: str) -> list[list[str]]:
    if separator != " ":
        return [[cell.strip() for cell in row] for row in csv.reader(lines, delimiter=separator, skipinitialspace=True)]
    rows = []
    for line in lines:
        # ITK-SNAP quotes the name; Slicer and FreeSurfer follow it with a colour.
        quoted = re.fullmatch(r'(\S+)[\d.\s]+"(.*)"', line)
        rows.append(list(quoted.groups()) if quoted else re.sub(r"(\s+\d+){3,4}\s*$", "", line).split(None, 1))
    return rows


def _from_rows(rows: list[list[str]], path: Path) -> list[tuple[int, str]]:
    columns, entries = None, []
    for row in (row for row in rows if len(row) > 1):
        titles = [_title(cell) for cell in row]
        name_at = next((titles.index(title) for title in _NAME_TITLES if title in titles), None)
        value_at = next((titles.index(t) for t in _VALUE_TITLES if t in titles and titles.index(t) != name_at), None)
        if name_at is not None and value_at is not None and all(_whole(cell) is None for cell in row):
            columns = value_at, name_at
            continue
        cells = [(row + [""] * max(columns))[index] for index in columns] if columns else row
        value = next((_whole(cell) for cell in cells if _whole(cell) is not None), None)
        name = cells[1] if columns else next((cell for cell in cells if cell and number(cell) is None), "")
        if value is not None and name:
            entries.append((value, name))
        elif entries and value is None and columns:
            raise InputError(f"{path}: the row {' '.join(row)!r} has no label value.")
    return entries
