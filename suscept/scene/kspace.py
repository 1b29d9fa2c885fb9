"""k-space in the views, with frequency axes and the dipole's cone of zeros."""

from dataclasses import replace
from typing import Any

import numpy as np
import vtk

from suscept.measure.display import KSPACE
from suscept.measure.kspace import CONE_DEGREES, kspace
from suscept.scene import nodes
from suscept.scene.models import add_model, placed
from suscept.scene.review import set_in_passing
from suscept.scene.views import Views, aim_camera, orthogonal
from suscept.scene.volumes import style, update_volume
from suscept.volume import Volume

# k-space is drawn to scale, and far from the head, so that ROIs and outlines do not cut through it.
MM_PER_CYCLE = 200.0
ORIGIN = np.array([1000.0, 0, 0])


def as_drawn(spectrum: Volume, origin: np.ndarray = ORIGIN) -> Volume:
    matrix = np.diag([MM_PER_CYCLE] * 3 + [1])
    matrix[:3, 3] = origin
    return replace(spectrum, affine=matrix @ spectrum.affine)


def show_kspace(volume: Volume, title: str, views: Views) -> Any:
    """Slices follow the scan's own axes, so the cone, which stands about B0, tilts in them as the slab did."""
    spectrum = as_drawn(kspace(volume))
    node, _ = nodes.named("vtkMRMLScalarVolumeNode", "k-space", "k-space")
    node.SetName(f"k-space of {title}")
    nodes.set_note(node, "role", "k-space")
    update_volume(node, spectrum)
    style(node, KSPACE, tuple(np.percentile(spectrum.array[::2, ::2, ::2], [5, 99.9]).round(1).tolist()))
    views.show("four-up", orthogonal(node), ORIGIN, in_3d=(1,))
    reach = float(spectrum.spacing.min() * (spectrum.shape[0] // 2))
    set_in_passing(_cone(1.2 * reach))
    set_in_passing(_axes(spectrum, reach))
    aim_camera(ORIGIN, 1.3 * reach, (-0.45, 0.85, 0.27))
    return node


def _cone(reach: float) -> Any:
    node = next((n for n in nodes.all_of("vtkMRMLModelNode") if nodes.note(n, "purpose") == "cone"), None)
    if node is None:
        node = add_model("Cone of zeros", (0.34, 0.71, 0.91), opacity=0.45)
        node.GetDisplayNode().SetAmbient(0.5)
        node.GetDisplayNode().SetSliceIntersectionThickness(2)
        nodes.set_note(node, "purpose", "cone")
    line, sweep = vtk.vtkLineSource(), vtk.vtkRotationalExtrusionFilter()
    end = np.array([np.sin(np.radians(CONE_DEGREES)), 0, np.cos(np.radians(CONE_DEGREES))])
    line.SetPoint1(*-end)
    line.SetPoint2(*end)
    line.SetResolution(2)
    sweep.SetInputConnection(line.GetOutputPort())
    sweep.SetResolution(72)
    sweep.CappingOff()
    matrix = np.diag([reach] * 3 + [1])
    matrix[:3, 3] = ORIGIN
    node.SetAndObservePolyData(placed(sweep, matrix))
    return node


def _axes(spectrum: Volume, reach: float) -> Any:
    node, _ = nodes.named("vtkMRMLMarkupsFiducialNode", "frequencies", "Frequency (cycles/mm)")
    node.CreateDefaultDisplayNodes()
    node.RemoveAllControlPoints()
    tick = float(f"{0.35 * reach / MM_PER_CYCLE:.1g}")
    for direction in spectrum.directions.T:
        for count in (-2, -1, 1, 2):
            point = ORIGIN + direction * count * tick * MM_PER_CYCLE
            node.AddControlPoint(vtk.vtkVector3d(*point), f"{count * tick:g}/mm" if abs(count) == 2 else " ")
    node.SetLocked(True)
    display = node.GetDisplayNode()
    display.SetGlyphTypeFromString("Cross2D")
    display.SetSelectedColor(1, 1, 1)
    display.SetTextScale(2.8)
    display.SetVisibility3D(False)
    return node
