"""One self-contained HTML page. Everything that comes from users is escaped."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from suscept.io.tables import Row, columns_of, shown

_TITLES = {
    "epi": "EPI distortion correction",
    "apply": "EPI series correction",
    "qsm": "Susceptibility map",
    "register": "Registration",
    "atlas": "ROIs from an atlas",
    "roi": "ROI measurements",
    "compare": "Comparison of maps",
}
_ACRONYMS = "MSE LNCC LCC NMI T1 SD RMS RMSE NRMSE pSNR SSIM XSIM HFEN CNR SE ROI ROIs B0"
_SPELLINGS = {word.lower(): word for word in _ACRONYMS.split()}
_UNITS = {"percent": "%", "mm": "mm", "mm3": "mm³", "ppm": "ppm", "ml": "ml", "ms": "ms", "tesla": "T", "degrees": "°"}


@dataclass(frozen=True)
class Section:
    """`pictures` are PNG files' contents."""

    title: str
    note: str = ""
    pictures: Sequence[bytes] = ()
    table: Sequence[Row] = ()


def heading(key: str) -> str:
    """A column's or figure's name as people write it: `largest_shift_mm` is "Largest shift (mm)"."""
    *words, last = key.split("_")
    text = " ".join(_SPELLINGS.get(word, word) for word in (words if words and last in _UNITS else [*words, last]))
    text = text if text.startswith("pSNR") else text[:1].upper() + text[1:]
    return f"{text} ({_UNITS[last]})" if words and last in _UNITS else text


def methods_paragraph(record: Mapping[str, Any]) -> str:
    """Every step with every parameter, as sentences for a paper."""
    sentences = [f"The data were processed with Susceptibility ({record.get('software', 'suscept')})."]
    for step in record["steps"]:
        given = [
            f"{key.replace('_', ' ')} {shown(value)}" for key, value in step["parameters"].items() if value is not None
        ]
        sentences.append(f"{step['name']}: {step['method']}" + (f" ({'; '.join(given)})." if given else "."))
    return " ".join(sentences)


def page(record: Mapping[str, Any], sections: Sequence[Section]) -> bytes:
    """`record` is a `result.json`."""
    return render(
        "result.html",
        title=_TITLES.get(record["command"], "Review"),
        record=record,
        sections=sections,
        methods=methods_paragraph(record),
    )


def render(template: str, **values: Any) -> bytes:
    return _environment().get_template(template).render(**values).encode(errors="replace")


@cache
def _environment() -> Any:
    import jinja2

    environment = jinja2.Environment(loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True)
    environment.filters |= {
        "shown": shown,
        "heading": heading,
        "columns": columns_of,
        "file_name": lambda path: Path(path).name,
        "base64": lambda data: base64.b64encode(data).decode(),
    }
    return environment
