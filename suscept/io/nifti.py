"""NIfTI-1, NIfTI-2, Analyze and FreeSurfer files."""

import json
import logging
import math
import warnings
import weakref
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from io import BytesIO
from itertools import chain
from pathlib import Path
from typing import BinaryIO

import nibabel as nib
import numpy as np
from numpy.typing import DTypeLike

from suscept.errors import InputError
from suscept.io.orientation import set_forms, unoriented, with_forms
from suscept.io.packing import gzipped
from suscept.io.series import Series
from suscept.io.sidecar import Metadata, acquisition_facts
from suscept.limits import check_size, require_memory
from suscept.volume import Volume, placeholder

SUFFIXES = (".nii", ".nii.gz", ".hdr", ".img", ".img.gz", ".mgz", ".mgh")
# By NIfTI's codes for units.
_MILLIMETRES = {1: 1000.0, 3: 0.001}
# The fourth axis may also count in Hz, ppm or rad/s, and is then no time.
_SECONDS = {0: 1.0, 8: 1.0, 16: 1e-3, 24: 1e-6}
_VECTOR_INTENT = 1007
_LPS = np.array([-1, -1, 1], np.float32)
# Deflate packs at most 1032 bytes into one.
_BEST_COMPRESSION = 1100
# Units and encoding travel inside our files, in a comment extension, so that a copy cannot lose them.
_COMMENT = 6
_NOTES_MARK = b"suscept "
_NOTES = (
    "Units",
    "Reference",
    "PhaseEncodingDirection",
    "PhaseEncodingAxis",
    "TotalReadoutTime",
    "ImagingFrequency",
    "ShimSetting",
)
_WORLD_NOTES = ("WorldSpace", "B0Direction")


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    logger = logging.getLogger("nibabel.global")
    was_disabled = logger.disabled
    logger.disabled = True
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
    """The header now, and the volumes when they are asked for. Sidecars are not read."""
    with _reading(path):
        image = nib.load(path, mmap=False)
        sizes = [int(size) for size in image.shape] + [1, 1]
        shape = sizes[:3]
        frames = math.prod(sizes[3:])
        stored = Path(image.file_map["image"].filename)
        stored_bytes = stored.stat().st_size
        check_size(str(path), shape, frames, stored_bytes)
        data_type = image.get_data_dtype()
        if data_type.names:
            raise InputError(f"{path} is a colour picture, not a scan. Give an image with one value a voxel.")
        room = stored_bytes * (_BEST_COMPRESSION if stored.suffix.lower() in (".gz", ".mgz") else 1)
        if math.prod(sizes) * data_type.itemsize > room:
            raise InputError(f"{path} is truncated: its header promises more than it holds. Copy or export it again.")
        header = Volume(placeholder(shape), np.array(image.affine, float), _metadata(image), str(path))
        header = _with_own_notes(_oriented(header, image, path), image.header)
        data = image.dataobj
        reader = _Reader(stored, (*shape, frames), data_type, data.offset, data.slope, data.inter)
    return Series(header, frames, reader)


@dataclass
class _Reader:
    """Keeps the file open between volumes: reopening it would unpack all before each volume again."""

    path: Path
    shape: tuple[int, ...]
    data_type: np.dtype
    offset: int
    slope: float
    intercept: float
    _file: BinaryIO | None = None
    _closer: weakref.finalize | None = None

    def __call__(self, index: int) -> np.ndarray:
        require_memory(16.0 * math.prod(self.shape[:3]), str(self.path))
        layout = (self.shape, self.data_type, self.offset, self.slope, self.intercept)
        is_last = index == self.shape[3] - 1
        try:
            with _reading(self.path):
                file = self._opened()
                values = nib.arrayproxy.ArrayProxy(file, layout, mmap=False)[..., index]
                # Only at its very end does gzip check its sum, and nibabel stops short of that.
                while is_last and file.read(2**20):
                    pass
        except BaseException:
            self._close()
            raise
        if is_last:
            self._close()
        with np.errstate(over="ignore"):
            return np.array(values, np.complex64 if self.data_type.kind == "c" else np.float32)

    def _opened(self) -> BinaryIO:
        if self._file is None:
            opener = nib.openers.ImageOpener(str(self.path))
            self._closer = weakref.finalize(self, opener.close)
            self._file = opener.fobj
        return self._file

    def _close(self) -> None:
        """On Windows, nobody can replace or delete a file while it is open."""
        if self._closer:
            self._closer()
        self._file = None


