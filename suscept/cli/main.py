"""The `suscept` command. Exit status: 0 done, 1 some of a cohort's runs failed, 2 bad input."""

import io
import os
import signal
import sys
import threading
from collections.abc import Callable, Sequence
from functools import partial

from suscept.cli import commands
from suscept.cli.parser import build_parser
from suscept.errors import InputError

_COMMANDS: dict[str, Callable[..., int]] = {
    "batch": commands.batch,
    "demo": commands.demo,
    "methods": commands.list_methods,
    "train": commands.train,
    "view": commands.view,
}


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    arguments = vars(build_parser().parse_args(argv))
    name = arguments.pop("command")
    if argv is None and name != "view" and threading.current_thread() is threading.main_thread():
        # Unwinding removes the unfinished result.
        signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    try:
        return _COMMANDS.get(name, partial(commands.job, name))(**arguments)
    except InputError as error:
        print(f"suscept {name}: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print(f"suscept {name}: interrupted. No unfinished result was kept.", file=sys.stderr)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
