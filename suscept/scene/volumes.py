"""Volumes to and from nodes. Slicer's arrays are indexed (k, j, i), and it may reverse k when it loads a file."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import slicer
import vtk

from suscept.errors import InputError
from suscept.io import nifti
from suscept.io.atomic import make_folder, writing
from suscept.io.images import open_series
from suscept.measure.display import Look
from suscept.scene import nodes
from suscept.volume import AxisOrder, Volume


def add_volume(volume: Volume, name: str) -> Any:
    node = nodes.add("vtkMRMLScalarVolumeNode", name)
    update_volume(node, volume)
    node.CreateDefaultDisplayNodes()
    return node


def update_volume(node: Any, volume: Volume) -> None:
    array = volume.array.astype(np.uint8 if volume.array.dtype == bool else np.float32, copy=False)
    with slicer.util.NodeModify(node):
        node.SetIJKToRASMatrix(slicer.util.vtkMatrixFromArray(volume.affine))
        slicer.util.updateVolumeFromArray(node, np.ascontiguousarray(array.T))
        nodes.set_note(node, "header", {"facts": dict(volume.metadata), "directions": volume.directions.tolist()})
    unit = volume.metadata.get("Units")
    if unit in ("ppm", "Hz", "mm", "rad"):
        coded = slicer.vtkCodedEntry()
        coded.SetValueSchemeMeaning("[ppm]" if unit == "ppm" else unit, "UCUM", unit)
        node.SetVoxelValueUnits(coded)


def volume_of(node: Any) -> Volume:
    """Where it is shown, in its file's own voxel order, so that directions in its metadata keep their meaning.

    The array is a view of the node's.
    """
    if node.GetImageData() is None or not node.GetImageData().GetNumberOfPoints():
        raise InputError(f"{node.GetName()} holds no image. Choose another volume.")
    matrix = vtk.vtkMatrix4x4()
    node.GetIJKToRASMatrix(matrix)
    array = slicer.util.arrayFromVolume(node)
    if array.ndim > 3:
        raise InputError(f"{node.GetName()} has several values a voxel. Open its file from this panel instead.")
    header = _header(node)
    volume = Volume(array.T, slicer.util.arrayFromVTKMatrix(matrix), header.get("facts", {}), node.GetName())
    if "directions" in header:
        volume = AxisOrder.closest(np.array(header["directions"]).T @ volume.directions).apply(volume)
    return replace(volume, affine=nodes.to_world(node) @ volume.affine)


def _header(node: Any) -> dict[str, Any]:
    if nodes.note(node, "header") is None and _file_of(node):
        try:
            header = open_series(str(_file_of(node))).header
        except InputError:
            return {}
        facts = {key: value for key, value in header.metadata.items() if key != "NrrdFields"}
        nodes.set_note(node, "header", {"facts": facts, "directions": header.directions.tolist()})
    return nodes.note(node, "header", {})


def _file_of(node: Any) -> Path | None:
    storage = node.GetStorageNode()
    path = Path(storage.GetFileName() or "") if storage else Path()
    return path if path.is_file() and path.name.lower().endswith(nifti.SUFFIXES) else None


def export(volume: Volume, folder: Path) -> tuple[str, dict[str, Any]]:
    """A file for the worker, and the facts to go with it."""
    make_folder(folder)
    path = folder / (re.sub(r"[^\w-]+", "_", volume.name).strip("_")[:80] + "_" * (not volume.name) + ".nii")
    with writing(path):
        nifti.save(volume, path)
    return str(path), dict(volume.metadata)


def style(node: Any, look: Look, limits: tuple[float, float]) -> None:
    """Colours, window, and a legend that names the unit."""
    node.CreateDefaultDisplayNodes()
    display = node.GetDisplayNode()
    with slicer.util.NodeModify(display):
        display.SetAndObserveColorNodeID(_colour_table(look).GetID())
        display.SetAutoWindowLevel(False)
        display.SetWindowLevelMinMax(*limits)
        display.SetInterpolate(look.colours != "twilight")
    unit = _header(node).get("facts", {}).get("Units", "")
    if (unit and unit != "a.u.") or look.colours != "gray":
        _legend(node, unit)


def _legend(node: Any, unit: str) -> None:
    legend = nodes.logic("Colors").AddDefaultColorLegendDisplayNode(node)
    with slicer.util.NodeModify(legend):
        nodes.set_note(legend, "ours", True)
        legend.SetVisibility3D(False)
        # Text is sized to fill the legend, so padding keeps short labels small.
        legend.SetTitleText(unit.removesuffix(" magnitude").rjust(9))
        legend.SetLabelFormat("%9.3g")
        legend.SetNumberOfLabels(3)
        legend.SetSize(0.13, 0.36)
        legend.SetPosition(0.93, 0.04)
        for text in (legend.GetTitleTextProperty(), legend.GetLabelTextProperty()):
            text.SetFontSize(10)
            text.SetFontFamilyToArial()
            text.SetBold(False)
            text.SetItalic(False)


def _colour_table(look: Look) -> Any:
    name = look.colours
    table, is_new = nodes.named("vtkMRMLColorTableNode", f"colours {name}", f"Susceptibility {name}")
    if is_new:
        colours = look.colour_map(np.linspace(0, 1, 256))
        with slicer.util.NodeModify(table):
            table.SetTypeToUser()
            table.SetNumberOfColors(256)
            table.GetLookupTable().SetTableRange(0, 255)
            for index, colour in enumerate(colours.tolist()):
                table.SetColor(index, str(index), *colour)
    return table
