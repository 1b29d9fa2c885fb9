"""Findings, source separation and nuclei.

python benchmarks/clinical.py [findings] [real_field] [sources] [nuclei] [held_out_nuclei] [time]
"""

import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from clinical_heads import FOCI_A_HEAD, HELD_OUT, STYLES, anatomy, foci_head, is_hit

from common import DATA, print_table, run_parts
from suscept import load, reconstruct_qsm, save
from suscept.anatomy.nuclei_names import LATERAL_VENTRICLES, NUCLEI
from suscept.anatomy.nuclei_of_map import label_map_nuclei
from suscept.io.tables import Row
from suscept.jobs.kinds.atlas import AtlasRequest
from suscept.jobs.run import run
from suscept.ops.dipole import dipole_field
from suscept.ops.tensors import to_array, to_tensor
from suscept.qsm import pipeline
from suscept.qsm.derived.candidates import Finding
from suscept.qsm.derived.settings import RELAXATION_CONSTANT
from suscept.qsm.pipeline import QsmResult
from suscept.simulate.foci import PlantedFocus, random_foci
from suscept.simulate.mixed_tissue import mixed_scan
from suscept.simulate.qsm import ECHO_TIMES, scan_head, simulate_echoes
from suscept.simulate.susceptibility import random_susceptibility
from suscept.volume import centred_grid

_HEADS = 20
_PLANTINGS = 3
_FIRST_SEED = 100
_GRID = centred_grid((88, 104, 80), 2.0, (0, -18, 8))
# The true constant over ours, the magnet, and the one R2 of all tissue, if it has not its own.
_TISSUES = ((1, 3, None), (0.8, 3, None), (1.2, 3, None), (1, 3, 10), (1, 3, 15), (1, 1.5, None), (1, 7, None))
# CIT168's left labels. Each right one is the next number. It has no thalamus.
_CIT168_PARTS = {
    "caudate": (3,),
    "putamen": (1,),
    "pallidum": (9, 11),
    "red nucleus": (15,),
    "substantia nigra": (13, 17),
}


def challenge() -> QsmResult:
    folder = DATA / "qsm" / "challenge2016"
    return reconstruct_qsm(folder / "phs_tissue.nii.gz", mask=folder / "msk.nii.gz", start="local-field")


def matches(focus: PlantedFocus, finding: Finding) -> bool:
    return is_hit(focus, finding.point) and (finding.kind == "paramagnetic") == (focus.ppm > 0)


