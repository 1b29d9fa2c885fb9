"""Projection onto dipole fields: what sources outside the mask can explain is background."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from torch import Tensor

from suscept import progress
from suscept.methods import method
from suscept.ops.dipole import as_spectrum, dipole_kernel, filtered, frequencies
from suscept.ops.filters import resize
from suscept.ops.solvers import Operator, conjugate_gradients
from suscept.ops.tensors import Device, crop_to, masked, pad_to
from suscept.qsm.background.interior import eroded, local_field
from suscept.qsm.background.polynomials import PolynomialRemoval
from suscept.qsm.problem import Field

Kernel = Callable[[Sequence[int], np.ndarray, np.ndarray, Device], Tensor]

# Room for the sources, which stand for the sinuses and the rest of the body.
_MARGIN_MM = 24
# Voxels of twice this size still hold the smooth field of the far sources.
_FINE_MM = 1.5
# A voxel on the mask's edge with less weight than this is partly bone or air.
_WEAK_WEIGHT = 0.5


@method(
    "background",
    "pdf-poly",
    "Fits dipoles outside the mask together with a polynomial, for the smooth fields of the scanner itself.",
    iterations=("Conjugate-gradient steps. Scans finer than 1.5 mm take them at half size, and a third more.", 1, 1000),
    degree=("The polynomial's degree. A higher one removes more shading, and more of a large bleed.", 0, 8),
)
def pdf_poly(total: Field, *, iterations: int = 36, degree: int = 2) -> Field:
    """The local field in ppm. The mask loses its outer voxels.

    Concomitant gradients and eddy currents add a smooth phase that is not harmonic. No outside source explains it, and
    left in the field it shades the whole map.
    """
    inside = eroded(total.mask)
    tissue = inside | (total.weight > _WEAK_WEIGHT)
    return local_field(total, _Projection(total, _lattice_kernel, degree).remainder(tissue, iterations), inside)


@method(
    "background",
    "pdf",
    "Fits the field with dipoles outside the mask, and subtracts theirs.",
    iterations=("Conjugate-gradient steps. Scans finer than 1.5 mm take them at half size, and a third more.", 1, 1000),
)
def pdf(total: Field, *, iterations: int = 35) -> Field:
    """The local field in ppm, by projection onto dipole fields (Liu et al. 2011). The mask loses its outer voxels."""
    # The mask's outer layer may hold some bone or air, so it may hold sources too.
    inside = eroded(total.mask)
    return local_field(total, _Projection(total, dipole_kernel, None).remainder(inside, iterations), inside)


def without_background(field: Field, iterations: int) -> Tensor:
    """The values in ppm that `pdf_poly` would leave, in the whole mask. For a field whose edge is sound already."""
    remainder = _Projection(field, _lattice_kernel, 2).remainder(field.mask, iterations)
    return crop_to(remainder, field.mask.shape) * field.mask


@dataclass(frozen=True)
class _Projection:
    """A fit of outside sources to `total`, and of a polynomial too unless `degree` is None."""

    total: Field
    kernel: Kernel
    degree: int | None

    def remainder(self, tissue: Tensor, iterations: int) -> Tensor:
        """What sources outside the boolean `tissue` leave of the field, on a padded grid."""
        total = self.total
        shape = total.padded_shape(_MARGIN_MM)
        kernel = as_spectrum(self.kernel(shape, total.spacing, total.b0, total.device))
        weight = pad_to(total.weight**2, shape)
        allowed = 1 - pad_to(tissue.float(), shape)
        detrended = self._detrending(weight, total.mask.shape)
        left = detrended(pad_to(total.values - masked(total.values, total.mask).mean(), shape))
        halved = total.spacing < _FINE_MM * total.length_scale
        if halved.sum() > 1:
            # Most steps go into the far sources, whose field is smooth.
            far = self._coarse_sources(left, weight, allowed, halved, iterations)
            left = detrended(left - filtered(far, kernel))
            iterations = math.ceil(iterations / 3)
        near = _sources(left, weight, allowed, kernel, detrended, iterations)
        return detrended(left - filtered(near, kernel))

    def _detrending(self, weight: Tensor, box: Sequence[int]) -> Operator:
        if self.degree is None:
            return lambda image: image
        return PolynomialRemoval(weight, box, self.degree)

    def _coarse_sources(
        self, field: Tensor, weight: Tensor, allowed: Tensor, halved: np.ndarray, iterations: int
    ) -> Tensor:
        """`_sources`, solved with half as many voxels along the `halved` axes and brought back to full size."""
        total = self.total
        shape = list(field.shape)
        factors = np.where(halved, 2, 1)
        small = (shape // factors).tolist()
        small_weight = resize(weight, small)
        detrended = self._detrending(small_weight, np.ceil(total.mask.shape / factors).astype(int).tolist())
        small_field = detrended(resize(field * weight, small) / small_weight.clamp(min=1e-9))
        wholly_allowed = (resize(allowed, small) > 0.99).float()
        kernel = as_spectrum(self.kernel(small, total.spacing * factors, total.b0, total.device))
        with progress.span("", 0, 0):
            sources = _sources(small_field, small_weight, wholly_allowed, kernel, detrended, iterations)
        return resize(sources, shape).mul_(allowed)


def _sources(
    field: Tensor, weight: Tensor, allowed: Tensor, kernel: Tensor, detrended: Operator, iterations: int
) -> Tensor:
    """The susceptibility, where `allowed` is 1, that best explains a detrended field under these squared weights."""

    def adjoint(values: Tensor) -> Tensor:
        return filtered(values * weight, kernel).mul_(allowed)

    return conjugate_gradients(lambda chi: adjoint(detrended(filtered(chi, kernel))), adjoint(field), iterations)


def _lattice_kernel(shape: Sequence[int], spacing: np.ndarray, b0: np.ndarray, device: Device) -> Tensor:
    """The dipole kernel with finite differences for its derivatives.

    The usual kernel jumps at the edge of k-space, so a source as strong as air rings far into the brain. This one is
    periodic, and does not.
    """
    turns = [2 * math.pi * k * float(step) for k, step in zip(frequencies(shape, spacing, device), spacing)]
    first = [turn.sin() / float(step) for turn, step in zip(turns, spacing)]
    second = [(2 * (turn / 2).sin() / float(step)) ** 2 for turn, step in zip(turns, spacing)]
    along_b0 = sum(float(b0[axis]) ** 2 * second[axis] for axis in range(3))
    for one, other in ((0, 1), (0, 2), (1, 2)):
        along_b0 = along_b0 + 2 * float(b0[one] * b0[other]) * first[one] * first[other]
    kernel = 1 / 3 - along_b0 / (second[0] + second[1] + second[2])
    kernel[0, 0, 0] = 0
    return kernel
