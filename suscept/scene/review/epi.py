"""The ways to look at a corrected pair, at a scan that was corrected from its T1, and at a corrected series."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import slicer
from nibabel.affines import from_matvec
from scipy import ndimage

from suscept.acquisition import Encoding
from suscept.measure.display import Look, head_of
from suscept.scene.brain_surface import aim_at_surface, glass_brain, painted_brain
from suscept.scene.extremes import show_extremes, telling_level
from suscept.scene.i18n import tr as _
from suscept.scene.layouts import FOUR_UP, THREE_BY_TWO, TWO_BY_TWO
from suscept.scene.models import add_model, isosurface
from suscept.scene.mrml import ModelNode, Point, TransformNode
from suscept.scene.review.view import ReviewView, layers_of, overlay_in_head, show_four_up, show_outline
from suscept.scene.runs import SceneRun
from suscept.scene.slice_state import slice_logic
from suscept.scene.transforms import Drawing, add_transform, show_transform
from suscept.scene.views import Slot, Views, orthogonal, show_in_passing
from suscept.volume import Volume

# The two planes in which an axis of the scanner lies.
_PLANES_ALONG = (("Axial", "Coronal"), ("Axial", "Sagittal"), ("Coronal", "Sagittal"))
_OUTLINE_COLOURS = {"first": (0.9, 0.45, 0.0), "corrected": (0.0, 0.8, 0.6)}
# The brain's edge is where the signal has fallen about half way from the tissue's.
_EDGE_LEVEL = 0.55
# The largest shift is a rare extreme. Colours that reach this share of it show the rest too.
_SHARE_OF_LARGEST = 0.6
# Muscle and scalp have no point deeper than this below their own surface.
_THICKEST_SCALP_MM = 12
_DIFFERENCE_OPACITY = 0.75
# From the front left and a little below, where the sinuses and the ears bend the field most.
_FROM_BELOW = (-0.66, 0.68, -0.32)


def _encoding_axis(run: SceneRun) -> int:
    """A stored axis. Most scans are encoded along j."""
    for name in ("shift", "first"):
        encoding = Encoding.of(run.volume(name)) if run.get(name) else None
        if encoding:
            return encoding.axis
    return 1


def _two_planes(run: SceneRun) -> tuple[str, str]:
    """Those in which the distortion shows."""
    direction = run.volume("corrected").directions[:, _encoding_axis(run)]
    return _PLANES_ALONG[int(np.abs(direction).argmax())]


def _side_by_side(names: Sequence[str], run: SceneRun, views: Views, point: Point) -> None:
    slots = [Slot(run.get(name), plane) for plane in _two_planes(run) for name in names]
    views.show(THREE_BY_TWO if len(names) == 3 else TWO_BY_TWO, slots, point)


def _flicker(pairs: Sequence[tuple[str, str]], run: SceneRun, views: Views, point: Point) -> None:
    slots = []
    for plane in _two_planes(run):
        slots += [Slot(run.get(one), plane, alternate=run.get(other)) for one, other in pairs]
    views.show(TWO_BY_TWO, slots, point)


def _difference(run: SceneRun, views: Views, point: Point) -> None:
    overlays = [run.get("difference_before"), run.get("difference_after")]
    slots = []
    for plane in _two_planes(run):
        slots += [Slot(run.get("corrected"), plane, overlay, _DIFFERENCE_OPACITY) for overlay in overlays]
    views.show(TWO_BY_TWO, slots, point)


def _corrected(run: SceneRun, views: Views, point: Point) -> None:
    show_four_up(run, "corrected", views, point)


def _field(run: SceneRun, views: Views, point: Point) -> None:
    look = Look(_("Field in the head"), "berlin")
    overlay = overlay_in_head(run, "field", "corrected", look, lambda: run.volume("field_hz"))
    show_four_up(run, "corrected", views, point, overlay)


def _shift(run: SceneRun, views: Views, point: Point) -> None:
    def millimetres() -> Volume:
        shift = run.volume("shift")
        return shift.like(shift.array * shift.spacing[_encoding_axis(run)], Units="mm")

    def painted() -> ModelNode:
        shift = millimetres()
        distance = shift.like(np.abs(shift.array), Units="mm")
        return painted_brain(_brain_of(run), distance, Look("", "viridis"), _("{run}: brain").format(run=run.title))

    overlay = overlay_in_head(run, "shift", "corrected", Look(_("Shift in the head"), "berlin"), millimetres)
    show_four_up(run, "corrected", views, point, overlay, in_3d=())
    surface = run.derived("painted brain", painted)
    show_in_passing(surface.GetDisplayNode())
    legend = slicer.vtkSlicerColorLogic.GetColorLegendDisplayNode(surface)
    if legend is not None:
        show_in_passing(legend)
    aim_at_surface(surface, _FROM_BELOW)


def _difference_in_3d(name: str, run: SceneRun, views: Views, point: Point) -> None:
    views.show(FOUR_UP, orthogonal(*layers_of(run, name), _DIFFERENCE_OPACITY), point)
    title = _("{run}: translucent brain").format(run=run.title)
    brain = _brain_of(run)
    surface = run.derived("glass brain", lambda: glass_brain(brain, title))
    show_in_passing(surface.GetDisplayNode())
    inside = brain.array > 0
    before = run.volume("difference_before")
    shown = run.volume(name)
    # One level for both, so that what is left can be seen against what there was.
    show_extremes(shown.like(shown.array * inside), telling_level(before.like(before.array * inside)))
    aim_at_surface(surface)


def _brain_of(run: SceneRun) -> Volume:
    """The run's own mask if it has one. Else the bright part, without what hangs on it by thin bridges."""
    if run.get("brain_mask"):
        return run.volume("brain_mask")
    image = run.volume("corrected")
    bright = ndimage.binary_fill_holes(image.array > image.array.mean())
    parts = ndimage.label(ndimage.distance_transform_edt(bright, image.spacing) > _THICKEST_SCALP_MM)[0]
    core = parts == np.bincount(parts.ravel(), minlength=2)[1:].argmax() + 1
    if not core.any():
        return image.like(bright)
    return image.like(bright & (ndimage.distance_transform_edt(~core, image.spacing) <= _THICKEST_SCALP_MM + 2))


