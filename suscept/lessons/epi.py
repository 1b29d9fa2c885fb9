"""The EPI lessons. Each function takes its sliders' values."""

from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
import torch
from torch import Tensor

from suscept import progress
from suscept.constants import HZ_PER_PPM_PER_TESLA
from suscept.epi.correction import correct_epi
from suscept.epi.pair.line import cumulative_share
from suscept.lessons.frames import Frame, Picture
from suscept.lessons.stage import stage
from suscept.measure.charts import Chart, Curve
from suscept.measure.display import Look
from suscept.ops.tensors import percentile, to_array, to_tensor
from suscept.simulate import contrast
from suscept.simulate.anatomy import Pose
from suscept.simulate.background import head_field, shimmed
from suscept.simulate.epi import distort, simulate_pair
from suscept.simulate.head import built_in_head
from suscept.volume import Volume

# RAS millimetres from the anterior commissure: where the field is strongest, and a level through the temporal lobes.
_ABOVE_SINUSES = (8.0, 0.0, -8.0)
_TEMPORAL_LOBES = (0.0, 0.0, -14.0)
# Lines this far apart stay distinct where the image is squeezed.
_GRID_VOXELS = 8
# Voxel sizes. Anatomy is cheap to draw finely; a field is smooth, and is computed again as a slider moves.
_FINE_MM = 1.5
_COARSE_MM = 3.0


@cache
def _anatomy() -> Tensor:
    return stage(_FINE_MM).painted(contrast.t1_weighted())


@lru_cache(maxsize=32)
def _field_ppm(tilt: float) -> Tensor:
    """In the head's own frame, so that the views stay put while B0 turns."""
    pose = Pose((tilt, 0, 0))
    return head_field(pose.apply(built_in_head(4.0)), pose.apply(stage(_COARSE_MM).grid), spacing=4.0)


@lru_cache(maxsize=32)
def _shimmed_ppm(tilt: float, order: int) -> Tensor:
    coarse = stage(_COARSE_MM)
    return shimmed(_field_ppm(tilt), coarse.brain, order, coarse.grid.spacing)


def field(tesla: float, tilt: float, shim: float) -> Frame:
    """The head beside its field. `tilt` is a nod in degrees, and `shim` the order that is taken out."""
    coarse = stage(_COARSE_MM)
    hertz = _shimmed_ppm(tilt, round(shim)) * (HZ_PER_PPM_PER_TESLA * tesla)
    head = stage(_FINE_MM).volume(_anatomy())
    in_brain = coarse.volume(hertz * coarse.brain, "Hz")
    pictures = []
    for plane in ("Sagittal", "Axial"):
        pictures.append(Picture(head, Look("Head: air is black", window=(0, 1)), plane, _ABOVE_SINUSES, is_still=True))
        pictures.append(Picture(in_brain, Look("Field in the brain", "berlin", (-120, 120)), plane, _ABOVE_SINUSES))
    spread = float(hertz[coarse.brain].std())
    return Frame(pictures, spread, f"The field in the brain varies by {spread:.1f} Hz (SD).")


@dataclass(frozen=True)
class _SliceInScanner:
    """One axial slice, indexed (i, j, 1), with its field at 3 T."""

    grid: Volume
    image: Tensor
    hertz: Tensor
    brain: Tensor


@cache
def _slice_in_scanner() -> _SliceInScanner:
    fine = stage(_FINE_MM)
    ppm = shimmed(head_field(fine.head, fine.grid), fine.brain, 2, fine.grid.spacing)
    hertz = ppm * HZ_PER_PPM_PER_TESLA * 3
    index = _slice_through(_ABOVE_SINUSES, fine.grid)
    box = (slice(0, None), slice(0, None), slice(index, index + 1))
    image = fine.painted(contrast.echo_planar(50))[box]
    return _SliceInScanner(fine.grid.cropped(box), image / percentile(image, 98), hertz[box], fine.brain[box])


def _slice_through(point: tuple[float, float, float], grid: Volume) -> int:
    return round((np.linalg.inv(grid.affine) @ [*point, 1])[2])


def distortion(readout: float, axis: float, polarity: float) -> Frame:
    """A slice and a grid of lines as the scanner sees them. `readout` is in ms; `axis` is 0 for left-right."""
    true = _slice_in_scanner()
    grid = true.grid
    along = round(axis)
    shift = true.hertz * (readout / 1000) * (-1 if polarity else 1)
    lines = torch.zeros_like(true.image)
    lines[::_GRID_VOXELS] = 1
    lines[:, ::_GRID_VOXELS] = 1
    images = {
        "Truth": true.image,
        "Scanned": distort(true.image, shift, along),
        "A grid, scanned": distort(true.brain * (0.25 + lines), shift, along),
    }
    pictures = []
    for title, image in images.items():
        volume = grid.like(to_array(image), Units="a.u.")
        look = Look(title, window=(0, 1.4))
        pictures.append(Picture(volume, look, point=tuple(grid.centre), is_still=image is true.image))

    worst_line = int((shift.abs() * true.brain).amax(along).argmax())
    places_mm = np.arange(grid.shape[along]) * grid.spacing[along]
    curves = []
    for title in ("Truth", "Scanned"):
        profile = images[title].select(1 - along, worst_line)[:, 0]
        curves.append(Curve(title, places_mm, to_array(profile)))
    chart = Chart("The most distorted line", "Position (mm)", "Signal", curves)
    largest = float(shift[true.brain].abs().max())
    return Frame(pictures, largest, f"Signal moves by up to {largest:.1f} voxels.", chart)


def two_scans(smoothness: float, noise: float, motion: float) -> Frame:
    """A pair, corrected for real. `smoothness` is a power of ten, `noise` in percent, and `motion` in degrees."""
    progress.report("Simulating the scans", 0)
    pair = simulate_pair(spacing=_COARSE_MM, noise=noise / 100, motion=Pose((0, 0, motion)) if motion else None)
    result = correct_epi(pair.first, pair.second, options={"smoothness": 10**smoothness})
    scans = {"Forward": result.first, "Reversed": result.images()["second"], "Corrected": result.corrected}

    window = (0, float(np.percentile(pair.image.array, 99)))
    images = scans | {"Truth": pair.image.like(pair.image.array, Units="a.u.")}
    pictures = [Picture(image, Look(title, window=window), point=_TEMPORAL_LOBES) for title, image in images.items()]
    wrong = (result.shift.array - pair.shift.array) * pair.brain.array
    wrong_look = Look("Error of the shift", "berlin", (-1, 1))
    pictures.append(Picture(pair.shift.like(wrong, Units="voxels"), wrong_look, point=_TEMPORAL_LOBES))

    error = float(np.sqrt(np.mean(wrong[pair.brain.array] ** 2)))
    return Frame(pictures, error, f"The shift is wrong by {error:.2f} voxels (RMS).", _cumulative_chart(scans))


def _cumulative_chart(scans: dict[str, Volume]) -> Chart:
    """Of one line from back to front, just beside the midline, so that it passes over a sinus."""
    curves = []
    for title, scan in scans.items():
        line = scan.array[scan.shape[0] // 2 + 3, :, _slice_through(_TEMPORAL_LOBES, scan)]
        shares = cumulative_share(to_tensor(line[:, None, None]))
        edges_mm = np.arange(len(line) + 1) * scan.spacing[1]
        curves.append(Curve(title, edges_mm, to_array(shares).ravel()))
    return Chart("Cumulative signal of one line", "Back to front (mm)", "Share", curves)