def _oriented(volume: Volume, image: nib.spatialimages.SpatialImage, path: Path) -> Volume:
    header = image.header
    if not isinstance(header, nib.AnalyzeHeader):
        return volume
    is_nifti = isinstance(header, nib.Nifti1Header)
    if is_nifti:
        millimetres = _MILLIMETRES.get(int(header["xyzt_units"]) & 7, 1)
        volume = replace(volume, affine=np.diag([millimetres] * 3 + [1]) @ volume.affine)
    if not (is_nifti and header["sform_code"]):
        # On loading, nibabel turns a voxel size of zero into one.
        with nib.openers.ImageOpener(image.file_map.get("header", image.file_map["image"]).filename) as file:
            unmended = type(header).from_fileobj(file, check=False)
        if not unmended["pixdim"][1 : 1 + min(len(image.shape), 3)].all():
            raise InputError(f"{path} states no voxel size. Export it again, or mend pixdim in its header.")
    if is_nifti and (header["sform_code"] or header["qform_code"]):
        return with_forms(volume, header, path.name)
    return unoriented(volume, path.name, "with the first axis pointing left")


def _metadata(image: nib.spatialimages.SpatialImage) -> Metadata:
    header = image.header
    if not isinstance(header, nib.Nifti1Header):
        return {}
    facts: Metadata = {"NiftiIntent": int(header["intent_code"])}
    scaling = (float(image.dataobj.slope), float(image.dataobj.inter))
    if scaling != (1, 0):
        facts["NiftiScaling"] = scaling
    step = float(header["pixdim"][4]) * _SECONDS.get(int(header["xyzt_units"]) & 56, 0)
    if len(image.shape) == 4 and 0 < step < math.inf:
        facts["RepetitionTime"] = step
    return facts


def _with_own_notes(volume: Volume, header: nib.spatialimages.SpatialHeader) -> Volume:
    comments = [item.get_content() for item in getattr(header, "extensions", ()) if item.get_code() == _COMMENT]
    ours = [comment for comment in comments if comment.startswith(_NOTES_MARK)]
    if not ours:
        return volume
    notes = json.loads(ours[0].removeprefix(_NOTES_MARK))
    facts = {**volume.metadata, **acquisition_facts(notes, volume.name)}
    facts.pop("Sidecar", None)
    # A form that is coded as the scanner's knows better than a note, which another program may have carried along.
    if not facts.get("ScannerSpace", True):
        if notes.get("WorldSpace") == "unknown":
            facts["WorldSpace"] = "unknown"
        if "B0Direction" in notes:
            facts["B0Direction"] = np.array(notes["B0Direction"], float).reshape(3).tolist()
            del facts["ScannerSpace"]
    return replace(volume, metadata=facts)


def raw_header(path: Path) -> nib.Nifti1Header:
    """For files that keep something else in the fields for geometry."""
    with _reading(path):
        return nib.load(path).header


def save(volume: Volume, path: str | Path) -> None:
    """Write `.nii` or `.nii.gz`. Booleans and integers stay whole numbers; all else is float32.

    Example:
        >>> import suscept
        >>> field = suscept.Volume(np.ones((8, 8, 4)), np.eye(4), {"Units": "Hz"})
        >>> suscept.save(field, "field.nii.gz")
        >>> suscept.load("field.nii.gz").metadata["Units"]
        'Hz'
    """
    array = volume.array
    path = Path(path)
    if not path.name.lower().endswith((".nii", ".nii.gz")):
        raise InputError(f"{path} must end in .nii or .nii.gz.")
    kinds: dict[str, DTypeLike] = {"b": np.uint8, "u": array.dtype, "i": np.int32, "c": np.complex64}
    kind = kinds.get(array.dtype.kind, np.float32)
    _write(path, _header(volume, array.shape, kind), [array])


def save_series(
    grid: Volume, count: int, frames: Iterable[np.ndarray], path: Path, kind: DTypeLike = np.float32
) -> None:
    """Write `count` volumes as they come."""
    header = _header(grid, grid.shape + ((count,) if count > 1 else ()), kind)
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


def _header(grid: Volume, shape: tuple[int, ...], kind: DTypeLike) -> nib.Nifti1Header:
    header = nib.Nifti1Header()
    header.set_data_shape(shape)
    header.set_data_dtype(kind)
    set_forms(header, grid)
    header.set_xyzt_units("mm", "sec")
    header.set_slope_inter(1, 0)
    notes = {key: grid.metadata[key] for key in _NOTES + _WORLD_NOTES if key in grid.metadata}
    if notes:
        header["descrip"] = str(notes.get("Units", "")).encode()[:79]
        text = json.dumps(notes, default=np.ndarray.tolist)
        header.extensions.append(nib.nifti1.Nifti1Extension(_COMMENT, _NOTES_MARK + text.encode()))
    return header


def _write(path: Path, header: nib.Nifti1Header, parts: Iterable[np.ndarray]) -> None:
    start = BytesIO()
    header.write_to(start)
    volumes = (np.asarray(part, header.get_data_dtype()).tobytes("F") for part in parts)
    first = next(volumes, b"")
    blocks = chain([start.getvalue(), first], volumes)
    with path.open("wb") as file:
        file.writelines(gzipped(blocks, first) if path.suffix.lower() == ".gz" else blocks)
