"""The brain mask on real scans, on random simulated ones, and its speed. Parts: real, random, speed."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy import ndimage

from common import DATA, HUMAN_PAIRS, in_fft_units, pair, print_table, run_parts, seconds
from label_maps import label_maps
from suscept import Volume, load
from suscept.anatomy.brain import MODEL, find_brain
from suscept.anatomy.classical_mask import brain_mask
from suscept.learning.config import read_config
from suscept.learning.pool import build_pool
from suscept.learning.task import task_for
from suscept.ops.filters import resize
from suscept.ops.tensors import to_array, to_tensor
from suscept.simulate.varied_contrast import ScanKind
from suscept.simulate.varied_scans import random_head_scan, random_phantom_scan
from suscept.volume import AxisOrder, centred_grid

EXAM = DATA / "exam" / "siemens-xa30"
HEAD = DATA / "qsm" / "simulated-head"
VIEW = (80, 96, 80)
VOXEL_MM = 2.5
SCANS_OF_A_KIND = 40
# The check's thresholds were set on lower seeds.
FIRST_SEED = 1000
WRONG_DICE = 0.9


@dataclass(frozen=True)
class Trial:
    dice: float
    classical_dice: float
    good: bool


def dice(mask: np.ndarray, reference: np.ndarray) -> float:
    return float(2 * (mask & reference).sum() / (mask.sum() + reference.sum()))


def upright(source: object) -> Volume:
    image = load(str(source)).frame(0)
    return AxisOrder.canonical(image).apply(image)


def classical(image: Volume) -> np.ndarray:
    return to_array(brain_mask(to_tensor(image.array), None, image.spacing))


def real(scratch: Path) -> None:
    philips = next((DATA / "qsm" / "philips-2echo" / "nifti").glob("*_e1.nii.gz"))
    with_reference = {
        "Philips gradient echo": (philips, DATA / "masks" / "philips-2echo.nii.gz"),
        "Siemens field map": (f"{EXAM}@8_e1", DATA / "masks" / "siemens-xa30.nii.gz"),
        "Simulated head": (next(HEAD.glob("*echo-1_part-mag*.gz")), HEAD / "truth" / "brain_mask.nii.gz"),
    }
    rows = []
    for name, (source, mask_file) in with_reference.items():
        image = upright(source)
        reference = upright(mask_file).array > 0
        mask = find_brain(image, "cpu").mask
        core = 100 * float(mask[ndimage.binary_erosion(reference, iterations=2)].mean())
        row = {"Scan": name, "Dice": dice(mask, reference), "Core kept, %": core}
        rows.append(row | {"Dice, classical": dice(classical(image), reference)})
    print_table(rows)
    others = {"T1": f"{EXAM}@5", "T1, normalised": f"{EXAM}@6", "BOLD": f"{EXAM}@7"}
    others |= {case: pair(case)[0] for case in (*HUMAN_PAIRS, "prisma-appa", "nih-appa")}
    rows = []
    for name, source in others.items():
        found = find_brain(upright(source), "cpu")
        check = found.remarks.checks[0]
        figure = f"{check.figure} {check.unit}"
        rows.append({"Scan": name, "Grade": str(check.grade), "Figure": figure, "Found": check.found})
    print_table(rows)


def random(scratch: Path) -> None:
    """On the heads that the shipped network did not train on."""
    config = read_config(MODEL, label_maps())
    task = task_for(config.family, config.network, {})
    heads = build_pool(task, replace(config.data, examples=2), config.seed).validation
    rows = []
    for number, kind in enumerate(ScanKind):
        trials = []
        for seed in range(FIRST_SEED, FIRST_SEED + SCANS_OF_A_KIND):
            rng = np.random.default_rng([number, seed])
            scan = random_head_scan(vars(heads[seed % len(heads)])["head"], VIEW, VOXEL_MM, rng, kind)
            image = centred_grid(scan.image.shape, [VOXEL_MM] * 3).like(to_array(scan.image))
            truth = to_array(scan.depth > 0)
            # Some random slabs miss the brain.
            if truth.sum() * VOXEL_MM**3 > 50_000:
                found = find_brain(image, "cpu")
                trials.append(
                    Trial(dice(found.mask, truth), dice(classical(image), truth), found.remarks.grade == "good")
                )
        rows.append(
            {
                "Contrast": kind.value,
                "Scans": len(trials),
                "Median Dice": float(np.median([trial.dice for trial in trials])),
                "Classical": float(np.median([trial.classical_dice for trial in trials])),
                "Good": sum(trial.good for trial in trials),
                "Wrong": sum(trial.dice < WRONG_DICE for trial in trials),
                "Wrong and Good": sum(trial.good and trial.dice < WRONG_DICE for trial in trials),
            }
        )
    print_table(rows)
    mistaken = 0
    for seed in range(FIRST_SEED, FIRST_SEED + SCANS_OF_A_KIND):
        phantom = to_array(random_phantom_scan(VIEW, VOXEL_MM, np.random.default_rng(seed)).image)
        mistaken += find_brain(centred_grid(phantom.shape, [VOXEL_MM] * 3).like(phantom), "cpu").recognised
    print(f"{mistaken} of {SCANS_OF_A_KIND} random phantoms were taken for a brain.\n")


def speed(scratch: Path) -> None:
    """Of one mask, at 1 mm and on an EPI scan."""
    head = upright(next(HEAD.glob("*echo-1_part-mag*.gz")))
    fine = centred_grid((176, 208, 160), [1.0] * 3).like(to_array(resize(to_tensor(head.array), (176, 208, 160))))
    rng = np.random.default_rng(0)

    def timed(image: Volume) -> float:
        # The network's answer to the very same image would be recalled.
        another = image.like(image.array * rng.uniform(0.999, 1, image.array.shape).astype(np.float32))
        return seconds(lambda: find_brain(another, "cpu"))

    images = (fine, upright(pair("siemens-xa30")[0]))
    print_table([{"Grid": str(image.shape)} | in_fft_units(partial(timed, image)) for image in images])


if __name__ == "__main__":
    run_parts({"real": real, "random": random, "speed": speed}, private=("real", "speed"))
