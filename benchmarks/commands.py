"""What a whole command costs beyond its compute, beside what importing torch costs. It needs no private data.

Each figure is the median of fresh processes that take turns, in CPU seconds. Run it on one thread.
"""

import json
import resource
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from common import pair, print_table
from suscept.io.nifti import save
from suscept.simulate.epi import simulate_pair

ROUNDS = 5
# With the command's own settings, which shorten the import. A plain one would flatter the rest by their saving.
_IMPORT_TORCH = "from suscept.process import tune_process; tune_process(); import gc, torch; gc.freeze()"


def cpu_seconds(*arguments: object) -> float:
    """Of a Python process with these arguments."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def scans(folder: Path) -> list[object]:
    """The real pair if it is at hand, or else a simulated one of about its size."""
    real = pair("siemens-xa30")
    if real[0].exists():
        return list(real)
    simulated = simulate_pair(spacing=2.5)
    save(simulated.first, folder / "first.nii.gz")
    save(simulated.second, folder / "second.nii.gz")
    return [folder / "first.nii.gz", folder / "second.nii.gz", "--pe", "j"]


def main(folder: Path) -> None:
    command = ["-m", "suscept", "epi", *scans(folder)]
    cases = {"suscept epi --no-report": ["--no-report"], "suscept epi": []}
    importing = []
    wholes: dict[str, list[float]] = {case: [] for case in cases}
    computes = []
    for turn in range(ROUNDS):
        importing.append(cpu_seconds("-c", _IMPORT_TORCH))
        for place, (case, flags) in enumerate(cases.items()):
            output = folder / f"{turn}-{place}"
            wholes[case].append(cpu_seconds(*command, *flags, "-o", output))
            computes.append(json.loads((output / "result.json").read_text())["seconds"]["compute"])
    unit = statistics.median(importing)
    compute = statistics.median(computes)
    rows = []
    for case, times in wholes.items():
        whole = statistics.median(times)
        rest = whole - unit - compute
        row = {"command": case, "whole (s)": whole, "import torch (s)": unit, "compute (s)": compute}
        rows.append(row | {"the rest (s)": rest, "the rest over import torch": rest / unit})
    print_table(rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
