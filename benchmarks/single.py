"""One scan corrected from its T1: accuracy, ANTs' SyN beside it, the grades, and what a T1 does for a noisy pair."""

import time
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from single_cases import SingleCase, single_case
from single_peer import SETTINGS, Brains, ants_shift

import suscept
from common import DATA, pair, peak_gigabytes, print_table, run_parts
from suscept.acquisition import Encoding
from suscept.anatomy.brain import find_brain
from suscept.epi.outcome import Correction
from suscept.io.tables import Row

T1 = DATA / "epi" / "siemens-xa30" / "T1w.nii.gz"
CASES = 24
FAULTY_SEEDS = range(6, 12)
PEER_CASES = 2
# The noise's SD over the image's 98th percentile. Clinical b=0 scans have 0.005 to 0.03.
NOISES = (0.02, 0.1, 0.2)
SMOOTHNESSES = (1, 3, 10)

case = cache(single_case)


def failed(result: Correction) -> str:
    return ", ".join(check.name for check in result.checks if check.grade != "good" and check.name != "one-scan")


def simulated(scratch: Path) -> None:
    rows: list[Row] = []
    for seed in range(CASES):
        one = case(seed)
        result = suscept.correct_epi(one.scan, t1=one.t1)
        rows.append(
            {
                "Seed": seed,
                "Contrast": "b=0" if one.session.protocol.spin_echo else "BOLD",
                "Distortion, mm": one.size_mm,
                "Left, %": 100 * one.left(result.shift.array),
                "Left, mm": one.size_mm * one.left(result.shift.array),
                "Expected, mm": result.quality["expected_error_mm"],
                "Agreement": result.quality["t1_agreement"],
                "Grade": str(result.grade),
                "Failed": failed(result),
            }
        )
    print_table(rows)
    summaries = []
    for contrast in ("b=0", "BOLD", ""):
        left = [row["Left, %"] for row in rows if contrast in row["Contrast"]]
        summaries.append({"Scans": f"{len(left)} {contrast}", "Mean left, %": np.mean(left), "Worst, %": max(left)})
    print_table(summaries)


def real_cases() -> dict[str, SingleCase]:
    """The pair's field is taken for the truth."""
    truth = suscept.correct_epi(*pair("siemens-xa30"))
    brain = find_brain(truth.corrected, "cpu").mask
    t1 = suscept.load(T1)
    return {
        "siemens-xa30 plus": SingleCase(truth.first, t1, truth.shift.array, brain),
        "siemens-xa30 minus": SingleCase(truth.second, t1, -truth.shift.array, brain),
    }


def real(scratch: Path) -> None:
    rows: list[Row] = []
    for name, one in real_cases().items():
        result = suscept.correct_epi(one.scan, t1=one.t1)
        left = 100 * one.left(result.shift.array)
        rows.append({"Scan": name, "Distortion, mm": one.size_mm, "Left, %": left, "Failed": failed(result)})
    print_table(rows)
    memory = peak_gigabytes("epi", pair("siemens-xa30")[0], "--t1", T1, "-o", scratch / "result")
    print(f"The whole command takes {memory:.2f} GB at most.\n")


def ants(scratch: Path) -> None:
    """Both start from images in memory. ANTs is given both brain masks for nothing."""
    rows: list[Row] = []
    cases = real_cases() | {f"simulated {seed}": case(seed) for seed in range(PEER_CASES)}
    for name, one in cases.items():
        # The brain of the very same T1 would be recalled.
        unseen = replace(one.t1, array=one.t1.array + 0.01 * np.random.default_rng(len(rows)).random(one.t1.shape))
        started = time.process_time()
        ours = suscept.correct_epi(one.scan, t1=unseen).shift.array
        seconds = time.process_time() - started
        row: Row = {"Scan": name, "Left, %": 100 * one.left(ours), "CPU seconds": seconds}
        brains = Brains(find_brain(one.scan, "cpu").mask, find_brain(one.t1, "cpu").mask)
        for setting in SETTINGS:
            started = time.process_time()
            shift = ants_shift(one.scan, one.axis, one.t1, brains, setting, scratch)
            row[f"SyN, {setting}: time over ours"] = (time.process_time() - started) / seconds
            row[f"SyN, {setting}: left, %"] = 100 * one.left(shift)
        rows.append(row)
    print_table(rows)


def faults(scratch: Path) -> None:
    rows: list[Row] = []
    for seed in FAULTY_SEEDS:
        one = case(seed)
        encoding = Encoding.of(one.scan)
        straight = one.session.scan(1, np.random.default_rng(seed), replace(one.session.protocol, readout_seconds=0))
        inputs = {
            # Every third seed has another head.
            "Another person's T1": (one.scan, case(seed + 3).t1, None),
            "The wrong axis": (one.scan, one.t1, "ji"[encoding.axis]),
            "The wrong sign": (one.scan, one.t1, str(encoding.opposite)),
            "No distortion": (straight.like(straight.array), one.t1, str(encoding)),
        }
        for fault, (scan, t1, pe) in inputs.items():
            result = suscept.correct_epi(scan, t1=t1, pe=pe)
            moved = np.sqrt(np.mean(result.shift.array[one.brain] ** 2)) * scan.spacing[one.axis]
            row = {"Fault": fault, "Seed": seed, "Moved, mm": moved, "Left, %": 100 * one.left(result.shift.array)}
            rows.append(row | {"Grade": str(result.grade), "Failed": failed(result)})
    print_table(sorted(rows, key=lambda row: row["Fault"]))


def noisy_pairs(scratch: Path) -> None:
    """The shift's RMS error in the brain in mm, as a mean over three heads."""
    rows: list[Row] = []
    for noise in NOISES:
        errors: dict[str, list[float]] = {}
        for seed in (1, 4, 7):
            one = case(seed)
            rng = np.random.default_rng(seed)
            sign = Encoding.of(one.scan).sign
            protocol = replace(one.session.protocol, noise=noise)
            scans = [one.session.scan(polarity, rng, protocol) for polarity in (sign, -sign)]
            choices = {f"Smoothness {value}": {"options": {"smoothness": value}} for value in SMOOTHNESSES}
            for name, chosen in (choices | {"With the T1": {"t1": one.t1}}).items():
                shift = suscept.correct_epi(*scans, **chosen).shift.array
                errors.setdefault(name, []).append(one.size_mm * one.left(shift))
        rows.append({"Noise": noise} | {name: float(np.mean(values)) for name, values in errors.items()})
    print_table(rows)


if __name__ == "__main__":
    run_parts({part.__name__: part for part in (simulated, real, faults, noisy_pairs, ants)}, private=("real", "ants"))
