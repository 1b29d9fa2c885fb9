"""`suscept train`."""

import sys
from pathlib import Path

from suscept.cli.commands import Commands, add_command
from suscept.cli.terminal import progress_bar
from suscept.errors import InputError


def add_to(commands: Commands) -> None:
    command = add_command(commands, "train", "Train a network, or go on with an interrupted run.", ("output", "device"))
    command.add_argument("--overwrite", action="store_true", help="start afresh, and replace an earlier run")
    command.add_argument("--no-report", dest="report", action="store_false", help="does nothing: there is no report")
    command.add_argument("config", metavar="CONFIG", help="a TOML file, or a shipped model's name")
    command.add_argument("--data", metavar="DIR", help="overrides the config's data folder")
    command.set_defaults(perform=train)


def train(
    config: str,
    output: str,
    data: str | None = None,
    device: str = "auto",
    overwrite: bool = False,
    report: bool = True,
) -> int:
    """Training writes no report, but takes `report` like every command that writes."""
    from suscept.learning.config import read_config

    # A bad config is refused before torch takes its seconds to load.
    described = read_config(config, data)
    from suscept.devices import choose_device, failure_of
    from suscept.learning import trainer

    place, notices = choose_device(device)
    for sentence in notices:
        print(f"Warning: {sentence}", file=sys.stderr)
    try:
        with progress_bar():
            card = trainer.train(described, Path(output), place, overwrite=overwrite)
    except (RuntimeError, TypeError) as error:
        if place.type == "cpu":
            raise
        # The CPU may need days for what a GPU does in an hour, so that is for the user to choose.
        problem = f"{failure_of(place, error)}. To go on from the last validation, run again on the CPU."
        raise InputError(problem, about="device") from None
    print(f"{card.name}: validation error {card.scores['validation_error']:.4g} at step {card.scores['best_step']}.")
    if card.family not in ("brain", "nuclei"):
        print(f"Use it with --method {Path(output) / 'model.safetensors'}")
    return 0
