"""Every method against the truth of the built-in head. It needs no data and no network.

python benchmarks/simulated.py [epi] [qsm]
"""

from pathlib import Path

import numpy as np

import suscept
from common import print_table, run_parts
from suscept.io.tables import Row
from suscept.measure.metrics import compare
from suscept.methods import methods
from suscept.simulate import labels
from suscept.simulate.anatomy import Pose
from suscept.simulate.epi import SimulatedPair, simulate_pair
from suscept.simulate.qsm import simulate_echoes

IRON_RICH = labels.CAUDATE + labels.PUTAMEN + labels.PALLIDUM + labels.RED_NUCLEUS + labels.SUBSTANTIA_NIGRA


def shift_error(shift: np.ndarray, pair: SimulatedPair) -> str:
    """The RMS in the brain, in voxels."""
    wrong = (shift - pair.shift.array)[pair.brain.array]
    return f"{np.sqrt(np.mean(wrong**2)):.3f}"


def epi(scratch: Path) -> None:
    """Pairs at 3 T and 2 mm. In the second the head moves by 2 degrees and 1.5 mm, and the signal gains 8 %."""
    pairs = {
        "Shift error, head still (voxels)": simulate_pair(),
        "Shift error, head moved (voxels)": simulate_pair(motion=Pose((1.5, 0, 1.3), offset=(1, 0, 1.1)), gain=1.08),
    }
    rows: list[Row] = [{"Method": "None"} | {title: shift_error(np.zeros(1), pair) for title, pair in pairs.items()}]
    for method in methods("epi"):
        row: Row = {"Method": f"`{method.name}`"}
        for title, pair in pairs.items():
            result = suscept.correct_epi(pair.first, pair.second, method=method.name)
            row[title] = shift_error(result.shift.array, pair)
        rows.append(row)
    print_table(rows)


def qsm(scratch: Path) -> None:
    """Four echoes at 3 T and 2 mm, in a slab tilted by 15 degrees, from the phase and with the automatic mask."""
    scan = simulate_echoes(slab_degrees=(15, 0, 0))
    rows: list[Row] = []
    for method in (method for method in methods("qsm") if method.orientations == 1):
        result = suscept.reconstruct_qsm(scan.phase, magnitude=scan.magnitude, method=method.name)
        inside = scan.brain.array & (result.mask.array > 0)
        comparison = compare(scan.chi, {method.name: result.chi}, scan.brain.like(inside))
        nuclei = inside & labels.member(scan.labels.array, IRON_RICH)
        truth = comparison.reference.array[nuclei].mean()
        error = comparison.differences[method.name].array[nuclei].mean()
        figures = comparison.metrics[0]
        rows.append(
            {
                "Method": f"`{method.name}`",
                "Error (NRMSE, %)": figures["nrmse"],
                "Likeness (XSIM)": figures["xsim"],
                "Share of the nuclei's value kept": f"{1 + error / truth:.2f}",
            }
        )
    print_table(rows)


if __name__ == "__main__":
    run_parts({"epi": epi, "qsm": qsm})
