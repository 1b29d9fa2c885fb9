"""The ways to look at a reconstruction, in the order of its steps."""

from functools import partial
from typing import Any

import numpy as np
from scipy import ndimage

from suscept.measure.display import nuclei_level
from suscept.measure.regions import segments_from
from suscept.scene.models import add_model, isosurface, render_veins_and_nuclei
from suscept.scene.review import ReviewView, set_in_passing
from suscept.scene.runs import Run
from suscept.scene.segments import add_segmentation
from suscept.scene.views import Views, aim_camera, orthogonal

_SURFACE_PPM = 0.07


def starting_point(run: Run) -> np.ndarray:
    return nuclei_level(run.volume("mask"))


def editable_mask(run: Run) -> Any:
    def make() -> Any:
        mask = run.volume("brain_mask")
        segments = segments_from(mask.like(mask.array.astype(int)), {1: "Brain"})
        return add_segmentation(segments, f"{run.title}: editable mask", mask, run.get("brain_mask"))

    return run.derived("editable mask", make)


def _aim(run: Run) -> None:
    aim_camera(starting_point(run), 1.15 * (run.record["quality"]["mask_ml"] * 1000 / 4.19) ** (1 / 3))


def _image(name: str, run: Run, views: Views, point: Any) -> None:
    views.show("four-up", orthogonal(run.get(name)), point, in_3d=(0, 1, 2))
    _aim(run)


def _map(overlay: str, run: Run, views: Views, point: Any) -> None:
    def surface() -> Any:
        chi, node = run.volume("chi"), add_model(f"{run.title}: above {_SURFACE_PPM} ppm", (0.95, 0.7, 0.35))
        node.SetAndObservePolyData(isosurface(chi.like(ndimage.gaussian_filter(chi.array, 0.6)), _SURFACE_PPM))
        node.GetDisplayNode().SetVisibility2D(False)
        return node

    views.show("four-up", orthogonal(run.get("chi"), run.get(overlay), 0.75), point)
    set_in_passing(run.derived("surface", surface))
    _aim(run)


def _mask(run: Run, views: Views, point: Any) -> None:
    _image("magnitude" if run.get("magnitude") else "total_field", run, views, point)
    set_in_passing(editable_mask(run))


def _rendered(run: Run, views: Views, point: Any) -> None:
    views.show("four-up", orthogonal(run.get("chi")), point)
    render_veins_and_nuclei(run.get("chi"))
    _aim(run)


def _step(
    title: str, name: str, caption: str, unavailable: str = "It needs a run from phase and magnitude."
) -> ReviewView:
    return ReviewView(title, partial(_image, name), (name, "mask"), caption, unavailable)


VIEWS = [
    ReviewView("Map", partial(_map, ""), ("chi", "mask"), "Iron and veins are bright, myelin and calcium dark."),
    ReviewView(
        "Veins and nuclei",
        _rendered,
        ("chi", "mask"),
        "A volume rendering: nuclei in amber, and veins, which are higher, in blue.",
    ),
    ReviewView(
        "Residual",
        partial(_map, "residual"),
        ("chi", "residual", "mask"),
        "The field that the map does not explain. Anatomy here was lost or invented.",
    ),
    _step("Magnitude", "magnitude", "The echoes combined.", "It needs a magnitude."),
    ReviewView(
        "Mask",
        _mask,
        ("brain_mask", "total_field", "mask"),
        "It should hold the brain and no skull. Edit it, choose it as the mask, and run again.",
    ),
    _step("Wrapped phase", "phase", "The last echo.", "It needs a run from phase."),
    _step("Total field", "total_field", "Unwrapped and combined. It should have no steps."),
    _step("Local field", "local_field", "Without the background. It should show no broad glow."),
    _step("SWI", "swi", "The magnitude, with veins darkened by the phase."),
    _step("minIP", "minip", "The darkest SWI value within 10 mm."),
    _step("R2*", "r2star", "How fast the signal decays.", "It needs the magnitudes of two echoes."),
]
