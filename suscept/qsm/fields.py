"""Every step before the inversion: mask, unwrapping, echo combination and background removal."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import torch
from torch import Tensor

from suscept import progress
from suscept.checks import Remarks
from suscept.constants import HZ_PER_PPM_PER_TESLA
from suscept.errors import InputError
from suscept.methods import Method
from suscept.ops.tensors import percentile, to_array, to_tensor
from suscept.ops.unwrapping import centred, wrapped
from suscept.outcome import Plain, Step
from suscept.qsm.derived.relaxation import Decay, relaxation_rate
from suscept.qsm.derived.venography import minimum_projection, susceptibility_weighted
from suscept.qsm.masking import choose_mask, slab_check
from suscept.qsm.phase.echoes import Echoes
from suscept.qsm.phase.findings import phase_remarks
from suscept.qsm.phase.model import TotalField, total_field
from suscept.qsm.phase.processing import filter_check, interpolation_check
from suscept.qsm.phase.unwrapping import wrap_span
from suscept.qsm.problem import Field
from suscept.qsm.reading.scan import Scan
from suscept.volume import AxisOrder, Volume, bounding_box

_FEWEST_SLICES = 4
_FEWEST_VOXELS = 200
# Air fills more of a view than this, and its noise is the same in every echo. In a view that is all tissue the first
# echo is the brightest, but not by this factor.
_BACKGROUND_PERCENTILE = 15
_BRIGHT_BACKGROUND = 3.0
_HARMLESS_BACKGROUND = 0.02


@dataclass(frozen=True)
class Fields:
    """One orientation, ready to invert.

    Attributes:
        grid: The whole image in the order closest to RAS, which `order` gives. `local` fills `box` of it.
        images: Finished outputs, in the file's own order.
        is_brain: Whether a brain was recognised, so that the map can be held to what brains look like.
        decay: In the box, if the magnitudes of two echoes were measured.
    """

    local: Field
    grid: Volume
    order: AxisOrder
    box: tuple[slice, ...]
    images: dict[str, Volume]
    steps: tuple[Step, ...] = ()
    remarks: Remarks = field(default_factory=Remarks)
    is_brain: bool = False
    decay: Decay | None = None

    def stored(self, values: Tensor, unit: str, **facts: str) -> Volume:
        """A copy of a tensor that fills the box or the whole grid, as an image in the file's own order."""
        given = to_array(values)
        array = np.zeros(self.grid.shape + given.shape[3:], given.dtype)
        array[... if given.shape[:3] == self.grid.shape else self.box] = given
        return self.order.inverse.apply(self.grid.like(array, Units=unit, **facts))

    def extended(self, *steps: Step, remarks: Remarks | None = None, **images: Volume) -> "Fields":
        """With what a further stage did, said and made."""
        said = Remarks.of(self.remarks, remarks)
        return replace(self, steps=(*self.steps, *steps), remarks=said, images=self.images | images)


@dataclass(frozen=True)
class _Measured:
    """A scan's images, on the whole grid.

    Attributes:
        signal: (echo, i, j, k): the phase in radians, or one field in ppm.
        magnitudes: (echo, i, j, k), about 1 in bright tissue.
        combined: Their RMS over the echoes.
        unit: What a magnitude of 1 was in the file.
    """

    signal: Tensor
    magnitudes: Tensor | None = None
    combined: Tensor | None = None
    unit: float = 1.0


def prepare_fields(
    scan: Scan,
    mask: Volume | None,
    start: str,
    unwrap: Method,
    background: Method,
    options: Mapping[str, Plain],
    device: torch.device,
) -> Fields:
    """The local field of a scan, which holds what `start` says. `options` are those of the background's removal."""
    order = AxisOrder.canonical(scan.signal)
    measured = _on_device(scan, order, device)
    with progress.span("Finding the brain", 0, 0.15):
        fields = _masked(scan, measured, mask, start, order)
    if start == "phase":
        with progress.span("Unwrapping and combining echoes", 0.15, 0.65):
            fields = _from_phase(fields, scan, measured, unwrap)
    if start == "total-field":
        fields = _without_wraps(fields, unwrap, measured.signal[0])
    fields = fields.extended(total_field=fields.stored(fields.local.values, "ppm"))
    if start == "local-field":
        return fields
    total = fields.local
    with progress.span("Removing the background field", 0.65, 0.9):
        fields = replace(fields, local=background(total, options=options))
    fields = fields.extended(Step("Background removal", background.name, options))
    if start == "phase" and measured.combined is not None:
        fields = _with_venograms(fields, scan, measured.combined * measured.unit, total)
    return fields


