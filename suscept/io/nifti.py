"""NIfTI-1, NIfTI-2, Analyze and FreeSurfer files."""

import json
import logging
import math
import warnings
import weakref
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property
from io import BytesIO
from itertools import chain
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from suscept.errors import InputError
from suscept.io.series import Series
from suscept.io.sidecar import acquisition_facts
from suscept.limits import check_size, require_memory
from suscept.volume import Volume, placeholder

SUFFIXES = (".nii", ".nii.gz", ".hdr", ".img", ".img.gz", ".mgz", ".mgh")
_MILLIMETRES = {1: 1000.0, 3: 0.001}
_SECONDS = {8: 1.0, 16: 0.001}
_VECTOR_INTENT = 1007
_LPS = np.array([-1, -1, 1], np.float32)
_BEST_COMPRESSION = 1100
# Units and encoding travel inside our files, in a comment extension, so that a copy cannot lose them.
_COMMENT = 6
_NOTES_MARK = b"suscept "
_NOTES = ("Units", "Reference", "PhaseEncodingDirection", "PhaseEncodingAxis", "TotalReadoutTime")


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    logger = logging.getLogger("nibabel.global")
    was_disabled, logger.disabled = logger.disabled, True
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged file raises many kinds, from gzip, zlib, NumPy and nibabel
        cause = str(error).splitlines()[0] if str(error) else type(error).__name__
        raise InputError(f"{path} is truncated, damaged or not an image ({cause}). Copy or export it again.") from None
    finally:
        logger.disabled = was_disabled


def open_nifti(path: Path) -> Series:
    with _reading(path):
        image = nib.load(path, mmap=False)
        sizes = [int(size) for size in image.shape] + [1, 1]
        shape, frames = sizes[:3], math.prod(sizes[3:])
        stored = Path(image.file_map["image"].filename)
        check_size(str(path), shape, frames, stored.stat().st_size)
        data_type = image.get_data_dtype()
        if data_type.names:
            raise InputError(f"{path} is a colour picture, not a scan. Give an image with one value a voxel.")
        room = stored.stat().st_size * (_BEST_COMPRESSION if stored.suffix.lower() in (".gz", ".mgz") else 1)
        if math.prod(sizes) * data_type.itemsize > room:
            raise InputError(f"{path} is truncated: its header promises more than it holds. Copy or export it again.")
        affine, notes = _orientation(image, str(path))
        layout = (*shape, frames), data_type, image.dataobj.offset, image.dataobj.slope, image.dataobj.inter
        metadata = _metadata(image) | _own_notes(image.header, str(path))
    return Series(Volume(placeholder(shape), affine, metadata, str(path), notes), frames, _Reader(stored, layout))


class _Reader:
    """Keeps the file open between volumes: reopening it would unpack all before each volume again."""

    def __init__(self, path: Path, layout: tuple) -> None:
        self._path, self._layout = path, layout

    @cached_property
    def _file(self) -> Any:
        opener = nib.openers.ImageOpener(str(self._path))
        weakref.finalize(self, opener.close)
        return opener.fobj

    def __call__(self, index: int) -> np.ndarray:
        (*shape, frames), data_type = self._layout[:2]
        require_memory(16.0 * math.prod(shape), str(self._path))
        with _reading(self._path):
            values = nib.arrayproxy.ArrayProxy(self._file, self._layout, mmap=False)[..., index]
            if index == frames - 1:
                # Only at its very end does gzip check its sum, and nibabel stops short of that.
                while self._file.read(2**20):
                    pass
            return np.array(values, np.complex64 if data_type.kind == "c" else np.float32)


def _orientation(image: Any, name: str) -> tuple[np.ndarray, tuple[str, ...]]:
    header, affine = image.header, np.array(image.affine, float)
    is_nifti = isinstance(header, nib.Nifti1Header)
    if is_nifti:
        affine[:3] *= _MILLIMETRES.get(int(header["xyzt_units"]) & 7, 1)
    if is_nifti and header["sform_code"]:
        return affine, () if _forms_agree(header) else (f"The qform and sform of {name} disagree. The sform was used.",)
    if not isinstance(header, nib.AnalyzeHeader):
        return affine, ()
    # On loading, nibabel turns a voxel size of zero into one.
    with nib.openers.ImageOpener(image.file_map.get("header", image.file_map["image"]).filename) as file:
        unmended = type(header).from_fileobj(file, check=False)
    if not unmended["pixdim"][1 : 1 + min(len(image.shape), 3)].all():
        raise InputError(f"{name} states no voxel size. Export it again, or mend pixdim in its header.")
    assumed = f"{name} has no orientation. It was taken as axial, with the first axis pointing left."
    return affine, () if is_nifti and header["qform_code"] else (assumed,)


