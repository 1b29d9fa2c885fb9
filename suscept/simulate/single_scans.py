"""One distorted scan with a T1 of the same head, nearly aligned, for training. Phase encoding is the first axis."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from suscept.ops.filters import gaussian, resize
from suscept.ops.sampling import sample, voxel_grid
from suscept.ops.tensors import to_tensor
from suscept.simulate.anatomy import Pose, smooth_noise, white_noise
from suscept.simulate.epi import distort
from suscept.simulate.shapes import rotation
from suscept.simulate.varied_contrast import ScanKind, random_brightness
from suscept.simulate.varied_heads import Tissue, VariedHead
from suscept.simulate.varied_scans import BRAIN_CENTRE, acquired, coil_shading, column, dropout, in_voxels, with_texture
from suscept.volume import Volume, centred_grid

# The head's axes in the order of the array's: encoded from back to front, from left to right, or from feet to head.
_ORDERS = ([1, 0, 2], [0, 1, 2], [2, 0, 1])
_ORDER_SHARES = (0.68, 0.26, 0.06)
_UNDISTORTED_SHARE = 0.08
# Headers can be wrong, and metal gives fields unlike a head's. So the images must count for more than the sign.
_WRONG_SIGN_SHARE = 0.06
# A readout of 50 ms with 3 mm voxels at 3 T moves signal by 19 mm for each ppm.
_MM_PER_PPM = (7.0, 42.0)
_OUTSIDE_BRAIN = [Tissue.SKIN, Tissue.FAT, Tissue.MUSCLE, Tissue.MUCOSA, Tissue.BONE, Tissue.MARROW]


@dataclass(frozen=True, eq=False)
class ScanWithT1:
    """All on one grid of cubic voxels.

    Attributes:
        shift: Voxels along the first axis, from a voxel of the T1 to where the scan shows that tissue.
        depth: Millimetres below the brain's surface in the T1, as a mask would find it; negative outside.
        known: 1 where the T1 has a view, else 0.
        places: (3, i, j, k): RAS millimetres from about the brain's centre, in the T1's own space.
        sign: 1 if the header says that a raised field moves signal towards higher index, else -1.
    """

    scan: Tensor
    t1: Tensor
    shift: Tensor
    depth: Tensor
    known: Tensor
    places: Tensor
    sign: int


def random_scan_with_t1(
    head: VariedHead, field: Volume, shape: Sequence[int], voxel_mm: float, rng: np.random.Generator
) -> ScanWithT1:
    """A b=0, weighted or BOLD scan in `field` (ppm, standard space). A thin slab comes out smaller than `shape`."""
    grid = _random_view(shape, voxel_mm, rng)
    bends = rng.uniform(0, 4) * smooth_noise(grid.shape, rng.uniform(35, 80) / voxel_mm, rng, channels=3)
    places = voxel_grid(grid.shape, matrix=grid.affine) + bends
    kind = ScanKind.BOLD_EPI if rng.random() < 0.4 else ScanKind.SPIN_ECHO_EPI
    scan_contrast, t1_contrast = _random_contrasts(kind, rng)
    lesion = _random_lesion(grid, rng)

    ppm = sample(to_tensor(field.array), in_voxels(places, field), padding="border")
    for millimetres, most_ppm in ((130, 0.1), (40, 0.025)):  # a poor shim, then what the head's model lacks
        ppm = ppm + most_ppm * rng.random() ** 2 * smooth_noise(grid.shape, millimetres / voxel_mm, rng)
    sign = int(rng.choice([-1, 1]))
    shift = ppm * sign * _random_mm_per_ppm(rng) / voxel_mm
    tissue, depth = _painted(head, scan_contrast, places, lesion, rng)
    tissue = tissue * dropout(ppm, kind, voxel_mm, rng)
    scan = _scanned(tissue, depth, shift, coil_shading(places, rng), voxel_mm, rng)

    misplacement = _random_misplacement(grid.shape, voxel_mm, rng)
    positions = voxel_grid(grid.shape) + misplacement
    moved = sample(torch.cat([bends, shift[None], lesion[None]]), positions, padding="border")
    # Scanners correct a T1 for their gradients' errors more often than an EPI. No rigid move explains that.
    positions[1:] += rng.uniform(0, 0.5) / voxel_mm * smooth_noise(grid.shape, 120 / voxel_mm, rng, channels=2)
    t1_places = torch.einsum("ab,b...->a...", to_tensor(grid.affine[:3, :3]), positions)
    t1_places += moved[:3] + column(grid.affine[:3, 3])
    t1, t1_depth = _painted(head, t1_contrast, t1_places, moved[4], rng)
    stored = _as_stored(t1, t1_depth, t1_places, voxel_mm, rng)
    mask_error = rng.normal(0.3, 0.6) + rng.uniform(0.2, 1.2) * smooth_noise(grid.shape, 18 / voxel_mm, rng)
    known = _random_coverage(t1_places, rng)
    own_places = _in_own_space(t1_places, rng)
    return ScanWithT1(scan, stored, misplacement[0] + moved[3], t1_depth + mask_error, known, own_places, sign)


def _random_view(shape: Sequence[int], voxel_mm: float, rng: np.random.Generator) -> Volume:
    """A grid whose affine leads to standard space. It holds the whole head along its first axis."""
    counts = list(shape)
    if rng.random() < 0.15:
        counts[2] = int(rng.integers(min(12, counts[2]), counts[2] + 1))
    directions = np.eye(3)[:, _ORDERS[rng.choice(3, p=_ORDER_SHARES)]]
    # The smaller the view, the further it roams. Most of the distortion is low in the brain.
    roaming_mm = np.maximum((170 - np.array(counts) * voxel_mm) / 2.5, 6)
    centre = BRAIN_CENTRE + (0, 2, -8) + directions @ rng.normal(0, roaming_mm)
    size = rng.uniform(0.9, 1.1) if rng.random() < 0.85 else rng.uniform(0.7, 0.9)
    scale = rng.uniform(0.92, 1.08, 3) / size * (rng.choice([-1, 1]), 1, 1)
    grid = centred_grid(counts, [voxel_mm] * 3, directions=directions)
    return Pose(rng.normal(0, (14, 5, 5)), scale, centre).apply(grid)


def _random_mm_per_ppm(rng: np.random.Generator) -> float:
    if rng.random() < _UNDISTORTED_SHARE:
        return 0.0
    size = float(np.exp(rng.uniform(*np.log(_MM_PER_PPM))))
    return -size if rng.random() < _WRONG_SIGN_SHARE else size


def _random_contrasts(kind: ScanKind, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The scan's and the T1's brightness, to index with `Tissue` values."""
    scan = random_brightness(kind, rng)
    t1 = random_brightness(ScanKind.T1_WEIGHTED, rng)
    # Fat suppression and long echoes often leave next to nothing of the scalp.
    scan[_OUTSIDE_BRAIN] *= rng.uniform(0.15, 1)
    # The sulci of the young hold less fluid than the label maps', and both images show it.
    tissue_in_sulci = max(rng.uniform(-0.3, 0.7), 0)
    for table in (scan, t1):
        table[Tissue.CSF] += tissue_in_sulci * (table[Tissue.CORTEX] - table[Tissue.CSF])
    if rng.random() < 0.04:
        # MP2RAGE has noise of middling brightness where there is no signal.
        t1[[Tissue.AIR, Tissue.BONE]] = rng.uniform(0.7, 1.3)
    return scan, t1


