"""Slicer's entry to the EPI correction panel."""

import sys
from pathlib import Path
from typing import Any

# The package lies beside this file in an installed extension, and one folder up in a checkout.
_HOME = next(folder for folder in Path(__file__).resolve().parents[:2] if (folder / "suscept").is_dir())
if str(_HOME) not in sys.path:
    sys.path.insert(0, str(_HOME))

from suscept.extension import module  # noqa: E402


class SusceptibilityCorrection(module.Module):
    def __init__(self, parent: Any) -> None:
        summary = "Undoes the distortion of echo-planar images from a pair with reversed phase encoding."
        super().__init__(parent, "Susceptibility Correction", summary)


class SusceptibilityCorrectionWidget(module.Widget):
    panel_class = ("suscept.panels.epi_panel", "EpiPanel")


class SusceptibilityCorrectionTest(module.SelfTest):
    module_name = "SusceptibilityCorrection"
