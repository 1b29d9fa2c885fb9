"""A displacement as a Slicer grid transform."""

from typing import Any

import numpy as np
import slicer
import vtk
from matplotlib import colormaps
from vtk.util import numpy_support

from suscept.scene import nodes
from suscept.volume import AxisOrder, Volume


def add_transform(displacement: Volume, name: str) -> Any:
    """`displacement` is (i, j, k, 3) RAS millimetres. A volume put under the node is resampled through it."""
    field = AxisOrder.canonical(displacement).apply(displacement)
    image, directions = vtk.vtkImageData(), np.eye(4)
    image.SetDimensions(*field.shape)
    image.SetSpacing(*field.spacing)
    image.SetOrigin(*field.affine[:3, 3])
    vectors = np.ascontiguousarray(field.array.transpose(2, 1, 0, 3), float).reshape(-1, 3)
    image.GetPointData().SetScalars(numpy_support.numpy_to_vtk(vectors, deep=True))
    directions[:3, :3] = field.directions
    transform = slicer.vtkOrientedGridTransform()
    transform.SetDisplacementGridData(image)
    transform.SetGridDirectionMatrix(slicer.util.vtkMatrixFromArray(directions))
    node = nodes.add("vtkMRMLGridTransformNode", name)
    node.SetAndObserveTransformFromParent(transform)
    return node


def displacement_of(node: Any, grid: Volume) -> Volume:
    transform = node.GetTransformFromParentAs("vtkOrientedGridTransform")
    image, affine = transform.GetDisplacementGrid(), slicer.util.arrayFromVTKMatrix(transform.GetGridDirectionMatrix())
    affine[:3, :3] *= image.GetSpacing()
    affine[:3, 3] = image.GetOrigin()
    vectors = numpy_support.vtk_to_numpy(image.GetPointData().GetScalars()).reshape(*image.GetDimensions()[::-1], 3)
    return Volume(vectors.transpose(2, 1, 0, 3).astype(np.float32), affine, {"Units": "mm"}).resampled(grid)


def show_transform(node: Any, mode: str, largest_mm: float, region: Any) -> None:
    """`mode` is "glyphs", "grid" or "contours". In 3D it is drawn on the plane of the slice node `region`."""
    node.CreateDefaultDisplayNodes()
    display, largest = node.GetDisplayNode(), max(largest_mm, 1.0)
    modes = {"glyphs": display.VIS_MODE_GLYPH, "grid": display.VIS_MODE_GRID, "contours": display.VIS_MODE_CONTOUR}
    colours = vtk.vtkColorTransferFunction()
    for share in np.linspace(0, 1, 5).tolist():
        # The map's dark end would vanish against the scan.
        colours.AddRGBPoint(share * largest, *colormaps["viridis"](0.4 + 0.6 * share)[:3])
    with slicer.util.NodeModify(display):
        display.SetColorMap(colours)
        display.SetVisualizationMode(modes[mode])
        display.SetGlyphSpacingMm(7)
        display.SetGlyphDisplayRangeMinMm(0.1 * largest)
        display.SetGlyphDiameterMm(3)
        display.SetGlyphTipLengthPercent(35)
        display.SetGridSpacingMm(12)
        display.SetGridResolutionMm(4)
        display.SetGridLineDiameterMm(0.8)
        display.SetContourResolutionMm(4)
        display.SetContourLevelsMmFromString(" ".join(f"{largest * share:.2g}" for share in (0.2, 0.4, 0.6, 0.8)))
        display.SetAndObserveRegionNode(region)
        display.SetVisibility2D(True)
        display.SetVisibility3D(True)
    nodes.set_note(display, "passing", True)
    display.SetVisibility(True)
