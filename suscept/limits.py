"""Stated limits on size. They lie well above real scans, and are checked before anything is allocated."""

import math
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import psutil

from suscept.errors import InputError

MOST_VOXELS = 1_000_000_000
MOST_VOLUMES = 30_000
LARGEST_FILE_BYTES = 500 * 10**9


def check_size(name: str, shape: Sequence[int], volumes: int = 1, file_bytes: int = 0) -> None:
    if min(*shape, volumes) < 1:
        raise InputError(f"{name} holds no voxels. Export it again.")
    for count, limit, what in (
        (math.prod(int(size) for size in shape), MOST_VOXELS, "voxels in a volume"),
        (volumes, MOST_VOLUMES, "volumes"),
        (file_bytes, LARGEST_FILE_BYTES, "bytes"),
    ):
        if count > limit:
            raise InputError(
                f"{name} claims {count:,} {what}, and the limit is {limit:,}. "
                "If the header is right, crop or split the image; if not, export it again."
            )


def require_memory(needed_bytes: float, name: str) -> None:
    free = free_memory()
    if needed_bytes > free:
        raise InputError(
            f"{name} needs about {needed_bytes / 1e9:.1f} GB of memory, and {free / 1e9:.1f} GB is free. "
            "Close other programs, crop the image, or use a larger computer."
        )


def free_memory() -> int:
    """Bytes, within any cap on this process or its container."""
    free = psutil.virtual_memory().available
    if sys.platform == "linux":
        process = psutil.Process()
        cap, used = process.rlimit(psutil.RLIMIT_AS)[0], process.memory_info()
        if cap != psutil.RLIM_INFINITY:
            free = min(free, cap - used.vms)
        with suppress(OSError, ValueError):
            free = min(free, int(Path("/sys/fs/cgroup/memory.max").read_text()) - used.rss)
    return max(free, 0)
