"""Every inversion on the same cases; speed and memory; and the thesis's test of twelve head orientations."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import ndimage

import suscept
from common import DATA, in_fft_units, peak_gigabytes, print_table, run_parts, scorer
from suscept.io.tables import Row
from suscept.jobs.samples import save_scan
from suscept.methods import methods
from suscept.ops.dipole import dipole_field
from suscept.ops.tensors import to_array, to_tensor
from suscept.qsm.pipeline import QsmResult
from suscept.simulate import labels
from suscept.simulate.qsm import simulate_echoes

CHALLENGE = DATA / "qsm" / "challenge2016"
HEAD = DATA / "qsm" / "simulated-head"
NUCLEI = {
    "Putamen": labels.PUTAMEN,
    "Pallidum": labels.PALLIDUM,
    "Caudate": labels.CAUDATE,
    "Red nucleus": labels.RED_NUCLEUS,
    "Substantia nigra": labels.SUBSTANTIA_NIGRA,
}
# Millimetres from the brain's centre, the radius, and ppm.
BLEEDS = {
    "Deep, 20 mm, 1 ppm": ((22, 0, 5), 10, 1.0),
    "At the side, 30 mm, 0.5 ppm": ((54, -10, 10), 15, 0.5),
    "At the vertex, 24 mm, 1 ppm": ((15, -20, 48), 12, 1.0),
    "Lobar, 40 mm, 0.8 ppm": ((-35, -25, 15), 20, 0.8),
    "Calcified, 10 mm, -0.8 ppm": ((-25, 20, 15), 5, -0.8),
}


def on_challenge(method: str) -> QsmResult:
    """A method's result from the challenge's local field."""
    inputs = {"mask": CHALLENGE / "msk.nii.gz", "start": "local-field"}
    return suscept.reconstruct_qsm(CHALLENGE / "phs_tissue.nii.gz", method=method, **inputs)


def accuracy(scratch: Path) -> None:
    """Every single-orientation method on the challenge's real field, against its COSMOS map."""
    score = scorer()
    rows = []
    truth = score.load(CHALLENGE / "chi_cosmos.nii.gz")
    mask = score.load(CHALLENGE / "msk.nii.gz") > 0
    for method in (method for method in methods("qsm") if method.orientations == 1):
        result = on_challenge(method.name)
        figures = score.score_qsm(result.chi.array.astype(float), truth, mask)
        rows.append({"Method": f"`{method.name}`"} | figures | {"Seconds": result.seconds})
    print_table(rows)


def from_phase(scratch: Path) -> None:
    """The simulated head with its true mask, changing one choice of the default pipeline at a time."""
    score = scorer()
    rows = []
    truth = score.load(HEAD / "truth" / "chi.nii.gz")
    mask = score.load(HEAD / "truth" / "score_mask.nii.gz") > 0
    trials = [{"background": method.name} for method in methods("background")[::-1]]
    trials += [{"method": name} for name in ("tv", "tkd", "l2", "dipole-net", "net-3d", "xyz-net")] + [{"mask": None}]
    for choices in trials:
        chi = suscept.reconstruct_qsm(HEAD, **{"mask": HEAD / "truth" / "brain_mask.nii.gz"} | choices).chi.array
        rows.append({"Change": str(choices)} | score.score_qsm(chi.astype(float), truth, mask))
    print_table(rows)


def shading(scratch: Path) -> None:
    """Real heads have no truth, so this gives the SD in ppb of each map smoothed by 8 mm. COSMOS maps have about 7.

    The variable SUSCEPT_MORE_HEADS may name a folder with further scans, each in a folder of its own.
    """
    scans = {"Philips": DATA / "qsm" / "philips-2echo" / "nifti", "Siemens": DATA / "exam" / "siemens-xa30"}
    if more := os.environ.get("SUSCEPT_MORE_HEADS"):
        scans |= {folder.name: folder for folder in sorted(Path(more).iterdir())}
    rows = []
    for background, method in [("pdf", "tv")] + [(name, "hybrid") for name in ("pdf", "lbv", "vsharp", "pdf-poly")]:
        row = {"Background": f"`{background}`", "Inversion": f"`{method}`"}
        for name, folder in scans.items():
            result = suscept.reconstruct_qsm(folder, background=background, method=method)
            mask = result.mask.array > 0
            sigma = 8 / result.chi.spacing
            summed = ndimage.gaussian_filter(result.chi.array, sigma)[mask]
            row[name] = 1000 * float((summed / ndimage.gaussian_filter(mask.astype(float), sigma)[mask]).std())
        rows.append(row)
    print_table(rows)


