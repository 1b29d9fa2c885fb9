"""The experiments of Fiscone's thesis. The results are in docs/benchmarks/papers.md.

    python benchmarks/papers_qsm.py [architectures] [planes] [orientations] [challenge]

`architectures` trains small networks. The other parts use the shipped ones, and TKD with the thesis's threshold.
"""

from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np
from scipy import ndimage

import suscept
from common import DATA, print_table, run_parts
from label_maps import label_maps
from papers_common import PICTURES, SEEDS, Figures, kept, spread, summary, trained, varied
from suscept.anatomy.nuclei_names import NUCLEI
from suscept.learning.config import Data, read_config
from suscept.learning.pool import Pool, build_pool
from suscept.learning.task import task_for
from suscept.measure.charts import Chart, Curve
from suscept.measure.likeness import Likeness, edges
from suscept.ops.dipole import dipole_field
from suscept.ops.tensors import to_array
from suscept.report.pictures import charts
from suscept.simulate.anatomy import standard_head
from suscept.simulate.qsm_training import SimulatedField, random_field
from suscept.simulate.shapes import rotation
from suscept.volume import AxisOrder, Volume, centred_grid

STEPS = 200
EARLY_STEPS = 100
ARCHITECTURES = {
    "NET1": ("net1", "bce"),
    "NET2: short skips": ("net2", "bce"),
    "NET2.0: a third convolution": ("net2.0", "bce"),
    "NET2.0 with MSE": ("net2.0", "mse"),
    "NET3: batch normalisation and dropout": ("net3", "bce"),
}
# The shipped networks were validated on this head, and did not learn from it.
HEAD = "13.nii.gz"
PLANES = ("Sagittal", "Coronal", "Axial")
SINGLES = ("x-net", "y-net", "z-net")
TKD = {"threshold": 0.1}
# A slice with less brain than this has figures that are mostly chance.
FEWEST_VOXELS = 3000
METRICS = {"rmse": "RMSE (ppb)", "psnr": "pSNR (dB)", "ssim": "SSIM", "hfen": "HFEN (%)"}

Maps = dict[str, np.ndarray]


@cache
def pool() -> Pool:
    """One field of each of nine heads, two of them held out."""
    return build_pool(task_for("qsm-slices", {}, {}), Data(folder=str(label_maps()), examples=9), 1)


def architectures(scratch: Path) -> None:
    """Section 3.3, at a quarter of the width. The figure is NRMSE on patches of held-out heads."""
    config = read_config("published/net3")
    sizes = {"steps": STEPS, "batch": 8, "patch": (48, 48), "validate_every": EARLY_STEPS, "validation_batches": 16}
    config = replace(config, training=replace(config.training, decay=True, **sizes))

    def run(variant: str, kind: str, seed: int) -> Figures:
        network = {"variant": variant, "width": 8, "knows_b0": True}
        errors = trained(varied(config, network, {"kind": kind}, seed), pool())[1]
        return {f"NRMSE after {EARLY_STEPS} steps (%)": errors[0], f"After {STEPS} (%)": errors[-1]}

    rows = []
    for title, (variant, kind) in ARCHITECTURES.items():
        runs = [kept(f"qsm {variant} {kind} {seed}", partial(run, variant, kind, seed)) for seed in SEEDS]
        rows.append({"Network": title} | summary(runs, dict.fromkeys(runs[0], 1)))
    print_table(rows)


def inverted(field: Volume, mask: Volume, method: str) -> np.ndarray:
    options = TKD if method == "tkd" else {}
    return suscept.reconstruct_qsm(field, mask=mask, start="local-field", method=method, options=options).chi.array


def all_maps(field: Volume, mask: Volume) -> Maps:
    maps = {method: inverted(field, mask, method) for method in SINGLES}
    maps["xyz-net"] = np.mean([*maps.values()], axis=0)
    return maps | {method: inverted(field, mask, method) for method in ("net-3d", "tkd")}


def likeness(values: np.ndarray, truth: np.ndarray, inside: np.ndarray) -> tuple[Likeness, float]:
    """With the truth's range. Both are in ppb, less their mean in the mask."""
    values, truth = (1000.0 * (image - image[inside].mean(dtype=float)) * inside for image in (values, truth))
    peak = float(np.ptp(truth[inside]))
    return Likeness.of(values, truth, edges(truth), peak), peak


def profiles(maps: Maps, truth: np.ndarray, inside: np.ndarray) -> list[Chart]:
    """Section 5.1.3, for arrays in RAS order. Prints the means over slices, and gives each plane's chart of RMSE."""
    curves: dict[str, list[Curve]] = {plane: [] for plane in PLANES}
    rows = []
    for name, values in maps.items():
        whole, peak = likeness(values, truth, inside)
        row = {"Map": f"`{name}`"}
        for axis, plane in enumerate(PLANES):
            places = np.flatnonzero(np.moveaxis(inside, axis, 0).sum((1, 2)) >= FEWEST_VOXELS)
            cuts = [(slice(None),) * axis + (place,) for place in places]
            figures = [whole.part(cut).part(inside[cut]).figures(peak) for cut in cuts]
            curves[plane].append(Curve(name, places, [each["rmse"] for each in figures]))
            for key in ("rmse", "hfen"):
                row[f"{plane} {METRICS[key]}"] = spread([each[key] for each in figures], 1)
        rows.append(row)
    print_table(rows)
    return [Chart(f"{plane} slices", "Slice", METRICS["rmse"], curves[plane]) for plane in PLANES]


