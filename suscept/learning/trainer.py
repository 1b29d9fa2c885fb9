"""One training loop for every network."""

import io
import json
import math
import time
from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import torch
from matplotlib.figure import Figure

from suscept import progress
from suscept.errors import InputError
from suscept.io.atomic import make_folder, write_whole
from suscept.learning.card import FORMAT, Card
from suscept.learning.checkpoint import History, TrainingRun
from suscept.learning.config import Config, Schedule
from suscept.learning.folder import TrainingFolder
from suscept.learning.models import load_model, save_model
from suscept.learning.muon import Muon
from suscept.learning.pool import Pool, build_pool
from suscept.learning.search import search_loss_weights
from suscept.learning.settings import Table
from suscept.learning.task import Task, task_for
from suscept.version import VERSION

# The optimiser's running averages need about this many steps to settle.
_WARM_UP_STEPS = 30
# A longer gradient is cut to this length, so that one odd patch cannot throw the network off.
_LONGEST_GRADIENT = 1.0


def train(config: Config, folder: Path, device: torch.device, *, overwrite: bool = False) -> Card:
    """Train, or go on training, in `folder`. Writes `model.safetensors`, `card.json` and `loss.png`."""
    config = _with_starting_network(config)
    task = task_for(config.family, config.network, config.loss)
    files = TrainingFolder(folder)
    files.check(config, overwrite=overwrite)
    with progress.span("Preparing examples", 0, 0.05):
        pool = build_pool(task, config.data, config.seed)
    make_folder(folder)
    if overwrite:
        files.forget_progress()
    if config.search.trials:

        def try_out(trial: Config) -> float:
            return min(fit(trial, pool, new_run(trial, device), device).validation_error)

        config = search_loss_weights(config, try_out, files.trials)
    run = new_run(config, device)
    if files.checkpoint.exists():
        run.resume(files.checkpoint, _portable(config))
    with progress.span("Training", 0.05, 1):
        history = fit(config, pool, run, device, lambda: run.save(files.checkpoint, _portable(config)))
    card = _card(config, pool, run)
    save_model(files.model, run.best_state, card)
    write_whole(files.card, json.dumps(asdict(card), indent=2).encode())
    write_whole(files.plot, _plot(history, config.name))
    return card


def new_run(config: Config, device: torch.device) -> TrainingRun:
    """The network and optimiser with which a config starts."""
    torch.manual_seed(config.seed)
    network = task_for(config.family, config.network, config.loss).build()
    if config.training.start_from:
        network.load_state_dict(load_model(config.training.start_from).network.state_dict())
    network.to(device)
    if config.training.optimiser == "muon":
        return TrainingRun(network, Muon(network.parameters()))
    if config.training.optimiser == "rmsprop":
        return TrainingRun(network, torch.optim.RMSprop(network.parameters(), alpha=0.9, eps=1e-7))
    return TrainingRun(network, torch.optim.Adam(network.parameters(), betas=(0.9, 0.99)))


def fit(
    config: Config, pool: Pool, run: TrainingRun, device: torch.device, keep: Callable[[], None] | None = None
) -> History:
    """Train from the run's last validation on. `keep` is called after each validation."""
    task = task_for(config.family, config.network, config.loss)
    schedule = config.training
    finish = replace(schedule, **asdict(config.finish)) if config.finish.steps else schedule
    history = run.history
    rng = np.random.default_rng(config.seed)
    held = [task.batch(pool.validation, finish.batch, finish.patch, rng) for _ in range(schedule.validation_batches)]
    losses: list[float] = []
    started = time.perf_counter() - history.seconds
    first = history.steps[-1] + 1 if history.steps else 1
    last = schedule.steps + config.finish.steps
    for step in range(first, last + 1):
        if history.steps and len(history.steps) - 1 - history.best >= schedule.patience:
            break
        # Seeding by step makes a resumed run the same as an unbroken one.
        rng = np.random.default_rng([config.seed, step])
        torch.manual_seed(int(rng.integers(2**31)))
        finishing = step > schedule.steps
        stage = finish if finishing else schedule
        step_in_stage = step - schedule.steps if finishing else step
        run.optimiser.param_groups[0]["lr"] = _learning_rate(stage, step_in_stage)
        run.optimiser.zero_grad()
        batch = task.batch(pool.training, stage.batch, stage.patch, rng).to(device)
        loss = task.loss(run.network.train(not finishing), batch, step)
        losses.append(loss.item())
        if not math.isfinite(losses[-1]):
            raise InputError(f"The loss of {config.name} diverged at step {step}. Lower training.learning_rate.")
        loss.backward()
        torch.nn.utils.clip_grad_norm_(run.network.parameters(), _LONGEST_GRADIENT)
        run.optimiser.step()
        progress.report(f"Step {step}, loss {np.mean(losses):.4f}", step / last)
        if step % schedule.validate_every == 0 or step == last:
            if finishing:
                history.finish_from = sum(earlier <= schedule.steps for earlier in history.steps)
            history.steps.append(step)
            history.training_loss.append(float(np.mean(losses)))
            losses.clear()
            _validate(task, run, held, device)
            history.seconds = time.perf_counter() - started
            if keep:
                keep()
    return history


