"""The experiments of Mahmood et al., on their 2D network. The results are in docs/benchmarks/papers.md.

    python benchmarks/papers_registration.py

Each network has the published settings, but for pixels of 2 mm and a short run at a higher rate.
"""

from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import permutations, product

import numpy as np
import torch
from torch import Tensor, nn

import suscept
from common import DATA, has_scans, print_table
from label_maps import label_maps
from papers_common import SEEDS, Figures, kept, summary, trained, varied
from suscept.learning.config import Config, Data, read_config
from suscept.learning.pool import Pool, build_pool
from suscept.learning.task import task_for
from suscept.ops.filters import gaussian
from suscept.ops.sampling import sample_batch, voxel_grid
from suscept.ops.tensors import to_tensor
from suscept.registration.intensity import normalised
from suscept.registration.training import standard_size
from suscept.simulate import contrast, labels
from suscept.simulate.anatomy import averaged_on_grid, brain_fraction, on_grid, paint, standard_head, white_noise
from suscept.volume import AxisOrder, Volume, centred_grid

STEPS = 250
GRID = centred_grid((80, 96, 80), [2.0] * 3)
# Coronal slices that cut all the regions.
SLICES = [44, 46, 48]
REGIONS = {
    "White matter": labels.WHITE_MATTER,
    "Cortex": labels.CORTEX,
    "Ventricles": labels.VENTRICLE[:2],
    "Thalamus": labels.THALAMUS,
    "Putamen": labels.PUTAMEN,
    "Hippocampus": labels.HIPPOCAMPUS,
}
# Alpha, and SSIM's partner.
LOSSES = {
    "MSE (alpha 0)": (0.0, "mse"),
    "CC (alpha 0)": (0.0, "cc"),
    "SSIM and MSE (alpha 0.5)": (0.5, "mse"),
    "SSIM and CC (alpha 0.5)": (0.5, "cc"),
    "SSIM (alpha 1)": (1.0, "cc"),
}
# The paper gives no size for its patch. Tissue is at 0.6, so this one adds half at its peak.
PATCH_PEAK = 0.3
PATCH_SIGMA_MM = 20

HELD_OUT = "Held-out heads"
PATCHED = "With the patch"
SELF = "Onto itself"
SELF_PATCHED = "Onto itself, with the patch"
UNSEEN = "Unseen real T1"
DIGITS = dict.fromkeys((HELD_OUT, PATCHED, SELF, SELF_PATCHED, UNSEEN), 3)


@dataclass(frozen=True)
class Slices:
    """Both are (slice, 1, left to right, feet to head)."""

    image: Tensor
    labels: Tensor


@cache
def base() -> Config:
    config = read_config("published/voxelmorph")
    schedule = replace(
        config.training, steps=STEPS, patch=(80, 80), learning_rate=0.002, decay=True, validate_every=STEPS
    )
    return varied(replace(config, training=schedule), {"voxel_mm": 2.0}, {"window": 5}, 1)


@cache
def pool() -> Pool:
    """Four heads are held out."""
    data = Data(folder=str(label_maps()), examples=45, validation_share=0.27)
    return build_pool(task_for("registration", base().network, {}), data, 1)


def _slices(image: Tensor, head: Volume) -> Slices:
    """`image` is on the grid of `head`, a label map whose brain has the standard size and place."""
    volumes = normalised(averaged_on_grid(image, head, GRID)), on_grid(to_tensor(head.array), head, GRID, nearest=True)
    return Slices(*(volume[:, SLICES].movedim(1, 0)[:, None] for volume in volumes))


@cache
def held_out() -> list[Slices]:
    heads = []
    for seed, name in enumerate(pool().validation_subjects):
        rng = np.random.default_rng(seed)
        head = standard_size(standard_head(suscept.load(label_maps() / name)))
        image = paint(head, contrast.t1_weighted(rng)) * brain_fraction(head)
        heads.append(_slices(gaussian(image * (1 + 0.05 * white_noise(head.shape, rng)), 0.5), head))
    return heads


@cache
def unseen() -> list[Slices]:
    if not has_scans("the column of the real T1"):
        return []
    folder = DATA / "anatomy" / "t1-labelled"
    segmented, t1 = (suscept.load(folder / f"{name}.nii.gz") for name in ("aseg", "T1w"))
    order = AxisOrder.canonical(segmented)
    head = order.apply(segmented)
    head = replace(head, array=head.array.astype(np.int16))
    return [_slices(to_tensor(order.reorder(t1.matched_to(segmented).array)), standard_size(head))]


def with_patch(slices: Slices) -> Slices:
    millimetres = (voxel_grid(slices.image.shape[2:]) - torch.tensor([28, 46]).reshape(2, 1, 1)) * GRID.spacing[0]
    patch = PATCH_PEAK * torch.exp(-millimetres.square().sum(0) / (2 * PATCH_SIGMA_MM**2))
    return replace(slices, image=slices.image + patch)


@torch.no_grad()
def dice(network: nn.Module | None, pairs: list[tuple[Slices, Slices]]) -> Figures:
    """Each region's mean over pairs of (fixed, moving), after one pass. With no network, before any."""
    overlaps: dict[str, list[float]] = {name: [] for name in REGIONS}
    for fixed, moving in pairs:
        positions = voxel_grid(fixed.image.shape[2:]).expand(len(SLICES), -1, -1, -1)
        if network:
            positions = positions + network(torch.cat([fixed.image, moving.image], dim=1))
        moved = sample_batch(moving.labels, positions, nearest=True)
        for name, group in REGIONS.items():
            a, b = (np.isin(values.numpy(), group) for values in (fixed.labels, moved))
            overlaps[name].append(2 * (a & b).sum() / (a.sum() + b.sum()))
    return {name: float(np.mean(values)) for name, values in overlaps.items()}


def scores(network: nn.Module | None) -> Figures:
    """Each region's Dice between held-out heads, and the regions' mean for each test."""
    heads = held_out()
    others = list(permutations(heads, 2))
    tests = {
        HELD_OUT: others,
        PATCHED: [(fixed, with_patch(moving)) for fixed, moving in others],
        SELF: [(head, head) for head in heads],
        SELF_PATCHED: [(head, with_patch(head)) for head in heads],
        UNSEEN: [*product(heads, unseen()), *product(unseen(), heads)],
    }
    found = {title: dice(network, pairs) for title, pairs in tests.items() if pairs}
    return found[HELD_OUT] | {title: float(np.mean([*regions.values()])) for title, regions in found.items()}


def runs_of(alpha: float, partner: str) -> list[Figures]:
    def run(seed: int) -> Figures:
        return scores(trained(varied(base(), {}, {"alpha": alpha, "partner": partner}, seed), pool())[0])

    return [kept(f"registration {alpha} {partner} {seed}", partial(run, seed)) for seed in SEEDS]


def main() -> None:
    runs = {title: runs_of(*loss) for title, loss in LOSSES.items()}
    before = kept("registration none", partial(scores, None))
    for digits in (DIGITS, dict.fromkeys(REGIONS, 3)):
        start = {"Loss": "Not registered"} | {name: before[name] for name in digits if name in before}
        print_table([start, *({"Loss": title} | summary(own, digits) for title, own in runs.items())])


if __name__ == "__main__":
    main()
