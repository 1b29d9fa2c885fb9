"""Surfaces: outlines, ROI shapes, and the volume rendering of a map."""

from typing import Any

import numpy as np
import slicer
import vtk
from vtk.util import numpy_support

from suscept.scene import nodes
from suscept.volume import Volume


def add_model(name: str, colour: tuple[float, ...], opacity: float = 1.0) -> Any:
    """Drawn as an outline in the slice views."""
    node = nodes.add("vtkMRMLModelNode", name)
    node.SetAndObservePolyData(vtk.vtkPolyData())
    node.CreateDefaultDisplayNodes()
    display = node.GetDisplayNode()
    with slicer.util.NodeModify(display):
        display.SetColor(*colour)
        display.SetOpacity(opacity)
        display.SetVisibility2D(True)
        display.SetBackfaceCulling(False)
    return node


def placed(source: Any, matrix: np.ndarray) -> Any:
    """A VTK source's surface, taken through a 4x4 matrix."""
    transform, mover = vtk.vtkTransform(), vtk.vtkTransformPolyDataFilter()
    transform.SetMatrix(matrix.ravel().tolist())
    mover.SetTransform(transform)
    mover.SetInputConnection(source.GetOutputPort())
    mover.Update()
    return mover.GetOutput()


def isosurface(volume: Volume, level: float) -> Any:
    image, contour = vtk.vtkImageData(), vtk.vtkFlyingEdges3D()
    image.SetDimensions(*volume.shape)
    image.GetPointData().SetScalars(numpy_support.numpy_to_vtk(volume.array.astype(np.float32).ravel("F"), deep=True))
    contour.SetInputData(image)
    contour.SetValue(0, level)
    contour.ComputeScalarsOff()
    return placed(contour, volume.affine)


def ball_surface(centre: Any, radius: float, normal: Any = None) -> Any:
    """A sphere, or with a normal a disc a millimetre thick."""
    matrix = np.diag([radius, radius, radius, 1.0])
    if normal is None:
        source = vtk.vtkSphereSource()
        source.SetThetaResolution(32)
        source.SetPhiResolution(24)
    else:
        source = vtk.vtkCylinderSource()
        source.SetResolution(40)
        axis, across, along = np.linalg.qr(np.c_[normal, np.eye(3)])[0].T
        matrix[:3, :3] = np.c_[across * radius, axis, along * radius]
    source.SetRadius(1)
    matrix[:3, 3] = centre
    return placed(source, matrix)


def render_veins_and_nuclei(node: Any) -> None:
    """Paramagnetic tissue in the 3D view: nuclei in amber, and veins, which are higher, in blue."""
    rendering = nodes.logic("VolumeRendering")
    display = rendering.GetFirstVolumeRenderingDisplayNode(node)
    if display is None:
        display = rendering.CreateDefaultVolumeRenderingNodes(node)
        opacity, colours = vtk.vtkPiecewiseFunction(), vtk.vtkColorTransferFunction()
        for ppm, alpha, colour in (
            (0.045, 0.0, (0.75, 0.45, 0.2)),
            (0.07, 0.15, (0.95, 0.65, 0.25)),
            (0.14, 0.6, (1.0, 0.9, 0.55)),
            (0.22, 0.9, (0.35, 0.65, 1.0)),
        ):
            opacity.AddPoint(ppm, alpha)
            colours.AddRGBPoint(ppm, *colour)
        properties = display.GetVolumePropertyNode()
        properties.SetScalarOpacity(opacity)
        properties.SetColor(colours)
        look = properties.GetVolumeProperty()
        look.ShadeOn()
        look.SetAmbient(0.35)
        look.SetDiffuse(0.75)
        nodes.set_note(display, "passing", True)
    display.SetVisibility(True)
