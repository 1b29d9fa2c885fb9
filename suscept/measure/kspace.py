"""k-space, and where in it an error lies."""

import numpy as np
from scipy import fft

from suscept.io.tables import Row
from suscept.limits import require_memory
from suscept.volume import Volume

CONE_DEGREES = float(np.degrees(np.arccos(3**-0.5)))
_BIN_DEGREES = 3


def kspace(volume: Volume) -> Volume:
    """log10 of the magnitude of the 3D Fourier transform, zero-padded to a cube and centred.

    Its affine gives cycles per millimetre along RAS, so the dipole's cone stands about the world's z axis.
    """
    size = max(volume.shape)
    require_memory(24.0 * size**3, f"k-space of {volume.name}")
    values = np.nan_to_num(volume.array.astype(np.float32), posinf=0, neginf=0)
    magnitude = np.abs(fft.fftshift(fft.fftn(values, (size,) * 3, norm="ortho")))
    affine = np.eye(4)
    affine[:3, :3] = np.linalg.inv(volume.affine[:3, :3]).T / size
    affine[:3, 3] = -affine[:3, :3] @ np.full(3, size // 2)
    floor = max(float(magnitude.max()) * 1e-7, 1e-30)
    return Volume(np.log10(np.maximum(magnitude, floor)), affine, {"Units": "log10 magnitude"}, volume.name)


def error_against_angle(difference: Volume) -> list[Row]:
    """The spectrum's RMS by angle from the cone of zeros, negative towards B0, in the sphere that all fill."""
    size = fft.next_fast_len(max(difference.shape), real=True)
    power = np.abs(fft.rfftn(difference.array.astype(np.float32), (size,) * 3, norm="ortho")) ** 2
    per_voxel = np.ix_(*(f(size).astype(np.float32) for f in (fft.fftfreq, fft.fftfreq, fft.rfftfreq)))
    x, y, z = (
        a * per_voxel[0] + b * per_voxel[1] + c * per_voxel[2]
        for a, b, c in np.linalg.inv(difference.affine[:3, :3]).T.tolist()
    )
    radius = np.sqrt(x * x + y * y + z * z)
    # The lowest frequencies hold much power in too few samples to have an angle.
    used = (radius > 4 / (size * difference.spacing.max())) & (radius < 0.5 / difference.spacing.max())
    angle = np.degrees(np.arccos(np.minimum(np.abs(z[used]) / radius[used], 1))) - CONE_DEGREES
    first = round(-CONE_DEGREES / _BIN_DEGREES)
    bins = np.round(angle / _BIN_DEGREES).astype(int) - first
    return [
        {"degrees_from_cone": (index + first) * _BIN_DEGREES, "rms_error": float(np.sqrt(total / count))}
        for index, (total, count) in enumerate(zip(np.bincount(bins, power[used]), np.bincount(bins)))
        if count
    ]