def _forms_agree(header: Any) -> bool:
    try:
        return not header["qform_code"] or np.allclose(header.get_sform(), header.get_qform(), atol=0.05)
    except ValueError:  # its quaternion is no rotation
        return False


def _metadata(image: Any) -> dict[str, Any]:
    header = image.header
    if not isinstance(header, nib.Nifti1Header):
        return {}
    scaling = float(image.dataobj.slope), float(image.dataobj.inter)
    facts = {"NiftiIntent": int(header["intent_code"])} | ({"NiftiScaling": scaling} if scaling != (1, 0) else {})
    step = float(header["pixdim"][4]) * _SECONDS.get(int(header["xyzt_units"]) & 56, 1)
    return facts | ({"RepetitionTime": step} if len(image.shape) == 4 and 0 < step < math.inf else {})


def _own_notes(header: Any, name: str) -> dict[str, Any]:
    for extension in getattr(header, "extensions", ()):
        content = extension.get_content() if extension.get_code() == _COMMENT else b""
        if content.startswith(_NOTES_MARK):
            return acquisition_facts(json.loads(content.removeprefix(_NOTES_MARK)), name)
    return {}


def raw_header(path: Path) -> Any:
    """For files that keep something else in the fields for geometry."""
    with _reading(path):
        return nib.load(path).header


def save(volume: Volume, path: str | Path) -> None:
    """Write `.nii` or `.nii.gz`. Booleans and integers stay whole numbers; all else is float32."""
    array, path = volume.array, Path(path)
    if not path.name.lower().endswith((".nii", ".nii.gz")):
        raise InputError(f"{path} must end in .nii or .nii.gz.")
    kind = {"b": np.uint8, "u": array.dtype, "i": np.int32, "c": np.complex64}.get(array.dtype.kind, np.float32)
    _write(path, _header(volume, array.shape, kind), [array])


def save_series(grid: Volume, count: int, frames: Iterable[np.ndarray], path: Path) -> None:
    """Write `count` float32 volumes as they come."""
    header = _header(grid, grid.shape + ((count,) if count > 1 else ()), np.float32)
    header["pixdim"][4] = grid.metadata.get("RepetitionTime", 1)
    _write(path, header, frames)


def save_displacement(displacement: Volume, path: Path) -> None:
    """Write (i, j, k, 3) RAS millimetres as ITK's vector image, which holds LPS components."""
    header = _header(displacement, (*displacement.shape, 1, 3), np.float32)
    header["intent_code"] = _VECTOR_INTENT
    _write(path, header, [displacement.array * _LPS])


def load_displacement(path: Path) -> Volume:
    """(i, j, k, 3) RAS millimetres, from each output position to where its signal is read."""
    field = open_nifti(path).load()
    if field.frames != 3:
        raise InputError(f"{path} is not a displacement field: it needs three components.")
    return field.like(field.array * _LPS if field.metadata.get("NiftiIntent") == _VECTOR_INTENT else field.array)


def _header(grid: Volume, shape: tuple[int, ...], kind: Any) -> Any:
    header = nib.Nifti1Header()
    header.set_data_shape(shape)
    header.set_data_dtype(kind)
    header.set_sform(grid.affine, 1)
    header.set_qform(grid.affine, 1)
    if not np.allclose(header.get_qform(), grid.affine, atol=0.05):
        header["qform_code"] = 0  # a qform cannot hold a shear
    header.set_xyzt_units("mm", "sec")
    header.set_slope_inter(1, 0)
    notes = {key: grid.metadata[key] for key in _NOTES if key in grid.metadata}
    if notes:
        header["descrip"] = str(notes.get("Units", "")).encode()[:79]
        header.extensions.append(nib.nifti1.Nifti1Extension(_COMMENT, _NOTES_MARK + json.dumps(notes).encode()))
    return header


def _write(path: Path, header: Any, parts: Iterable[np.ndarray]) -> None:
    start = BytesIO()
    header.write_to(start)
    blocks = chain([start.getvalue()], (np.asarray(part, header.get_data_dtype()).tobytes("F") for part in parts))
    with path.open("wb") as file:
        if path.suffix.lower() != ".gz":
            file.writelines(blocks)
            return
        # Run-length coding packs masked images as well as a search for matches does, several times faster.
        packer = zlib.compressobj(1, wbits=31, strategy=zlib.Z_RLE)
        file.writelines(map(packer.compress, blocks))
        file.write(packer.flush())