def _validate(task: Task, run: TrainingRun, batches: list[torch.Tensor], device: torch.device) -> None:
    """Add the error to the run's history, and keep the weights if it is the lowest yet."""
    with torch.no_grad():
        errors = [task.error(run.network.eval(), batch.to(device)).item() for batch in batches]
    run.history.validation_error.append(float(np.mean(errors)))
    if run.history.best == len(run.history.validation_error) - 1:
        run.best_state = {name: value.clone() for name, value in run.network.state_dict().items()}


def _portable(config: Config) -> Table:
    """The card travels with the model, so its config names no folder of the machine that trained it."""
    data = replace(config.data, folder=Path(config.data.folder).name)
    training = replace(config.training, start_from=Path(config.training.start_from).name)
    return asdict(replace(config, data=data, training=training))


def _with_starting_network(config: Config) -> Config:
    """Fine-tuning keeps the architecture of the model that it starts from."""
    if not config.training.start_from:
        return config
    start = load_model(config.training.start_from)
    # Only the settings that the config gives have to agree.
    network = start.card.network | config.network
    if start.card.family != config.family or task_for(config.family, network, {}).settings != start.settings:
        raise InputError(
            f"{start.card.name} is another kind of network than this config describes. "
            f'Set family = "{start.card.family}" and leave the [network] table out.'
        )
    return replace(config, network=network)


def _learning_rate(schedule: Schedule, step: int) -> float:
    """A short ramp, then half a cosine that ends at a fiftieth of the rate."""
    warm = min(step / min(_WARM_UP_STEPS, schedule.steps / 5), 1)
    decay = 0.51 + 0.49 * math.cos(math.pi * step / schedule.steps) if schedule.decay else 1
    return schedule.learning_rate * warm * decay


def _card(config: Config, pool: Pool, run: TrainingRun) -> Card:
    history = run.history
    origin = "simulated from" if config.data.source == "simulator" else "scanned in"
    training_data = f"{len(pool.training)} volumes {origin} {len(pool.training_subjects)} heads"
    if config.training.start_from:
        training_data += f", starting from {Path(config.training.start_from).name}"
    training_data += "."
    if config.data.folder and config.data.credit:
        training_data += f" {config.data.credit}"
    return Card(
        format=FORMAT,
        name=config.name,
        family=config.family,
        summary=config.summary,
        limits=config.limits,
        network=asdict(task_for(config.family, config.network, {}).settings),
        parameters=sum(parameter.numel() for parameter in run.network.parameters()),
        training_data=training_data,
        training_minutes=round(history.seconds / 60, 1),
        software=VERSION,
        config=_portable(config),
        scores={
            "validation_error": history.validation_error[history.best],
            "validation_subjects": len(pool.validation_subjects),
            "best_step": history.steps[history.best],
        },
    )


def _plot(history: History, name: str) -> bytes:
    """A PNG."""
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    curves = {"Training loss": history.training_loss, "Validation error": history.validation_error}
    for axes, (title, values) in zip(figure.subplots(1, 2), curves.items()):
        axes.plot(history.steps, values, marker=".")
        axes.axvline(history.steps[history.best], color="grey", linestyle=":", label="kept")
        axes.set(title=title, xlabel="Step")
        axes.legend(frameon=False)
    figure.suptitle(name, parse_math=False)
    picture = io.BytesIO()
    figure.savefig(picture, format="png")
    return picture.getvalue()
