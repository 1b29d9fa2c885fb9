"""Every EPI method on the same cases; the default beside PyHySCO; and one pass of a network.

PyHySCO is GPL, so it is no dependency: pip install --no-deps PyHySCO
"""

import contextlib
import io
import sys
import tempfile
from pathlib import Path

import numpy as np
import torch

import suscept
from common import DATA, HUMAN_PAIRS, fft_unit, pair, peak_gigabytes, print_table, scorer, seconds
from suscept.learning.models import load_model
from suscept.methods import methods


def accuracy(scratch: Path) -> None:
    score, rows = scorer(), []
    for name, refine in [*((method.name, False) for method in methods("epi")), ("ts-net", True)]:
        row = {"Method": f"`{name}`" + " refined" * refine}
        for case in (*HUMAN_PAIRS, "simulated-still", "simulated-moved"):
            result = suscept.correct_epi(*pair(case), method=name, refine=refine)
            figures = score.score_epi(DATA / "epi" / case, result.shift.array.astype(float))
            row[case] = figures.get("error") or f"{figures['ssd_removed']:.0f} %, {figures['lncc']:.3f}"
            time = result.seconds if case == "ge-pepolar" else row.pop("Seconds", None)
            row["Seconds"] = time
        rows.append(row)
    print_table(rows)


def speed(scratch: Path) -> None:
    from scripts.pyhysco import main as pyhysco

    rows = []
    for case in ("siemens-xa30", "ge-pepolar"):
        for name, path in zip("ab", pair(case)):
            suscept.save(suscept.load(path).frame(0), scratch / f"{name}.nii.gz")
        sys.argv = ["pyhysco", str(scratch / "a.nii.gz"), str(scratch / "b.nii.gz"), "2", "--output_dir", f"{scratch}/"]
        with contextlib.redirect_stdout(io.StringIO()):
            theirs = seconds(pyhysco, 3)
        ours = min(suscept.correct_epi(*pair(case)).seconds for _ in range(3))
        peak = peak_gigabytes("epi", *pair(case), "-o", scratch / case)
        rows.append(
            {"Case": case, "Ours (s)": ours, "PyHySCO (s)": theirs, "Ratio": theirs / ours, "Our peak (GB)": peak}
        )
    print_table(rows)


def network(scratch: Path) -> None:
    model, images = load_model("ts-net").network, torch.rand(1, 2, 104, 90, 72)
    for name, path in zip("ab", pair("siemens-xa30")):
        scan = suscept.load(path).frame(0)
        large = scan.array.repeat(3, 0).repeat(3, 1).repeat(5, 2)
        suscept.save(
            suscept.Volume(large, scan.affine @ np.diag([1 / 3, 1 / 3, 1 / 5, 1]), scan.metadata),
            scratch / f"{name}.nii",
        )
    peak = peak_gigabytes(
        "epi",
        scratch / "a.nii",
        scratch / "b.nii",
        "--method",
        "ts-net",
        "--set",
        "passes=1",
        "-o",
        scratch / "large",
        "--no-report",
    )
    print_table(
        [{"One pass (FFT units)": seconds(lambda: model(images), 3) / fft_unit(), "216x216x195 peak (GB)": peak}]
    )


if __name__ == "__main__":
    for part in sys.argv[1:] or ("accuracy", "speed", "network"):
        with tempfile.TemporaryDirectory() as folder:
            {"accuracy": accuracy, "speed": speed, "network": network}[part](Path(folder))
