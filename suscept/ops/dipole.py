"""The field of a susceptibility distribution.

Susceptibility and field are both in ppm; paramagnetic is positive. Spectra are real FFTs over the last three axes,
not centred. `spacing` is in millimetres and `b0` is a unit vector, both along the array axes.
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from suscept.ops.tensors import crop_to

_AXES = (-3, -2, -1)


def fast_shape(shape: Any) -> list[int]:
    """The next even sizes with no prime factor above 7."""

    def smooth(size: int) -> bool:
        for prime in (2, 3, 5, 7):
            while size % prime == 0:
                size //= prime
        return size == 1

    return [next(n for n in range(int(size), 2 * int(size) + 3) if n % 2 == 0 and smooth(n)) for size in shape]


def spectrum(image: Tensor, shape: Sequence[int] | None = None) -> Tensor:
    """Zero-pads to `shape` when one is given."""
    return torch.fft.rfftn(image, s=None if shape is None else list(shape), dim=_AXES)


def from_spectrum(values: Tensor, shape: Sequence[int]) -> Tensor:
    return torch.fft.irfftn(values, s=list(shape), dim=_AXES)


def as_spectrum(kernel: Tensor) -> Tensor:
    """For a kernel that is used many times: multiplying by a real one would convert it each time."""
    return kernel.to(torch.complex64)


def filtered(image: Tensor, kernel: Tensor) -> Tensor:
    """Circular convolution with a kernel given as a spectrum."""
    return from_spectrum(spectrum(image).mul_(kernel), image.shape[-3:])


def frequencies(shape: Sequence[int], spacing: Any, device: torch.device | str = "cpu") -> list[Tensor]:
    """Cycles per millimetre along each axis, shaped to broadcast over a spectrum."""
    return [
        torch.fft.fftfreq(shape[0], float(spacing[0]), device=device)[:, None, None],
        torch.fft.fftfreq(shape[1], float(spacing[1]), device=device)[None, :, None],
        torch.fft.rfftfreq(shape[2], float(spacing[2]), device=device)[None, None, :],
    ]


def squared_frequency(shape: Sequence[int], spacing: Any, device: torch.device | str = "cpu") -> Tensor:
    x, y, z = frequencies(shape, spacing, device)
    return x**2 + y**2 + z**2


def projection_kernel(shape: Sequence[int], spacing: Any, a: Any, b: Any, device: torch.device | str = "cpu") -> Tensor:
    """(a.b) / 3 - (k.a)(k.b) / |k|^2, and zero at k = 0."""
    k = frequencies(shape, spacing, device)
    # The Nyquist frequency has no sign, so it is left out of the mixed terms. That keeps the operator real.
    signed = [f * (f.abs() < 0.4999 / float(step)) for f, step in zip(k, spacing)]
    mixed = [float(a[m] * b[n] + a[n] * b[m]) * signed[m] * signed[n] for m, n in ((0, 1), (0, 2), (1, 2))]
    x, y, z = (float(a[n] * b[n]) * k[n] ** 2 for n in range(3))
    product = (x + y + mixed[0]) + (z + mixed[1]) + mixed[2]
    kernel = float(sum(a[n] * b[n] for n in range(3))) / 3 - product / squared_frequency(shape, spacing, device)
    kernel[0, 0, 0] = 0
    return kernel


def dipole_kernel(shape: Sequence[int], spacing: Any, b0: Any, device: torch.device | str = "cpu") -> Tensor:
    """D = 1/3 - (k.b)^2 / |k|^2."""
    return projection_kernel(shape, spacing, b0, b0, device)


def dipole_field(chi: Tensor, spacing: Any, b0: Any, *, padding: float = 0.5) -> Tensor:
    """The field of `chi` in empty space. `padding` is the share of each side added against wrap-around."""
    shape = fast_shape([size * (1 + padding) for size in chi.shape])
    kernel = dipole_kernel(shape, spacing, b0, chi.device)
    return crop_to(from_spectrum(spectrum(chi, shape).mul_(kernel), shape), chi.shape)


def magnetisation_field(magnetisation: Tensor, spacing: Any, b0: Any, *, padding: float = 0.5) -> Tensor:
    """The field of an anisotropic tissue, from its susceptibility tensor times `b0`, of shape (3, i, j, k)."""
    own = magnetisation.shape[1:]
    shape = fast_shape([size * (1 + padding) for size in own])
    parts = [
        spectrum(component, shape).mul_(projection_kernel(shape, spacing, axis, b0, component.device))
        for component, axis in zip(magnetisation, ((1, 0, 0), (0, 1, 0), (0, 0, 1)))
    ]
    return crop_to(from_spectrum(parts[0] + parts[1] + parts[2], shape), own)


def laplacian_kernel(shape: Sequence[int], spacing: Any, device: torch.device | str = "cpu") -> Tensor:
    """The spectrum of the negative finite-difference Laplacian."""
    x, y, z = (
        (2 * torch.sin(torch.pi * k) / float(step)) ** 2
        for k, step in zip(frequencies(shape, (1,) * 3, device), spacing)
    )
    return x + y + z