@cache
def simulated() -> SimulatedField:
    head = standard_head(suscept.load(label_maps() / HEAD))
    return random_field(head, np.random.default_rng(0), upright=True, lesions=False)


def planes(scratch: Path) -> None:
    """The profiles of a simulated head."""
    head = simulated()
    maps = all_maps(head.grid.like(to_array(head.field)), head.grid.like(to_array(head.mask)))
    (PICTURES / "papers-planes.png").write_bytes(charts(profiles(maps, to_array(head.chi), to_array(head.mask))))


def orientations(scratch: Path) -> None:
    """Section 5.2.4: the middle of that head, with B0 tilted by up to 20° in twelve ways and 4 ppb of noise."""
    head = simulated()
    box = tuple(slice(size // 2 - reach, size // 2 + reach) for size, reach in zip(head.chi.shape, (40, 44, 28)))
    inside = to_array(head.mask[box])
    tilts = 20 * np.sqrt(np.arange(12) / 11)
    figures: dict[str, list] = {"tkd": [], "net-3d": [], "xyz-net": []}
    for index, tilt in enumerate(tilts):
        turn = rotation(tilt * np.array([np.cos(2.4 * index), np.sin(2.4 * index), 0]))
        grid = centred_grid(inside.shape, head.grid.spacing, directions=turn)
        field = to_array(dipole_field(head.chi, grid.spacing, grid.b0, padding=0.12)[box])
        field = field + np.random.default_rng(index).normal(0, 0.004, field.shape)
        for method, own in figures.items():
            chi = inverted(grid.like(field * inside), grid.like(inside), method)
            whole, peak = likeness(chi, to_array(head.chi[box]), inside)
            own.append(whole.part(inside).figures(peak))
    rows = []
    for method, own in figures.items():
        cells = summary(own, {"rmse": 1, "psnr": 1, "ssim": 3, "hfen": 1})
        rows.append({"Map": f"`{method}`"} | {METRICS[key]: cell for key, cell in cells.items()})
    print_table(rows)

    def chart(key: str) -> Chart:
        curves = [Curve(method, tilts, [each[key] for each in own], "dots") for method, own in figures.items()]
        return Chart("", "Tilt of B0 (degrees)", METRICS[key], curves)

    (PICTURES / "papers-orientations.png").write_bytes(charts([chart(key) for key in ("rmse", "ssim", "hfen")]))


def challenge(scratch: Path) -> None:
    """Sections 5.1.3 and 5.1.4 on the thesis's own subject, against its COSMOS map. It may not be pictured."""
    folder = DATA / "qsm" / "challenge2016"
    field, mask, cosmos = (suscept.load(folder / f"{name}.nii.gz") for name in ("phs_tissue", "msk", "chi_cosmos"))
    maps = all_maps(field, mask)
    ras = AxisOrder.canonical(field).reorder
    profiles({name: ras(values) for name, values in maps.items()}, ras(cosmos.array), ras(mask.array) > 0)

    compared = {"COSMOS": cosmos.array} | {f"`{name}`": maps[name] for name in ("z-net", "xyz-net", "net-3d", "tkd")}
    regions, names = contrast_regions(suscept.reconstruct_qsm(field, mask=mask, start="local-field").nuclei, cosmos)
    volumes = {name: cosmos.like(values) for name, values in compared.items()}
    tables = suscept.roi_table(volumes, regions, names=names, background="white matter")
    for cell in ("{contrast_ppb:.0f}", "{cnr:.2f} ± {cnr_se:.2f}"):
        rows = {name: {"Map": name} for name in compared}
        for row in tables.contrasts:
            rows[row["map"]][row["roi_name"].capitalize()] = cell.format(contrast_ppb=1000 * row["contrast"], **row)
        print_table([*rows.values()])


def contrast_regions(nuclei: Volume, cosmos: Volume) -> tuple[Volume, dict[int, str]]:
    """The cores of the model-labelled nuclei, and the white matter 3 to 6 voxels about the striatum."""
    names = dict(enumerate(("putamen", "pallidum", "caudate", "red nucleus", "substantia nigra"), start=1))
    regions = np.zeros(cosmos.shape, np.int16)
    for value, name in names.items():
        regions[ndimage.binary_erosion(np.isin(nuclei.array, NUCLEI[name]))] = value
    near = ndimage.binary_dilation(np.isin(nuclei.array, NUCLEI["putamen"] + NUCLEI["caudate"]), iterations=6)
    clear = ~ndimage.binary_dilation(nuclei.array > 0, iterations=2)
    # Myelin is diamagnetic. Smoothing first keeps the choice from narrowing the reference's own spread much.
    regions[near & clear & (ndimage.gaussian_filter(cosmos.array, 2) < 0)] = 6
    return cosmos.like(regions), names | {6: "white matter"}


if __name__ == "__main__":
    run_parts({part.__name__: part for part in (architectures, planes, orientations, challenge)}, ("challenge",))
