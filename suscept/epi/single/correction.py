"""The whole correction of one scan: align the T1, match the two, correct the image, check."""

import time
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from suscept import progress
from suscept.checks import Remarks
from suscept.epi.measured.extension import extended
from suscept.epi.outcome import Correction, tuning_of
from suscept.epi.pair.problem import STEEPEST, without_folds
from suscept.epi.single import checks, measures
from suscept.epi.single.matching import Matched
from suscept.epi.single.network import MatchingNetwork
from suscept.epi.single.offset import centred
from suscept.epi.single.placing import best_match, placed_t1
from suscept.epi.single.reading import SingleScan
from suscept.epi.single.reference import Reference
from suscept.epi.single.rivals import Rivals
from suscept.epi.unwarp import jacobian_of, unwarp
from suscept.learning.models import Model, load_model
from suscept.methods import weights_of
from suscept.ops.filters import gaussian, resize
from suscept.ops.tensors import to_array, to_tensor
from suscept.outcome import Plain, Step
from suscept.volume import Volume

# Voxels whose expected error is larger are marked.
_UNRELIABLE_MM = 2.5


@dataclass(frozen=True, kw_only=True)
class SingleResult(Correction):
    """`uncertainty` is the error that the network expects in the shift, in millimetres; zero outside the brain."""

    uncertainty: Volume


def correct_single(scan: SingleScan, model_name: str, device: torch.device, *, jacobian: bool) -> SingleResult:
    """`model_name` is a shipped model's name or a model file."""
    started = time.perf_counter()
    model: Model[MatchingNetwork] = load_model(model_name, device)
    ordered = scan.order.apply(scan.image)
    with progress.span("Finding the T1's brain", 0.1, 0.25):
        reference = Reference(scan.t1, device)
    with progress.span("Matching the scan to the T1", 0.25, 0.75):
        matched = centred(best_match(ordered, scan.sign, reference, model))
    findings = measures.findings(matched)
    with progress.span("Trying other directions", 0.75, 0.95):
        rivals = Rivals.of(scan, reference, model, matched.to_t1, findings)
    is_straight = checks.shows_no_distortion(findings)
    shift = _on_scan_grid(matched, ordered) * (0 if is_straight else 1)
    in_brain = resize(matched.brain, ordered.shape) > 0.5
    result = _stored(scan, matched, shift, in_brain, jacobian)

    weights = weights_of(model_name)
    inputs: dict[str, Plain] = {
        "phase_encoding": str(scan.encoding),
        "first": scan.note,
        "readout_seconds": scan.readout_seconds,
    }
    steps = (
        Step("Input", "one scan and a T1", inputs),
        Step("Field", weights.name, {"voxel_mm": model.settings.voxel_mm}, weights),
        Step("Restoration", "the first scan alone", {"interpolation": "cubic", "jacobian": jacobian}),
    )
    largest = float((shift * in_brain).abs().max())
    quality = findings.figures() | {
        "largest_shift_voxels": round(largest, 3),
        "largest_shift_mm": round(largest * float(ordered.spacing[0]), 3),
        "voxels_at_limit": int(result.unreliable.array.sum()),
    }
    notice = "The scan shows no distortion that the T1 can tell from noise, so it was left as it is."
    return replace(
        result,
        steps=steps,
        quality=quality,
        remarks=Remarks.of(scan.remarks, checks.judged(scan, findings, rivals), notice if is_straight else None),
        acquisitions={"first": scan.acquisition},
        seconds=time.perf_counter() - started,
    )


def _on_scan_grid(matched: Matched, ordered: Volume) -> Tensor:
    """In the scan's own voxels, carried on smoothly beyond the brain, and without folds."""
    smooth = extended(matched.shift, matched.brain + 1e-9, matched.grid.spacing)
    voxels = resize(smooth, ordered.shape) * (ordered.shape[0] / matched.grid.shape[0])
    # Interpolation to finer voxels leaves kinks, which the Jacobian would show as stripes.
    enlargement = matched.grid.spacing / ordered.spacing
    return without_folds(gaussian(voxels, np.maximum(enlargement - 1, 0) ** 0.5 / 2), STEEPEST)


def _stored(scan: SingleScan, matched: Matched, shift: Tensor, in_brain: Tensor, jacobian: bool) -> SingleResult:
    """Every image in the scan's stored order and units."""
    order = scan.order
    ordered = order.apply(scan.image)

    def stored(values: Tensor, unit: str = "a.u.", **metadata: object) -> Volume:
        return scan.image.like(order.inverse.reorder(to_array(values)), Units=unit, **metadata)

    first = to_tensor(ordered.array, shift.device)
    along_index = -shift if order.flipped[0] else shift
    field_hz = None
    if scan.readout_seconds:
        field_hz = stored(along_index * (scan.encoding.sign / scan.readout_seconds), "Hz")
    uncertainty = resize(matched.doubt, ordered.shape) * float(matched.grid.spacing[0]) * in_brain
    return SingleResult(
        corrected=stored(unwarp(first, shift, jacobian=jacobian).clamp(min=min(float(first.min()), 0))),
        shift=stored(along_index, "voxels", **scan.metadata(), **tuning_of(scan.image)),
        field_hz=field_hz,
        displacement=stored(shift[..., None] * to_tensor(ordered.affine[:3, 0], shift.device), "mm"),
        jacobian=stored(jacobian_of(shift), "ratio"),
        unreliable=stored(uncertainty > _UNRELIABLE_MM, "mask"),
        uncertainty=stored(uncertainty, "mm"),
        first=stored(first, "a.u.", **scan.metadata()),
        t1=scan.image.like(placed_t1(scan.t1, matched.to_t1, scan.image).array, Units="a.u."),
    )
