"""An image file that is open but not yet read."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from suscept.limits import require_memory
from suscept.volume import Volume


@dataclass(frozen=True)
class Series:
    """One or more volumes on one grid, read one at a time, so that a long series never fills the memory.

    Attributes:
        header: The grid, metadata, name and warnings. Its array is a placeholder.
        frames: The number of volumes.
        read: Gives one volume, indexed (i, j, k), as float32 or complex64. Reading in rising order is fastest.
    """

    header: Volume
    frames: int
    read: Callable[[int], np.ndarray]

    @classmethod
    def of(cls, volume: Volume) -> "Series":
        kind = np.complex64 if np.iscomplexobj(volume.array) else np.float32
        return cls(volume, volume.frames, lambda index: np.asarray(volume.frame(index).array, kind))

    def load(self, frames: Sequence[int] | None = None) -> Volume:
        """The chosen volumes, or all. A single volume has three axes."""
        frames = range(self.frames) if frames is None else frames
        require_memory(4.0 * np.prod(self.header.shape, dtype=float) * (len(frames) + 2), self.header.name)
        first = self.read(frames[0])
        if len(frames) == 1:
            return replace(self.header, array=first)
        array = np.empty((*first.shape, len(frames)), first.dtype, order="F")
        for place, index in enumerate(frames):
            array[..., place] = self.read(index) if place else first
        return replace(self.header, array=array)
