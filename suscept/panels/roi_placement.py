"""Placing spheres and discs with the mouse, one at a time or as a guided series."""

from collections.abc import Callable
from typing import Any

import qt
import slicer

from suscept.measure.regions import Ball
from suscept.panels.context import Context
from suscept.scene import nodes, rois

# Names and radii in mm, then the seven pairs of Fiscone's thesis.
PRESET = {
    "Putamen": 3.0,
    "Pallidum": 2.5,
    "Caudate": 2.5,
    "Nearby white matter": 3.0,
    "Red nucleus": 2.0,
    "Substantia nigra": 1.8,
    "Midbrain white matter": 2.0,
}
_PRESET_PAIRS = ((0, 3), (1, 3), (2, 3), (1, 0), (2, 0), (4, 6), (5, 6))


class Placement:
    """`prompt` is told what to click next, or nothing when placing has ended."""

    def __init__(self, context: Context, prompt: Callable[[str], None]) -> None:
        self._context, self._prompt = context, prompt
        self._wanted: list[tuple[str, float]] = []
        self._keys: list[str] = []
        self._disc = self._guided = False
        self._point: Any = None
        self._observers = nodes.Observers()

    @property
    def active(self) -> bool:
        return self._point is not None

    def start(self, wanted: dict[str, float], *, disc: bool) -> None:
        self.stop()
        self._wanted, self._keys, self._disc, self._guided = list(wanted.items()), [], disc, wanted is PRESET
        self._ask()

    def stop(self) -> None:
        self._observers.clear()
        if self._point is not None:
            _interaction().SwitchToViewTransformMode()
            nodes.remove(self._point)
            self._point = None
            self._prompt("")

    def _ask(self) -> None:
        self._point = nodes.add("vtkMRMLMarkupsFiducialNode", "New ROI")
        self._point.SetSaveWithScene(False)
        self._point.CreateDefaultDisplayNodes()
        self._point.GetDisplayNode().SetPointLabelsVisibility(False)
        selection, interaction = slicer.app.applicationLogic().GetSelectionNode(), _interaction()
        selection.SetReferenceActivePlaceNodeClassName("vtkMRMLMarkupsFiducialNode")
        selection.SetActivePlaceNodeID(self._point.GetID())
        interaction.SetPlaceModePersistence(0)
        interaction.SetCurrentInteractionMode(interaction.Place)
        # The mode ends after a click, and when the user gives up. The view is still handling that event.
        later = self._context.slot(self._ended, clear=False)
        self._observers.add(
            interaction, (interaction.InteractionModeChangedEvent,), lambda: qt.QTimer.singleShot(0, later)
        )
        step = f" ({len(self._keys) + 1} of {len(self._wanted)})" * self._guided
        self._prompt(f"Click in a slice view to place: {self._wanted[len(self._keys)][0]}{step}.")

    def _ended(self) -> None:
        if self._point is None or _interaction().GetCurrentInteractionMode() == _interaction().Place:
            return
        placed = self._point.GetNumberOfDefinedControlPoints()
        centre = tuple(self._point.GetNthControlPointPositionWorld(0)) if placed else None
        self.stop()
        if centre is None:
            return
        (name, radius), shared = self._wanted[len(self._keys)], self._context.session.rois
        normal, sideways = self._context.views.plane_through(centre)
        node = rois.add_ball(Ball(0, name, centre, radius, tuple(normal.tolist()) if self._disc else None), sideways)
        self._keys.append(nodes.note(node, "key"))
        shared.set_setting("selected", self._keys[-1])
        for pair in _PRESET_PAIRS if self._guided else ():
            if max(pair) == len(self._keys) - 1:
                shared.toggle_pair(*(self._keys[index] for index in pair))
        if len(self._keys) < len(self._wanted):
            self._ask()


def _interaction() -> Any:
    return slicer.app.applicationLogic().GetInteractionNode()
