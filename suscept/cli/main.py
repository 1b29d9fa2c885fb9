"""The `suscept` command. Exit status: 0 done, 1 some of a cohort's or an exam's runs failed, 2 bad input."""

import atexit
import gc
import io
import os
import signal
import sys
import threading
from collections.abc import Sequence

from suscept.errors import InputError
from suscept.process import tune_process


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and give its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    if argv is None:
        tune_process()
        # Python's last collections would walk all that torch has loaded.
        atexit.register(gc.freeze)
        _import_nibabel_alone()
    from suscept.cli.options import with_flag
    from suscept.cli.parser import build_parser

    arguments = vars(build_parser().parse_args(argv))
    name = arguments.pop("command")
    parser = arguments.pop("parser")
    perform = arguments.pop("perform")
    if argv is None and name != "view" and threading.current_thread() is threading.main_thread():
        # Unwinding removes the unfinished result.
        signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    try:
        return perform(**arguments)
    except InputError as error:
        print(f"suscept {name}: {with_flag(str(error), error.about, parser)}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print(f"suscept {name}: interrupted. No unfinished result was kept.", file=sys.stderr)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141


def _import_nibabel_alone() -> None:
    """It would import pydicom, which takes twice as long as itself, for a NIfTI extension that we never read."""
    if "pydicom" in sys.modules:
        return
    sys.modules["pydicom"] = None  # type: ignore[assignment]
    try:
        import nibabel  # noqa: F401
    finally:
        del sys.modules["pydicom"]
