"""Does a susceptibility map's grade tell its true error? Random heads, protocols and spoilings, one of each a seed.

    python benchmarks/qsm_grades.py ROWS.jsonl [--first 1000] [--count 200]

Each seed's scan is reconstructed as it is and spoiled. Rows are appended to the file, and seeds that are in it already
are passed over, so a run can be stopped and resumed. The checks' thresholds were set on seeds below 1000.
"""

import argparse
import json
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
from scipy import ndimage

import suscept
from common import print_table
from label_maps import label_maps
from suscept.io.tables import Row
from suscept.qsm.pipeline import QsmResult
from suscept.simulate import labels, spoiling
from suscept.simulate.anatomy import Pose, standard_head
from suscept.simulate.qsm import SimulatedEchoes, scan_head
from suscept.simulate.shapes import rotation
from suscept.simulate.susceptibility import random_susceptibility
from suscept.volume import Volume, centred_grid

Random = np.random.Generator

# A result is wrong if its error is this many times the unspoiled scan's.
WRONG = 1.5
UNSPOILED = "unspoiled"
SPECK_VOXELS = 100
VIEW_MM = (176, 212, 168)


@dataclass(frozen=True)
class Trial:
    """One reconstruction. `error` is the NRMSE in percent, and `ratio` that over the unspoiled scan's."""

    seed: int
    spoiling: str
    grade: str
    failed: list[str]
    error: float
    ratio: float = 1.0


@cache
def head(path: Path) -> Volume:
    """In voxels of 2 mm, which are cheap to simulate from."""
    whole = standard_head(suscept.load(path))
    values = whole.array[::2, ::2, ::2].copy()
    # The label maps leave specks beside the brain unlabelled, which would be bubbles of air within the skull.
    pockets, _ = ndimage.label(values == labels.AIR)
    is_speck = np.bincount(pockets.ravel())[pockets] < SPECK_VOXELS
    beside_brain = ndimage.binary_dilation(labels.member(values, labels.BRAIN + labels.CSF), iterations=2)
    values[is_speck & beside_brain] = labels.CSF[0]
    return replace(whole, array=values, affine=whole.affine @ np.diag([2, 2, 2, 1]))


def random_scan(rng: Random) -> SimulatedEchoes:
    """At 1.5, 3 or 7 T, with one to six echoes whose times suit the field."""
    heads = sorted(label_maps().glob("*.nii.gz"))
    pose = Pose.random(rng)
    posed = pose.apply(Pose(offset=(0, 18, -6)).apply(head(heads[rng.integers(len(heads))])))
    spacing = rng.uniform(2.5, 3.2) * np.array([1, 1, rng.uniform(1, 1.2)])
    grid = centred_grid(np.round(VIEW_MM / spacing), spacing, directions=rotation(rng.normal(0, (10, 3, 3))))
    tesla = float(rng.choice([1.5, 3, 3, 7]))
    echoes = int(rng.choice([1, 2, 3, 4, 4, 5, 6]))
    last = rng.uniform(0.016, 0.026) * (3 / tesla) ** 0.8
    seconds = np.linspace(last, last * rng.uniform(0.7, 1.1) / max(echoes, 2.5), echoes)[::-1]
    if echoes > 2 and rng.random() < 0.25:
        seconds[1:-1] += rng.uniform(-0.2, 0.2, echoes - 2) * (seconds[1] - seconds[0])
    chi = random_susceptibility(posed, rng, detail=0.5)
    return scan_head(posed, chi, grid, seconds.tolist(), tesla, rng.uniform(0.005, 0.03), rng)


def _axis(rng: Random) -> int:
    return int(rng.integers(3))


def _echo(scan: SimulatedEchoes, rng: Random) -> int:
    return int(rng.integers(scan.phase.frames))


def _spread(rng: Random, lowest: float, highest: float) -> float:
    """As many mild amounts as strong ones."""
    return float(np.exp(rng.uniform(np.log(lowest), np.log(highest))))


def _slice_frequencies(scan: SimulatedEchoes, rng: Random) -> SimulatedEchoes:
    axis = _axis(rng)
    return spoiling.with_slice_frequencies(scan, axis, rng.normal(0, _spread(rng, 0.5, 10), scan.phase.shape[axis]))


def _bleed(scan: SimulatedEchoes, rng: Random) -> SimulatedEchoes:
    centre = rng.uniform((-45, -50, 0), (45, 45, 35))
    return spoiling.with_bleed(scan, centre.tolist(), rng.uniform(7, 15), rng.uniform(0.4, 1), rng)


