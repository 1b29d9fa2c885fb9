"""Every inversion on the same cases; speed and memory; and the thesis's test of twelve head orientations."""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import ndimage

import suscept
from common import DATA, fft_unit, peak_gigabytes, print_table, scorer
from suscept.jobs.samples import save_scan
from suscept.methods import methods
from suscept.simulate import labels
from suscept.simulate.qsm import simulate_echoes

CHALLENGE, HEAD = DATA / "qsm" / "challenge2016", DATA / "qsm" / "simulated-head"
NUCLEI = {
    "Putamen": labels.PUTAMEN,
    "Pallidum": labels.PALLIDUM,
    "Caudate": labels.CAUDATE,
    "Red nucleus": labels.RED_NUCLEUS,
    "Substantia nigra": labels.SUBSTANTIA_NIGRA,
}


def on_challenge(method: str):
    inputs = {"mask": CHALLENGE / "msk.nii.gz", "start": "local-field"}
    return suscept.reconstruct_qsm(CHALLENGE / "phs_tissue.nii.gz", method=method, **inputs)


def accuracy(scratch: Path) -> None:
    score, rows = scorer(), []
    truth, mask = score.load(CHALLENGE / "chi_cosmos.nii.gz"), score.load(CHALLENGE / "msk.nii.gz") > 0
    for method in (method for method in methods("qsm") if method.orientations == 1):
        result = on_challenge(method.name)
        figures = score.score_qsm(result.chi.array.astype(float), truth, mask)
        rows.append({"Method": f"`{method.name}`"} | figures | {"Seconds": result.seconds})
    print_table(rows)


def from_phase(scratch: Path) -> None:
    score, rows = scorer(), []
    truth, mask = score.load(HEAD / "truth" / "chi.nii.gz"), score.load(HEAD / "truth" / "score_mask.nii.gz") > 0
    trials = [{"background": method.name} for method in methods("background")[::-1]]
    trials += [{"method": name} for name in ("tkd", "l2", "dipole-net", "net-3d", "xyz-net")] + [{"mask": None}]
    for choices in trials:
        chi = suscept.reconstruct_qsm(HEAD, **{"mask": HEAD / "truth" / "brain_mask.nii.gz"} | choices).chi.array
        rows.append({"Change": str(choices)} | score.score_qsm(chi.astype(float), truth, mask))
    print_table(rows)


def speed(scratch: Path) -> None:
    scan = simulate_echoes(spacing=1.0)
    for name in ("phase", "magnitude"):
        save_scan(getattr(scan, name).cropped(np.s_[0:176, 0:208, 4:164]), scratch / "scan" / f"{name}.nii.gz")
    field = scan.local_field.cropped(np.s_[28:148, 28:178, 34:144])
    large = ndimage.zoom(field.array, np.divide(256, field.shape), order=1)
    suscept.save(suscept.Volume(large, np.eye(4)), scratch / "large.nii")
    suscept.save(suscept.Volume(np.ones_like(large, bool), np.eye(4)), scratch / "all.nii")
    del scan
    rows = []
    for title, arguments in {
        "Default pipeline, 176x208x160, four echoes": [scratch / "scan"],
        "`dipole-net`, 256^3, all in the mask": [
            *(scratch / "large.nii", "--mask", scratch / "all.nii"),
            *("--from", "local-field", "--method", "dipole-net"),
        ],
    }.items():
        peak = peak_gigabytes("qsm", *arguments, "-o", scratch / "out", "--overwrite", "--no-report")
        time = suscept.open_result(scratch / "out").record["seconds"]["compute"]
        rows.append({"Run": title, "Seconds": time, "FFT units": time / fft_unit(), "Peak (GB)": peak})
    print_table(rows)


def inversions(scratch: Path) -> None:
    times = {method: on_challenge(method).seconds for method in ("tkd", "l2", "tv", "dipole-net")}
    unit = fft_unit()
    print_table([{"Method": method, "Seconds": time, "FFT units": time / unit} for method, time in times.items()])


def orientations(scratch: Path) -> None:
    """The slab turns with the head, so each nucleus keeps its voxels. Only the middle of the brain is inverted."""
    means: dict[str, list] = {name: [] for name in ("tkd", "tv", "dipole-net", "net-3d", "xyz-net")}
    for index in range(12):
        degrees = 20 * np.sqrt(index / 11) * np.array([np.cos(2.4 * index), np.sin(2.4 * index), 0])
        scan = simulate_echoes(head_degrees=degrees, slab_degrees=degrees, anisotropy=0.015, seed=index)
        box, noise = np.s_[22:66, 34:76, 20:50], np.random.default_rng(index).normal(0, 0.003, scan.chi.shape)
        field = replace(scan.local_field, array=scan.local_field.array + noise).cropped(box)
        for name, values in means.items():
            chi = suscept.reconstruct_qsm(field, mask=scan.brain.cropped(box), start="local-field", method=name).chi
            values.append([chi.array[labels.member(scan.labels.array[box], group)].mean() for group in NUCLEI.values()])
    truth = scan.chi.array[box] - scan.chi.array[box][scan.brain.array[box]].mean()
    rows = [
        {"Method": "Truth"}
        | {n: f"{1000 * truth[labels.member(scan.labels.array[box], g)].mean():.0f}" for n, g in NUCLEI.items()}
    ]
    for name, values in means.items():
        cells = (
            f"{1000 * mean:.0f} ± {1000 * sd:.1f}" for mean, sd in zip(np.mean(values, 0), np.std(values, 0, ddof=1))
        )
        rows.append({"Method": f"`{name}`"} | dict(zip(NUCLEI, cells)))
    print_table(rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (accuracy, from_phase, speed, inversions, orientations)}
    for part in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[part](Path(folder))
