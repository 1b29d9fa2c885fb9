"""The papers' main comparisons, rerun on a short budget: every network gets the same examples and steps."""

from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import torch

import suscept
from common import DATA, pair, print_table, run_parts, scorer
from suscept.learning.card import FORMAT, Card
from suscept.learning.config import read_config
from suscept.learning.models import save_model
from suscept.learning.pool import build_pool
from suscept.learning.task import task_for
from suscept.learning.trainer import fit, new_run

STEPS = 250
CASES = ("siemens-xa30", "canon61", "uih")
VARIANTS = {
    "TS-Net: 3D field, T1, LNCC": ("ts-net", {}, {}),
    "1D field": ("ts-net", {"components": 1}, {}),
    "No T1": ("ts-net", {}, {"anatomy": 0.0}),
    # LCC and MSE are smaller numbers than LNCC's loss, so they are weighted up against the smoothness term.
    "LCC": ("ts-net", {}, {"similarity": "lcc", "image": 3.0}),
    "MSE": ("ts-net", {}, {"similarity": "mse", "image": 15.0}),
    "Unsupervised": ("unsupervised", {}, {}),
    "Supervised": ("supervised", {}, {}),
    "Semi-supervised": ("semi-supervised", {}, {}),
}


def main(folder: Path) -> None:
    """Train each variant, keeping its model in `folder`, and print how well it corrects."""
    score = scorer()
    device = torch.device("cpu")
    rows = []
    pool = None
    truth = DATA / "epi" / "simulated-still"
    for title, (name, network, loss) in VARIANTS.items():
        config = read_config(name, DATA / "anatomy" / "heads")
        schedule = replace(config.training, steps=STEPS, validate_every=STEPS, validation_batches=1)
        config = replace(config, network=config.network | network, loss=config.loss | loss, training=schedule)
        task = task_for("epi", config.network, config.loss)
        pool = pool or build_pool(task, replace(config.data, examples=30), config.seed)
        run = new_run(config, device)
        model = folder / f"{len(rows)}.safetensors"
        fit(config, pool, run, device)
        save_model(model, run.best_state, Card(FORMAT, name, "epi", "", "", asdict(task.settings)))
        real = [suscept.correct_epi(*pair(case), method=model).quality for case in CASES]
        shift = suscept.correct_epi(*pair("simulated-still"), method=model).shift.array
        wrong = (shift - score.load(truth / "true_shift.nii.gz"))[score.load(truth / "brain_mask.nii.gz") > 0]
        rows.append(
            {
                "Network": title,
                "Own LNCC": float(np.mean([figures["lncc_after"] for figures in real])),
                "Difference removed (%)": float(np.mean([figures["difference_removed_percent"] for figures in real])),
                "Error (voxels)": float(np.sqrt(np.mean(wrong**2))),
            }
        )
    print_table(rows)


if __name__ == "__main__":
    run_parts({"ablation": main}, private=("ablation",))
