"""Spatial phase unwrapping. Phases are in radians."""

import math
import warnings

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from suscept.ops.filters import box_mean
from suscept.ops.tensors import masked, to_array, to_tensor

# A smaller image is unwrapped whole in a fraction of a second.
_MANY_VOXELS = 1_000_000
# Seeking the wraps saves time only if this share of the mask is free of them.
_CALM_SHARE = 0.5


def wrapped(phase: Tensor) -> Tensor:
    """The same angles, from -pi to pi."""
    return (phase / (2 * math.pi)).round_().mul_(-2 * math.pi).add_(phase)


def unwrapped(phase: Tensor, mask: Tensor) -> Tensor:
    """A phase of shape (i, j, k) with whole turns added, so that it is smooth in the mask. It is zero outside.

    The most reliable voxels are joined first (Abdul-Rahman et al. 2005). The turns that all voxels share stay open,
    as do those between parts of the mask that do not touch: see `centred`.
    """
    calm = _calm_core(phase, mask) if phase.numel() > _MANY_VOXELS else None
    if calm is None:
        return to_tensor(_joined(to_array(wrapped(phase)), to_array(mask)), phase.device)
    level, core = calm
    about_level = to_array(wrapped(phase - level) + level)
    result = about_level * to_array(mask)
    # Each part that may wrap takes in a shell of the core, which settles its whole turns.
    with_shell = (box_mean((mask & ~core).float(), 3) > 0) & mask
    parts, _ = ndimage.label(to_array(with_shell))
    in_core = to_array(core)
    for number, box in enumerate(ndimage.find_objects(parts), start=1):
        part = parts[box] == number
        joined = _joined(to_array(wrapped(phase[box])), part)
        on_shell = (joined - about_level[box])[part & in_core[box]]
        turns = np.round(np.median(on_shell) / (2 * math.pi)) if len(on_shell) else 0
        np.copyto(result[box], joined - 2 * math.pi * turns, where=part & ~in_core[box], casting="same_kind")
    return to_tensor(result, phase.device)


def _calm_core(phase: Tensor, mask: Tensor) -> tuple[float, Tensor] | None:
    """The mean phase, and the thick body within a quarter turn of it, which holds no wrap. None if that is small."""
    inside = masked(phase, mask)
    level = float(torch.atan2(inside.sin().sum(), inside.cos().sum()))
    far = (wrapped(phase - level).abs() > math.pi / 2) & mask
    # The margin keeps noise and steep fringes from bridging to a body of another turn.
    bodies, count = ndimage.label(to_array((box_mean(far.float(), 5) < 1e-4) & mask))
    sizes = np.bincount(bodies.ravel())[1:]
    if not count or sizes.max() < _CALM_SHARE * len(inside):
        return None
    return level, torch.from_numpy(bodies == sizes.argmax() + 1).to(phase.device)


def _joined(phase: np.ndarray, mask: np.ndarray) -> np.ndarray:
    from skimage.restoration import unwrap_phase

    # The library gives voxels on the array's edge a random rank, so the mask is kept off it.
    outside = np.pad(~mask, 1, constant_values=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = unwrap_phase(np.ma.masked_array(np.pad(phase, 1), outside))
    return result.filled(0)[1:-1, 1:-1, 1:-1]


def centred(phase: Tensor, mask: Tensor) -> Tensor:
    """Less the whole turns that bring its median in the mask nearest zero, since the scanner tunes to the tissue."""
    return phase - 2 * math.pi * torch.round(masked(phase, mask).median() / (2 * math.pi))
