"""The background process. It reads one JSON message a line and answers in kind; it exits when its input closes.

Messages in: `{"id": 1, "task": "run", ...}` and `{"cancel": 1}`. Messages out carry the `id` and an `event`:
`progress` (stage, fraction), then one of `done` (result), `failed` (message, about) or `cancelled`.
`ready` comes first.
"""

import json
import os
import threading
import time
import traceback
from collections.abc import Iterable
from pathlib import Path
from queue import Queue
from typing import Any, TextIO

from suscept import progress
from suscept.errors import InputError
from suscept.process import release_freed_memory, tune_process

# A line of JSON, whose keys depend on its task. Nothing that loads NumPy is imported before `started` is sent.
Message = dict[str, Any]

# As often as a progress bar can be seen to move.
_REPORT_EVERY_SECONDS = 0.05
_OLDEST_TORCH = (2, 3)


class _Cancelled(BaseException):
    """Not an Exception, so that no reader mistakes it for a damaged file."""


def perform(message: Message) -> object:
    """Do one task, and give what its `done` message carries."""
    from suscept.jobs.catalogue import request_from

    task = message.get("task")
    if task == "run":
        from suscept.jobs.run import run

        return run(request_from(message.get("request"))).record
    if task == "inspect":
        from suscept.jobs.inspection import inspect

        previews = Path(message["previews"]) if "previews" in message else None
        return inspect(request_from(message.get("request")), previews)
    if task in ("plan", "exam"):
        from suscept.jobs.exam.running import exam_task

        return exam_task(task, message.get("request"))
    if task == "sample":
        from suscept.jobs.samples import write_sample

        return write_sample(message["kind"], Path(message["folder"]))
    if task == "lesson":
        from suscept.lessons.frames import compute_frame

        return compute_frame(message["name"], message["values"], Path(message["folder"]))
    raise InputError(f"The worker has no task {task!r}.")


class Worker:
    """One thread takes messages in, so that a cancel is heard while the other does the work."""

    def __init__(self, replies: TextIO) -> None:
        self._replies = replies
        self._lock = threading.Lock()
        self._messages: Queue[Message] = Queue()
        self._cancelled: object = None

    def send(self, **message: object) -> None:
        with self._lock:
            print(json.dumps(message), file=self._replies, flush=True)

    def listen(self, lines: Iterable[bytes]) -> None:
        for line in lines:
            self.take(line)
        # Even in the middle of a job: results are written whole or not at all, so nothing is harmed.
        os._exit(0)

    def take(self, line: bytes | str) -> bool:
        """True if the line is a job, which then waits its turn."""
        try:
            message = json.loads(line)
        except (ValueError, RecursionError):
            message = None
        if not isinstance(message, dict):
            self.send(id=None, event="failed", message="The worker got a line that is not a JSON object.")
        elif "cancel" in message:
            self._cancelled = message["cancel"]
        else:
            self._messages.put(message)
            return True
        return False

    def answer_next(self) -> None:
        """Wait for a task, do it, and say how it ended."""
        message = self._messages.get()
        number = message.get("id")
        last_report = 0.0

        def report(stage: str, fraction: float) -> None:
            nonlocal last_report
            if number is not None and self._cancelled == number:
                raise _Cancelled
            if time.monotonic() - last_report > _REPORT_EVERY_SECONDS:
                last_report = time.monotonic()
                self.send(id=number, event="progress", stage=stage, fraction=round(fraction, 3))

        try:
            with progress.listening(report):
                self.send(id=number, event="done", result=perform(message))
        except _Cancelled:
            self.send(id=number, event="cancelled")
        except InputError as error:
            self.send(id=number, event="failed", message=str(error), about=error.about)
        except Exception as error:
            traceback.print_exc()
            self.send(
                id=number, event="failed", message=f"An unexpected error stopped the job: {error!r}. Please report it."
            )


def _warm_up() -> str:
    """Load the numerics before the first click. Returns what is wrong with the installation, if anything."""
    try:
        import numpy as np
        import torch

        torch.from_numpy(np.zeros(1, np.float32)).numpy()
        if tuple(int(part) for part in torch.__version__.split(".")[:2]) < _OLDEST_TORCH:
            return f"PyTorch {torch.__version__} is too old. Install 2.3 or later."
        import suscept.epi.correction
        import suscept.epi.pair.variational
        import suscept.jobs.run
        import suscept.qsm.pipeline  # noqa: F401
    except ModuleNotFoundError as error:
        return f"The Python package {error.name} is missing. Install it."
    except Exception as error:
        return f"PyTorch does not work here, often because it was built for another NumPy ({error}). Install it again."
    return ""


def main() -> None:
    # Whatever a library prints must not land among the replies.
    worker = Worker(os.fdopen(os.dup(1), "w", encoding="ascii"))
    os.dup2(2, 1)
    # On Windows, a library that looks at standard input as it loads would block while another thread reads that.
    messages = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    threading.Thread(target=worker.listen, args=(messages,), daemon=True).start()
    worker.send(event="started", pid=os.getpid())
    tune_process()
    worker.send(event="ready", problem=_warm_up())
    while True:
        worker.answer_next()
        release_freed_memory()


if __name__ == "__main__":
    main()
