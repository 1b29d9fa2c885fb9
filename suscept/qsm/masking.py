"""The mask of a gradient-echo scan, found or given, and the checks of what it holds."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from suscept.anatomy.brain import find_brain
from suscept.anatomy.classical_mask import brain_mask, phase_coherence
from suscept.checks import Check, Grade, Remarks
from suscept.errors import InputError
from suscept.ops.tensors import to_array, to_tensor
from suscept.outcome import Step
from suscept.volume import Volume

# Two good masks of one brain differ by up to this much at the edge.
_SLACK_MM = 5.0
# In percent of a given mask. A brain with its skull and scalp has about 25 beyond the slack.
_BEYOND_FAIR = 4.0
_BEYOND_UNRELIABLE = 15.0
# In percent of the brain. Masks are often eroded, which the slack allows for.
_MISSED_FAIR = 25.0
_MISSED_UNRELIABLE = 70.0
# In an adult. A slab of 70 mm through the nuclei keeps their values, and one of 30 mm doubles the map's error.
_THIN_FAIR_MM = 70.0
_THIN_MM = 40.0
# The view cuts a mask where its last slice holds this share of the largest. A brainstem holds less.
_CUT_SHARE = 0.3


@dataclass(frozen=True)
class ScanMask:
    """`inside` is boolean, on the whole grid. `is_brain` says that a brain was recognised in the magnitude."""

    inside: Tensor
    step: Step
    remarks: Remarks
    is_brain: bool = False


def choose_mask(given: Volume | None, grid: Volume, signal: Tensor, magnitude: Tensor | None, start: str) -> ScanMask:
    """`signal` is (echo, i, j, k), a phase in radians or a field; `magnitude` is (i, j, k). Both lie on `grid`."""
    if given is not None:
        return _given_mask(given, grid, magnitude, signal.device)
    if start == "local-field" or (start == "total-field" and magnitude is None):
        return _where_filled(signal[0], grid, start)
    if magnitude is None:
        found = "There is no magnitude, so the mask rests on the phase alone."
        check = Check("mask-source", Grade.FAIR, found, "Check it, or give the magnitude.", about="magnitude")
        inside = brain_mask(None, _coherence(signal), grid.spacing)
        return ScanMask(inside, Step("Mask", "automatic"), Remarks.of(replace(check, evidence="brain_mask")))
    image = grid.like(to_array(magnitude))
    brain = find_brain(image, signal.device)
    if start == "phase" and not brain.recognised:
        # Only the classical method has use for the phase, which is costly to judge.
        brain = find_brain(image, signal.device, coherence=to_array(_coherence(signal)))
    inside = torch.from_numpy(brain.mask).to(signal.device)
    inside = inside & _measured(signal)
    checks = [replace(check, evidence="magnitude") for check in brain.remarks.checks]
    step = Step("Mask", "automatic", {"method": brain.step.method, **brain.step.parameters}, brain.step.weights)
    return ScanMask(inside, step, Remarks.of(*checks, *brain.remarks.notices), brain.recognised)


def slab_check(mask: Tensor, spacing: np.ndarray, scale: float) -> Check:
    """A source's field reaches far beyond it, so a view that cuts the object leaves the map too low."""
    cut_mm = []
    for axis in range(3):
        areas = np.count_nonzero(to_array(mask), tuple(other for other in range(3) if other != axis))
        if max(areas[0], areas[-1]) > _CUT_SHARE * areas.max():
            cut_mm.append(np.count_nonzero(areas) * float(spacing[axis]))
    if not cut_mm:
        return Check("slab-thickness", Grade.GOOD, "The view holds the whole object.")
    thickness = min(cut_mm)
    # The size of an object that is cut on every side is unknown, so it is taken for a person's brain.
    as_adult = thickness / (scale if len(cut_mm) < 3 else max(scale, 1))
    grade = Grade.below(as_adult, fair=_THIN_FAIR_MM, unreliable=_THIN_MM)
    found = f"The slab holds {thickness:.3g} mm of the object."
    if grade is not Grade.GOOD:
        found = f"The slab is thin: it holds {thickness:.3g} mm of the object, so the map reads too low."
    remedy = "Scan at least two thirds of the brain's height, with the region of interest in the middle."
    return Check("slab-thickness", grade, found, remedy, round(thickness, 1), "mm", evidence="magnitude")


