"""The experiments of Duong et al. and of Legouhy et al. The results are in docs/benchmarks/papers.md.

    python benchmarks/papers_epi.py [ablation] [pretraining] [sizes] [supervision]

Pairs are shrunk to 4 mm, so that their shifts are few voxels and one pass corrects them, as in the papers.
"""

import json
import time
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

import suscept
from common import DATA, HUMAN_PAIRS, has_scans, pair, print_table, run_parts
from label_maps import label_maps
from papers_common import SEEDS, Figures, kept, spread, summary, trained, varied
from suscept.epi.networks.network import EpiNetwork, unwarp_pair
from suscept.epi.pair.reading import signal_mask
from suscept.io.images import image_files
from suscept.learning.config import Config, Data, Schedule, read_config
from suscept.learning.models import load_model
from suscept.learning.pool import Pool, build_pool
from suscept.learning.task import Example, task_for
from suscept.ops.filters import gaussian, resize
from suscept.ops.similarity import lcc_map, lncc_map
from suscept.ops.tensors import percentile, to_tensor
from suscept.simulate import contrast
from suscept.simulate.anatomy import Pose, averaged_on_grid, brain_fraction, paint, standard_head
from suscept.simulate.background import head_field, shimmed
from suscept.simulate.epi import distort, with_noise
from suscept.volume import Volume, centred_grid, coarser_shape

VOXEL_MM = 4.0
STEPS = 100
SCHEDULE = Schedule(STEPS, 2, (48, 32, 16), learning_rate=0.002, validate_every=STEPS, validation_batches=1)
# Duong's loss, with the smoothness weight of their 3 T fMRI pairs.
DUONG = Config(
    "ablation",
    "epi",
    network={"components": 3, "normalisation": "batch"},
    loss={"similarity": "lncc", "smoothness": 0.1771, "anatomy": 0.01, "second_pass": False},
    training=SCHEDULE,
)
VARIANTS = {
    "TS-Net": ({}, {}),
    "LCC for LNCC": ({}, {"similarity": "lcc"}),
    # With this weight MSE starts about as large as the other two, so that smoothness counts the same.
    "MSE for LNCC": ({}, {"similarity": "mse", "image": 15.0}),
    "No normalisation": ({"normalisation": "none"}, {}),
    "Instance normalisation": ({"normalisation": "instance"}, {}),
    "Transposed convolutions": ({"transposed": True}, {}),
    "Field along PE only": ({"components": 1}, {}),
    "No T1": ({}, {"anatomy": 0.0}),
}
LEGOUHY = ("unsupervised", "supervised", "semi-supervised")
# Of the paper's four data sets.
SIZES = ((90, 104, 72), (130, 130, 85), (144, 168, 111), (200, 200, 132))

FIELD = "Field MSE (voxel²)"
IMAGE = "Image MSE × 1000"
BETWEEN = "MSE between the two × 1000"
REAL = "LNCC of real pairs"


@dataclass(frozen=True)
class Case:
    """(1, 2, ...) with PE first and a 98th percentile of 1; where to score it; and its truth if it was simulated."""

    pair: Tensor
    mask: Tensor
    shift: Tensor | None = None
    image: Tensor | None = None


@cache
def native_pool() -> Pool:
    """Two pairs of each head, as the simulator makes them. Four heads are held out."""
    task = task_for("epi", {}, {})
    return build_pool(task, Data(folder=str(label_maps()), examples=30, validation_share=0.27), 1)


@cache
def coarse_pool() -> Pool:
    pool = native_pool()
    return replace(pool, training=list(map(_shrunk, pool.training)), validation=list(map(_shrunk, pool.validation)))


def _shrunk(example: Example) -> Example:
    shape = coarser_shape(example.grid.shape, example.grid.spacing, VOXEL_MM)
    channels = resize(example.channels.float(), shape)
    channels[2] *= shape[0] / example.grid.shape[0]
    return Example(channels, resize(example.interest.float(), shape) > 0.5, example.grid)


@cache
def held_out(voxel_mm: float) -> list[Case]:
    """A spin-echo pair at 3 T of each held-out head, encoded from back to front."""
    held = [file for file in image_files(label_maps()) if file.name in native_pool().validation_subjects]
    return [_simulated(standard_head(suscept.load(file)), voxel_mm, seed) for seed, file in enumerate(held)]


def _simulated(head: Volume, voxel_mm: float, seed: int) -> Case:
    rng = np.random.default_rng(seed)
    head = Pose.random(rng).apply(head)
    grid = centred_grid((112, 96, 64), [2.0] * 3, (0, -16, 5), np.eye(3)[:, [1, 0, 2]])
    tissue = torch.stack([paint(head, contrast.echo_planar(rng=rng)), brain_fraction(head)])
    image, brain = averaged_on_grid(tissue, head, grid)
    image = image / percentile(image, 98)
    # 128 Hz a ppm, and a readout of 50 ms.
    shift = 6.4 * shimmed(head_field(head, grid, spacing=2.5), brain > 0.5, 2, grid.spacing)
    scans = [with_noise(distort(image, sign * shift), 0.015, rng) for sign in (1, -1)]
    shape = coarser_shape(grid.shape, grid.spacing, voxel_mm)
    first, second, brain, shift, image = resize(torch.stack([*scans, brain, shift, image]), shape)
    return Case(torch.stack([first, second])[None], brain > 0.5, shift * 2 / voxel_mm, image)


