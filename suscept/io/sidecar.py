"""What the files beside an image say about it: BIDS JSON, and b-values."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from suscept.errors import InputError
from suscept.io.text import number, read_json, read_text

# Only these are kept, so that nothing about the patient can reach an output.
_NUMBERS = (
    "TotalReadoutTime",
    "EstimatedTotalReadoutTime",
    "EffectiveEchoSpacing",
    "EstimatedEffectiveEchoSpacing",
    "ReconMatrixPE",
    "EchoTime",
    "EchoTime1",
    "EchoTime2",
    "RepetitionTime",
    "MagneticFieldStrength",
    "ImagingFrequency",
    "SeriesNumber",
)
_TEXTS = ("PhaseEncodingDirection", "PhaseEncodingAxis", "Manufacturer", "Units", "Reference", "SeriesDescription")
_SPELLINGS = {key.lower(): key for key in (*_NUMBERS, *_TEXTS, "ImageType", "ComplexImageComponent")}


def stem(path: Path) -> str:
    """The file's name without its image suffixes."""
    return re.sub(r"(\.seg)?\.[a-z0-9]+(\.gz)?$", "", path.name, flags=re.IGNORECASE)


def beside(path: Path, suffix: str) -> Path | None:
    options = (path.with_name(stem(path) + spelling) for spelling in (suffix, suffix.upper()))
    return next((option for option in options if option.is_file()), None)


def read_sidecars(image: Path) -> dict[str, Any]:
    """Acquisition facts under their BIDS names; b-values under `BValues`."""
    table, values = beside(image, ".json"), beside(image, ".bval")
    facts = acquisition_facts(read_json(table, words_matter=False), str(table)) if table else {}
    return facts | ({"BValues": read_b_values(values)} if values else {})


def acquisition_facts(table: Mapping[str, Any], where: str) -> dict[str, Any]:
    facts: dict[str, Any] = {}
    for spelling, value in table.items():
        key = _SPELLINGS.get(spelling.strip().lower())
        if key is None or value in (None, "", "n/a", []):
            continue
        if key == "EchoTime" and isinstance(value, list):
            facts[key] = [_number(item, key, where) for item in value]
        elif key in _NUMBERS:
            facts[key] = _number(value, key, where)
        elif key in _TEXTS:
            facts[key] = str(value).strip()
        else:
            facts["ImageType"] = facts.get("ImageType", []) + re.findall(r"[A-Z]+", str(value).upper())
    return facts


def _number(value: Any, key: str, where: str) -> float:
    result = number(value[0] if isinstance(value, list) and len(value) == 1 else value)
    if result is None or result < 0:
        raise InputError(f"{where}: {key} is {value!r}. Write a number that is not negative, without a unit.")
    return result


def read_b_values(path: Path) -> list[float]:
    """In s/mm^2."""
    text = read_text(path).replace('"', " ").strip()
    words = [word.strip(",") for word in re.split(r"[\s;]+", text)]
    if len(words) == 1 or any(word.count(",") > 1 for word in words):
        words = re.split(r"[\s;,]+", text)
    if not any(words):
        raise InputError(f"{path} holds no b-values. Mend or remove it.")
    return [_number(word, "a b-value", str(path)) for word in words if word]
