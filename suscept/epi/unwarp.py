"""From a shift to corrected images. Tensors have the PE axis first, and shifts are in voxels along it."""

import torch
from torch import Tensor

from suscept.epi.cumulative import Cumulative
from suscept.epi.problem import line_positions, to_faces
from suscept.ops.filters import central_difference, negative_laplacian
from suscept.ops.sampling import cubic_along, interpolate_lines, voxel_grid
from suscept.ops.solvers import conjugate_gradients

_RESTORATION_ITERATIONS = 3
_RESTORATION_DAMPING = 0.3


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


def restore(images: tuple[Tensor, Tensor], shifts: tuple[Tensor, Tensor]) -> Tensor:
    """The image that, distorted by each shift, best explains both scans in the least-squares sense.

    Where one scan squeezed several voxels into one, the other stretched them, and supplies the detail.
    """
    scanners = [_Scanner(to_faces(shift)) for shift in shifts]
    singles = [Cumulative(image.clamp(min=0)).moved(to_faces(shift))[0] for image, shift in zip(images, shifts)]
    stretches = [scanner.stretch**2 for scanner in scanners]
    start = (singles[0] * stretches[0] + singles[1] * stretches[1]) / (stretches[0] + stretches[1])

    def normal(values: Tensor) -> Tensor:
        total = negative_laplacian(values, (_RESTORATION_DAMPING, 0, 0)).add_(values, alpha=_RESTORATION_DAMPING)
        for scanner in scanners:
            total += scanner.adjoint(scanner.distort(values))
        return total

    first, second = (
        scanner.adjoint(image - scanner.distort(start)) for scanner, image in zip(scanners, images)
    )
    return (start + conjugate_gradients(normal, first + second, _RESTORATION_ITERATIONS)).clamp_(min=0)


class _Scanner:
    """Distortion as a linear map: each scanned voxel holds the true signal between where its faces came from."""

    def __init__(self, faces: Tensor) -> None:
        places = line_positions(faces)
        origin = interpolate_lines(places, places + faces, places)
        voxel = origin.floor().clamp_(max=len(faces) - 2)
        self.index, self.share = voxel.long(), origin - voxel
        self.stretch = (1 + faces.diff(dim=0)).clamp(min=0.01)
        spread = origin.diff(dim=0)
        # A scanned voxel that holds many true ones says little, and one at the edge of the view holds signal from beyond.
        self.trust = ((origin[:-1] > 0) & (origin[1:] < len(faces) - 1)) / spread.clamp(min=1)

    def distort(self, image: Tensor) -> Tensor:
        before = (image.cumsum(0) - image).gather(0, self.index)
        return before.addcmul_(self.share, image.gather(0, self.index)).diff(dim=0)

    def adjoint(self, scan: Tensor) -> Tensor:
        at_faces = -torch.nn.functional.pad(scan * self.trust, (0, 0, 0, 0, 1, 1)).diff(dim=0)
        whole = torch.zeros_like(scan).scatter_add_(0, self.index, at_faces)
        # The faces' values sum to zero, so the sum over later voxels is minus the sum up to this one.
        return whole.cumsum(0).neg_().scatter_add_(0, self.index, at_faces * self.share)
