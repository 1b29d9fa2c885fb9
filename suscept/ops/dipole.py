"""The field of a susceptibility distribution.

Susceptibility and field are both in ppm; paramagnetic is positive. Spectra are real FFTs over the last three axes,
not centred. `spacing` is in millimetres and `b0` is a unit vector, both along the array axes.
"""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from suscept.ops.tensors import Device, crop_to
from suscept.volume import Triple

_AXES = (-3, -2, -1)
# FFT libraries have quick code for these factors only.
_FAST_PRIMES = (2, 3, 5, 7)
# In cycles per voxel: a half, less a margin for rounding.
_BELOW_NYQUIST = 0.4999
# On smaller images `_from_spectrum_in_pairs` saves less than its own steps cost.
_MANY_VOXELS = 400_000
# Frequencies, and where their negatives lie in a reversed axis: zero is last there, and the others are one place early.
_NEGATED = ((slice(1), slice(-1, None)), (slice(1, None), slice(-1)))


def fast_shape(shape: Sequence[float] | np.ndarray) -> list[int]:
    """The next even sizes with no prime factor above 7."""
    sizes = []
    for wanted in shape:
        size = int(wanted)
        while not _is_fast(size):
            size += 1
        sizes.append(size)
    return sizes


def _is_fast(size: int) -> bool:
    if size < 2 or size % 2:
        return False
    for prime in _FAST_PRIMES:
        while size % prime == 0:
            size //= prime
    return size == 1


def spectrum(image: Tensor, shape: Sequence[int] | None = None) -> Tensor:
    """Zero-pads to `shape` when one is given."""
    return torch.fft.rfftn(image, s=None if shape is None else list(shape), dim=_AXES)


def from_spectrum(values: Tensor, shape: Sequence[int]) -> Tensor:
    """The real image of this shape that has the spectrum."""
    is_plain = values.device.type == "cpu" and values.dtype == torch.complex64 and not values.requires_grad
    fits = values.shape == (shape[0], shape[1], shape[2] / 2 + 1)
    if is_plain and fits and math.prod(shape) > _MANY_VOXELS:
        return _from_spectrum_in_pairs(values.contiguous())
    return torch.fft.irfftn(values, s=list(shape), dim=_AXES)


def _from_spectrum_in_pairs(values: Tensor) -> Tensor:
    """`irfftn` for an even last axis, in two thirds of the time: on a CPU, torch transposes the array twice for that.

    Each two neighbouring voxels are the parts of one complex number, so one complex FFT of half the size gives them.
    With n numbers in a line and w = exp(i pi k / n), its spectrum is (1 + i w) X(k) + (1 - i w) conj X(n - k).
    """
    half = values.shape[2] - 1
    scale = 1 / (2 * half * values.shape[0] * values.shape[1])
    turns = torch.polar(torch.ones(half), torch.arange(half) * (math.pi / half))
    paired = values[..., :half] * (scale * (1 + 1j * turns))
    # Reversing the real numbers also swaps each value's parts, which gives i times its conjugate.
    mirrored = values.view(torch.float32).flip(_AXES).view(torch.complex64)[..., :half]
    factors = -scale * (1j + turns)
    for rows, mirrored_rows in _NEGATED:
        for columns, mirrored_columns in _NEGATED:
            paired[rows, columns].addcmul_(mirrored[mirrored_rows, mirrored_columns], factors)
    del mirrored
    paired[..., 0] = scale * ((1 + 1j) * _hermitian(values[..., 0]) + (1 - 1j) * _hermitian(values[..., half]))
    return torch.fft.ifftn(paired, norm="forward").contiguous().view(torch.float32)


def _hermitian(plane: Tensor) -> Tensor:
    """The part of a plane's spectrum that a real image can have. `irfftn` drops the rest too."""
    return (plane + plane.flip(0, 1).roll((1, 1), (0, 1)).conj()) / 2


def as_spectrum(kernel: Tensor) -> Tensor:
    """For a kernel that is used many times: multiplying by a real one would convert it each time."""
    return kernel.to(torch.complex64)


def filtered(image: Tensor, kernel: Tensor) -> Tensor:
    """Circular convolution with a kernel given as a spectrum."""
    return from_spectrum(spectrum(image).mul_(kernel), image.shape[-3:])


