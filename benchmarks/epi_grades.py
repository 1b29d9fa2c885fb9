"""Does the grade tell a right field from a wrong one? Seeded pairs, most of them spoiled, against their true fields.

    python benchmarks/epi_grades.py [--first 801] [--count 200] [--method variational] [--keep FILE]

The solver and the checks were tuned on seeds below 801 and above 1000. With `--keep`, each result is added to a file
as it comes, and a later run goes on from there.
"""

import argparse
import json
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from functools import cache, lru_cache
from pathlib import Path

import numpy as np

import suscept
from common import print_table
from label_maps import label_maps
from suscept.io.tables import Row
from suscept.simulate.anatomy import standard_head
from suscept.simulate.epi_session import EpiSession
from suscept.simulate.epi_spoiling import SPOILINGS, SpoiledPair, random_session, unspoiled
from suscept.volume import Volume

# Of every twenty seeds, six are unspoiled and one has each spoiling.
KINDS = (*SPOILINGS, *[unspoiled] * 6)
# A head's field takes longer to simulate than a pair to correct, so this many pairs share a head and a protocol.
PAIRS_PER_SESSION = 3
# A result is wrong when it leaves more than this share of the distortion.
WRONG = 0.4
GRADES = ("good", "fair", "unreliable", "refused")


@dataclass(frozen=True)
class Trial:
    """`left` is the shift's RMS error in the brain over the true shift's RMS; `failed` names the failed checks."""

    seed: int
    method: str
    kind: str
    grade: str
    left: float
    failed: list[str]


@cache
def head_in(path: Path) -> Volume:
    """In voxels of 2 mm, no coarser than any scan's, which makes the simulation five times as fast."""
    fine = suscept.load(path)
    return standard_head(Volume(fine.array[::2, ::2, ::2], fine.affine * (2, 2, 2, 1)))


@lru_cache(maxsize=1)
def session_of(number: int) -> EpiSession:
    """One of the heads under a random protocol."""
    rng = np.random.default_rng([0, number])
    heads = sorted(label_maps().glob("*.nii.gz"))
    return random_session(head_in(heads[rng.integers(len(heads))]), rng)


def simulated(seed: int) -> tuple[str, EpiSession, SpoiledPair]:
    """The kind of spoiling, the session that holds the truth, and the pair."""
    session = session_of(seed // PAIRS_PER_SESSION)
    rng = np.random.default_rng([1, seed])
    # A stride that shares no factor with twenty mixes spoiled and unspoiled pairs within a session.
    spoiling = KINDS[7 * seed % len(KINDS)]
    return spoiling.__name__, session, spoiling(session, rng.random(), rng)


def tried(seed: int, method: str) -> Trial:
    """Correct one seed's pair, and compare the result with the truth."""
    kind, session, pair = simulated(seed)
    try:
        result = suscept.correct_epi(pair.first, pair.second, pe=pair.pe, method=method)
    except suscept.InputError:
        return Trial(seed, method, kind, "refused", 1.0, [])
    truth = session.true_shift[session.brain]
    left = np.linalg.norm(result.shift.array[session.brain] - truth) / np.linalg.norm(truth)
    failed = [check.name for check in result.checks if check.failed]
    return Trial(seed, method, kind, result.grade.value, float(left), failed)


def trials(seeds: range, method: str, keep: Path | None) -> Iterator[Trial]:
    """Each seed's trial, from the kept file where it is there already."""
    lines = keep.read_text().splitlines(keepends=True) if keep and keep.exists() else []
    # A run that was cut off may have left half a line.
    earlier = [Trial(**json.loads(line)) for line in lines if line.endswith("}\n")]
    if keep:
        keep.write_text("".join(json.dumps(asdict(trial)) + "\n" for trial in earlier))
    done = {trial.seed: trial for trial in earlier if trial.method == method}
    for seed in seeds:
        trial = done.get(seed) or tried(seed, method)
        if keep and seed not in done:
            with keep.open("a") as file:
                file.write(json.dumps(asdict(trial)) + "\n")
        yield trial


def row(title: str, group: Sequence[Trial]) -> Row:
    """One line of the table."""
    grades = Counter(trial.grade for trial in group)
    leading = Counter(trial.failed[0] for trial in group if trial.failed)
    return {
        "Kind": title,
        "Pairs": len(group),
        "Median left (%)": round(100 * float(np.median([trial.left for trial in group]))),
        "Wrong": sum(trial.left > WRONG for trial in group),
        **{grade.capitalize(): grades[grade] for grade in GRADES},
        "Wrong and Good": sum(trial.left > WRONG and trial.grade == "good" for trial in group),
        "Commonest reason": leading.most_common(1)[0][0] if leading else "",
    }


def main() -> None:
    """Print the table, and the two figures that have targets."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=801, help="the first seed")
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--method", default="variational")
    parser.add_argument("--keep", type=Path, metavar="FILE")
    options = parser.parse_args()
    found = list(trials(range(options.first, options.first + options.count), options.method, options.keep))

    names = [spoiling.__name__ for spoiling in (unspoiled, *SPOILINGS)]
    groups = {name: [trial for trial in found if trial.kind == name] for name in names}
    print_table([row(name.replace("_", " "), group) for name, group in groups.items() if group] + [row("all", found)])
    good = [trial for trial in found if trial.grade == "good"]
    wrong = sum(trial.left > WRONG for trial in good)
    clean = sum(trial.grade == "good" for trial in groups["unspoiled"])
    print(f"Good results that leave over {WRONG:.0%} of the distortion: {wrong} of {len(good)} (target: 2 % at most)")
    print(f"Unspoiled pairs graded Good: {clean} of {len(groups['unspoiled'])} (target: 90 % at least)")


if __name__ == "__main__":
    main()
