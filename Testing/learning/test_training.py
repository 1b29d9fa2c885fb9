import json
import pickle
import shutil
from copy import deepcopy
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import torch
from safetensors.torch import load_file

import suscept
from support import command, run, shift_error, small_pair, small_scan, write, write_pair, write_scan
from suscept import InputError, progress
from suscept.anatomy import brain, nuclei
from suscept.epi.choices import MATCHING_MODEL
from suscept.learning.card import SHIPPED_WEIGHTS, read_card
from suscept.learning.checkpoint import History
from suscept.learning.config import SHIPPED_CONFIGS, Config, Data, Finish, Schedule, Search, read_config
from suscept.learning.muon import Muon
from suscept.learning.pool import build_pool
from suscept.learning.settings import from_table
from suscept.learning.task import forward, task_for
from suscept.learning.trainer import fit, new_run, train
from suscept.methods import methods
from suscept.simulate.head import built_in_head

CPU = torch.device("cpu")


@pytest.fixture(scope="module")
def subjects(tmp_path_factory):
    """Results of the classical method, which are training data as they are."""
    scans, results = tmp_path_factory.mktemp("scans"), tmp_path_factory.mktemp("results")
    for seed in range(3):
        run("epi", *write_pair(scans, small_pair(seed=seed)), output=results / f"sub-{seed}")
    return results


def tiny(folder, steps=12, **changes):
    schedule = Schedule(steps, 2, (32, 16, 16), learning_rate=3e-3, validate_every=4, validation_batches=2)
    config = Config("tiny", "epi", network={"widths": [4, 8, 4]}, data=Data("scans", str(folder)), training=schedule)
    return replace(config, **changes)


def history(folder):
    from safetensors import safe_open

    with safe_open(folder / "checkpoint.safetensors", "np") as file:
        return History(**json.loads(file.metadata()["history"]))


@pytest.mark.parametrize(
    ("family", "network", "patch"),
    [
        ("epi", {"components": 3, "normalisation": "instance", "transposed": True, "widths": [4, 8, 4]}, (32, 32, 16)),
        ("epi-single", {"voxel_mm": 8.0, "widths": [4, 8]}, (24, 12, 12)),
        ("qsm-slices", {"variant": "net3", "width": 4}, (32, 32)),
        ("qsm-3d", {"variant": "net1", "width": 4}, (16, 16, 16)),
        ("dipole", {"widths": [4, 4, 4]}, (16, 16, 16)),
        ("brain", {"voxel_mm": 8.0, "widths": [4, 8]}, (16, 16, 16)),
        ("nuclei", {"voxel_mm": 4.0, "widths": [4, 8]}, (16, 16, 16)),
        ("registration", {"dimensions": 2, "voxel_mm": 4.0}, (32, 32)),
        ("registration", {"voxel_mm": 5.0, "widths": [4, 8, 4]}, (16, 16, 16)),
    ],
)
def test_the_loss_of_every_family_falls_on_simulated_heads(family, network, patch):
    torch.manual_seed(0)
    task, rng = task_for(family, network, {}), np.random.default_rng(0)
    pool = [task.simulate(built_in_head(2.0, seed), rng) for seed in range(1 + (family == "registration"))]
    batch, model = task.batch(pool, 4, patch, rng), task.build()
    optimiser, losses = torch.optim.Adam(model.parameters(), 2e-3), []
    for _ in range(25 if family != "qsm-3d" else 80):
        optimiser.zero_grad()
        loss = task.loss(model, batch, 0)
        loss.backward()
        optimiser.step()
        losses.append(loss.item())
    assert losses[-1] < 0.995 * losses[0] and task.error(model.eval(), batch).isfinite()


@pytest.mark.parametrize("patch", [(32, 16, 16), (32, 32, 32), (48, 32, 32)])
def test_half_precision_gives_the_true_gradients_however_small_the_patch(patch):
    torch.manual_seed(0)
    network = task_for("epi", {"widths": [4, 8, 4]}, {}).build()
    images = torch.randn(2, 2, *patch)
    found, wanted = (
        torch.autograd.grad(output.square().sum(), [*network.parameters()])
        for output in (forward(network, images), network(images))
    )
    assert all((ours - true).norm() < 0.3 * true.norm() for ours, true in zip(found, wanted))


def test_the_papers_architectures():
    def size(family, **network):
        return sum(parameter.numel() for parameter in task_for(family, network, {}).build().parameters())

    assert (size("epi"), size("epi", components=3, normalisation="batch")) == (259_241, 260_187)
    sizes = [size("qsm-slices", variant=variant) for variant in ("net1", "net2", "net2.0", "net3")]
    assert sizes == sorted(set(sizes))


