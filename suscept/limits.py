"""Stated limits on size. They lie well above real scans, and are checked before anything is allocated."""

import math
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import psutil

from suscept.errors import InputError
from suscept.process import release_freed_memory

MOST_VOXELS = 1_000_000_000
MOST_VOLUMES = 30_000
LARGEST_FILE_BYTES = 500 * 10**9
# Asking the system takes longer than reading an image that needs no more than this.
_TRIFLE_BYTES = 2**23
# For each version of Linux's control groups: the files with the limit and the use, and the statistic of cached files.
_CGROUP_FILES = (
    ("memory.max", "memory.current", "inactive_file"),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
)


def check_size(name: str, shape: Sequence[int], volumes: int = 1, file_bytes: int = 0) -> None:
    """Refuse an image whose header claims no voxels, or more than the limits."""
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
    """Refuse work that would not fit, instead of being killed in the middle of it."""
    if needed_bytes <= _TRIFLE_BYTES or needed_bytes <= free_memory():
        return
    release_freed_memory()
    free = free_memory()
    if needed_bytes > free:
        raise InputError(
            f"{name} needs about {needed_bytes / 1e9:.1f} GB of memory, and {free / 1e9:.1f} GB is free. "
            "Close other programs, crop the image, or use a larger computer."
        )


def free_memory() -> int:
    """Bytes, within any cap on this process, its container or its cluster job."""
    free = psutil.virtual_memory().available
    if sys.platform == "linux":
        process = psutil.Process()
        cap = process.rlimit(psutil.RLIMIT_AS)[0]
        if cap != psutil.RLIM_INFINITY:
            free = min(free, cap - process.memory_info().vms)
        free = min([free, *room_in_cgroups(Path("/proc/self/cgroup"), Path("/sys/fs/cgroup"))])
    return max(free, 0)


def room_in_cgroups(membership: Path, mount: Path) -> list[int]:
    """The bytes left under each limit on a process's control group, and on every group above it.

    `membership` lists its groups, and `mount` is the folder that holds them. SLURM, for one, limits the job and runs
    the process several groups further down.
    """
    rooms = []
    with suppress(OSError, ValueError):
        for line in membership.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            # In a container the mount's top is the process's own group, whatever its name is outside.
            own = Path(group.lstrip("/"))
            for folder in (own, *own.parents):
                rooms += _room_in(mount / controllers / folder)
    return rooms


def _room_in(group: Path) -> list[int]:
    """Empty when the group has no limit."""
    for limit_file, use_file, cache_key in _CGROUP_FILES:
        with suppress(OSError, ValueError):
            limit = int((group / limit_file).read_text())
            used = int((group / use_file).read_text())
            statistics = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
            # Files that were read a while ago count as used, but give way at once.
            return [limit - used + int(statistics.get(cache_key, 0))]
    return []
