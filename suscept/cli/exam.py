"""`suscept exam`."""

import argparse
import sys
from functools import partial

from suscept.cli.commands import Commands, add_command
from suscept.cli.options import add_option, with_flag
from suscept.cli.terminal import progress_bar
from suscept.errors import InputError
from suscept.io.tables import counted
from suscept.jobs.exam.plan import ExamRequest, Plan, plan_exam
from suscept.jobs.request import options_of


def add_to(commands: Commands) -> None:
    command = add_command(commands, "exam", "Correct and map everything in a scanner's export.")
    for declared in reversed(options_of(ExamRequest)):
        if declared.name != "voxel_size":
            add_option(command, declared, optional=declared.name == "output")
    command.add_argument("--dry-run", action="store_true", help="print the plan and write nothing")
    command.set_defaults(perform=partial(run_whole_exam, command))


def run_whole_exam(
    command: argparse.ArgumentParser,
    folder: str,
    *,
    output: str = "",
    pe: str | None = None,
    use_t1: bool = False,
    dry_run: bool = False,
    device: str = "auto",
    overwrite: bool = False,
    report: bool = True,
) -> int:
    """The exit status is 1 if a run failed, or a series that should have been processed could not be."""
    from suscept.jobs.exam.running import run_exam, tally

    if not (output or dry_run):
        raise InputError("No output folder was given. Give one.", about="output")
    request = ExamRequest(
        folder=folder, output=output or ".", pe=pe, use_t1=use_t1, device=device, overwrite=overwrite, report=report
    )
    with progress_bar():
        plan = plan_exam(request)
    _print_plan(plan, command)
    if dry_run:
        print(f"{counted(len(plan.runs), 'run')} planned. Nothing was written.")
        return 0
    with progress_bar():
        finished = run_exam(request, plan)
    for item in finished:
        if item.record:
            print(f"{item.planned.name}: {item.record.verdict}")
        else:
            print(f"{item.planned.name}: Failed: {with_flag(item.problem, item.about, command)}", file=sys.stderr)
    print(f"{tally(finished)} Results are in {output}")
    return 1 if plan.problem_about or any(item.record is None for item in finished) else 0


def _print_plan(plan: Plan, command: argparse.ArgumentParser) -> None:
    series_width = max(len(row.series) for row in plan.rows)
    kind_width = max(len(row.kind) for row in plan.rows)
    for row in plan.rows:
        action = with_flag(row.action, row.about or row.offer, command)
        print(f"{row.series:<{series_width}}  {row.kind:<{kind_width}}  {action}")
    for notice in plan.notices:
        print(f"Note: {notice}", file=sys.stderr)
    print()
    for number, planned in enumerate(plan.runs, 1):
        print(f"{number}. {planned.name}: {planned.title}")
    sys.stdout.flush()