def test_an_interrupted_run_resumes_to_the_same_weights(subjects, tmp_path):
    def interrupt(stage, fraction):
        if stage.startswith("Step 7"):
            raise KeyboardInterrupt

    train(tiny(subjects), tmp_path / "whole", CPU)
    with pytest.raises(KeyboardInterrupt), progress.listening(interrupt):
        train(tiny(subjects), tmp_path / "broken", CPU)
    assert history(tmp_path / "broken").steps == [4]
    card = train(tiny(subjects), tmp_path / "broken", CPU)
    whole, resumed = (load_file(tmp_path / name / "model.safetensors") for name in ("whole", "broken"))
    assert all(torch.equal(whole[name], resumed[name]) for name in whole)
    assert card.scores["validation_error"] == min(history(tmp_path / "broken").validation_error)
    assert (
        "2 heads" in card.training_data and str(subjects) not in str(card) and (tmp_path / "broken/loss.png").exists()
    )
    with pytest.raises(InputError, match="another config"):
        train(tiny(subjects, seed=5), tmp_path / "whole", CPU)


@pytest.mark.parametrize(
    "name", ["model.safetensors", "checkpoint.safetensors", "card.json", "loss.png", "search.json"]
)
def test_overwriting_never_replaces_a_file_that_training_did_not_write(subjects, tmp_path, name):
    (tmp_path / name).write_text('{"trials": 12}')
    with pytest.raises(InputError, match="not written by a training run"):
        train(tiny(subjects), tmp_path, CPU, overwrite=True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ['{"trials": 12}']


def test_overwriting_replaces_an_earlier_run_but_never_the_model_that_it_starts_from(subjects, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    train(tiny(subjects, 1), tmp_path, CPU)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    from_itself = replace(tiny(subjects).training, start_from=str(tmp_path / "model.safetensors"))
    with pytest.raises(InputError, match="starts from"):
        train(tiny(subjects, training=from_itself), tmp_path, CPU, overwrite=True)
    with pytest.raises(InputError, match="does not exist"):
        train(tiny(tmp_path / "mistyped"), tmp_path, CPU, overwrite=True)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
    train(tiny(subjects, 1, name="second"), tmp_path, CPU, overwrite=True)
    assert read_card(tmp_path / "model.safetensors").name == "second"
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_muon_solves_a_badly_scaled_problem_in_a_few_steps():
    torch.manual_seed(0)
    weights = torch.zeros(4, 4, requires_grad=True)
    wanted = 0.2 * torch.randn(4, 4)
    scales = torch.tensor([1, 0.3, 0.1, 0.03])
    optimiser = Muon([weights])
    for step in range(150):
        optimiser.param_groups[0]["lr"] = 0.05 * (1 - step / 150)
        optimiser.zero_grad()
        (scales * (weights - wanted).square()).sum().backward()
        optimiser.step()
    assert (weights - wanted).abs().max() < 0.02


def test_training_stops_when_it_no_longer_improves(subjects, tmp_path):
    config = tiny(subjects, 400, loss={"image": 0.0, "smoothness": 0.0, "field": 1e-30})
    train(replace(config, training=replace(config.training, patience=2)), tmp_path, CPU)
    assert history(tmp_path).steps == [4, 8, 12]


def test_the_finish_trains_on_with_the_statistics_held(subjects):
    network, states = {"widths": [4, 8, 4], "normalisation": "batch"}, []
    config = tiny(subjects, 8, network=network, finish=Finish(3, 1, (32, 16, 16)))
    pool, run = build_pool(task_for("epi", network, {}), config.data, 0), new_run(config, CPU)
    assert fit(config, pool, run, CPU, lambda: states.append(deepcopy(run.network.state_dict()))).steps == [4, 8, 11]

    def changed(ending):
        names = [name for name in states[0] if name.endswith(ending)]
        return [any(not torch.equal(old[name], new[name]) for name in names) for old, new in pairwise(states)]

    assert changed("running_mean") == [True, False] and changed("weight") == [True, True]
    assert run.history.best == 2 and all(torch.equal(run.best_state[name], states[2][name]) for name in states[2])
    assert History([4, 8, 11, 12], [], [0.2, 0.1, 0.4, 0.3], finish_from=2).best == 3


def test_a_search_keeps_its_best_weights(subjects, tmp_path):
    card = train(tiny(subjects, 4, search=Search(3, 4, {"smoothness": [0.01, 10]})), tmp_path, CPU)
    trials = json.loads((tmp_path / "search.json").read_text())["trials"]
    assert len(trials) == 3 and card.config["loss"] == min(trials, key=lambda trial: trial["error"])["loss"]


def test_the_recipe_classical_on_some_then_fine_tune_then_apply_to_the_rest(subjects, tmp_path):
    (tmp_path / "mine.toml").write_text(
        'name = "mine"\nfamily = "epi"\n[loss]\nsimilarity = "mse"\nimage = 100\nfield = 3\nweight_map = true\n'
        '[data]\nsource = "scans"\n[training]\nstart_from = "semi-supervised"\nsteps = 30\nbatch = 2\n'
        "patch = [32, 32, 16]\nlearning_rate = 0.0002\n"
    )
    assert command("train", tmp_path / "mine.toml", "--data", subjects, "-o", tmp_path / "model") == 0
    unseen, model = small_pair(seed=9), tmp_path / "model" / "model.safetensors"
    classical, before, after = (
        suscept.correct_epi(unseen.first, unseen.second, method=name)
        for name in ("variational", "semi-supervised", model)
    )
    as_reference = replace(unseen, shift=classical.shift)
    assert shift_error(after, as_reference) < shift_error(before, as_reference) and after.steps[1].method == "mine"


@pytest.mark.parametrize(
    ("family", "patch"), [("qsm-slices", (16, 16)), ("qsm-slices", (16, 16, 16)), ("dipole", (16, 16, 16))]
)
def test_a_qsm_network_trains_on_a_users_own_pairs_and_runs(tmp_path, family, patch):
    scan, box = small_scan(3.0), np.s_[20:36, 26:42, 20:36]
    for name, volume in (("local_field", scan.local_field), ("chi", scan.chi), ("mask", scan.brain)):
        write(volume.cropped(box), tmp_path / "data" / "a" / f"{name}.nii.gz")
    shutil.copytree(tmp_path / "data" / "a", tmp_path / "data" / "b")
    train(
        Config("own", family, data=Data("scans", str(tmp_path / "data")), training=Schedule(2, 2, patch)), tmp_path, CPU
    )
    options = "--from", "local-field", "--method", tmp_path / "model.safetensors"
    inputs = tmp_path / "data/a/local_field.nii.gz", "--mask", tmp_path / "data/a/mask.nii.gz"
    assert run("qsm", *inputs, *options, output=tmp_path / "o")["steps"][-2]["method"] == "own"


def test_a_2d_voxelmorph_trains_on_a_users_own_scans_and_runs(tmp_path):
    for name in "ab":
        write(small_pair().t1, tmp_path / "data" / name / "t1.nii.gz")
    data, network = Data("scans", str(tmp_path / "data")), {"dimensions": 2, "voxel_mm": 6.0}
    train(Config("flat", "registration", network=network, data=data, training=Schedule(2, 2, (16, 16))), tmp_path, CPU)
    result = suscept.register(small_pair().t1, small_pair().t1, method=tmp_path / "model.safetensors")
    assert result.steps[-1].method == "flat" and result.quality["ssim_after"] > 0.8


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_what_is_not_a_model_is_refused_and_never_unpickled(tmp_path, refusal):
    (tmp_path / "m.safetensors").write_bytes(pickle.dumps(Trap(tmp_path / "sprung")))
    assert "not a Susceptibility model" in refusal("epi", *write_pair(tmp_path), "--method", tmp_path / "m.safetensors")
    assert "family epi" in refusal("qsm", write_scan(tmp_path), "--method", SHIPPED_WEIGHTS / "s-net.safetensors")


@pytest.mark.parametrize(
    ("text", "phrase"),
    [("steps = 1,5", "not valid TOML"), ("step = 5", "unknown setting"), ('steps = "many"', "whole number")],
)
def test_a_bad_config_is_refused(tmp_path, refusal, text, phrase):
    (tmp_path / "c.toml").write_text(f'name = "x"\nfamily = "epi"\n[training]\n{text}\n')
    assert phrase in refusal("train", tmp_path / "c.toml")


def test_every_shipped_model_was_made_by_its_committed_config():
    names = {method.model for kind in ("epi", "qsm", "register") for method in methods(kind) if method.pretrained}
    names |= {brain.MODEL, nuclei.MODEL, MATCHING_MODEL}
    assert names == {path.stem for path in SHIPPED_CONFIGS.glob("*.toml")}
    assert names == {path.stem for path in SHIPPED_WEIGHTS.iterdir()}
    assert sum(path.stat().st_size for path in SHIPPED_WEIGHTS.iterdir()) < 25e6
    for name in names:
        card = read_card(name)
        # The folder of label maps is named on the command line, not in a config.
        config = read_config(name, card.config["data"]["folder"])
        if config.training.start_from:
            first = read_config(f"first/{name}")
            assert config.training.start_from == f"{name}-first.safetensors" and not first.training.start_from
            settings = task_for(first.family, first.network, first.loss).settings
            assert settings == task_for(card.family, card.network, {}).settings
            config = replace(config, network=card.config["network"] | config.network)
        assert from_table(Config, card.config, name) == config and "SynthSeg" in card.training_data