@cache
def real_pairs() -> list[Case]:
    """For scoring only."""
    if not has_scans("the column of real pairs"):
        return []
    cases = []
    for name in HUMAN_PAIRS:
        axis = json.loads((DATA / "epi" / name / "case.json").read_text())["axis"]
        scans = [suscept.load(file).frame(0) for file in pair(name)]
        images = torch.stack([to_tensor(scan.array / scan.array.mean()) for scan in scans])
        images = resize(images, coarser_shape(scans[0].shape, scans[0].spacing, VOXEL_MM)).movedim(axis + 1, 1)
        mask = torch.from_numpy(signal_mask(*images.numpy()))
        cases.append(Case(images[None] / percentile(images, 98), mask))
    return cases


@torch.no_grad()
def scores(network: nn.Module | None, settings: EpiNetwork, case: Case) -> Figures:
    """Of the network's own corrected images, after one pass. With no network, of the pair as it is."""
    field = network(settings.input_for(case.pair)) if network else torch.zeros_like(case.pair[:, :1])
    corrected = unwarp_pair(case.pair, field, settings.jacobian)[0]
    first, second = corrected
    maps = {"LNCC": lncc_map(first, second), "LCC": lcc_map(first, second), BETWEEN: 1000 * (first - second) ** 2}
    if case.shift is not None and case.image is not None:
        maps[FIELD] = (field[0, 0] - case.shift) ** 2
        maps[IMAGE] = 1000 * ((corrected - case.image) ** 2).mean(0)
    return {name: float(values[case.mask].mean()) for name, values in maps.items()}


def mean_scores(network: nn.Module | None, settings: EpiNetwork, cases: list[Case]) -> Figures:
    each = [scores(network, settings, case) for case in cases]
    return {name: float(np.mean([figures[name] for figures in each])) for name in each[0]}


def all_scores(network: nn.Module | None, settings: EpiNetwork) -> Figures:
    figures = mean_scores(network, settings, held_out(VOXEL_MM))
    if real_pairs():
        figures[REAL] = mean_scores(network, settings, real_pairs())["LNCC"]
    return figures


@cache
def _network(variant: str, seed: int) -> nn.Module:
    return trained(_config(variant, seed), coarse_pool())[0]


def _config(variant: str, seed: int) -> Config:
    if variant in LEGOUHY:
        return varied(replace(read_config(variant), training=SCHEDULE), {}, {"second_pass": False}, seed)
    return varied(DUONG, *VARIANTS[variant], seed)


def _run(variant: str, seed: int) -> Figures:
    return all_scores(_network(variant, seed), task_for("epi", _config(variant, seed).network, {}).settings)


def _compare(variants: tuple[str, ...], digits: dict[str, int]) -> None:
    before = kept("epi uncorrected", partial(all_scores, None, EpiNetwork()))
    rows = [
        {"Network": "Uncorrected"} | {name: f"{before[name]:.{n}f}" for name, n in digits.items() if name in before}
    ]
    for variant in variants:
        runs = [kept(f"epi {variant} {seed}", partial(_run, variant, seed)) for seed in SEEDS]
        rows.append({"Network": variant} | summary(runs, digits))
    print_table(rows)


def ablation(scratch: Path) -> None:
    """Duong's Figures 3, 4a and 4b: one change to TS-Net at a time."""
    _compare(tuple(VARIANTS), {"LNCC": 3, "LCC": 3, BETWEEN: 2, FIELD: 3, REAL: 3})


def supervision(scratch: Path) -> None:
    """Legouhy's Table 1."""
    _compare(LEGOUHY, {FIELD: 3, IMAGE: 2, BETWEEN: 2, REAL: 3})


def pretraining(scratch: Path) -> None:
    """Duong's Figure 4c. The new data set is the pairs of under 3 mm, at their own size."""
    settings = task_for("epi", DUONG.network, {}).settings

    def run(seed: int, steps: int, pretrained: bool) -> Figures:
        network = _network("TS-Net", seed) if pretrained else None
        if steps:
            fine = [example for example in native_pool().training if example.grid.spacing[0] < 3]
            config = replace(DUONG, seed=seed, training=replace(SCHEDULE, steps=steps))
            network = trained(config, replace(native_pool(), training=fine), network)[0]
        return mean_scores(network, settings, held_out(2.0))

    rows = []
    for steps in (0, 10, 40):
        row = {"Steps on the new data": str(steps)}
        for title, pretrained in (("LNCC from scratch", False), ("LNCC when pretrained", True)):
            runs = [kept(f"epi {title} {steps} {seed}", partial(run, seed, steps, pretrained)) for seed in SEEDS]
            row[title] = spread([figures["LNCC"] for figures in runs])
        rows.append(row)
    print_table(rows)


def sizes(scratch: Path) -> None:
    """Duong's Table 5: one pass of the shipped networks, with the resampling. Medians of three alternating runs."""
    models = {name: load_model(name) for name in ("ts-net", "s-net")}
    rows = []
    for shape in SIZES:
        images = gaussian(torch.rand(1, 2, *shape), 1)
        times: dict[str, list[float]] = {name: [] for name in models}
        for _ in range(3):
            for name, model in models.items():
                started = time.process_time()
                unwarp_pair(images, model.network(model.settings.input_for(images)), True)
                times[name].append(time.process_time() - started)
        ts_net, s_net = (float(np.median(values)) for values in times.values())
        row = {"Size": "×".join(map(str, shape)), "`ts-net` (CPU s)": ts_net, "`s-net` (CPU s)": s_net}
        rows.append(row | {"`ts-net`, million voxels a second": float(np.prod(shape)) / ts_net / 1e6})
    print_table(rows)


if __name__ == "__main__":
    run_parts({part.__name__: part for part in (ablation, pretraining, sizes, supervision)})