def _transform(drawing: Drawing, run: SceneRun, views: Views, point: Point) -> None:
    def in_head() -> TransformNode:
        field = run.volume("displacement")
        inside = head_of(run.volume("corrected").array)[..., None]
        # Beyond its grid a transform repeats its edge, so that edge is made zero.
        values = np.pad(field.array * inside, [(1, 1), (1, 1), (1, 1), (0, 0)])
        wider = Volume(values, field.affine @ from_matvec(np.eye(3), [-1, -1, -1]))
        return add_transform(wider, _("{run}: displacement in the head").format(run=run.title))

    show_four_up(run, "corrected", views, point)
    # A grid would tear where the head's edge cuts the displacement off.
    node = run.get("displacement") if drawing == "grid" else run.derived("displacement in head", in_head)
    sagittal = slice_logic("Yellow")
    if sagittal is not None:
        show_transform(node, drawing, run.record.quality["largest_shift_mm"], sagittal.GetSliceNode())


def _components(run: SceneRun, views: Views, point: Point) -> None:
    def component(axis: int) -> Volume:
        field = run.volume("displacement")
        return field.like(field.array[..., axis], Units="mm")

    reach = float(f"{_SHARE_OF_LARGEST * run.record.quality['largest_shift_mm']:.2g}") or 1.0
    overlays = []
    for axis, title in enumerate((_("To the right"), _("To the front"), _("To the top"))):
        look = Look(title, "berlin", (-reach, reach))
        overlays.append(overlay_in_head(run, title, "corrected", look, partial(component, axis)))
    slots = [Slot(run.get("corrected"), plane, overlay) for plane in _two_planes(run) for overlay in overlays]
    views.show(THREE_BY_TWO, slots, point)


def _with_unreliable(name: str, run: SceneRun, views: Views, point: Point) -> None:
    look = run.job.output(name).look
    overlay = overlay_in_head(run, name, "corrected", look, lambda: run.volume(name))
    show_four_up(run, "corrected", views, point, overlay)
    if run.get("unreliable"):
        show_outline(run, "unreliable")


def _on_t1(run: SceneRun, views: Views, point: Point) -> None:
    corrected = run.volume("corrected").array
    level = _EDGE_LEVEL * float(np.median(corrected[corrected > corrected.mean()]))

    def outline(name: str) -> ModelNode:
        image = run.job.output(name).look.title
        node = add_model(_("{run}: outline of {image}").format(run=run.title, image=image), _OUTLINE_COLOURS[name])
        node.SetAndObservePolyData(isosurface(run.volume(name), level))
        node.GetDisplayNode().SetVisibility3D(False)
        return node

    show_four_up(run, "t1", views, point)
    for name in _OUTLINE_COLOURS:
        show_in_passing(run.derived(f"{name} outline", partial(outline, name)).GetDisplayNode())


