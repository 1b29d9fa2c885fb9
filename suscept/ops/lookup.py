"""Reading and writing at an index along each line of a volume."""

import math
from functools import cached_property

import torch
from torch import Tensor


class Lookup:
    """`gather` and `scatter_add_` through flat indices, which a CPU does three to five times faster.

    `index` holds whole numbers. The tensors that it points into have its shape, but `length` entries along `axis`.
    """

    def __init__(self, index: Tensor, length: int, axis: int = 0) -> None:
        self._shape, self._stride = index.shape, math.prod(index.shape[axis + 1 :])
        count, device = math.prod(index.shape[:axis]), index.device
        starts = torch.arange(count, device=device, dtype=torch.int32)[:, None, None] * (length * self._stride)
        starts = starts + torch.arange(self._stride, device=device, dtype=torch.int32)
        self._flat = torch.add(starts, index.int().reshape(count, -1, self._stride), alpha=self._stride).reshape(-1)

    def read(self, values: Tensor, offset: int = 0) -> Tensor:
        """values[index + offset]."""
        return values.reshape(-1)[offset * self._stride :].index_select(0, self._flat).view(self._shape)

    def add(self, total: Tensor, values: Tensor, offset: int = 0) -> Tensor:
        """total[index + offset] += values, for a contiguous `total`."""
        total.view(-1)[offset * self._stride :].scatter_add_(0, self._wide, values.reshape(-1))
        return total

    @cached_property
    def _wide(self) -> Tensor:
        return self._flat.long()
