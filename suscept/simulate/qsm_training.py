"""Random susceptibility maps with the fields that a scanner would measure of them, errors included."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from suscept.ops.dipole import dipole_field, fast_shape, filtered, squared_frequency
from suscept.ops.filters import gaussian
from suscept.ops.tensors import crop_to, to_tensor
from suscept.simulate import labels
from suscept.simulate.anatomy import Pose, averaged_on_grid, brain_fraction, paint, smooth_noise, white_noise
from suscept.simulate.qsm import SimulatedEchoes, anisotropic_field, scan_head
from suscept.simulate.shapes import rotation
from suscept.simulate.susceptibility import add_lesions, fibre_directions, random_susceptibility
from suscept.volume import Volume, bounding_box, centred_grid


@dataclass(frozen=True)
class SimulatedField:
    """`field` is the tissue's, in ppm, with the errors of a measurement."""

    chi: Tensor
    field: Tensor
    mask: Tensor
    grid: Volume


def random_field(head: Volume, rng: np.random.Generator, *, upright: bool = False) -> SimulatedField:
    """A lifelike local field. `upright` keeps to 1 mm voxels with B0 along the third axis."""
    head = _brain_of(Pose.random(rng).apply(head))
    spacing, tilt = np.ones(3), np.zeros(3)
    if not upright:
        spacing *= rng.uniform(0.9, 1.2) if rng.random() < 0.8 else rng.uniform(1.2, 2.2)
        spacing[2] *= 1 if rng.random() < 0.85 else rng.uniform(1, 2)
        tilt = rng.normal(0, 10, 3) * (1, 0.4, 0.4) * (rng.random() < 0.6)
    grid = _grid_about(head, spacing, tilt, 1.0)
    anatomy = random_susceptibility(head, rng, detail=rng.uniform(0.7, 1.25))
    if rng.random() < 0.2:
        add_lesions(anatomy, head, rng)
    layers = torch.stack([anatomy, paint(head, labels.table({labels.WHITE: 1})), brain_fraction(head)])
    chi, white, brain = averaged_on_grid(layers, head, grid)
    brain = gaussian(brain, 2 / spacing)
    mask = brain > rng.uniform(0.45, 0.9)
    # A reference map comes from fields whose background was removed, so it lacks the broadest variation too.
    total, count = gaussian(torch.stack([chi * mask, mask.float()]), rng.uniform(15, 24) / spacing)
    chi = (chi - total / count.clamp(min=1e-3)) * mask
    severity = rng.uniform(0.75, 1.2) if rng.random() < 0.85 else rng.uniform(0.2, 0.7)
    field = dipole_field(chi, spacing, grid.b0, padding=0.12) + severity * _field_errors(chi, white, grid, rng)
    # A map from several head positions is a little blurred by their registration.
    return SimulatedField(gaussian(chi, rng.uniform(0.15, 0.38)), field * mask, mask, grid)


def random_scan(head: Volume, rng: np.random.Generator) -> SimulatedEchoes:
    """Coarse multi-echo phase of a whole head, with the background field of its sinuses."""
    whole = Pose.random(rng).apply(head)
    head = _brain_of(whole)
    grid = _grid_about(head, np.ones(3) * rng.uniform(1.7, 2.4), rng.normal(0, 12, 3) * (1, 0.3, 0.3), 1.05)
    chi = random_susceptibility(head, rng, detail=rng.uniform(0, 1) * (rng.random() < 0.6))
    if rng.random() < 0.35:
        add_lesions(chi, head, rng)
    times = rng.uniform(0.003, 0.006) + rng.uniform(0.004, 0.007) * np.arange(rng.integers(3, 6))
    noise = float(np.exp(rng.uniform(np.log(0.006), np.log(0.04))))
    return scan_head(head, chi, grid, times.tolist(), 3.0, noise, rng, air=whole)


def _brain_of(head: Volume) -> Volume:
    return head.cropped(bounding_box(labels.member(head.array, labels.CORTEX + labels.CEREBELLAR_CORTEX), 4))


def _grid_about(head: Volume, spacing: np.ndarray, degrees: np.ndarray, room: float) -> Volume:
    extent = np.array(head.shape) * head.spacing * room
    return centred_grid(np.ceil(extent / spacing), spacing, head.centre, rotation(degrees))


def _field_errors(chi: Tensor, white: Tensor, grid: Volume, rng: np.random.Generator) -> Tensor:
    """What the dipole model of a scalar susceptibility leaves out."""
    fibres = fibre_directions(white, grid.spacing, rng)
    across = 1 - (fibres * to_tensor(grid.b0).reshape(3, 1, 1, 1)).sum(0) ** 2
    errors = anisotropic_field(rng.uniform(0.005, 0.02) * white, fibres, grid)
    # Myelin's microstructure and chemical exchange shift the frequency in place, with no dipole field.
    errors -= white * (rng.uniform(0, 0.004) * across + rng.normal(0, 0.001))
    errors += chi.clamp(-0.2, 0.2) * (rng.normal(0, 0.03) + 0.05 * smooth_noise(chi.shape, 6 / grid.spacing, rng))
    # Flow, and the mixing of phases within a voxel, spoil the field in and beside vessels.
    vessels = gaussian((chi - gaussian(chi, 1.5)).abs().clamp(max=0.2), 0.7)
    errors += vessels * rng.uniform(0.05, 0.22) * smooth_noise(chi.shape, 2, rng)
    shape = fast_shape(chi.shape)
    falling = (squared_frequency(shape, grid.spacing) + rng.uniform(0.02, 0.04) ** 2) ** -rng.uniform(0.75, 1.0)
    coloured = crop_to(filtered(white_noise(shape, rng), falling), chi.shape)
    errors += coloured * (rng.uniform(0.002, 0.0036) / coloured.std())
    shading = (0.2 * smooth_noise(chi.shape, 90 / grid.spacing, rng)).exp()
    return errors + rng.uniform(0.002, 0.0044) * shading * white_noise(chi.shape, rng)