_PAIR = ("first", "second", "corrected")
_SINGLE = ("first", "corrected", "t1")
_FIELD = ReviewView(
    _("Field (Hz)"), _field, ("corrected", "field_hz"), _("The off-resonance field."), _("It needs the readout time.")
)
_SHIFT = ReviewView(
    _("Shift (mm)"),
    _shift,
    ("corrected", "shift"),
    _("How far the first scan's signal lay from its place."),
    evidence=("shift",),
)
_ON_T1 = ReviewView(
    _("On T1"),
    _on_t1,
    ("corrected", "first", "t1"),
    _("The brain's edge before (orange) and after (green)."),
    _("It needs a run with a T1."),
    evidence=("t1",),
)
_TRANSFORM_VIEWS = [
    ReviewView(
        _("Arrows"),
        partial(_transform, "glyphs"),
        ("corrected", "displacement"),
        _("The transform, which shows how the correction moves tissue. Yellow moves most."),
    ),
    ReviewView(
        _("Grid"),
        partial(_transform, "grid"),
        ("corrected", "displacement"),
        _("A grid, which shows how the correction moves tissue. Yellow moves most."),
    ),
    ReviewView(
        _("Contours"),
        partial(_transform, "contours"),
        ("corrected", "displacement"),
        _("Lines of equal displacement, from a fifth (blue) to four fifths (green) of the largest."),
    ),
    ReviewView(
        _("Components"),
        _components,
        ("corrected", "displacement"),
        _("The displacement along each of the scanner's axes."),
    ),
    ReviewView(
        _("Jacobian"),
        partial(_with_unreliable, "jacobian"),
        ("corrected", "jacobian"),
        _("Blue: the first scan was squeezed. Red: stretched. Do not trust the outlined voxels."),
        evidence=("jacobian", "unreliable"),
    ),
]

PAIR_VIEWS = [
    ReviewView(
        _("Side by side"),
        partial(_side_by_side, _PAIR),
        _PAIR,
        _("Left and middle: the two scans. Right: restored from both."),
        evidence=("first", "second"),
    ),
    ReviewView(
        _("Flicker"),
        partial(_flicker, [("first", "second"), ("corrected_first", "corrected_second")]),
        (*_PAIR, "corrected_first", "corrected_second"),
        _("Left: before. Right: after, which should stand still."),
    ),
    ReviewView(
        _("Difference"),
        _difference,
        ("corrected", "difference_before", "difference_after"),
        _("Left: before. Right: after, on the same scale."),
        evidence=("difference_before", "difference_after"),
    ),
    _SHIFT,
    ReviewView(_("Corrected"), _corrected, ("corrected",), _("The image restored from both scans.")),
    _FIELD,
    *_TRANSFORM_VIEWS,
    ReviewView(
        _("Before, in 3D"),
        partial(_difference_in_3d, "difference_before"),
        ("corrected", "difference_before"),
        _("Where the two scans differed most."),
    ),
    ReviewView(
        _("After, in 3D"),
        partial(_difference_in_3d, "difference_after"),
        ("corrected", "difference_before", "difference_after"),
        _("Where they still differ that much. Little should be left."),
    ),
    _ON_T1,
]

SINGLE_VIEWS = [
    ReviewView(
        _("Side by side"),
        partial(_side_by_side, _SINGLE),
        _SINGLE,
        _("Left: the scan. Middle: corrected. Right: the T1, whose shape it should now have."),
        evidence=("first",),
    ),
    ReviewView(
        _("Flicker"),
        partial(_flicker, [("first", "t1"), ("corrected", "t1")]),
        _SINGLE,
        _("Against the T1. Left: before. Right: after, which should stand still."),
    ),
    _ON_T1,
    _SHIFT,
    ReviewView(
        _("Expected error"),
        partial(_with_unreliable, "uncertainty"),
        ("corrected", "uncertainty"),
        _("How far off the shift is likely to be. Do not trust the outlined voxels."),
        evidence=("uncertainty",),
    ),
    ReviewView(_("Corrected"), _corrected, ("corrected",), _("The scan, corrected from the T1.")),
    _FIELD,
    *_TRANSFORM_VIEWS,
]

SERIES_VIEWS = [
    ReviewView(
        _("Side by side"),
        partial(_side_by_side, ("first", "corrected")),
        ("corrected", "first"),
        _("One volume of the series. Left: before. Right: after."),
        evidence=("first", "corrected"),
    ),
    ReviewView(
        _("Flicker"),
        partial(_flicker, [("first", "corrected"), ("corrected", "")]),
        ("corrected", "first"),
        _("Left: before and after in turn, which shows what moved. Right: after."),
    ),
    ReviewView(
        _("Shift (mm)"),
        _shift,
        ("corrected", "shift"),
        _("How far the series' signal lay from its place."),
        evidence=("shift",),
    ),
    _FIELD,
    ReviewView(_("Corrected"), _corrected, ("corrected",), _("The corrected series' first volume.")),
]
