"""Interpolation at arbitrary positions. Positions are in voxels, with voxel centres at whole numbers."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from suscept.ops.lookup import Lookup
from suscept.ops.tensors import edges_repeated


def voxel_grid(shape: Sequence[int], device: torch.device | str = "cpu", matrix: np.ndarray | None = None) -> Tensor:
    """Every voxel's index, of shape (axes, *shape), optionally taken through a homogeneous matrix."""
    matrix = np.eye(len(shape) + 1) if matrix is None else matrix
    return torch.stack([ramp(shape, row, device) for row in matrix[: len(shape)]])


def ramp(shape: Sequence[int], row: np.ndarray, device: torch.device | str = "cpu") -> Tensor:
    """At every voxel, one row of a homogeneous matrix times its index."""
    total = torch.full((), float(row[-1]), device=device)
    for weight, size in zip(row, shape):
        total = total[..., None] + float(weight) * torch.arange(size, device=device)
    return total


def sample_batch(images: Tensor, positions: Tensor, *, nearest: bool = False, padding: str = "zeros") -> Tensor:
    """Linear interpolation of (batch, channel, ...) images at (batch, axis, ...) positions, in 2D or 3D."""
    scaled = [(positions[:, axis] + 0.5) * (2 / size) - 1 for axis, size in enumerate(images.shape[2:])]
    return torch.nn.functional.grid_sample(
        images,
        torch.stack(scaled[::-1], dim=-1),
        mode="nearest" if nearest else "bilinear",
        padding_mode=padding,
        align_corners=False,
    )


def sample(image: Tensor, positions: Tensor, *, nearest: bool = False, padding: str = "zeros") -> Tensor:
    """`sample_batch` for one volume, with or without a leading channel axis."""
    batch = image.reshape(1, -1, *image.shape[-3:])
    sampled = sample_batch(batch, positions[None], nearest=nearest, padding=padding)
    return sampled.reshape(*image.shape[:-3], *positions.shape[1:])


def cubic_along(image: Tensor, positions: Tensor, axis: int) -> Tensor:
    """Catmull-Rom interpolation along one axis, repeating the edge voxels."""
    count = image.shape[axis]
    t = positions.clamp(0, count - 1)
    lookup, padded = Lookup(t, count + 3, axis), edges_repeated(image, axis, 1, 2).contiguous()
    a, b, c, d = (lookup.read(padded, offset) for offset in range(4))
    t.frac_()
    # Horner's rule, in place: this is the inner loop of every resampling.
    cubic = torch.sub(b, c).mul_(3).add_(d).sub_(a)
    c.sub_(a)
    square = a.sub_(b).add_(c, alpha=0.5).mul_(2).sub_(cubic)
    return b.addcmul_(t, c.addcmul_(t, square.addcmul_(t, cubic)), value=0.5)


def cubic_affine(image: Tensor, matrix: np.ndarray) -> Tensor:
    """image(matrix @ voxel) on the image's own grid, for a matrix near the identity, in three cubic passes."""
    remaining = matrix.astype(float)
    for axis in range(3):
        # Choose this pass so that the later ones need not move anything along its axis.
        others = remaining.copy()
        others[axis] = np.eye(4)[axis]
        row = (remaining @ np.linalg.inv(others))[axis]
        image = cubic_along(image, ramp(image.shape, row, image.device), axis)
        remaining = others
    return image


def interpolate_lines(wanted: Tensor, known: Tensor, values: Tensor) -> Tensor:
    """`numpy.interp` along the first axis of three. `known` rises along it; the other two broadcast."""
    lines = known.shape[1:]
    wanted, known, values = (x.expand(-1, *lines).movedim(0, -1).contiguous() for x in (wanted, known, values))
    above = torch.searchsorted(known, wanted).clamp_(1, known.shape[-1] - 1)
    low, high = known.gather(-1, above - 1), known.gather(-1, above)
    share = ((wanted - low) / (high - low).clamp(min=1e-9)).clamp(0, 1)
    return torch.lerp(values.gather(-1, above - 1), values.gather(-1, above), share).movedim(-1, 0).contiguous()