def _on_device(scan: Scan, order: AxisOrder, device: torch.device) -> _Measured:
    if min(scan.signal.shape) < _FEWEST_SLICES:
        raise InputError(
            f"{scan.signal.name} is {min(scan.signal.shape)} voxels thick. A dipole's field reaches through slices, so "
            f"QSM needs a volume of at least {_FEWEST_SLICES}, and many more to be right."
        )

    def echoes(array: np.ndarray) -> Tensor:
        return to_tensor(np.moveaxis(order.reorder(array), 3, 0), device)

    signal = echoes(scan.signal.array.reshape(*scan.signal.shape, -1))
    if scan.magnitude is None:
        return _Measured(signal)
    magnitudes = echoes(scan.magnitude)
    unit = float(percentile(magnitudes[0], 99).clamp(min=1e-3 * magnitudes.max()))
    magnitudes /= unit
    return _Measured(signal, magnitudes, _combined(magnitudes), unit)


def _combined(magnitudes: Tensor) -> Tensor:
    """The RMS over the echoes, without one whose background is so bright with noise that it would hide the head."""
    floors = [float(percentile(magnitude, _BACKGROUND_PERCENTILE)) for magnitude in magnitudes]
    bright = max(_BRIGHT_BACKGROUND * min(floors), _HARMLESS_BACKGROUND)
    clear = [magnitude for magnitude, floor in zip(magnitudes, floors) if floor <= bright]
    power = torch.zeros_like(magnitudes[0])
    for magnitude in clear:
        power.addcmul_(magnitude, magnitude, value=1 / len(clear))
    return power.sqrt_()


def _masked(scan: Scan, measured: _Measured, given: Volume | None, start: str, order: AxisOrder) -> Fields:
    """Its field is the first image as it was read."""
    grid = order.apply(scan.signal).header()
    mask = choose_mask(given, grid, measured.signal, measured.combined, start)
    brain = mask.inside
    if not scan.valid.all():
        brain = brain & (to_tensor(order.reorder(scan.valid), brain.device) > 0)
    if brain.count_nonzero() < _FEWEST_VOXELS:
        raise InputError(
            f"The mask of {grid.name} holds {int(brain.count_nonzero())} voxels. Give a mask of the brain.",
            about="mask",
        )
    box = bounding_box(to_array(brain), 1)
    inside = brain[box].contiguous()
    anatomy = None if measured.combined is None else measured.combined[box].contiguous()
    b0 = grid.directions.T @ scan.b0
    values = measured.signal[0][box] * inside
    weight = inside.float()
    if start == "total-field" and anatomy is not None:
        # A phase's noise grows as the signal falls, and the field's with it.
        weight *= (anatomy / percentile(anatomy[inside], 50).clamp(min=1e-20)).clamp(max=1)
    read = Field(values, inside, weight, grid.spacing, b0 / np.linalg.norm(b0), anatomy, whole_shape=grid.shape)
    fields = Fields(read, grid, order, box, {}, is_brain=mask.is_brain)
    images = {"brain_mask": fields.stored(inside, "mask")}
    if measured.combined is not None:
        images["magnitude"] = fields.stored(measured.combined * measured.unit, "a.u.")
    remarks = Remarks.of(scan.remarks, slab_check(inside, grid.spacing, read.length_scale), mask.remarks)
    return fields.extended(Step("Input", start, scan.facts), mask.step, remarks=remarks, **images)


