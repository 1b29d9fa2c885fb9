"""Crossing between NumPy and torch, and small helpers on tensors."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

Device = torch.device | str

# This many values place a percentile to within a fraction of a percent.
_PERCENTILE_SAMPLES = 50_000


def to_tensor(array: np.ndarray, device: Device = "cpu") -> Tensor:
    """A contiguous float32 copy."""
    return torch.from_numpy(np.array(array, dtype=np.float32, order="C")).to(device)


def to_array(tensor: Tensor) -> np.ndarray:
    """The values on the CPU. The array shares its memory with a tensor that is there already."""
    return tensor.detach().cpu().numpy()


def masked(values: Tensor, mask: Tensor) -> Tensor:
    """values[mask] for a boolean mask of the same shape. torch would first list every index, which takes far longer."""
    if values.device.type == "cpu" and not values.requires_grad:
        return torch.from_numpy(values.numpy()[mask.numpy()])
    return values[mask]


def percentile(values: Tensor, percent: float) -> Tensor:
    """Taken from an even sample of large tensors: it only sets scales, and sorting would take longer than the work."""
    flat = values.reshape(-1)
    stride = flat.numel() // _PERCENTILE_SAMPLES
    if stride % 2 == 0:
        # An even stride could pick the same columns in every row.
        stride += 1
    samples = flat[::stride]
    rank = min(int(percent / 100 * samples.numel()), samples.numel() - 1)
    if samples.device.type == "cpu" and not samples.requires_grad:
        # NumPy selects it thirty times quicker than torch sorts.
        return torch.as_tensor(np.partition(samples.numpy(), rank)[rank])
    return samples.sort().values[rank]


def pad_to(tensor: Tensor, shape: Sequence[int]) -> Tensor:
    """Zeros after the end of the last axes. A tensor that has the shape already is not copied."""
    # torch lists the padding from the last axis backwards, before and after each.
    padding = []
    for size, own in zip(shape[::-1], tensor.shape[::-1]):
        padding += [0, size - own]
    return torch.nn.functional.pad(tensor, padding) if any(padding) else tensor


def edges_repeated(tensor: Tensor, axis: int, before: int, after: int) -> Tensor:
    """Lengthened along an axis by copies of its first and last layers."""
    leading = [tensor.narrow(axis, 0, 1)] * before
    trailing = [tensor.narrow(axis, -1, 1)] * after
    return torch.cat([*leading, tensor, *trailing], dim=axis)


def crop_to(tensor: Tensor, shape: Sequence[int]) -> Tensor:
    """Undoes `pad_to`. The result is a view."""
    whole_axes = (slice(None),) * (tensor.ndim - len(shape))
    cropped_axes = tuple(slice(size) for size in shape)
    return tensor[whole_axes + cropped_axes]


def round_up(shape: Sequence[int], multiple: int) -> list[int]:
    """Each size raised to the next multiple."""
    return [(size + multiple - 1) // multiple * multiple for size in shape]


def dot(a: Tensor, b: Tensor) -> Tensor:
    """The sum of the products of all entries, as a tensor without axes that stays on the device."""
    return torch.dot(a.reshape(-1), b.reshape(-1))
