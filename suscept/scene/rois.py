"""The scene's ROIs, which both modules share.

A sphere or disc is a point list with two handles, centre and rim, and a model that draws it. Any segmentation that is
marked for it gives one ROI a segment. An ROI's key names it for as long as the scene is kept.
"""

import uuid
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import slicer
import vtk

from suscept.io.versions import check_format
from suscept.measure.regions import Ball, Region, Segment
from suscept.measure.roi_file import Pairs
from suscept.scene import nodes, segments
from suscept.scene.models import add_model, ball_surface
from suscept.volume import Volume

FORMAT = 1
_SMALLEST_RADIUS_MM = 0.2


@dataclass(frozen=True)
class Roi:
    key: str
    node: Any
    region: Region
    segment_id: str = ""

    def rename(self, name: str) -> None:
        (self.node.GetSegmentation().GetSegment(self.segment_id) if self.segment_id else self.node).SetName(name)


class Rois:
    def __init__(self) -> None:
        self._masks: dict[str, tuple[Any, Segment]] = {}

    def all(self) -> list[Roi]:
        """Labels count from 1 in this order."""
        found = [Roi(nodes.note(node, "key"), node, _ball(node)) for node in ball_nodes()]
        known, self._masks = self._masks, {}
        for node in segmentation_nodes():
            skipped = nodes.note(node, "skipped", [])
            for segment_id in (key for key in segments.segment_ids(node) if key not in skipped):
                key, image = f"{nodes.note(node, 'key')} {segment_id}", segments.labelmap_of(node, segment_id)
                stamp = image and image.GetMTime(), nodes.to_world(node).tobytes()
                fresh = key in known and known[key][0] == stamp
                self._masks[key] = known[key] if fresh else (stamp, Segment(0, "", segments.mask_of(node, segment_id)))
                name = node.GetSegmentation().GetSegment(segment_id).GetName()
                found.append(Roi(key, node, replace(self._masks[key][1], name=name), segment_id))
        return [replace(roi, region=replace(roi.region, label=index + 1)) for index, roi in enumerate(found)]

    def pairs(self, rois: Sequence[Roi]) -> Pairs:
        labels = {roi.key: roi.region.label for roi in rois}
        return [(labels[a], labels[b]) for a, b in self.setting("pairs", []) if a in labels and b in labels]

    def toggle_pair(self, roi: str, background: str) -> None:
        pairs = self.setting("pairs", [])
        others = [pair for pair in pairs if pair != [roi, background]]
        self.set_setting("pairs", others if others != pairs else [*pairs, [roi, background]])

    def setting(self, key: str, default: Any) -> Any:
        for node in nodes.all_of("vtkMRMLScriptedModuleNode"):
            if nodes.note(node, "purpose") == "rois":
                settings = nodes.note(node, "settings")
                check_format(settings, FORMAT, "The set of ROIs in this scene")
                return settings.get(key, default)
        return default

    def set_setting(self, key: str, value: Any) -> None:
        node, _ = nodes.named("vtkMRMLScriptedModuleNode", "rois", "Susceptibility ROIs")
        nodes.set_note(node, "settings", nodes.note(node, "settings", {}) | {"format": FORMAT, key: value})

    def add(self, regions: Sequence[Region], pairs: Pairs, name: str, grid: Volume | None = None) -> None:
        keys = {r.label: nodes.note(add_ball(r), "key") for r in regions if isinstance(r, Ball)}
        groups: dict[bytes, list[Segment]] = {}
        for region in regions:
            if isinstance(region, Segment):
                groups.setdefault(_lattice(region.mask), []).append(region)
        for group in groups.values():
            node = segments.add_segmentation(group, name, grid or segments.grid_about([r.mask for r in group]))
            use_segmentation(node)
            keys |= {r.label: f"{nodes.note(node, 'key')} {key}" for r, key in zip(group, segments.segment_ids(node))}
        self.set_setting("pairs", self.setting("pairs", []) + [[keys[a], keys[b]] for a, b in pairs])