def bleeds(scratch: Path) -> None:
    """Balls added to the built-in head's total field: the share of their value that is read, and NRMSE elsewhere."""
    scan = simulate_echoes()
    brain = scan.brain.array
    millimetres = (np.moveaxis(np.indices(brain.shape), 0, -1) - ndimage.center_of_mass(brain)) * scan.chi.spacing
    noise = np.random.default_rng(0).normal(0, 0.001, brain.shape)
    rows = []
    for title, (centre, radius, ppm) in BLEEDS.items():
        distance = np.linalg.norm(millimetres - centre, axis=-1)
        share = ((radius - distance) / 2 + 0.5).clip(0, 1) * brain
        added = to_array(dipole_field(to_tensor(ppm * share), scan.chi.spacing, scan.chi.b0))
        field = replace(scan.total_field, array=scan.total_field.array + added + noise)
        row = {"Source": title}
        for background, method in (("pdf", "tv"), ("pdf-poly", "hybrid"), ("pdf-poly", "dipole-net")):
            choices = {"start": "total-field", "background": background, "method": method}
            result = suscept.reconstruct_qsm(field, mask=scan.brain, **choices)
            valid = result.mask.array > 0
            far = valid & (distance > radius + 4)
            wrong = result.chi.array - scan.chi.array
            kept = (wrong[valid & (share == 1)].mean() - wrong[far].mean()) / ppm
            row[f"`{method}`"] = f"{kept:.0%}, {100 * wrong[far].std() / scan.chi.array[far].std():.0f}"
        rows.append(row)
    print_table(rows)


def _command_cost(title: str, arguments: list[object], scratch: Path) -> Row:
    """The compute and the memory of `suscept qsm`, each time in a fresh process."""
    peaks = []

    def computed() -> float:
        peaks.append(peak_gigabytes("qsm", *arguments, "-o", scratch / "out", "--overwrite", "--no-report"))
        return suscept.open_result(scratch / "out").details.compute_seconds

    return {"Run": title} | in_fft_units(computed) | {"Peak (GB)": max(peaks)}


def speed(scratch: Path) -> None:
    """Time and memory of the default pipeline at 1 mm."""
    scan = simulate_echoes(spacing=1.0)
    for name in ("phase", "magnitude"):
        save_scan(getattr(scan, name).cropped(np.s_[0:176, 0:208, 4:164]), scratch / "scan" / f"{name}.nii")
    del scan
    print_table([_command_cost("Default pipeline, 176x208x160, four echoes", [scratch / "scan"], scratch)])


def largest(scratch: Path) -> None:
    """Time and memory of `dipole-net` on a volume that it must cut into tiles."""
    field = simulate_echoes(spacing=1.0).local_field.cropped(np.s_[28:148, 28:178, 34:144])
    large = ndimage.zoom(field.array, np.divide(256, field.shape), order=1)
    suscept.save(suscept.Volume(large, np.eye(4)), scratch / "large.nii")
    suscept.save(suscept.Volume(np.ones_like(large, bool), np.eye(4)), scratch / "all.nii")
    inputs = [scratch / "large.nii", "--mask", scratch / "all.nii", "--from", "local-field"]
    print_table([_command_cost("`dipole-net`, 256^3, all in the mask", [*inputs, "--method", "dipole-net"], scratch)])


def inversions(scratch: Path) -> None:
    """The time of each inversion on the challenge."""
    rows = []
    for method in ("hybrid", "tv", "tkd", "l2", "dipole-net"):
        rows.append({"Method": f"`{method}`"} | in_fft_units(lambda method=method: on_challenge(method).seconds))
    print_table(rows)


def orientations(scratch: Path) -> None:
    """The slab turns with the head, so each nucleus keeps its voxels. Only the middle of the brain is inverted."""
    means: dict[str, list] = {name: [] for name in ("tkd", "tv", "hybrid", "dipole-net", "net-3d", "xyz-net")}
    box = np.s_[22:66, 34:76, 20:50]
    for index in range(12):
        degrees = 20 * np.sqrt(index / 11) * np.array([np.cos(2.4 * index), np.sin(2.4 * index), 0])
        scan = simulate_echoes(head_degrees=degrees, slab_degrees=degrees, anisotropy=0.015, seed=index)
        noise = np.random.default_rng(index).normal(0, 0.003, scan.chi.shape)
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
    functions = (accuracy, from_phase, shading, bleeds, speed, largest, inversions, orientations)
    parts = {function.__name__: function for function in functions}
    run_parts(parts, private=("accuracy", "from_phase", "shading", "inversions"))
