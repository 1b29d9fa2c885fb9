"""What the panels need from the program that shows them, and what they share within it."""

import shutil
import tempfile
from pathlib import Path
from typing import Any, Protocol

import qt

from suscept.panels.worker_client import WorkerClient
from suscept.scene.rois import Rois
from suscept.scene.views import Views

_FLICKER_MS = 500


class Host(Protocol):
    """Slicer, or the viewer."""

    scratch: Path
    device: str
    can_edit_segments: bool

    def python(self) -> str:
        """The interpreter for the worker."""

    def arrange(self, layout: str) -> None:
        """Show one of `LAYOUTS`. Its view nodes must exist, at their final sizes, on return."""

    def edit_segments(self, segmentation: Any, volume: Any) -> None: ...


class Session:
    """One worker, one set of views and one set of ROIs for both panels."""

    def __init__(self, host: Host) -> None:
        self.host = host
        self.scratch = Path(tempfile.mkdtemp(prefix="suscept-", dir=host.scratch))
        self.worker = WorkerClient(host.python(), self.scratch)
        self.views, self.rois = Views(host.arrange), Rois()
        self._flicker = qt.QTimer()
        self._flicker.timeout.connect(self.views.flicker)
        self._flicker.start(_FLICKER_MS)

    def new_folder(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self.scratch))

    def close(self) -> None:
        self._flicker.stop()
        self.worker.close()
        shutil.rmtree(self.scratch, ignore_errors=True)
