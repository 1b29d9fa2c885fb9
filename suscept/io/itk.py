"""NRRD and MetaImage files, and the crossing to SimpleITK."""

import math
import os
import re
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from suscept.errors import InputError
from suscept.io.series import Series
from suscept.limits import check_size, require_memory
from suscept.volume import Volume, placeholder

SUFFIXES = (".nrrd", ".nhdr", ".mha", ".mhd")
RAS_TO_LPS = np.diag([-1.0, -1, 1, 1])
_ZLIB_OR_GZIP = 47


def open_itk(path: Path) -> Series:
    """A NRRD file's key-value pairs are kept under `NrrdFields`."""
    import SimpleITK as sitk

    damaged = InputError(f"{path} is truncated, damaged or not an image. Copy or export it again.")
    reader = sitk.ImageFileReader()
    reader.SetFileName(str(path))
    reader.SetImageIO("NrrdImageIO" if path.suffix.lower() in (".nrrd", ".nhdr") else "MetaImageIO")
    try:
        reader.ReadImageInformation()
    except RuntimeError:
        raise damaged from None
    sizes = [*reader.GetSize(), 1, 1]
    is_complex = reader.GetPixelID() in (sitk.sitkComplexFloat32, sitk.sitkComplexFloat64)
    shape, frames = sizes[:3], math.prod(sizes[3:]) * (1 if is_complex else reader.GetNumberOfComponents())
    check_size(str(path), shape, frames, path.stat().st_size)
    fields = {key: reader.GetMetaData(key) for key in reader.GetMetaDataKeys()}
    notes: tuple[str, ...] = ()
    if path.suffix.lower() in (".nrrd", ".nhdr") and "NRRD_space" not in fields:
        notes = (f"{path} has no orientation. It was taken as axial, in LPS order.",)
    cache: list[np.ndarray] = []

    def read(index: int) -> np.ndarray:
        if not cache:
            require_memory(16.0 * math.prod(shape) * frames, str(path))
            try:
                if path.suffix.lower() in (".mha", ".mhd"):
                    _check_packed_metaimage(path)
                array = sitk.GetArrayFromImage(reader.Execute())
            except (RuntimeError, OSError, zlib.error):
                raise damaged from None
            if array.ndim > reader.GetDimension():
                array = np.moveaxis(array, -1, 0)
            cache.append(array.reshape(frames, *shape[::-1]).T)
        return cache[0][..., index].astype(np.complex64 if is_complex else np.float32)

    return Series(Volume(placeholder(shape), _affine(reader), {"NrrdFields": fields}, str(path), notes), frames, read)


def _check_packed_metaimage(path: Path) -> None:
    """ITK prints that it could not unpack one, and then hands over what it got."""
    with path.open("rb") as file:
        match = re.search(rb"(?is)CompressedData *= *True.*?ElementDataFile *= *([^\r\n]*)\r?\n", file.read(2**16))
    name = os.fsdecode(match[1]).strip() if match else ""
    if match and name.upper() == "LOCAL":
        zlib.decompress(path.read_bytes()[match.end() :], _ZLIB_OR_GZIP)
    elif match and (path.parent / name).is_file():
        zlib.decompress((path.parent / name).read_bytes(), _ZLIB_OR_GZIP)


def _affine(image: Any) -> np.ndarray:
    count = image.GetDimension()
    used = min(count, 3)
    affine = np.eye(4)
    affine[:used, :used] = (np.reshape(image.GetDirection(), (count, count)) * image.GetSpacing())[:used, :used]
    affine[:used, 3] = image.GetOrigin()[:used]
    return RAS_TO_LPS @ affine


def to_itk(volume: Volume) -> Any:
    import SimpleITK as sitk

    image = sitk.GetImageFromArray(np.ascontiguousarray(volume.array.T, np.float32))
    affine = RAS_TO_LPS @ volume.affine
    image.SetSpacing(volume.spacing.tolist())
    image.SetDirection((affine[:3, :3] / volume.spacing).ravel().tolist())
    image.SetOrigin(affine[:3, 3].tolist())
    return image