def _random_lesion(grid: Volume, rng: np.random.Generator) -> Tensor:
    """The share of each voxel that a mass or a cavity takes, if there is one."""
    if rng.random() > 0.2:
        return torch.zeros(grid.shape)
    return (4 * (smooth_noise(grid.shape, rng.uniform(8, 20), rng) - rng.uniform(1.3, 2.2))).clamp(0, 1)


def _painted(
    head: VariedHead, brightness: np.ndarray, places: Tensor, lesion: Tensor, rng: np.random.Generator
) -> tuple[Tensor, Tensor]:
    """The head's image and its depth in mm, at places of standard space."""
    tissues = head.tissues
    positions = in_voxels(places, tissues)
    box = _box_around(positions, tissues.shape)
    corner = column(np.array([part.start for part in box]))
    # With the interpolation, voxels of about this size give the partial volumes of the scan's.
    in_view = tissues.array[box]
    shape = np.ceil(np.array(in_view.shape) * tissues.spacing / rng.uniform(1.6, 2.1)).astype(int)
    averaged = resize(torch.from_numpy(brightness.take(in_view)), shape.tolist())
    scale = column(shape / in_view.shape)
    image = sample(averaged, (positions - corner + 0.5) * scale - 0.5, padding="border")
    depth = sample(head.depth, positions, padding="border")
    level = rng.choice([brightness[Tissue.VENTRICLE], rng.uniform(0.3, 2)])
    image = torch.lerp(image, torch.full_like(image, level), lesion * (depth > 0))
    return with_texture(image, depth, rng), depth