def _from_phase(fields: Fields, scan: Scan, measured: _Measured, unwrap: Method) -> Fields:
    """Its field is the total field."""
    read = fields.local
    box = (slice(None), *fields.box)
    phase = measured.signal[box].contiguous()
    magnitude = torch.ones_like(phase[:1]) if measured.magnitudes is None else measured.magnitudes[box].contiguous()
    scale = read.length_scale
    numbers = tuple(range(len(phase)))
    echoes = Echoes(phase, magnitude.expand_as(phase), scan.echo_times, numbers, read.mask, read.spacing, scale)
    hertz_per_ppm = HZ_PER_PPM_PER_TESLA * scan.tesla
    total = total_field(
        echoes,
        hertz_per_ppm,
        unwrap,
        exact=unwrap.name == "exact",
        is_difference=scan.storage.is_difference,
    )
    remarks = Remarks.of(
        # A small phantom need not have a background field.
        filter_check(echoes, hertz_per_ppm) if fields.is_brain or scale == 1 else None,
        interpolation_check(echoes, total.faults.jitter),
        phase_remarks(total, echoes, fields.grid.cropped(fields.box)),
    )
    images = {"phase": fields.stored(wrapped(measured.signal[-1]), "rad")}
    if total.misfit is not None:
        images["echo_misfit"] = fields.stored(total.misfit, "rad")
    if len(magnitude) > 1:
        used = echoes.only([number for number in numbers if number not in total.faults.left_out])
        r2star = relaxation_rate(used.magnitude, used.seconds) * read.mask
        images["r2star"] = fields.stored(r2star, "1/s")
        fields = replace(fields, decay=Decay(r2star, used.seconds, scan.tesla))
    fields = replace(fields, local=replace(read, values=total.ppm, weight=total.weight))
    return fields.extended(Step("Unwrapping", unwrap.name), _fit_step(total, len(echoes)), remarks=remarks, **images)


def _without_wraps(fields: Fields, unwrap: Method, whole: Tensor) -> Fields:
    """A scanner's field map may be in hertz and still wrap. `whole` is the field on the whole grid."""
    total = fields.local
    height = wrap_span(total.values, total.mask, float(whole.max() - whole.min()))
    if height is None:
        return fields
    radians_per_ppm = 2 * math.pi / height
    phase = centred(unwrap(total.values * radians_per_ppm, total.mask), total.mask)
    fields = replace(fields, local=replace(total, values=phase * total.mask / radians_per_ppm))
    notice = f"The field wraps every {height:.3g} ppm, and was unwrapped."
    return fields.extended(Step("Unwrapping", unwrap.name, {"wrap_ppm": round(height, 4)}), remarks=Remarks.of(notice))


def _fit_step(total: TotalField, count: int) -> Step:
    """With a parameter for each thing that was removed."""
    faults = total.faults
    removed: dict[str, Plain] = {
        "echoes_left_out": [number + 1 for number in faults.left_out],
        "ramp_rad": round(faults.ramps.radians, 3) if faults.ramps else None,
        "slice_offsets_ppm": round(total.slice_ppm, 4),
        "fringe_lines_mm": round(faults.fringe_lines.millimetres, 1) if faults.fringe_lines else None,
        "coil_offset_ppm": round(total.offset_ppm, 4),
    }
    method = "weighted fit with a smooth phase offset" if count > 1 else "single echo"
    return Step("Echo combination", method, {name: value for name, value in removed.items() if value})


def _with_venograms(fields: Fields, scan: Scan, magnitude: Tensor, total: Field) -> Fields:
    """`magnitude` fills the whole grid, and is darkened in place."""
    local = fields.local
    phase = local.values * (2 * math.pi * HZ_PER_PPM_PER_TESLA * scan.tesla * scan.echo_times[-1])
    as_adult = local.spacing / total.length_scale
    magnitude[fields.box] = susceptibility_weighted(magnitude[fields.box], phase, local.mask, as_adult)
    darkest = minimum_projection(magnitude[fields.box], total.mask, as_adult)
    return fields.extended(swi=fields.stored(magnitude, "a.u."), minip=fields.stored(darkest, "a.u."))
