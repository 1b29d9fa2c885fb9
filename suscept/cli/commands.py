"""What each command does with its arguments. Each returns its exit status."""

import json
import os
import sys
import tempfile
from collections import Counter
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from suscept.cli.parser import describe_methods
from suscept.cli.terminal import progress_bar
from suscept.errors import InputError
from suscept.io.tables import counted
from suscept.methods import DEFAULTS, methods


def job(command: str, **arguments: Any) -> int:
    from suscept.jobs.requests import request_from
    from suscept.jobs.run import run

    request = request_from({"command": command, **arguments})
    with progress_bar():
        record = run(request).record
    for sentence in record["warnings"]:
        print(f"Warning: {sentence}", file=sys.stderr)
    print(record["verdict"])
    print(f"Computed in {record['seconds']['compute']:.1f} s on {record['device']}. Results are in {request.output}")
    return 0


def demo(output: str = "suscept-demo", **common: Any) -> int:
    from suscept.jobs.samples import write_sample

    for kind in ("epi", "qsm"):
        if (Path(output) / kind / "result.json").exists() and not common.get("overwrite"):
            raise InputError(f"{output} already holds a demonstration. Choose another folder, or give --overwrite.")
    for kind in ("epi", "qsm"):
        with progress_bar():
            inputs = write_sample(kind, Path(output) / "scans" / kind)
        job(kind, output=str(Path(output) / kind), **inputs, **common)
    print(
        f"To look at them, open report.html in each, or run: suscept view {Path(output) / 'qsm'} {Path(output) / 'epi'}"
    )
    return 0


def batch(dry_run: bool = False, settings: str = "", atlas: list[str] | None = None, **arguments: Any) -> int:
    from suscept.jobs.cohort.batch import Batch, plan, run_batch
    from suscept.jobs.cohort.settings import Settings, read_settings

    chosen = read_settings(Path(settings)) if settings else Settings()
    for kind in ("epi", "qsm"):
        names, (base,) = arguments.pop(f"{kind}_method", None), getattr(chosen, kind)
        if names:
            # A method's parameters mean nothing to another method.
            tables = [
                base | {"method": n} | ({} if n == base.get("method") else {"options": {}})
                for n in dict.fromkeys(names)
            ]
            chosen = replace(chosen, **{kind: [] if names == ["none"] else tables})
    files = None if atlas is None else () if [name.lower() for name in atlas] == ["cit168"] else tuple(atlas)
    work = Batch(settings=chosen, atlas=files, **arguments)
    if dry_run:
        count = 0
        for count, task in enumerate(plan(work), 1):
            inputs = ", ".join(Path(path).name for _, path in task.request.inputs()) if task.request else ""
            print(f"{count}. {task.row['run']}: {inputs or 'cannot run. ' + task.row['cause']}")
        print(f"{counted(count, 'run')} found. Nothing was written.")
        return 0
    with progress_bar():
        rows = run_batch(work)
    for row in rows:
        if row["status"] == "failed":
            print(f"Failed: {row['run']}: {row['cause']}", file=sys.stderr)
    counts = Counter(row["status"] for row in rows)
    print(f"{counts['done']} done, {counts['unchanged']} unchanged, {counts['failed']} failed. See {work.output}")
    return 1 if counts["failed"] else 0


def train(config: str, output: str, data: str | None = None, device: str = "auto", **flags: bool) -> int:
    from suscept.learning.config import read_config

    described = read_config(config, data)
    from suscept.devices import choose_device
    from suscept.learning import trainer

    place, notices = choose_device(device)
    for sentence in notices:
        print(f"Warning: {sentence}", file=sys.stderr)
    with progress_bar():
        card = trainer.train(described, Path(output), place, overwrite=flags.get("overwrite", False))
    print(f"{card.name}: validation error {card.scores['validation_error']:.4g} at step {card.scores['best_step']}.")
    print(f"Use it with --method {Path(output) / 'model.safetensors'}")
    return 0


def list_methods(**flags: Any) -> int:
    if not flags.get("json"):
        print("\n\n".join(f"{kind}:\n{describe_methods(kind)}" for kind in DEFAULTS))
        return 0
    listing = {
        kind: [
            {
                "name": entry.name,
                "pretrained": entry.pretrained,
                "default": entry.name == DEFAULTS[kind],
                "description": entry.description,
                "parameters": [asdict(parameter) for parameter in entry.parameters],
            }
            for entry in methods(kind)
        ]
        for kind in ("epi", "qsm", "register")
    }
    print(json.dumps(listing, indent=2))
    return 0


def view(files: tuple[str, ...] = (), lesson: str | None = None, device: str = "auto") -> int:
    from suscept.io.images import split_series_number

    for file in files:
        if not split_series_number(file)[0].exists():
            raise InputError(f"{file} does not exist. Check the path.")
    if sys.platform == "linux" and not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"))):
        raise InputError("There is no display to open a window on. Open a result's report.html in a browser instead.")
    try:
        from suscept.viewer.application import show
    except ImportError as error:
        raise InputError(f"The viewer cannot start ({error}). In the checkout, run: pip install '.[viewer]'") from None
    with tempfile.TemporaryDirectory(prefix="suscept-") as scratch:
        return show(files, lesson, device, Path(scratch))
