"""Registration beside ANTs' SyN (pip install antspyx), and Mahmood's two experiments."""

from dataclasses import replace
from pathlib import Path

import numpy as np

import suscept
from common import DATA, ROOT, peak_gigabytes, print_table, run_parts, scorer, seconds
from suscept.measure.charts import Chart, Curve
from suscept.ops.alignment import shrunk
from suscept.report.pictures import charts
from suscept.simulate import labels

FIXED, MOVING = DATA / "anatomy" / "t1-simulated", DATA / "anatomy" / "t1-labelled"
REGIONS = {
    "White matter": labels.WHITE_MATTER,
    "Cortex": labels.CORTEX,
    "Ventricles": labels.VENTRICLE[:2],
    "Thalamus": labels.THALAMUS,
    "Caudate": labels.CAUDATE,
    "Putamen": labels.PUTAMEN,
    "Hippocampus": labels.HIPPOCAMPUS,
}


def speed(scratch: Path) -> None:
    import ants

    score, truth, rows = scorer(), suscept.load(FIXED / "aseg.nii.gz").array, []
    for method in ("iterative", "voxelmorph"):
        inputs = FIXED / "T1w.nii.gz", MOVING / "T1w.nii.gz", "--labels", MOVING / "aseg.nii.gz"
        peak = peak_gigabytes("register", *inputs, "--method", method, "-o", scratch / method, "--no-report")
        result = suscept.open_result(scratch / method)
        dice, time = score.score_dice(result.image("labels").array, truth)["dice"], result.record["seconds"]["compute"]
        rows.append({"Method": f"`{method}`", "Dice": dice, "Seconds": time, "Peak (GB)": peak})
    fixed, moving, regions = (
        ants.image_read(str(p)) for p in (FIXED / "T1w.nii.gz", MOVING / "T1w.nii.gz", MOVING / "aseg.nii.gz")
    )
    found = {}
    time = seconds(lambda: found.update(ants.registration(fixed, moving, "SyN", outprefix=f"{scratch}/")))
    moved = ants.apply_transforms(fixed, regions, found["fwdtransforms"], "nearestNeighbor").numpy()
    print_table([*rows, {"Method": "ANTs SyN", "Dice": score.score_dice(moved, truth)["dice"], "Seconds": time}])


def losses(scratch: Path) -> None:
    """On a 2.5 mm copy of the fixed image, which keeps thirteen registrations quick."""
    fixed, moving = shrunk(suscept.load(FIXED / "T1w.nii.gz"), 2.5), suscept.load(MOVING / "T1w.nii.gz")
    truth = suscept.load(FIXED / "aseg.nii.gz").resampled(fixed, order=0).array
    offsets = np.indices(moving.shape, "f") - np.array([55, 80, 120], "f").reshape(3, 1, 1, 1)
    patched = replace(moving, array=moving.array * (1 + 0.6 * np.exp(-(offsets**2).sum(0) / (2 * 25**2))))
    known, carried = {}, suscept.load(MOVING / "aseg.nii.gz")

    def dice(alpha: float, partner: str, patch: bool = False) -> dict[str, float]:
        key = alpha, partner if alpha < 1 else "", patch
        if key not in known:
            options = {"alpha": alpha, "partner": partner, "contrast": "keep"}
            moved = suscept.register(fixed, patched if patch else moving, labels=carried, options=options).labels.array
            pairs = {name: (np.isin(moved, group), np.isin(truth, group)) for name, group in REGIONS.items()}
            known[key] = {name: float(2 * (a & b).sum() / (a.sum() + b.sum())) for name, (a, b) in pairs.items()}
        return known[key]

    alphas, figures = (0, 0.25, 0.5, 0.75, 1), []
    for partner in ("mse", "cc"):
        curves = [Curve(name, alphas, [dice(alpha, partner)[name] for alpha in alphas]) for name in REGIONS]
        figures.append(Chart(f"SSIM blended with {partner.upper()}", "SSIM's share, alpha", "Dice", curves))
    (ROOT / "docs" / "pictures" / "registration-losses.png").write_bytes(charts(figures))
    rows = []
    for title, loss in {
        "MSE": (0, "mse"),
        "CC": (0, "cc"),
        "Half SSIM, half CC": (0.5, "cc"),
        "SSIM": (1, "cc"),
    }.items():
        means = {
            name: float(np.mean([*dice(*loss, patch).values()]))
            for name, patch in (("Mean", False), ("With patch", True))
        }
        rows.append({"Loss": title} | dice(*loss) | means)
    print_table(rows)


if __name__ == "__main__":
    run_parts({"speed": speed, "losses": losses}, private=("speed", "losses"))
