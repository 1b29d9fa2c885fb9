"""Running the brain-mask network on one image, and measuring how far its answer can be believed."""

import math
from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor, nn

from suscept.anatomy.brain_network import BrainNetwork, network_input
from suscept.anatomy.classical_mask import HEAD_MM, object_length, without_holes
from suscept.learning.models import Model, load_model
from suscept.ops.filters import gaussian, resize
from suscept.ops.recall import Recall
from suscept.ops.tensors import edges_repeated, to_array, to_tensor

# An object shorter than this may be a child's head, an animal's, or a part of an adult's: both sizes are tried.
_SMALL_MM = 150.0
# The network has seen no head shorter than this.
_TINY_MM = 70.0
# No scanner's view is longer, and the network's memory grows with it.
_LONGEST_VIEW_MM = 450.0
# The network has seen no thinner slab, so a scan of one or two slices is stretched to this.
_FEWEST_VOXELS = 5
# The network reads a slab of fewer voxels than this better when its end slices are repeated a few times.
_SLAB_VOXELS = 24
_REPEATS = 4
# Larger log odds say nothing more, and would drag the interpolated edge.
_SURE = 6.0
# About half a millimetre outside even odds: lost cortex is lost for good, and a weak voxel is only weighted down.
_EDGE = -0.7
# A slab can cut a temporal lobe off from the rest. A part smaller than this share of the largest is a mistake.
_SMALLEST_PART = 0.03

# About 2 MB each. Enough for the head positions of a tensor study.
_recent_log_odds: Recall[Tensor] = Recall(12)


@dataclass(frozen=True, eq=False)
class Guess:
    """The network's answer. Lengths and volumes are those of the head as it was shown, after `enlargement`.

    Attributes:
        log_odds: Above zero in the brain, on the network's own grid, which has the image's field of view.
        enlargement: By how much the image was enlarged for the network.
        doubt_mm: The volume that the network expects to have got wrong, over the area of the brain's surface.
        roundness: The area of a ball of the same volume, over that of the surface.
        whole: Whether the brain keeps clear of the view's edges.
    """

    log_odds: Tensor
    enlargement: float
    millilitres: float
    doubt_mm: float
    roundness: float
    whole: bool

    def mask(self, shape: tuple[int, ...]) -> np.ndarray:
        """On the image's grid. Interpolating the log odds places the edge within the network's larger voxels."""
        return to_array(resize(self.log_odds, shape) > _EDGE)


def best_guess(image: Tensor, spacing: np.ndarray, model: str) -> Guess:
    """For a magnitude image in RAS order, at the size at which the network is surest."""
    length = object_length(image, spacing)
    most = _LONGEST_VIEW_MM / float((spacing * image.shape).max())
    enlargements = set()
    if length > _TINY_MM:
        enlargements.add(min(1.0, most))
    if length < _SMALL_MM or most < 1:
        enlargements.add(min(HEAD_MM / length, most))
    guesses = [_guess(image, spacing, enlargement, model) for enlargement in sorted(enlargements)]
    best = min(guesses, key=lambda guess: guess.doubt_mm)
    thin = int(np.argmin(best.log_odds.shape))
    if thin != 2 and best.log_odds.shape[thin] < _SLAB_VOXELS:
        # Most slabs that the network has seen are axial, so another may be easier when it is laid flat.
        flat_spacing = spacing.copy()
        flat_spacing[[thin, 2]] = spacing[[2, thin]]
        flat = _guess(image.transpose(thin, 2), flat_spacing, best.enlargement, model)
        if flat.doubt_mm < best.doubt_mm:
            return replace(flat, log_odds=flat.log_odds.transpose(thin, 2))
    return best


def _log_odds(network: nn.Module, inputs: Tensor) -> Tensor:
    """(i, j, k) from the network's (3, i, j, k) inputs."""
    box = []
    for axis in (-3, -2, -1):
        size = inputs.shape[axis]
        repeats = _REPEATS if size < _SLAB_VOXELS else 0
        if repeats:
            inputs = edges_repeated(inputs, axis, repeats, repeats)
        box.append(slice(repeats, repeats + size))
    with torch.no_grad():
        log_odds = network(inputs[None])[0, 0][tuple(box)]
    # The smoothing evens out the eight outputs of each block.
    return gaussian(log_odds.clamp(-2 * _SURE, 2 * _SURE), 0.5)


def _guess(image: Tensor, spacing: np.ndarray, enlargement: float, model: str) -> Guess:
    loaded: Model[BrainNetwork] = load_model(model, image.device)
    voxel_mm = loaded.settings.voxel_mm
    extent = spacing * image.shape * enlargement
    shape = np.maximum(np.round(extent / voxel_mm), _FEWEST_VOXELS).astype(int)
    inputs = network_input(resize(image, shape.tolist()), voxel_mm)
    # Each device, and each version of a model's file, has a network of its own.
    log_odds = _recent_log_odds.fetch([to_array(inputs)], loaded.network, lambda: _log_odds(loaded.network, inputs))
    raw = to_array(log_odds > 0)
    mask = without_holes(_main_parts(raw))
    kept = to_tensor(mask, image.device)
    # Stray parts and holes count in full.
    wrong = float((log_odds.sigmoid() - kept).abs().sum())
    mended = torch.where(to_tensor(mask != raw, image.device) > 0, _SURE * (2 * kept - 1), log_odds)
    volume = float(mask.sum() * voxel_mm**3)
    area = _surface_voxels(mask) * voxel_mm**2
    return Guess(
        log_odds=mended.clamp(-_SURE, _SURE),
        enlargement=enlargement,
        millilitres=volume / 1000,
        doubt_mm=wrong * voxel_mm**3 / area if area else math.inf,
        roundness=(36 * math.pi * volume**2) ** (1 / 3) / area if area else 0.0,
        whole=not _edge_voxels(mask).any(),
    )


def _main_parts(mask: np.ndarray) -> np.ndarray:
    """The largest part, and any other of some size that may join it outside the view."""
    parts, count = ndimage.label(mask)
    if count < 2:
        return mask
    sizes = np.bincount(parts[mask])
    at_edge = np.isin(np.arange(count + 1), _edge_voxels(parts))
    keep = at_edge & at_edge[sizes.argmax()] & (sizes > _SMALLEST_PART * sizes.max())
    keep[sizes.argmax()] = True
    return keep[parts]


def _edge_voxels(array: np.ndarray) -> np.ndarray:
    return np.concatenate([array.take([0, -1], axis).ravel() for axis in range(3)])


def _surface_voxels(mask: np.ndarray) -> float:
    """The surface's area in voxel faces, without those where the view cuts the mask."""
    faces = sum(np.count_nonzero(np.diff(mask, axis=axis)) for axis in range(3))
    # Voxels' faces overstate a smooth surface by half.
    return float(faces / 1.5)
