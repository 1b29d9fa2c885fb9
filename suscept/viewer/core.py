"""Slicer's scene, logics and displayable managers, started without the application."""

from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import slicer
import vtk

_LOGICS = {
    "Colors": "vtkSlicerColorLogic",
    "Segmentations": "vtkSlicerSegmentationsModuleLogic",
    "Cameras": "vtkSlicerCamerasModuleLogic",
    "SubjectHierarchy": "vtkSlicerSubjectHierarchyModuleLogic",
    **{name: f"vtkSlicer{name}Logic" for name in ("Volumes", "Markups", "VolumeRendering", "Tables", "Plots")},
    "Transforms": "vtkSlicerTransformLogic",
}
_SLICE_MANAGERS = ("Crosshair", "ModelSlice", "OrientationMarker", "Ruler", "Markups", "ColorLegend")
_3D_MANAGERS = ("Camera", "View", "Model", "VolumeRendering", "OrientationMarker", "Markups")


@cache
def start(scratch: Path) -> Any:
    """Once for the process. Returns the application logic."""
    scene = slicer.mrmlScene = slicer.vtkMRMLScene()
    crosshair = slicer.vtkMRMLCrosshairNode()
    crosshair.SetCrosshairName("default")
    scene.AddNode(crosshair)
    slicer.vtkMRMLSliceNode.AddDefaultSliceOrientationPresets(scene, True)
    application = slicer.vtkSlicerApplicationLogic()
    application.SetMRMLScene(scene)
    application.SetTemporaryPath(str(scratch))
    application.SetSliceLogics(vtk.vtkCollection())
    application.SetViewLogics(vtk.vtkCollection())
    # Without a cache, a scene bundle saves but does not load.
    files, store = slicer.vtkDataIOManager(), slicer.vtkCacheManager()
    store.SetRemoteCacheDirectory(str(scratch / "cache"))
    files.SetCacheManager(store)
    scene.SetDataIOManager(files)
    scene.SetCacheManager(store)
    slicer.app = SimpleNamespace(applicationLogic=lambda: application)
    slicer.modules = SimpleNamespace()
    # The wheel lacks the colour files and presets, and says so at length.
    vtk.vtkObject.GlobalWarningDisplayOff()
    for name, class_name in _LOGICS.items():
        logic = getattr(slicer, class_name)()
        logic.SetMRMLApplicationLogic(application)
        logic.SetMRMLScene(scene)
        application.SetModuleLogic(name, logic)
        setattr(slicer.modules, name.lower(), SimpleNamespace(logic=lambda logic=logic: logic))
    application.SetColorLogic(slicer.modules.colors.logic())
    slicer.modules.colors.logic().AddDefaultColorNodes()
    for factory, managers, suffix in (
        (slicer.vtkMRMLSliceViewDisplayableManagerFactory.GetInstance(), _SLICE_MANAGERS, "2D"),
        (slicer.vtkMRMLThreeDViewDisplayableManagerFactory.GetInstance(), _3D_MANAGERS, "3D"),
    ):
        factory.SetMRMLApplicationLogic(application)
        for name in managers:
            factory.RegisterDisplayableManager(f"vtkMRML{name}DisplayableManager")
        for name in ("Segmentations", "Transforms"):
            factory.RegisterDisplayableManager(f"vtkMRML{name}DisplayableManager{suffix}")
    return application
