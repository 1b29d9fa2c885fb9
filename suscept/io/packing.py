"""Compressing voxels as gzip, quickly."""

import zlib
from collections.abc import Iterable, Iterator

# Noisy floats shrink by less than a tenth, for a third of the time that a pair's correction takes.
_WORTHWHILE_SHARE = 0.85
# The trial is of so many stretches of so many bytes, which are spread over the voxels.
_STRETCHES = 64
_STRETCH_BYTES = 256


def gzipped(blocks: Iterable[bytes], typical: bytes) -> Iterator[bytes]:
    """The parts of one gzip stream. It only stores the blocks if the voxels in `typical` would hardly shrink."""
    # Run-length coding packs masked images as well as a search for matches does, several times faster.
    packer = zlib.compressobj(1 if _shrinks(typical) else 0, wbits=31, strategy=zlib.Z_RLE)
    yield from map(packer.compress, blocks)
    yield packer.flush()


def _shrinks(voxels: bytes) -> bool:
    # Steps of the golden ratio keep in step with no image's rows or slices.
    starts = [int(len(voxels) * (number * 0.618034 % 1)) for number in range(_STRETCHES)]
    trial = b"".join(voxels[start : start + _STRETCH_BYTES] for start in starts)
    packer = zlib.compressobj(1, strategy=zlib.Z_RLE)
    return len(packer.compress(trial) + packer.flush()) < _WORTHWHILE_SHARE * len(trial)