def ball_nodes() -> list[Any]:
    found = nodes.all_of("vtkMRMLMarkupsFiducialNode")
    return [node for node in found if nodes.note(node, "ball") and node.GetNumberOfControlPoints() == 2]


def segmentation_nodes() -> list[Any]:
    return [node for node in nodes.all_of("vtkMRMLSegmentationNode") if nodes.note(node, "rois")]


def use_segmentation(node: Any) -> None:
    nodes.set_note(node, "key", nodes.note(node, "key") or uuid.uuid4().hex)
    nodes.set_note(node, "skipped", [])
    nodes.set_note(node, "rois", True)


def delete(roi: Roi) -> None:
    """A segment is only taken off the list: it may be the user's own work."""
    if roi.segment_id:
        nodes.set_note(roi.node, "skipped", [*nodes.note(roi.node, "skipped", []), roi.segment_id])
    else:
        nodes.remove(roi.node.GetNodeReference("shape"))
        nodes.remove(roi.node)


def add_ball(ball: Ball, sideways: Any = None) -> Any:
    colour = segments.colour(len(ball_nodes()))
    if sideways is None:
        sideways = np.linalg.qr(np.c_[ball.normal or (0, 0, 1), np.eye(3)])[0][:, 1]
    node = nodes.add("vtkMRMLMarkupsFiducialNode", ball.name)
    node.CreateDefaultDisplayNodes()
    for point in (ball.centre, np.add(ball.centre, ball.radius * np.asarray(sideways))):
        node.AddControlPoint(vtk.vtkVector3d(*map(float, point)), " ")
    node.SetFixedNumberOfControlPoints(True)
    display = node.GetDisplayNode()
    with slicer.util.NodeModify(display):
        display.SetSelectedColor(*colour)
        display.SetGlyphScale(1.0)
        display.SetPointLabelsVisibility(False)
        display.SetPropertiesLabelVisibility(False)
    node.SetNodeReferenceID("shape", add_model(f"{ball.name} shape", colour, opacity=0.6).GetID())
    nodes.set_note(node, "key", uuid.uuid4().hex)
    nodes.set_note(node, "ball", {"normal": ball.normal, "centre": None, "radius": None})
    follow_handles(node)
    return node


def set_radius(node: Any, radius: float) -> None:
    centre, rim = slicer.util.arrayFromMarkupsControlPoints(node, world=True)
    node.SetNthControlPointPositionWorld(1, *(centre + (rim - centre) * radius / np.linalg.norm(rim - centre)))
    follow_handles(node)


def follow_handles(node: Any) -> None:
    """Dragging the centre takes the rim along; dragging the rim resizes."""
    state = nodes.note(node, "ball")
    centre, rim = slicer.util.arrayFromMarkupsControlPoints(node, world=True)
    if state["centre"] and np.allclose(rim, state["rim"], atol=1e-3):
        if np.allclose(centre, state["centre"], atol=1e-3):
            return
        rim = rim + centre - state["centre"]
    if np.linalg.norm(rim - centre) < _SMALLEST_RADIUS_MM:
        rim = np.add(centre, (_SMALLEST_RADIUS_MM, 0, 0))
    radius = float(np.linalg.norm(rim - centre))
    nodes.set_note(node, "ball", state | {"centre": centre.tolist(), "rim": rim.tolist(), "radius": radius})
    node.SetNthControlPointPositionWorld(1, *rim)
    if node.GetNodeReference("shape"):
        node.GetNodeReference("shape").SetAndObservePolyData(ball_surface(centre, radius, state["normal"]))


def _ball(node: Any) -> Ball:
    follow_handles(node)
    state = nodes.note(node, "ball")
    return Ball(0, node.GetName(), tuple(state["centre"]), state["radius"], state["normal"] and tuple(state["normal"]))


def _lattice(mask: Volume) -> bytes:
    """Equal for masks whose voxels lie on one lattice."""
    phase = np.round(np.linalg.inv(mask.affine)[:3, 3], 2) % 1
    return (np.round([*mask.affine[:3, :3].ravel(), *phase], 2) + 0.0).tobytes()
