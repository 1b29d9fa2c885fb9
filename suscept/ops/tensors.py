"""Crossing between NumPy and torch, and small helpers on tensors."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor


def to_tensor(array: np.ndarray, device: torch.device | str = "cpu") -> Tensor:
    """A contiguous float32 copy."""
    return torch.from_numpy(np.array(array, dtype=np.float32, order="C")).to(device)


def to_array(tensor: Tensor) -> np.ndarray:
    return tensor.detach().cpu().numpy()


def percentile(values: Tensor, percent: float) -> Tensor:
    """Taken from an even sample of large tensors: it only sets scales, and sorting would take longer than the work."""
    flat = values.reshape(-1)
    flat = flat[:: (flat.numel() // 50_000) | 1]
    return flat.sort().values[min(int(percent / 100 * flat.numel()), flat.numel() - 1)]


def pad_to(tensor: Tensor, shape: Sequence[int]) -> Tensor:
    """Zeros after the end of the last axes."""
    padding = [n for size, own in zip(shape[::-1], tensor.shape[::-1]) for n in (0, size - own)]
    return torch.nn.functional.pad(tensor, padding) if any(padding) else tensor


def edges_repeated(tensor: Tensor, axis: int, before: int, after: int) -> Tensor:
    first, last = tensor.narrow(axis, 0, 1), tensor.narrow(axis, -1, 1)
    return torch.cat([*[first] * before, tensor, *[last] * after], dim=axis)


def crop_to(tensor: Tensor, shape: Sequence[int]) -> Tensor:
    """Undoes `pad_to`."""
    return tensor[(slice(None),) * (tensor.ndim - len(shape)) + tuple(slice(size) for size in shape)]


def round_up(shape: Sequence[int], multiple: int) -> list[int]:
    return [-(-size // multiple) * multiple for size in shape]


def dot(a: Tensor, b: Tensor) -> Tensor:
    return torch.dot(a.reshape(-1), b.reshape(-1))
