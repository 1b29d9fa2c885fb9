"""Every EPI method on the same cases; the default beside PyHySCO and unpile; and one pass of a network.

    python benchmarks/epi.py [accuracy] [speed] [unpile] [network]

The peers are no dependencies, and PyHySCO is GPL: pip install --no-deps PyHySCO unpile
"""

import contextlib
import io
import json
import shutil
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from statistics import median
from typing import TypeVar

import numpy as np
import torch

import suscept
from common import DATA, HUMAN_PAIRS, ROUNDS, fft_unit, pair, peak_gigabytes, print_table, run_parts, scorer, seconds
from suscept.learning.models import load_model
from suscept.methods import methods
from suscept.process import release_freed_memory, tune_process

SIMULATED = ("simulated-still", "simulated-moved")
# That of the example in unpile's README, and a tenth of it. They are stated for the displacement in millimetres.
_UNPILE_PENALTIES = (60, 6)
_READOUT_SECONDS = 0.05

Answer = TypeVar("Answer")


def accuracy(scratch: Path) -> None:
    """For real pairs the difference removed, LNCC and unseen LNCC; for simulated ones the error; and the grade."""
    score = scorer()
    choices = [(method.name, False) for method in methods("epi")] + [("ts-net", True)]
    rows = []
    for name, refine in choices:
        row = {"Method": f"`{name}` refined" if refine else f"`{name}`"}
        for case in (*HUMAN_PAIRS, *SIMULATED):
            result = suscept.correct_epi(*pair(case), method=name, refine=refine)
            figures = score.score_epi(DATA / "epi" / case, result.shift.array.astype(float))
            if case in SIMULATED:
                row[case] = f"{figures['error']:.3f}"
            else:
                row[case] = f"{figures['ssd_removed']:.0f} %, {figures['lncc']:.3f}, {figures['unseen_lncc']:.3f}"
            if result.grade != "good":
                row[case] += f" ({result.grade})"
        rows.append(row)
    print_table(rows)


def _our_seconds(case: str) -> tuple[float, float]:
    """From volumes in memory to a checked result: the first time in this process, and once it is warm."""
    tune_process()
    correct = partial(suscept.correct_epi, *map(suscept.load, pair(case)))
    times = []
    for _ in range(4):
        times.append(seconds(correct))
        # As the worker does after each job.
        release_freed_memory()
    return times[0], median(times[1:])


def _pyhysco_seconds(files: list[Path]) -> float:
    """It has only its whole command, which is timed once it is imported."""
    from scripts.pyhysco import main as pyhysco

    sys.argv = ["pyhysco", *map(str, files), "2", "--output_dir", f"{files[0].parent}/"]
    with contextlib.redirect_stdout(io.StringIO()):
        return seconds(pyhysco)


def _first_volumes(case: str, scratch: Path) -> list[Path]:
    files = [scratch / "a.nii.gz", scratch / "b.nii.gz"]
    for path, file in zip(pair(case), files):
        suscept.save(suscept.load(path).frame(0), file)
    return files


def _in_a_fresh_process(function: Callable[..., Answer], argument: object) -> Answer:
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        return process.submit(function, argument).result()


def speed(scratch: Path) -> None:
    """The default and PyHySCO take turns, each in a process of its own."""
    # For the environment that those inherit: they import NumPy before they can set anything.
    tune_process()
    rows = []
    for case in ("siemens-xa30", "ge-pepolar"):
        files = _first_volumes(case, scratch)
        times = []
        for _ in range(ROUNDS):
            times.append([*_in_a_fresh_process(_our_seconds, case), _in_a_fresh_process(_pyhysco_seconds, files)])
        fresh, warm, theirs = np.median(times, 0).tolist()
        peak = peak_gigabytes("epi", *pair(case), "-o", scratch / case)
        row = {"Case": case, "Fresh (s)": fresh, "Warm (s)": warm, "PyHySCO (s)": theirs}
        rows.append(row | {"Ratio, fresh": theirs / fresh, "Ratio, warm": theirs / warm, "Our peak (GB)": peak})
    print_table(rows)


def _unpile_shift(case: str, penalty: float, scratch: Path) -> tuple[np.ndarray, float]:
    """In voxels, with the seconds of its command. It fits a gain too, within the scorer's head mask."""
    files = _first_volumes(case, scratch)
    first, second = map(suscept.load, files)
    suscept.save(first.like(scorer().head_mask(first.array, second.array)), scratch / "mask.nii.gz")
    axis = json.loads((DATA / "epi" / case / "case.json").read_text())["axis"]
    command = ["unpile", "--threads", torch.get_num_threads(), "fit", "--epi", files[0], "--reverse-epi", files[1]]
    command += ["--mask", scratch / "mask.nii.gz", "--blip-gain", "--lam-mm", penalty]
    command += ["--pe-dir", "ijk"[axis], "--total-readout-time", _READOUT_SECONDS, "--out", scratch / case]
    time = seconds(partial(subprocess.run, list(map(str, command)), check=True, capture_output=True))
    return suscept.load(scratch / case / "field_hz.nii.gz").array * _READOUT_SECONDS, time


def unpile(scratch: Path) -> None:
    """The peer on the smallest human pair, which takes it minutes on a CPU."""
    if not shutil.which("unpile"):
        print("Left out: unpile. It is not installed.\n")
        return
    rows = []
    for penalty in _UNPILE_PENALTIES:
        shift, time = _unpile_shift("uih", penalty, scratch)
        figures = scorer().score_epi(DATA / "epi" / "uih", shift.astype(float))
        rows.append({"Penalty": penalty} | figures | {"Seconds": time})
    print_table(rows)


def network(scratch: Path) -> None:
    """The time of one pass, and the memory for a pair so large that it is cut into tiles."""
    model = load_model("ts-net").network
    images = torch.rand(1, 2, 104, 90, 72)
    one_pass = seconds(lambda: model(images), 3) / fft_unit()

    files = [scratch / "a.nii", scratch / "b.nii"]
    for path, file in zip(pair("siemens-xa30"), files):
        scan = suscept.load(path).frame(0)
        large = scan.array.repeat(3, 0).repeat(3, 1).repeat(5, 2)
        suscept.save(suscept.Volume(large, scan.affine @ np.diag([1 / 3, 1 / 3, 1 / 5, 1]), scan.metadata), file)
    options = ("--method", "ts-net", "--set", "passes=1", "--no-report")
    peak = peak_gigabytes("epi", *files, *options, "-o", scratch / "large")
    print_table([{"One pass (FFT units)": one_pass, "216x216x195 peak (GB)": peak}])


if __name__ == "__main__":
    parts = {"accuracy": accuracy, "speed": speed, "unpile": unpile, "network": network}
    run_parts(parts, private=parts)
