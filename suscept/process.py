"""Settings for a process that is the product's own: a command or a worker. Importing the library changes none."""

import ctypes
import gc
import os
import platform

# glibc's M_TRIM_THRESHOLD and M_MMAP_THRESHOLD, in bytes. The second is the most that it allows.
_GLIBC_THRESHOLDS = {-1: 2**30, -3: 2**25}
# Room for the arrays of a usual EPI pair.
_KEPT_BYTES = 2**27
# Python's own is 10. Importing everything takes about 50, and a long run still gets its full collections.
_COLLECTIONS_BEFORE_A_FULL_ONE = 200


def tune_process() -> None:
    """Call it before NumPy and torch are imported."""
    # After each call, NumPy's idle threads would spin for a tenth of a second on the cores that torch needs.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
    reuse_freed_memory()
    # Each full garbage collection walks all that torch has loaded, which adds up to a tenth of a short command.
    youngest, middle, _ = gc.get_threshold()
    gc.set_threshold(youngest, middle, _COLLECTIONS_BEFORE_A_FULL_ONE)


def reuse_freed_memory() -> None:
    """glibc hands freed arrays back to the system, so the next are paged in anew. That is a quarter of a large run."""
    if _has_glibc():
        for setting, size in _GLIBC_THRESHOLDS.items():
            ctypes.CDLL(None).mallopt(setting, size)


def release_freed_memory() -> None:
    """Hands back most of what `reuse_freed_memory` has kept."""
    if _has_glibc():
        ctypes.CDLL(None).malloc_trim(ctypes.c_size_t(_KEPT_BYTES))


def _has_glibc() -> bool:
    return platform.libc_ver()[0] == "glibc"