def _coherence(phase: Tensor) -> Tensor:
    return phase_coherence(phase[1] - phase[0] if len(phase) > 1 else phase[0]) * phase.any(0)


def _measured(signal: Tensor) -> Tensor:
    """False where the scanner blanked the image. A lone zero is a value: whole hertz give many inside a head."""
    zero = signal[0] == 0
    for image in signal[1:]:
        zero &= image == 0
    if not zero.any():
        return ~zero
    # Blanks are solid: they fill squares of 3 x 3 voxels, and reach the edge of the view.
    square = np.ones((3, 3, 1), bool)
    parts, count = ndimage.label(ndimage.binary_opening(to_array(zero), square))
    blank = np.zeros(count + 1, bool)
    for axis in range(2):
        blank[parts.take([0, -1], axis)] = True
    blank[0] = False
    return torch.from_numpy(~blank[parts]).to(signal.device)


def _where_filled(field: Tensor, grid: Volume, start: str) -> ScanMask:
    filled = field != 0
    if start == "total-field":
        filled = torch.from_numpy(ndimage.binary_fill_holes(to_array(filled))).to(field.device)
    if filled.float().mean() > 0.95:
        raise InputError(
            f"{grid.name} fills its whole grid, so the brain cannot be told from it. Give a mask.", about="mask"
        )
    return ScanMask(filled, Step("Mask", "where the field is not zero"), Remarks())


def _given_mask(given: Volume, grid: Volume, magnitude: Tensor | None, device: torch.device) -> ScanMask:
    placed = replace(given, array=_binary(given.array).astype(np.uint8)).matched_to(grid, order=0)
    inside = placed.array > 0
    mask = ScanMask(to_tensor(inside, device) > 0, Step("Mask", "given"), placed.remarks)
    if magnitude is None or not inside.any():
        return mask
    try:
        brain = find_brain(grid.like(to_array(magnitude)), device)
    except InputError:
        # That is why a mask was given.
        return mask
    if not brain.recognised or brain.remarks.grade is not Grade.GOOD:
        return mask
    scale = 1 / float(str(brain.step.parameters.get("enlargement", 1)))
    check = _comparison(inside, brain.mask, grid.spacing / scale)
    return replace(mask, remarks=mask.remarks + Remarks.of(check), is_brain=True)


def _binary(values: np.ndarray) -> np.ndarray:
    """A probability or a resampled mask ends at half its top value. A label map ends at zero."""
    top = float(values.max())
    if top <= 1:
        return values >= 0.5
    # A soft mask is at its top nearly everywhere, but for a rim of many levels.
    inside = values[values > 0]
    is_soft = (inside > 0.9 * top).mean() > 0.25 and len(np.unique(inside[::7])) > 8
    return values >= top / 2 if is_soft else values > 0


def _comparison(given: np.ndarray, brain: np.ndarray, spacing: np.ndarray) -> Check:
    """`spacing` is in the millimetres of a human head."""
    strides = np.maximum(_SLACK_MM / 2 // spacing, 1).astype(int)
    given = given[:: strides[0], :: strides[1], :: strides[2]]
    brain = brain[:: strides[0], :: strides[1], :: strides[2]]

    def percent_beyond(mask: np.ndarray, other: np.ndarray) -> float:
        if not mask.any() or not other.any():
            return 100.0
        return 100 * float((ndimage.distance_transform_edt(~other, spacing * strides)[mask] > _SLACK_MM).mean())

    beyond = percent_beyond(given, brain)
    missed = percent_beyond(brain, given)
    too_wide = Grade.above(beyond, fair=_BEYOND_FAIR, unreliable=_BEYOND_UNRELIABLE)
    too_small = Grade.above(missed, fair=_MISSED_FAIR, unreliable=_MISSED_UNRELIABLE)
    if too_small.severity > too_wide.severity:
        grade = too_small
        figure = missed
        found = f"The given mask leaves out {missed:.0f} % of the brain, which lowers the map."
    else:
        grade = too_wide
        figure = beyond
        found = f"The given mask is not that of this brain: {beyond:.0f} % of it lies well outside."
    if grade is Grade.GOOD:
        found = "The given mask fits the brain in the magnitude."
    remedy = "Give a mask of the whole brain in this scan, or none."
    return Check("brain-mask", grade, found, remedy, round(figure, 1), "%", "mask", "magnitude")