def frequencies(shape: Sequence[int], spacing: Triple, device: Device = "cpu") -> list[Tensor]:
    """Cycles per millimetre along each axis, shaped to broadcast over a spectrum."""
    return [
        torch.fft.fftfreq(shape[0], float(spacing[0]), device=device)[:, None, None],
        torch.fft.fftfreq(shape[1], float(spacing[1]), device=device)[None, :, None],
        torch.fft.rfftfreq(shape[2], float(spacing[2]), device=device)[None, None, :],
    ]


def squared_frequency(shape: Sequence[int], spacing: Triple, device: Device = "cpu") -> Tensor:
    """|k|^2 over a spectrum, with k in cycles per millimetre."""
    x, y, z = frequencies(shape, spacing, device)
    return x**2 + y**2 + z**2


def projection_kernel(shape: Sequence[int], spacing: Triple, a: Triple, b: Triple, device: Device = "cpu") -> Tensor:
    """(a.b) / 3 - (k.a)(k.b) / |k|^2, and zero at k = 0. `a` and `b` are vectors along the array axes."""
    k = frequencies(shape, spacing, device)
    # The Nyquist frequency has no sign, so it is left out of the mixed terms. That keeps the operator real.
    signed = [values * (values.abs() < _BELOW_NYQUIST / float(step)) for values, step in zip(k, spacing)]

    def square_term(axis: int) -> Tensor:
        return float(a[axis] * b[axis]) * k[axis] ** 2

    def mixed_term(one: int, other: int) -> Tensor:
        return float(a[one] * b[other] + a[other] * b[one]) * signed[one] * signed[other]

    # Summed as planes first, so that only two additions are of the whole volume's size.
    first_plane = square_term(0) + square_term(1) + mixed_term(0, 1)
    second_plane = square_term(2) + mixed_term(0, 2)
    product = first_plane + second_plane + mixed_term(1, 2)
    a_dot_b = float(sum(a[axis] * b[axis] for axis in range(3)))
    kernel = a_dot_b / 3 - product / squared_frequency(shape, spacing, device)
    kernel[0, 0, 0] = 0
    return kernel


def dipole_kernel(shape: Sequence[int], spacing: Triple, b0: Triple, device: Device = "cpu") -> Tensor:
    """D = 1/3 - (k.b)^2 / |k|^2."""
    return projection_kernel(shape, spacing, b0, b0, device)


def dipole_field(chi: Tensor, spacing: Triple, b0: Triple, *, padding: float = 0.5) -> Tensor:
    """The field of `chi` in empty space. `padding` is the share of each side added against wrap-around."""
    shape = fast_shape([size * (1 + padding) for size in chi.shape])
    kernel = dipole_kernel(shape, spacing, b0, chi.device)
    field = from_spectrum(spectrum(chi, shape).mul_(kernel), shape)
    return crop_to(field, chi.shape)


def magnetisation_field(magnetisation: Tensor, spacing: Triple, b0: Triple, *, padding: float = 0.5) -> Tensor:
    """The field of an anisotropic tissue, from its susceptibility tensor times `b0`, of shape (3, i, j, k)."""
    own_shape = magnetisation.shape[1:]
    shape = fast_shape([size * (1 + padding) for size in own_shape])
    parts = []
    for component, direction in zip(magnetisation, ((1, 0, 0), (0, 1, 0), (0, 0, 1))):
        kernel = projection_kernel(shape, spacing, direction, b0, component.device)
        parts.append(spectrum(component, shape).mul_(kernel))
    field = from_spectrum(parts[0] + parts[1] + parts[2], shape)
    return crop_to(field, own_shape)


def laplacian_kernel(shape: Sequence[int], spacing: Triple, device: Device = "cpu") -> Tensor:
    """The spectrum of the negative finite-difference Laplacian, per square millimetre."""
    cycles_per_voxel = frequencies(shape, (1, 1, 1), device)
    terms = [(2 * torch.sin(torch.pi * k) / float(step)) ** 2 for k, step in zip(cycles_per_voxel, spacing)]
    return terms[0] + terms[1] + terms[2]
