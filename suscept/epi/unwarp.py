"""From a shift to corrected images. Tensors have the PE axis first, and shifts are in voxels along it."""

from collections.abc import Sequence

import torch
from torch import Tensor

from suscept.epi.cumulative import difference_adjoint
from suscept.epi.problem import line_positions, to_faces
from suscept.ops.filters import central_difference, negative_laplacian
from suscept.ops.sampling import cubic_along, interpolate_lines, voxel_grid
from suscept.ops.solvers import conjugate_gradients

_ITERATIONS = 2
# Errors of the field, more than noise, limit how much detail can be restored.
_DAMPING = 1.0
_SMOOTHING = 0.2


def jacobian_of(shift: Tensor) -> Tensor:
    return 1 + central_difference(shift, 0)


def unwarp(image: Tensor, shift: Tensor, *, jacobian: bool = True) -> Tensor:
    """image(x + shift) (1 + d shift / dx), with cubic interpolation, and zero beyond the field of view."""
    position = shift + line_positions(shift)
    middle = (len(shift) - 1) / 2
    in_view = (middle + 1.5 - (position - middle).abs()).clamp(0, 1)
    return cubic_along(image, position, 0) * (in_view * jacobian_of(shift).clamp(min=0) if jacobian else in_view)


def moved_sideways(image: Tensor, shift: Tensor, sideways: Tensor) -> Tensor:
    """The part of a 3D displacement across PE, applied so that `unwarp` with `shift` then completes it."""
    places = line_positions(shift)
    grid = voxel_grid(image.shape, image.device)
    for axis, component in zip((1, 2), sideways):
        image = cubic_along(image, grid[axis] + interpolate_lines(places, places + shift, component), axis)
    return image


def restore(images: Sequence[Tensor], shifts: Sequence[Tensor], singles: Sequence[Tensor]) -> Tensor:
    """The image that, distorted by each shift, best explains both scans in the least-squares sense.

    Where one scan squeezed several voxels into one, the other stretched them, and supplies the detail.
    `singles` are the scans corrected one by one.
    """
    scanners = [_Scanner(to_faces(shift)) for shift in shifts]
    stretches = [jacobian_of(shift).clamp(min=0.01) for shift in shifts]
    start = (singles[0] * stretches[0] + singles[1] * stretches[1]) / (stretches[0] + stretches[1])

    def normal(values: Tensor) -> Tensor:
        total = negative_laplacian(values, (_SMOOTHING, 0, 0)).add_(values, alpha=_DAMPING)
        for scanner in scanners:
            total += scanner.adjoint(scanner.distort(values))
        return total

    target = -negative_laplacian(start, (_SMOOTHING, 0, 0))
    for scanner, image in zip(scanners, images):
        target += scanner.adjoint(image - scanner.distort(start))
    return (start + conjugate_gradients(normal, target, _ITERATIONS)).clamp_(min=0)


class _Scanner:
    """Distortion as a linear map: each scanned voxel holds the true signal between where its faces came from."""

    def __init__(self, faces: Tensor) -> None:
        places, count = line_positions(faces), len(faces) - 1
        origin = interpolate_lines(places, places + faces, places)
        voxel = origin.floor().clamp_(max=count - 1)
        t = origin - voxel
        self.index = voxel.long()
        # A Catmull-Rom cubic through the running sum, in terms of the voxel and its two neighbours.
        self.shares = t * (1 - t) ** 2 / 2, t * (0.5 + t * (1.5 - t)), t * t * (t - 1) / 2
        # A scanned voxel that holds many true ones says little, and one at the view's edge holds signal from beyond.
        self.trust = ((origin[:-1] > 0) & (origin[1:] < count)) / origin.diff(dim=0).clamp(min=1) ** 2

    def distort(self, image: Tensor) -> Tensor:
        padded = torch.nn.functional.pad(image, (0, 0, 0, 0, 1, 1))
        total = padded.cumsum(0).gather(0, self.index)
        for offset, share in enumerate(self.shares):
            total.addcmul_(share, padded[offset:].gather(0, self.index))
        return total.diff(dim=0)

    def adjoint(self, scan: Tensor) -> Tensor:
        """Of `distort`, after weighting by trust."""
        at_faces = difference_adjoint(scan * self.trust)
        whole = scan.new_zeros(len(scan) + 2, *scan.shape[1:]).scatter_add_(0, self.index, at_faces)
        # The faces' values sum to zero, so the sum from here on is minus the sum before.
        padded = whole - whole.cumsum(0)
        for offset, share in enumerate(self.shares):
            padded[offset:].scatter_add_(0, self.index, at_faces * share)
        return padded[1:-1]
