"""Slicer's entry to the QSM panel."""

import sys
from pathlib import Path
from typing import Any

# The package lies beside this file in an installed extension, and one folder up in a checkout.
_HOME = next(folder for folder in Path(__file__).resolve().parents[:2] if (folder / "suscept").is_dir())
if str(_HOME) not in sys.path:
    sys.path.insert(0, str(_HOME))

from suscept.extension import module  # noqa: E402


class QSMReconstruction(module.Module):
    def __init__(self, parent: Any) -> None:
        summary = "Turns gradient-echo phase into a quantitative susceptibility map."
        super().__init__(parent, "QSM Reconstruction", summary)


class QSMReconstructionWidget(module.Widget):
    panel_class = ("suscept.panels.qsm_panel", "QsmPanel")


class QSMReconstructionTest(module.SelfTest):
    module_name = "QSMReconstruction"
