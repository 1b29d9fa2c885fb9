"""FSL's files. FSL reverses the first axis of an image whose affine has a positive determinant."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from suscept.errors import InputError
from suscept.io.nifti import open_nifti, raw_header
from suscept.volume import Volume

SPLINE_DEGREES = {2016: 3, 2017: 2}


def acqparams(grid: Volume, axis: int, signs: Sequence[int], readout_times: Sequence[float]) -> str:
    """One row a scan. `signs` are along increasing index of the stored `axis`."""
    reversal = -1 if axis == 0 and np.linalg.det(grid.affine) > 0 else 1
    return "".join(
        " ".join(str(sign * reversal * (n == axis)) for n in range(3)) + f" {seconds:g}\n"
        for sign, seconds in zip(signs, readout_times)
    )


def field_from_coefficients(path: Path, grid: Volume) -> Volume:
    """TOPUP's `_fieldcoef` in Hz on `grid`. The file has no geometry, so the matrix sizes must match."""
    from scipy.interpolate import BSpline

    coefficients, header = open_nifti(path).load().finite(), raw_header(path)
    knots = np.array(header["pixdim"][1:4], float)
    sizes = np.array([header[f"qoffset_{axis}"] for axis in "xyz"], float)
    voxel = np.array([header[f"intent_p{n}"] for n in (1, 2, 3)], float)
    if tuple(sizes) != grid.shape or not np.allclose(voxel, grid.spacing, rtol=0.01):
        raise InputError(
            f"{path} was made for {'x'.join(f'{size:g}' for size in sizes)} voxels of {voxel.round(2)} mm, and "
            f"{grid.name} has {'x'.join(map(str, grid.shape))} of {grid.spacing.round(2)} mm. "
            "Give TOPUP's field in Hz (--fout) instead."
        )
    covered = knots * np.array(coefficients.shape) >= sizes
    if coefficients.frames > 1 or not ((knots >= 1) & (knots <= 1000) & covered).all():
        raise InputError(f"{path} has knots that do not cover its image. Give TOPUP's field in Hz (--fout) instead.")
    degree = SPLINE_DEGREES[int(header["intent_code"])]
    spline = BSpline.basis_element(np.arange(degree + 2) - (degree + 1) / 2, extrapolate=False)
    bases = [
        np.nan_to_num(spline(np.arange(size)[:, None] / step - (np.arange(count) - (step > 1))))
        for size, step, count in zip(grid.shape, knots, coefficients.shape)
    ]
    field = np.einsum("abc,ia,jb,kc->ijk", coefficients.array, *bases, optimize=True).astype(np.float32)
    oriented = field[::-1] if np.linalg.det(grid.affine) > 0 else field
    return Volume(oriented, grid.affine, {"Units": "Hz"}, str(path), coefficients.warnings)
