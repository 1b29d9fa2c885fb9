"""The panel's side of the background process: a queue of jobs, cancelling, and recovery from a crash."""

import json
import logging
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

import psutil
import qt

import suscept
from suscept.panels.widgets import delayed

_GRACE_MS = 600
# The package's folder is known to be on the application's path only.
_START = (
    "import sys, tempfile; sys.path.insert(0, sys.argv[1]); tempfile.tempdir = sys.argv[2]; "
    "from suscept.jobs.worker import main; main()"
)


@dataclass(eq=False)
class Job:
    """`ended` gets the last message: done, failed or cancelled. A newer job takes a waiting one's `slot`."""

    message: dict[str, Any]
    ended: Callable[[dict[str, Any]], None]
    progressed: Callable[[str, float], None] | None = None
    slot: str = ""
    number: int = 0
    cancelled: bool = False


class WorkerClient:
    def __init__(self, python: str, scratch: Path) -> None:
        self.pid, self.problem, self.ready = 0, "", False
        self.log: deque[str] = deque(maxlen=200)
        self._command = python, ["-u", "-c", _START, str(Path(suscept.__file__).parents[1]), str(scratch)]
        self._waiting: deque[Job] = deque()
        self._current: Job | None = None
        self._numbers, self._unread = count(1), b""
        self._running = self._closed = False
        self._process, self._deadline = qt.QProcess(), delayed(self._kill)
        self._process.readyReadStandardOutput.connect(self._read)
        self._process.readyReadStandardError.connect(self._read_log)
        self._process.finished.connect(lambda *ignored: self._lost())
        self._process.errorOccurred.connect(self._on_error)

    @property
    def idle(self) -> bool:
        return self._current is None and not self._waiting

    def start(self) -> None:
        if not self._running and not self._closed:
            self._running, self.ready, self.pid, self._unread = True, False, 0, b""
            self._process.start(*self._command)

    def submit(self, job: Job) -> None:
        for older in [other for other in self._waiting if job.slot and other.slot == job.slot]:
            self.cancel(older)
        self._waiting.append(job)
        self.start()
        self._send_next()

    def cancel(self, job: Job) -> None:
        if job in self._waiting:
            self._waiting.remove(job)
            job.ended({"event": "cancelled"})
        elif job is self._current and not job.cancelled:
            job.cancelled = True
            self._write({"cancel": job.number})
            self._deadline.start(_GRACE_MS)

    def close(self) -> None:
        self._closed, self._current = True, None
        self._waiting.clear()
        if self._running:
            self._process.closeWriteChannel()
            if not self._process.waitForFinished(1000):
                self._kill()
                self._process.waitForFinished(1000)

    def receive(self, data: bytes) -> None:
        """Output may break off anywhere, and a launcher may print lines of its own."""
        *lines, self._unread = (self._unread + data).split(b"\n")
        for line in lines:
            try:
                message = json.loads(line)
            except (ValueError, RecursionError):
                message = None
            if isinstance(message, dict):
                self._handle(message)
            else:
                self.log.append(line.decode(errors="replace"))

    def _handle(self, message: dict[str, Any]) -> None:
        event, job = message.get("event"), self._current
        if event == "started" and isinstance(message.get("pid"), int):
            self.pid = message["pid"]
        elif event == "ready":
            self.ready, self.problem = True, str(message.get("problem") or "")
            self._send_next()
        elif job is not None and message.get("id") == job.number:
            if event in ("done", "failed", "cancelled"):
                self._end(message)
            elif event == "progress" and job.progressed and isinstance(message.get("fraction"), int | float):
                job.progressed(str(message.get("stage")), message["fraction"])

    def _send_next(self) -> None:
        if self.ready and self._current is None and self._waiting:
            job = self._current = self._waiting.popleft()
            job.number = next(self._numbers)
            if self.problem:
                self._end({"event": "failed", "message": self.problem})
            else:
                self._write(job.message | {"id": job.number})

    def _end(self, message: dict[str, Any]) -> None:
        job, self._current = self._current, None
        self._deadline.stop()
        try:
            if job is not None:
                job.ended({"event": "cancelled"} if job.cancelled else message)
        finally:
            self._send_next()

    def _write(self, message: dict[str, Any]) -> None:
        self._process.write(qt.QByteArray(json.dumps(message).encode() + b"\n"))

    def _read(self) -> None:
        self.receive(bytes(self._process.readAllStandardOutput().data()))

    def _read_log(self) -> None:
        text = bytes(self._process.readAllStandardError().data()).decode(errors="replace")
        self.log.extend(text.splitlines())
        logging.getLogger("suscept").info(text.rstrip())

    def _kill(self) -> None:
        # In Slicer the process is only a launcher, whose death would leave the interpreter running.
        if self.pid:
            with suppress(psutil.Error):
                psutil.Process(self.pid).kill()
        self._process.kill()

    def _on_error(self, error: Any) -> None:
        # A process that never started never says that it finished.
        if error == qt.QProcess.FailedToStart:
            self.log.append(f"{self._command[0]} could not be run.")
            self._lost()

    def _lost(self) -> None:
        had_started, self._running, self.ready, self.pid = self.ready, False, False, 0
        if had_started:
            self.start()
            cause = "The background process stopped, perhaps for lack of memory. Nothing was changed; run again."
            self._end({"event": "failed", "message": cause})
            return
        # Starting again at once would fail again, for ever.
        jobs, self._waiting = self._waiting, deque()
        for job in jobs:
            last = self.log[-1] if self.log else ""
            job.ended({"event": "failed", "message": f"The background process could not start. {last}"})
