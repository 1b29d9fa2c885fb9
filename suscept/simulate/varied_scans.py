"""Scans of any contrast, coil, resolution, view and pathology, with their true brain, for training the brain mask."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from suscept.ops.filters import central_difference, gaussian, resize
from suscept.ops.sampling import sample, voxel_grid
from suscept.ops.tensors import to_tensor
from suscept.simulate.anatomy import Pose, smooth_noise
from suscept.simulate.shapes import rotation
from suscept.simulate.varied_contrast import ScanKind, random_brightness, random_kind
from suscept.simulate.varied_heads import Tissue, VariedHead
from suscept.volume import Volume, centred_grid

# In standard space, RAS mm.
BRAIN_CENTRE = np.array([0, -20, 8])
_BRAIN_RADII = np.array([70, 88, 68])
_ECHO_PLANAR = (ScanKind.SPIN_ECHO_EPI, ScanKind.BOLD_EPI)


@dataclass(frozen=True, eq=False)
class MaskedScan:
    """A magnitude image, and on the same grid the millimetres below the brain's surface (negative outside)."""

    image: Tensor
    depth: Tensor


def random_head_scan(
    head: VariedHead, shape: Sequence[int], voxel_mm: float, rng: np.random.Generator, kind: ScanKind | None = None
) -> MaskedScan:
    """A scan with cubic voxels, in about RAS order. A slab or a tight view comes out smaller than `shape`."""
    kind = kind or random_kind(rng)
    grid = _random_view(shape, voxel_mm, rng)
    # Whatever is smooth is worked out on voxels of twice the size, which saves most of the time.
    coarse_shape = [max(size // 2, 2) for size in grid.shape]
    moves = rng.uniform(0, 3.5) * smooth_noise(coarse_shape, rng.uniform(7, 16), rng, channels=3)
    places = resize(voxel_grid(grid.shape, matrix=grid.affine), coarse_shape) + moves
    field = sample(to_tensor(head.field.array), in_voxels(places, head.field), padding="border")
    gain = coil_shading(places, rng) * dropout(field, kind, 2 * voxel_mm, rng)
    if kind in _ECHO_PLANAR:
        axis = int(rng.choice([1, 1, 1, 0]))
        # Millimetres per ppm: 25 is a long readout at 3 T.
        shift = (gaussian(field, 0.6) * rng.uniform(-25, 25)).clamp(-20, 20)
        # The field in the air around a head is wild, and would pull copies of the brain out there.
        outside_mm = -sample(head.depth, in_voxels(places, head.tissues), padding="border")
        shift = shift * (1.5 - outside_mm / 12).clamp(0, 1)
        moves[axis] += shift
        gain = gain * (1 + central_difference(shift, axis) / (2 * voxel_mm)).clamp(0.15, 2.5)
    to_labels = np.linalg.inv(head.tissues.affine)
    positions = voxel_grid(grid.shape, matrix=to_labels @ grid.affine)
    positions += resize(torch.einsum("ab,b...->a...", to_tensor(to_labels[:3, :3]), moves), grid.shape)
    brightness = random_brightness(kind, rng)
    painted = torch.from_numpy(brightness.take(head.tissues.array))
    # Repeating the border draws the neck out where the label map ends.
    image, depth = sample(torch.stack([painted, head.depth]), positions, padding="border")
    image = with_texture(image, depth, rng)
    for _ in range(rng.choice([0, 1, 2], p=[0.55, 0.35, 0.1])):
        image = _with_lesion(image, depth, float(brightness[Tissue.CSF]), voxel_mm, rng)
    image = acquired(image * resize(gain, grid.shape), voxel_mm, kind in _ECHO_PLANAR, rng)
    if rng.random() < 0.06:
        # Another program has stripped the skull already.
        image = image * (depth / voxel_mm + rng.uniform(0.3, 1.7)).clamp(0, 1)
    return MaskedScan(image, depth)


def random_phantom_scan(shape: Sequence[int], voxel_mm: float, rng: np.random.Generator) -> MaskedScan:
    """Something that is no brain: a ball, a bottle or a box, which may have a rim and hold rods or patches."""
    grid = centred_grid(_random_extent(shape, voxel_mm, rng), [voxel_mm] * 3, rng.normal(0, 10, 3))
    turn = np.eye(4)
    turn[:3, :3] = rotation(rng.choice([0, 90], 3) + rng.normal(0, 6, 3))
    places = voxel_grid(grid.shape, matrix=turn @ grid.affine)
    radius = rng.uniform(35, 100)
    across = torch.hypot(places[0], places[1] * rng.choice([1, rng.uniform(0.7, 1.4)]))
    outlines = [
        torch.hypot(across, places[2]),
        torch.maximum(across, places[2].abs() * rng.uniform(0.4, 1.2)),
        places.abs().amax(0),
    ]
    inside = radius - outlines[rng.choice(3, p=[0.45, 0.45, 0.1])]
    if rng.random() < 0.5:
        inside = inside + rng.uniform(0, 10) * smooth_noise(grid.shape, 25, rng)
    image = (inside / voxel_mm + 0.5).clamp(0, 1)
    if rng.random() < 0.4:
        # A limb or a trunk has a layer of fat under its skin. A phantom in a head coil has a bright rim.
        rim = ((rng.uniform(3, 20) - inside) / rng.uniform(2, 10)).clamp(0, 1)
        image = image * (1 + rng.uniform(-0.5, 2) * rim)
    for _ in range(rng.choice([0, 0, 1, 3])):
        cell = np.full(3, rng.uniform(6, 20))
        cell[rng.integers(3)] *= rng.choice([1, 20])
        patches = (8 * (smooth_noise(grid.shape, cell, rng) - rng.uniform(0.3, 1.5))).clamp(0, 1)
        image = image * (1 + rng.uniform(-1, 1) * patches)
    gain = coil_shading(places + column(BRAIN_CENTRE), rng)
    image = acquired(image * gain, voxel_mm, rng.random() < 0.5, rng)
    return MaskedScan(image, torch.full_like(image, -100))


def _random_extent(shape: Sequence[int], voxel_mm: float, rng: np.random.Generator) -> list[int]:
    """Voxel counts: the whole patch, or a slab of 12 mm or more, most often an axial one."""
    counts = list(shape)
    if rng.random() < 0.3:
        axis = rng.choice(3, p=[0.1, 0.1, 0.8])
        counts[axis] = min(max(round(rng.uniform(12, 130) / voxel_mm), 4), counts[axis])
    return counts


def _random_view(shape: Sequence[int], voxel_mm: float, rng: np.random.Generator) -> Volume:
    """A grid whose affine leads to standard space. A small head is one seen with large voxels."""
    size = rng.uniform(0.88, 1.12) if rng.random() < 0.75 else rng.uniform(0.58, 0.9)
    scale = rng.uniform(0.91, 1.09, 3) / size
    scale[0] *= rng.choice([-1, 1])
    degrees = rng.normal(0, (16, 7, 7))
    if rng.random() < 0.08:
        # A patient on their side, or a header with the wrong axes.
        degrees = degrees + 90 * rng.integers(4, size=3)
    centre = BRAIN_CENTRE + rng.normal((0, 3, -10), (12, 18, 22))
    if rng.random() < 0.15:
        # The face and the neck must be learnt too.
        centre = centre + rng.uniform((-20, -20, -70), (20, 60, -20))
    grid = centred_grid(_random_extent(shape, voxel_mm, rng), [voxel_mm] * 3)
    return Pose(degrees, scale, centre).apply(grid)


def column(triple: np.ndarray) -> Tensor:
    """Shaped to go with (3, i, j, k) positions."""
    return to_tensor(triple).reshape(3, 1, 1, 1)


def in_voxels(places: Tensor, grid: Volume) -> Tensor:
    matrix = to_tensor(np.linalg.inv(grid.affine))
    return torch.einsum("ab,b...->a...", matrix[:3, :3], places) + matrix[:3, 3].reshape(3, 1, 1, 1)


def coil_shading(places: Tensor, rng: np.random.Generator) -> Tensor:
    """A rim up to six times as bright as the centre, or as dark, with a slope and patches on top."""
    centre = BRAIN_CENTRE + rng.normal(0, 8, 3)
    relative = (places - column(centre)) / column(_BRAIN_RADII)
    outward = relative.square().sum(0).clamp(max=rng.uniform(1.2, 1.8))
    rim = np.clip(rng.normal(0.15, 0.8), -1.8, 1.8)
    slope = torch.einsum("a,a...->...", to_tensor(rng.normal(0, (0.12, 0.2, 0.3))), relative)
    patches = rng.uniform(0, 0.3) * smooth_noise(outward.shape, np.max(outward.shape) / rng.uniform(1.5, 3.5), rng)
    # The mean keeps the brain's level near 1, against which the noise is set.
    return (rim * (outward - 0.6) + slope + patches).exp()


def dropout(field: Tensor, kind: ScanKind, voxel_mm: float, rng: np.random.Generator) -> Tensor:
    """The signal that is left where the field changes within a voxel."""
    if kind not in (ScanKind.GRADIENT_ECHO, ScanKind.BOLD_EPI):
        return torch.ones_like(field)
    steepness = torch.zeros_like(field)
    for axis in range(3):
        steepness += rng.uniform(0.2, 1) * (central_difference(field, axis) / voxel_mm).square()
    # Millimetres per ppm. At 20, half the signal is lost where the field changes by 5 Hz a millimetre at 3 T.
    strength = rng.uniform(4, 22) if kind is ScanKind.BOLD_EPI else 18 * rng.random() ** 2
    return (-(strength**2 * steepness).clamp(max=10)).exp()


def with_texture(image: Tensor, depth: Tensor, rng: np.random.Generator) -> Tensor:
    """No tissue is even, and those outside the brain are the least so."""
    strength = torch.where(depth > -2, rng.uniform(0, 0.08), rng.uniform(0, 0.3))
    return image * (strength * smooth_noise(image.shape, rng.uniform(3, 7), rng)).exp()


def _with_lesion(image: Tensor, depth: Tensor, fluid: float, voxel_mm: float, rng: np.random.Generator) -> Tensor:
    """A dark or bright mass or a cavity, deep or at the surface, or a crescent of blood. It counts as brain."""
    crescent = rng.random() < 0.2
    deepest = 14 if crescent or rng.random() < 0.7 else 100
    candidates = torch.nonzero((depth[::3, ::3, ::3] > 0) & (depth[::3, ::3, ::3] < deepest))
    if not len(candidates):
        return image
    centre = 3 * candidates[rng.integers(len(candidates))].numpy()
    radii = (rng.uniform(30, 55) if crescent else rng.uniform(6, 26)) * rng.uniform(0.75, 1.3, 3) / voxel_mm
    corner = np.maximum(centre - 1.6 * radii, 0).astype(int)
    box = tuple(slice(start, int(stop) + 2) for start, stop in zip(corner, centre + 1.6 * radii))
    part = image[box]
    offsets = (voxel_grid(part.shape) - column(centre - corner)) / column(radii)
    lumps = smooth_noise(part.shape, radii, rng)
    inside = (1 - offsets.square().sum(0).sqrt() + rng.uniform(0, 0.15) * lumps) * float(radii.mean())
    if crescent:
        thickness_mm = rng.uniform(5, 16) * (2 * inside / float(radii.mean())).clamp(max=1)
        inside = torch.minimum(inside, (thickness_mm - depth[box]) / voxel_mm)
    share = (inside + 0.5).clamp(0, 1) * (depth[box] / voxel_mm + 0.7).clamp(0, 1)
    level = rng.choice([rng.uniform(0, 0.3), rng.uniform(0.3, 0.9), rng.uniform(1.2, 2.5), fluid])
    lesion = float(level) * (rng.uniform(0, 0.3) * smooth_noise(part.shape, 3, rng)).exp()
    changed = torch.lerp(part, lesion, share)
    if rng.random() < 0.4:
        # Blood dephases the signal at its rim.
        changed = changed * (1 - rng.uniform(0.3, 1) * (-inside.square().clamp(max=20)).exp() * (depth[box] > -3))
    image = image.clone()
    image[box] = changed
    return image


def acquired(image: Tensor, voxel_mm: float, echo_planar: bool, rng: np.random.Generator) -> Tensor:
    """The image as a scanner gives it, with its own voxels, ghosts and noise, brought back to the same grid."""
    shape = image.shape
    spacing = np.full(3, rng.uniform(1.8, 4.2) if echo_planar else rng.uniform(0.5, 4.0))
    slice_axis = int(rng.choice(3, p=[0.08, 0.08, 0.84]))
    if rng.random() < 0.35:
        spacing[slice_axis] = rng.uniform(spacing[0], 6.5)
    counts = np.round(np.array(shape) * np.minimum(voxel_mm / spacing, 1))
    image = resize(image, np.maximum(counts, 2).astype(int).tolist())
    if rng.random() < (0.5 if echo_planar else 0.1):
        image = image + rng.uniform(0, 0.1) * image.roll(image.shape[1] // 2, 1)
    if rng.random() < 0.15:
        image = image * _slice_profile(image.shape[slice_axis], slice_axis, rng)
    sigma = float(np.exp(rng.uniform(np.log(0.005), np.log(0.13))))
    noise = torch.from_numpy(rng.standard_normal(image.shape, np.float32))
    # Many coils, or many small voxels averaged, leave a floor that is higher than the noise's spread.
    floor = sigma * rng.uniform(0.3, 2.5)
    image = ((image + sigma * noise).square() + floor**2).sqrt()
    if rng.random() < 0.15:
        # Some scanners set the background to zero.
        image = image * (gaussian(image, 1.0) > 1.4 * np.hypot(sigma, floor))
    return resize(image, shape) ** float(np.exp(rng.normal(0, 0.12)))


def _slice_profile(count: int, axis: int, rng: np.random.Generator) -> Tensor:
    """Interleaved slices differ in brightness, and a 3D slab fades at its ends."""
    index = np.arange(count)
    stripes = 1 + rng.uniform(0, 0.1) * (-1.0) ** index
    from_end = np.minimum(index, count - 1 - index) + 1
    fading = np.minimum(from_end / rng.uniform(1, 5), 1)
    shape = [1, 1, 1]
    shape[axis] = count
    return to_tensor(stripes * fading).reshape(shape)