def _box_around(positions: Tensor, shape: Sequence[int]) -> tuple[slice, ...]:
    """The part of an array that interpolation at (3, i, j, k) positions needs."""
    lows = np.clip(positions.flatten(1).amin(1).numpy().astype(int) - 1, 0, np.subtract(shape, 2))
    highs = np.maximum(positions.flatten(1).amax(1).numpy().astype(int) + 3, lows + 2)
    return tuple(slice(int(low), int(high)) for low, high in zip(lows, highs))


def _scanned(
    tissue: Tensor, depth: Tensor, shift: Tensor, shading: Tensor, voxel_mm: float, rng: np.random.Generator
) -> Tensor:
    image = distort(tissue * shading, shift)
    if rng.random() < 0.2:
        # Fat that was not suppressed lands far from where it lies.
        scalp = tissue * (depth < -8)
        image = image + rng.uniform(0, 0.7) * scalp.roll(int(rng.integers(-20, 21)), 0)
    # The signal's decay blurs along PE, while a scanner's voxels are sharper than interpolated ones.
    image = gaussian(image, (rng.uniform(0, 0.45), 0, 0))
    image = (image + rng.uniform(0, 1.2) * (image - gaussian(image, 0.55))).clamp(min=0)
    if rng.random() < 0.15:
        sigma = rng.uniform(0.05, 0.35)
        image = torch.hypot(image + sigma * white_noise(image.shape, rng), sigma * white_noise(image.shape, rng))
    # Its ghosts lie along the second axis.
    image = acquired(image.transpose(0, 1), voxel_mm, True, rng).transpose(0, 1)
    if rng.random() < 0.05:
        # Another program has masked the scan.
        brain = distort((depth > -rng.uniform(2, 8)).float(), shift)
        image = image * (gaussian(brain, 0.7) > 0.2)
    return image


def _random_misplacement(shape: Sequence[int], voxel_mm: float, rng: np.random.Generator) -> Tensor:
    """(3, i, j, k), in voxels: what an alignment has left, from next to nothing to a degree or two."""
    size = np.exp(rng.uniform(np.log(0.1), np.log(1.1)))
    middle = (np.array(shape) - 1) / 2
    matrix = np.eye(4)
    # A rigid alignment mistakes some of the distortion for a nod.
    matrix[:3, :3] = rotation(rng.normal(0, (size, 1.5 * size, size)))
    matrix[:3, 3] = middle - matrix[:3, :3] @ middle + rng.normal(0, (1.0 + size / 2, size, size)) / voxel_mm
    return voxel_grid(shape, matrix=matrix) - voxel_grid(shape)


def _as_stored(t1: Tensor, depth: Tensor, places: Tensor, voxel_mm: float, rng: np.random.Generator) -> Tensor:
    """With shading and noise, and perhaps in thick slices or stripped."""
    t1 = t1 * coil_shading(places, rng) ** rng.uniform(0, 0.7)
    blur = rng.uniform(0, 0.45, 3)
    if rng.random() < 0.1:
        blur[rng.integers(3)] = rng.uniform(0.5, 0.9)
    sigma = np.exp(rng.uniform(np.log(0.005), np.log(0.06)))
    noisy = gaussian(t1, blur) + sigma * white_noise(t1.shape, rng)
    t1 = (noisy.square() + (rng.uniform(0, 3) * sigma) ** 2).sqrt() ** float(np.exp(rng.normal(0, 0.15)))
    if rng.random() < 0.25:
        t1 = t1 * ((depth + rng.uniform(-0.5, 4)) / voxel_mm + 0.5).clamp(0, 1)
    return t1


def _random_coverage(places: Tensor, rng: np.random.Generator) -> Tensor:
    """A T1 may be cut short at the top or the bottom."""
    if rng.random() > 0.12:
        return torch.ones_like(places[2])
    return ((places[2] > rng.uniform(-75, -35)) & (places[2] < rng.uniform(60, 100))).float()


def _in_own_space(places: Tensor, rng: np.random.Generator) -> Tensor:
    """From standard space to that of a head of any size, tilted in the scanner, about its brain's centre."""
    matrix = rotation(rng.normal(0, (11, 4, 4))) * rng.uniform(0.92, 1.08, 3) * rng.uniform(0.85, 1.05)
    centre = BRAIN_CENTRE + rng.normal(0, 3, 3)
    return torch.einsum("ab,b...->a...", to_tensor(matrix), places - column(centre))