def findings(scratch: Path) -> None:
    pairs: dict[str, list[tuple[PlantedFocus, Finding | None]]] = {style: [] for style in STYLES}
    false: dict[str, list[int]] = {style: [] for style in STYLES}
    for index in range(_HEADS):
        seed = _FIRST_SEED + index
        head = foci_head(HELD_OUT[index // len(STYLES) % len(HELD_OUT)], seed)
        found = reconstruct_qsm(head.field, mask=head.mask, start="local-field").findings
        style = STYLES[seed % len(STYLES)]
        pairs[style] += [(focus, next((one for one in found if matches(focus, one)), None)) for focus in head.foci]
        false[style].append(sum(not any(matches(focus, one) for focus in head.foci) for one in found))
    rows = [_findings_row(style, pairs[style], false[style]) for style in STYLES]
    every_pair = [pair for style in STYLES for pair in pairs[style]]
    print_table([*rows, _findings_row("all", every_pair, [count for style in STYLES for count in false[style]])])


def real_field(scratch: Path) -> None:
    """The healthy volunteer as measured, and with the fields of simulated foci added."""
    healthy = challenge()
    pairs = []
    false = []
    for seed in range(_PLANTINGS):
        planted, foci = random_foci(healthy.mask, FOCI_A_HEAD, np.random.default_rng(seed))
        added = to_array(dipole_field(to_tensor(planted), healthy.mask.spacing, healthy.mask.b0, padding=0.15))
        field = healthy.mask.like((healthy.local_field.array + added) * healthy.mask.array, Units="ppm")
        found = reconstruct_qsm(field, mask=healthy.mask, start="local-field").findings
        pairs += [(focus, next((one for one in found if matches(focus, one)), None)) for focus in foci]
        false.append(sum(not any(matches(focus, one) for focus in foci) for one in found))
    print_table([_findings_row("of challenge2016, with foci", pairs, false)])
    print(f"challenge2016 as measured has {len(healthy.findings)} candidates.\n")


def _findings_row(style: str, pairs: list[tuple[PlantedFocus, Finding | None]], false: list[int]) -> Row:
    hits = [(focus, finding) for focus, finding in pairs if finding]
    totals = [finding.total_ppm_mm3 / focus.total_ppm_mm3 for focus, finding in hits]
    return {
        "heads": f"{len(false)} {style}",
        "found": f"{len(hits)} of {len(pairs)}",
        "false, mean": float(np.mean(false)),
        "false, most": max(false),
        "diameter's error (mm)": float(np.median([abs(one.diameter_mm - focus.diameter_mm) for focus, one in hits])),
        "total over true, 10th to 90th percentile": np.percentile(totals, (10, 90)).round(2).tolist(),
    }


def sources(scratch: Path) -> None:
    """Each part's RMS error, over that of splitting the same map by its sign."""
    head = anatomy(HELD_OUT[0])
    rows = []
    for factor, tesla, r2 in _TISSUES:
        constant = factor * RELAXATION_CONSTANT * tesla / 3
        mixed = mixed_scan(head, _GRID, constant, np.random.default_rng(0), tesla=tesla, r2=r2)
        row: Row = {"true constant": f"{factor:.0%}", "tesla": tesla, "true R2": r2 or "by tissue"}
        for title, given in (("R2 assumed", None), ("R2 given", mixed.r2)):
            result = reconstruct_qsm(mixed.scan.phase, magnitude=mixed.scan.magnitude, r2=given)
            assert result.chi_paramagnetic and result.chi_diamagnetic
            inside = result.mask.array & mixed.scan.brain.array
            parts = (
                (result.chi_paramagnetic.array, result.chi.array.clip(min=0), mixed.paramagnetic.array),
                (result.chi_diamagnetic.array, result.chi.array.clip(max=0), mixed.diamagnetic.array),
            )
            row[title] = [
                round(float(np.linalg.norm((ours - true)[inside]) / np.linalg.norm((by_sign - true)[inside])), 2)
                for ours, by_sign, true in parts
            ]
        rows.append(row)
    print_table(rows)


def nuclei(scratch: Path) -> None:
    """Dice on simulated-head, whose anatomy is not among the label maps, and the time in CPU seconds."""
    result = reconstruct_qsm(DATA / "qsm" / "simulated-head")
    truth = load(DATA / "qsm" / "simulated-head" / "truth" / "labels.nii.gz").resampled(result.chi, order=0).array
    rows = []
    for title, magnitude in (("network", result.magnitude), ("network, without the magnitude", None)):
        started = time.process_time()
        labels = label_map_nuclei(result.chi, magnitude, result.mask, "cpu").nuclei.array
        seconds = time.process_time() - started
        rows.append(_dice_row(title, labels, truth) | {"seconds": seconds})
    folder = DATA / "anatomy" / "cit168"
    assert result.magnitude
    save(result.magnitude, f"{scratch}/magnitude.nii")
    atlas = (str(folder / "T1w_brain.nii.gz"), str(folder / "labels.nii.gz"))
    started = time.process_time()
    placed = run(AtlasRequest(image=f"{scratch}/magnitude.nii", atlas=atlas, output=f"{scratch}/out", report=False))
    seconds = time.process_time() - started
    parts = placed.image("labels").array
    labels = np.zeros_like(truth)
    for name, lefts in _CIT168_PARTS.items():
        for side, label in enumerate(NUCLEI[name]):
            labels[np.isin(parts, np.add(lefts, side))] = label
    print_table([*rows, _dice_row("atlas", labels, truth, "thalamus") | {"seconds": seconds}])


def held_out_nuclei(scratch: Path) -> None:
    """Unlike simulated-head, these have the nuclei of the midbrain."""
    print_table([_nuclei_of(number) for number in HELD_OUT])


def _nuclei_of(number: int) -> Row:
    rng = np.random.default_rng(number)
    head = anatomy(number)
    scan = scan_head(head, random_susceptibility(head, rng, 1.0), _GRID, ECHO_TIMES, 3.0, 0.02, rng)
    result = reconstruct_qsm(scan.phase, magnitude=scan.magnitude)
    assert result.nuclei
    return _dice_row(f"label map {number}", result.nuclei.array, scan.labels.array)


def _dice_row(title: str, labels: np.ndarray, truth: np.ndarray, lacking: str = "") -> Row:
    def dice(label: int) -> float:
        return 2 * ((labels == label) & (truth == label)).sum() / ((labels == label).sum() + (truth == label).sum())

    pairs = {name: pair for name, pair in NUCLEI.items() if name not in lacking and np.isin(truth, pair).any()}
    scores = {name: float(np.mean([dice(label) for label in pair])) for name, pair in pairs.items()}
    ventricles = float(np.mean([dice(label) for label in LATERAL_VENTRICLES]))
    return {"route": title, **scores, "mean": float(np.mean(list(scores.values()))), "ventricles": ventricles or None}


def share_of_time(scratch: Path) -> None:
    """CPU time of the three steps, over that of the rest of the pipeline in the same run."""
    spent: dict[str, float] = {}

    def timed(name: str, step: Callable[..., object]) -> Callable[..., object]:
        def call(*arguments: object) -> object:
            started = time.process_time()
            answer = step(*arguments)
            spent[name] = time.process_time() - started
            return answer

        return call

    for name in ("find_foci", "separated", "labelled_nuclei"):
        setattr(pipeline, name, timed(name, getattr(pipeline, name)))
    fine = simulate_echoes(spacing=1)
    cases: dict[str, Callable[[], QsmResult]] = {
        "the built-in head at 1 mm": lambda: reconstruct_qsm(fine.phase, magnitude=fine.magnitude),
        "simulated-head": lambda: reconstruct_qsm(DATA / "qsm" / "simulated-head"),
        "philips-2echo": lambda: reconstruct_qsm(DATA / "qsm" / "philips-2echo" / "nifti"),
        "challenge2016": challenge,
    }
    # The first run loads the networks. It is of another scan, whose mask need not be timed.
    warming = simulate_echoes(spacing=3.0)
    reconstruct_qsm(warming.phase, magnitude=warming.magnitude)
    rows = []
    for case, work in cases.items():
        started = time.process_time()
        work()
        rest = time.process_time() - started - sum(spent.values())
        shares = {name: seconds / rest for name, seconds in spent.items()}
        rows.append({"scan": case, "the rest (s)": rest, **shares, "together": sum(shares.values())})
    print_table(rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (findings, real_field, sources, nuclei, held_out_nuclei)}
    run_parts(parts | {"time": share_of_time}, private=("real_field", "nuclei", "time"))