SPOILINGS: dict[str, Callable[[SimulatedEchoes, Random], SimulatedEchoes]] = {
    "bipolar readout": lambda scan, rng: spoiling.with_bipolar_readout(
        scan, _axis(rng), rng.uniform(-0.04, 0.04), rng.uniform(-1, 1), rng.normal(0, 3e-5)
    ),
    "slice offsets": lambda scan, rng: spoiling.with_slice_offsets(scan, _axis(rng), _spread(rng, 0.2, np.pi), rng),
    "slice offsets by echo": lambda scan, rng: spoiling.with_slice_offsets(
        scan, _axis(rng), _spread(rng, 0.05, 1.5), rng, by_echo=True
    ),
    "slice frequencies": _slice_frequencies,
    "fringe line": lambda scan, rng: spoiling.with_fringe_line(
        scan, _axis(rng), rng.uniform(-35, 35, 3).tolist(), rng.uniform(0, 4)
    ),
    "noisy echo": lambda scan, rng: spoiling.with_noisy_echo(scan, _echo(scan, rng), _spread(rng, 0.1, 1.5), rng),
    "ghost in an echo": lambda scan, rng: spoiling.with_ghost(
        scan, _echo(scan, rng), _axis(rng), _spread(rng, 0.05, 0.6)
    ),
    "waves in an echo": lambda scan, rng: spoiling.with_wavy_echo(scan, _echo(scan, rng), _spread(rng, 0.05, 1), rng),
    "coil shading": lambda scan, rng: spoiling.with_shading(scan, _spread(rng, 0.2, 5)),
    "bleed": _bleed,
    "filtered phase": lambda scan, rng: spoiling.with_filtered_phase(scan, _spread(rng, 3, 15)),
    "interpolated phase": lambda scan, rng: spoiling.with_interpolated_phase(scan, rng.uniform(-0.5, 0.5, 3).tolist()),
    "slab": lambda scan, rng: spoiling.with_slab(scan, 2, rng.uniform(20, 110)),
    "inverted sign": lambda scan, rng: replace(scan, phase=replace(scan.phase, array=-scan.phase.array)),
}


def error_percent(result: QsmResult, scan: SimulatedEchoes) -> float:
    """NRMSE in the brain without its outer voxels. Tissue that the map leaves out counts as zero."""
    scored = ndimage.binary_erosion(scan.brain.array, iterations=2)
    valid = result.mask.array[scored]
    truth = scan.chi.array[scored] - scan.chi.array[scored].mean()
    found = result.chi.array[scored]
    if not valid.any():
        return 100.0
    found = (found - (found - truth)[valid].mean()) * valid
    return float(100 * np.linalg.norm(found - truth) / np.linalg.norm(truth))


def trial(seed: int, name: str, scan: SimulatedEchoes) -> Trial:
    """With every default, and so with the automatic mask."""
    try:
        result = suscept.reconstruct_qsm(scan.phase, magnitude=scan.magnitude, device="cpu")
    except suscept.InputError:
        return Trial(seed, name, "refused", [], 100.0)
    failed = [check.name for check in result.checks if check.failed]
    return Trial(seed, name, str(result.grade), failed, round(error_percent(result, scan), 1))


def trials_of(seed: int) -> list[Trial]:
    rng = np.random.default_rng(seed)
    scan = random_scan(rng)
    name = list(SPOILINGS)[seed % len(SPOILINGS)]
    clean = trial(seed, UNSPOILED, scan)
    spoiled = trial(seed, name, SPOILINGS[name](scan, rng))
    return [clean, replace(spoiled, ratio=round(spoiled.error / clean.error, 3))]


def summary(name: str, trials: list[Trial]) -> Row:
    """For each grade, how many results got it, and how many of those are wrong."""
    row: dict[str, str | float] = {"Scans": name, "Count": len(trials)}
    row["Median error ratio"] = float(np.median([one.ratio for one in trials]))
    for grade, title in (("good", "Good"), ("fair", "Fair"), ("unreliable", "Do not rely"), ("refused", "Refused")):
        graded = [one for one in trials if one.grade == grade]
        row[f"{title} (wrong)"] = f"{len(graded)} ({sum(one.ratio > WRONG for one in graded)})"
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("rows", type=Path, help="a file of JSON lines, to which the results are added")
    parser.add_argument("--first", type=int, default=1000, help="the first seed")
    parser.add_argument("--count", type=int, default=200, help="how many seeds")
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.count)
    lines = options.rows.read_text(encoding="utf-8-sig").splitlines() if options.rows.exists() else []
    trials = [Trial(**row) for line in lines if line.strip() for row in json.loads(line)]
    for seed in sorted(set(seeds) - {one.seed for one in trials}):
        pair = trials_of(seed)
        trials += pair
        with options.rows.open("a", encoding="utf-8") as file:
            file.write(json.dumps([asdict(one) for one in pair]) + "\n")

    trials = [one for one in trials if one.seed in seeds]
    groups = {name: [one for one in trials if one.spoiling == name] for name in (UNSPOILED, *SPOILINGS)}
    groups["all spoiled"] = [one for one in trials if one.spoiling != UNSPOILED]
    groups["all"] = trials
    print_table([summary(name, group) for name, group in groups.items() if group])
    print(f"Median NRMSE of the unspoiled scans: {np.median([one.error for one in groups[UNSPOILED]]):.0f} %")


if __name__ == "__main__":
    main()
