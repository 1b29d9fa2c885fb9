"""What the benchmarks share. Speed is always a ratio of two times measured in one run."""

import importlib.util
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import psutil

from suscept.io.tables import Row, columns_of, shown
from suscept.process import reuse_freed_memory

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("SUSCEPT_TEST_DATA") or ROOT.parent / "shared" / "data")
HUMAN_PAIRS = ("siemens-xa30", "ge-pepolar", "canon61", "uih")
# Of runs that take turns, so that a slow spell of the machine falls on all alike.
ROUNDS = 3


def has_scans(what: str) -> bool:
    """Whether the evaluation scans are at hand. If not, it says that `what` is left out."""
    if not DATA.is_dir():
        print(f"Left out: {what}. That needs the evaluation scans, and {DATA} does not exist.\n", flush=True)
    return DATA.is_dir()


def run_parts(parts: Mapping[str, Callable[[Path], None]], private: Collection[str] = ()) -> None:
    """Those that the command line names, or all, each in a scratch folder. `private` ones need the evaluation scans."""
    names = sys.argv[1:] or list(parts)
    if not set(names) <= set(parts):
        sys.exit(f"The parts are: {', '.join(parts)}.")
    for name in names:
        if name not in private or has_scans(name):
            with tempfile.TemporaryDirectory() as folder:
                parts[name](Path(folder))


def scorer() -> Any:
    specification = importlib.util.spec_from_file_location("score", DATA.parent / "tools" / "score.py")
    assert specification and specification.loader
    module = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(module)
    return module


def pair(case: str) -> tuple[Path, Path]:
    return DATA / "epi" / case / "plus.nii.gz", DATA / "epi" / case / "minus.nii.gz"


def seconds(work: Callable[[], Any], repeats: int = 1) -> float:
    """The median of several."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return statistics.median(times)


def fft_unit() -> float:
    """Seconds for one real FFT of 160^3 and its inverse."""
    import torch

    # As in a command. It makes the unit shorter, and much steadier.
    reuse_freed_memory()
    volume = torch.rand(160, 160, 160)
    return seconds(lambda: torch.fft.irfftn(torch.fft.rfftn(volume)), 15)


def in_fft_units(timed: Callable[[], float]) -> Row:
    """The medians of runs that take turns with the unit. `timed` does the work and gives its seconds."""
    units = [fft_unit()]
    times = []
    for _ in range(ROUNDS):
        times.append(timed())
        units.append(fft_unit())
    time = statistics.median(times)
    return {"Seconds": time, "FFT units": time / statistics.median(units)}


def peak_gigabytes(*arguments: Any) -> float:
    """The most resident memory that one `suscept` command takes."""
    command = [sys.executable, "-m", "suscept", *map(str, arguments)]
    process, peak = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL), 0
    while process.poll() is None:
        try:
            peak = max(peak, process.memory_info().rss)
        except psutil.Error:
            break
        time.sleep(0.005)
    assert process.wait() == 0, command
    return peak / 1e9


def print_table(rows: Sequence[Row]) -> None:
    """As Markdown."""
    columns = columns_of(rows)
    for cells in (columns, ["---"] * len(columns), *([shown(row.get(c), 3) for c in columns] for row in rows)):
        print("| " + " | ".join(cells) + " |")
    print(flush=True)
