"""Every EPI method on the same cases; the default beside PyHySCO; and one pass of a network.

    python benchmarks/epi.py [accuracy] [speed] [network]

PyHySCO is GPL, so it is no dependency: pip install --no-deps PyHySCO
"""

import contextlib
import io
import sys
from functools import partial
from pathlib import Path

import numpy as np
import torch

import suscept
from common import DATA, HUMAN_PAIRS, fft_unit, pair, peak_gigabytes, print_table, run_parts, scorer, seconds
from suscept.learning.models import load_model
from suscept.methods import methods

SIMULATED = ("simulated-still", "simulated-moved")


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


def speed(scratch: Path) -> None:
    """Ours runs from volumes in memory to a checked result. PyHySCO has only its whole command."""
    from scripts.pyhysco import main as pyhysco

    rows = []
    for case in ("siemens-xa30", "ge-pepolar"):
        scans = [suscept.load(path) for path in pair(case)]
        files = [scratch / "a.nii.gz", scratch / "b.nii.gz"]
        for scan, file in zip(scans, files):
            suscept.save(scan.frame(0), file)
        sys.argv = ["pyhysco", *map(str, files), "2", "--output_dir", f"{scratch}/"]
        with contextlib.redirect_stdout(io.StringIO()):
            theirs = seconds(pyhysco, 2)
        ours = seconds(partial(suscept.correct_epi, *scans), 3)
        peak = peak_gigabytes("epi", *pair(case), "-o", scratch / case)
        rows.append(
            {"Case": case, "Ours (s)": ours, "PyHySCO (s)": theirs, "Ratio": theirs / ours, "Our peak (GB)": peak}
        )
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
    parts = {"accuracy": accuracy, "speed": speed, "network": network}
    run_parts(parts, private=parts)
