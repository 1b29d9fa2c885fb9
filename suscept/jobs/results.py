"""A result on disk: a folder of images and tables, described by `result.json`."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from suscept.errors import InputError
from suscept.io import nifti
from suscept.io.atomic import draft_folder, is_draft, publish, writing
from suscept.io.images import load, split_series_number
from suscept.io.sidecar import beside
from suscept.io.text import read_json
from suscept.io.versions import check_format
from suscept.jobs.requests import Request
from suscept.outcome import Outcome
from suscept.version import VERSION
from suscept.volume import Volume

FORMAT = 1
RECORD = "result.json"
_RECORD_SHAPE = {
    "command": str,
    "inputs": [{"role": str, "path": str, "sha256": str}],
    "steps": [{"name": str, "method": str, "parameters": dict}],
    "device": str,
    "quality": dict,
    "verdict": str,
    "warnings": [str],
    "seconds": {"compute": (int, float)},
    "images": dict,
    "files": [str],
}


@dataclass(frozen=True)
class Result:
    """`record` is the content of `result.json`."""

    folder: Path
    record: dict[str, Any]

    def image(self, name: str) -> Volume:
        """A displacement comes as (i, j, k, 3) RAS millimetres."""
        if name not in self.record["images"]:
            raise InputError(f"{self.folder} has no image {name!r}. It has: {', '.join(self.record['images'])}.")
        path = self.folder / f"{name}.nii.gz"
        return nifti.load_displacement(path) if name == "displacement" else load(path)


def open_result(folder: str | Path) -> Result:
    """Open a folder that a run wrote."""
    folder = Path(folder).parent if Path(folder).name == RECORD else Path(folder)
    if not (folder / RECORD).is_file():
        raise InputError(f"{folder} is not a result: it has no {RECORD}. Give the folder that a run wrote.")
    record = read_json(folder / RECORD)
    check_format(record, FORMAT, str(folder / RECORD))
    whole = _fits(record, _RECORD_SHAPE)
    # Names are later opened and deleted, so they must not lead out of the folder.
    if not whole or not all(_is_plain_name(name) for name in (*record["files"], *record["images"])):
        raise InputError(f"{folder / RECORD} is damaged. Run the job again into another folder.")
    return Result(folder, record)


def _fits(value: Any, shape: Any) -> bool:
    if isinstance(shape, dict):
        return isinstance(value, dict) and all(_fits(value.get(key), part) for key, part in shape.items())
    if isinstance(shape, list):
        return isinstance(value, list) and all(_fits(item, shape[0]) for item in value)
    return isinstance(value, shape)


def _is_plain_name(name: Any) -> bool:
    return isinstance(name, str) and Path(name).name == name and name not in ("", "..")


class Draft:
    """A result being written. Nothing of it is visible until `drafting` ends without an error."""

    def __init__(self, folder: Path, request: Request) -> None:
        self.folder, self.request = folder, request
        self.record: dict[str, Any] = {"format": FORMAT, "command": request.command, "software": f"suscept {VERSION}"}
        self.images: dict[str, dict[str, str]] = {}

    def add_outcome(self, outcome: Outcome) -> None:
        for name, volume in outcome.images().items():
            self.add_image(name, volume)
        self.record |= {
            "steps": [asdict(step) for step in outcome.steps],
            "device": outcome.device,
            "quality": outcome.quality,
            "verdict": outcome.verdict,
            "warnings": list(dict.fromkeys(outcome.warnings)),
            "seconds": {"compute": round(outcome.seconds, 4)},
        }

    def add_image(self, name: str, volume: Volume) -> None:
        save = nifti.save_displacement if name == "displacement" else nifti.save
        save(volume, self.image_path(name, **volume.metadata))

    def image_path(self, name: str, **facts: Any) -> Path:
        self.images[name] = {key.lower(): facts[key] for key in ("Units", "Reference") if key in facts}
        return self.folder / f"{name}.nii.gz"

    def add_file(self, name: str, data: bytes) -> None:
        (self.folder / name).write_bytes(data)


@contextmanager
def drafting(request: Request) -> Iterator[Draft]:
    target = Path(request.output)
    _replaceable(request)
    with draft_folder(target) as folder, writing(target):
        draft = Draft(folder, request)
        yield draft
        files = sorted(path.name for path in folder.iterdir())
        draft.record |= {"images": draft.images, "files": files}
        draft.add_file(RECORD, json.dumps(draft.record, indent=2, allow_nan=False).encode())
        replaced = _replaceable(request, files)
        publish(folder, target, replaced, last=RECORD)


def store(record: dict[str, Any], images: dict[str, Volume], files: dict[str, bytes], folder: Path) -> None:
    """Write a result that is held in memory, as a scene holds it."""
    with drafting(Request(output=str(folder))) as draft:
        draft.record = record | {"format": FORMAT}
        for name, volume in images.items():
            draft.add_image(name, volume)
        for name, data in files.items():
            draft.add_file(name, data)


def _replaceable(request: Request, written: list[str] | None = None) -> list[str]:
    """The earlier result's files. Refuses to replace anything unasked, and any input ever."""
    target, earlier = Path(request.output), []
    with writing(target):
        if target.exists() and not target.is_dir():
            raise InputError(f"{target} is a file. Give a folder for the results.")
        if (target / RECORD).exists():
            if not request.overwrite:
                raise InputError(f"{target} already holds a result. Choose another folder, or give --overwrite.")
            earlier = _files_of_earlier(target)
        clashes = [name for name in (*earlier, *(written or ())) if (target / name).exists()]
    for _, source in request.inputs():
        path = Path(source).resolve()
        if (path == target.resolve() and earlier) or path in [target.resolve() / name for name in clashes]:
            raise InputError(f"Writing to {target} would replace the input {source}. Choose another folder.")
    if clashes and not request.overwrite:
        raise InputError(f"{target} already holds {clashes[0]}. Choose another folder, or give --overwrite.")
    return earlier


def _files_of_earlier(target: Path) -> list[str]:
    try:
        return open_result(target).record["files"]
    except InputError:
        return []


def checksums(request: Request) -> list[dict[str, str]]:
    """A file's own SHA-256, with its sidecars listed after it; for a folder, that of its files' in order."""
    entries = []
    model = getattr(request, "method", "")
    for role, source in [*request.inputs(), *([("model", model)] if Path(model).suffix else [])]:
        path = split_series_number(source)[0]
        companions = [beside(path, suffix) for suffix in (".json", ".bval", ".img")] if path.is_file() else []
        for kind, file in (
            (role, path),
            *((f"{role} sidecar", other) for other in companions if other and other != path),
        ):
            entries.append({"role": kind, "path": str(file), "sha256": _checksum(file)})
    return entries


def _checksum(path: Path) -> str:
    digest = hashlib.sha256()
    try:
        if path.is_dir():
            for child in sorted(path.iterdir()):
                if not is_draft(child) and not (child.is_dir() and child.is_symlink()):
                    digest.update(_checksum(child).encode())
        elif path.is_file():
            with path.open("rb") as file:
                while block := file.read(2**20):
                    digest.update(block)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check its permissions.") from None
    return digest.hexdigest()
