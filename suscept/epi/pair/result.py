"""The images that an estimate gives, and their way back to the first scan's own grid."""

from dataclasses import dataclass

import torch
from torch import Tensor

from suscept.epi.outcome import Correction, tuning_of
from suscept.epi.pair.cosines import Cosines
from suscept.epi.pair.measures import Unwarped
from suscept.epi.pair.prepared import PreparedPair
from suscept.epi.pair.problem import Estimate, PairProblem
from suscept.epi.unwarp import jacobian_of, moved_sideways, restore, unwarp
from suscept.ops.sampling import cubic_affine
from suscept.ops.tensors import to_array, to_tensor
from suscept.volume import Volume


@dataclass(frozen=True, kw_only=True)
class EpiResult(Correction):
    """A pair's. `corrected` is restored from both scans by least squares.

    `unreliable` is where the field reaches its limit of steepness. `second` has its gain matched to `first`.
    """

    corrected_first: Volume
    corrected_second: Volume
    difference_before: Volume
    difference_after: Volume
    second: Volume


@dataclass(frozen=True)
class CorrectedImages:
    """On the prepared pair's whole grid and scale: restored from both scans, and each corrected alone."""

    restored: Tensor
    first: Tensor
    second: Tensor


def unwarped(problem: PairProblem, estimate: Estimate) -> Unwarped:
    """Both scans corrected one by one, on the problem's grid."""
    scans, shifts = _placed(problem, estimate)
    first, second = [unwarp(scan, shift) for scan, shift in zip(scans, shifts)]
    gain = _gain(estimate, first, second)
    return Unwarped(scans[1], first, second * gain, gain)


def corrected_images(prepared: PreparedPair, estimate: Estimate, jacobian: bool) -> tuple[CorrectedImages, Unwarped]:
    """The result's images, and their part in the box. Without `jacobian` the single ones keep their intensities."""
    box = prepared.box
    scans, shifts = _placed(prepared.whole, prepared.widened(estimate))
    first, second = [unwarp(scan, shift) for scan, shift in zip(scans, shifts)]
    matching = _gain(estimate, first[box], second[box])
    inside = Unwarped(scans[1][box], first[box], second[box] * matching, matching)
    # A clean pair keeps one gain, so that its images stay as they were scanned.
    is_uneven = estimate.brightness is not None and estimate.brightness.is_uneven
    gain = prepared.padded(matching[None])[0] if is_uneven else first.new_tensor(estimate.gain).expand_as(first)
    second *= gain
    if prepared.pair.undistorted_partner:
        # Such a partner is often synthetic or of another contrast, so none of it may enter the image.
        restored = first.clamp(min=0)
    else:
        restored = (first + second) / 2
        lines = (slice(None), *box[1:])
        restored[lines] = restore(
            [scan[lines] for scan in scans],
            [shift[lines] for shift in shifts],
            [first[lines], second[lines]],
            [gain.new_ones(()), gain[lines]],
        )
    if not jacobian:
        first = unwarp(scans[0], shifts[0], jacobian=False)
        second = unwarp(scans[1], shifts[1], jacobian=False) * gain
    return CorrectedImages(restored, first, second), inside


def _placed(problem: PairProblem, estimate: Estimate) -> tuple[list[Tensor], list[Tensor]]:
    """Both scans with every movement undone but that along PE, and their shifts along it."""
    scans = [problem.first, problem.second]
    shifts = [estimate.shift, -problem.ratio * estimate.shift]
    if estimate.motion:
        scans[1] = cubic_affine(scans[1], estimate.motion.matrix(problem.spacing, problem.pivot))
    if estimate.sideways is not None:
        scans[0] = moved_sideways(scans[0], shifts[0], estimate.sideways)
        scans[1] = moved_sideways(scans[1], shifts[1], -problem.ratio * estimate.sideways)
    return scans, shifts


def _gain(estimate: Estimate, first: Tensor, second: Tensor) -> Tensor:
    """For each voxel of the problem's grid."""
    brightness = estimate.brightness
    if brightness is None:
        return torch.ones_like(first)
    return brightness.factor(first, second, Cosines(first.shape, brightness.waves.shape, first.device))[0]


def stored_result(
    prepared: PreparedPair, estimate: Estimate, images: CorrectedImages, unreliable: Tensor, t1: Volume | None
) -> EpiResult:
    """Every image in the first scan's stored order and units. The record's fields are left to the caller."""
    pair = prepared.pair
    estimate = prepared.widened(estimate)

    def stored(values: Tensor, unit: str = "a.u.", **metadata: object) -> Volume:
        return pair.first.like(pair.order.inverse.reorder(to_array(values)), Units=unit, **metadata)

    components = estimate.shift[None]
    if estimate.sideways is not None:
        components = torch.cat([components, estimate.sideways])
    to_world = to_tensor(prepared.grid.affine[:3, : len(components)], components.device)
    shift = -estimate.shift if pair.order.flipped[0] else estimate.shift
    field_hz = None
    if pair.readout_times:
        sign = pair.encoding.sign or 1
        field_hz = stored(shift * (sign / pair.readout_times[0]), "Hz")
    first = prepared.whole.first * prepared.scale
    second = prepared.whole.second * (prepared.scale * estimate.gain)
    corrected_first = images.first * prepared.scale
    corrected_second = images.second * prepared.scale
    return EpiResult(
        corrected=stored(images.restored * prepared.scale),
        corrected_first=stored(corrected_first),
        corrected_second=stored(corrected_second),
        shift=stored(shift, "voxels", **pair.metadata(0), **tuning_of(pair.first)),
        field_hz=field_hz,
        displacement=stored(components.movedim(0, -1) @ to_world.T, "mm"),
        difference_before=stored(first - second),
        difference_after=stored(corrected_first - corrected_second),
        jacobian=stored(jacobian_of(estimate.shift), "ratio"),
        unreliable=stored(unreliable, "mask"),
        first=stored(first, "a.u.", **pair.metadata(0)),
        second=stored(second, "a.u.", **pair.metadata(1)),
        t1=None if t1 is None else stored(to_tensor(t1.array)),
    )
