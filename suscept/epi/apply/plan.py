"""Working out a series' own shift from a field, and then correcting it one volume at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import torch

from suscept import progress
from suscept.acquisition import Acquisition, Encoding, Fact, Origin, value_of
from suscept.checks import Check, Remarks
from suscept.epi.apply import checks, header_checks
from suscept.epi.apply.encoding import hertz_per_unit, series_acquisition, voxels_per_unit
from suscept.epi.apply.fit import HeadFit
from suscept.epi.apply.match import match
from suscept.epi.apply.polarity import settle_polarity
from suscept.epi.apply.signal import Signal
from suscept.epi.apply.tissue import SeriesTissue
from suscept.epi.field import FieldMap
from suscept.epi.unwarp import unwarp
from suscept.errors import InputError
from suscept.ops.tensors import to_array, to_tensor
from suscept.outcome import Figures
from suscept.volume import Volume

_FEWEST_LINES = 8
# Of the smaller of the two fields of view.
_LEAST_OVERLAP = 0.25
# For a series that does not state its magnet.
_USUAL_TESLA = 3.0


@dataclass(frozen=True, kw_only=True)
class Application:
    """All that is needed to correct a series. Its images are on the series' grid, and in its head position.

    Attributes:
        shift: In voxels towards higher index of `axis`: corrected(x) = series(x + shift) (1 + d shift / dx).
        field_hz: None for the field of a pair whose readout time is unknown.
        acquisition: The facts that were used. The sign of its encoding is 0 if nothing but the images tells it.
        aligned: Whether the field was moved from where the headers put it.
    """

    signal: Signal
    shift: Volume
    field_hz: Volume | None
    axis: int
    acquisition: Acquisition
    aligned: bool
    quality: Figures
    remarks: Remarks

    def frames(self, device: torch.device, *, jacobian: bool = True, phase: bool = False) -> Iterator[np.ndarray]:
        """Each corrected volume in turn; with `phase`, the angle of each in radians."""
        shift = to_tensor(np.moveaxis(self.shift.array, self.axis, 0), device)

        def move(values: np.ndarray, *, density: bool) -> np.ndarray:
            image = to_tensor(np.moveaxis(values, self.axis, 0), device)
            return np.moveaxis(to_array(unwarp(image, shift, jacobian=jacobian and density)), 0, self.axis)

        count = self.signal.series.frames
        for index in range(count):
            progress.advance(index / count)
            yield self.signal.corrected_phase(index, move) if phase else self.signal.corrected(index, move)


def plan_application(
    signal: Signal, field: FieldMap, *, pe: str | None = None, readout_time: float | None = None, align: bool = True
) -> Application:
    """Place a field on a series, and check that it belongs there.

    Args:
        pe: The series' direction along its stored axes, such as "j-", in place of its header's.
        readout_time: In seconds, in place of its header's.
        align: Move the field with the head. Otherwise the headers place it, and a move is only reported.
    """
    header = signal.series.header
    name = header.name
    acquisition = series_acquisition(header, field, pe, readout_time)
    assert acquisition.encoding is not None
    stated = acquisition.encoding.value
    _refuse_misfit(header, field, stated)
    reference = signal.reference()
    tissue = SeriesTissue(header, reference)

    factor = (stated.sign or 1) * voxels_per_unit(field, header, stated.axis, value_of(acquisition.readout_seconds))
    found = match(field, header, reference, stated.axis, factor, align=align)
    polarity = settle_polarity(header, stated, field, found)
    shift = found.field.values * (factor * polarity.correction)
    if np.percentile(np.abs(shift[tissue.head]), 75) > header.shape[stated.axis] / 2:
        problem = f"{field.name} would move most voxels by half the image. Give a field map, and check its unit."
        raise InputError(problem, about="units")
    fit = found.fit
    if fit is not None and polarity.correction < 0:
        fit = fit.negated()
    if polarity.encoding != stated:
        acquisition = replace(acquisition, encoding=Fact(polarity.encoding, Origin.ASSUMED))

    taken_as_hertz = value_of(field.acquisition.units) == "hz"
    remarks = Remarks.of(
        # Not the reference's: the volumes that it leaves out are corrected all the same.
        header.remarks,
        signal.remarks,
        found.head_check,
        header_checks.person_check(field.acquisition, acquisition, name, fit is not None),
        polarity.remarks,
        None if fit is None else checks.distortion_check(fit, name, taken_as_hertz=taken_as_hertz),
        tissue.judged(partial(checks.size_check, shift, stated.axis, name)),
        field.remarks,
        _readout_check(header, field, acquisition, fit),
        None if fit is None else checks.motion_check(fit, name, aligned=align),
        tissue.judged(partial(checks.coverage_check, found.field.covered, name)),
        header_checks.shim_check(field.acquisition, acquisition, name),
        header_checks.frequency_check(field.acquisition, acquisition, name),
        found.notices(field.name, name),
    )
    hertz = hertz_per_unit(field)
    field_hz = None
    if hertz is not None:
        field_hz = header.like(found.field.values * (hertz * polarity.field_sign), Units="Hz")
    if field_hz is not None and field.head is None:
        tesla = value_of(acquisition.tesla) or _USUAL_TESLA
        remarks = Remarks.of(remarks, checks.weakness_check(field_hz.array, tesla, tissue))
    return Application(
        signal=signal,
        shift=header.like(shift, Units="voxels", **_facts_of_shift(acquisition, field)),
        field_hz=field_hz,
        axis=stated.axis,
        acquisition=acquisition,
        aligned=found.aligned,
        quality=_figures(signal, shift, fit),
        remarks=remarks,
    )


def _refuse_misfit(header: Volume, field: FieldMap, encoding: Encoding) -> None:
    lines = header.shape[encoding.axis]
    if lines < _FEWEST_LINES:
        problem = f"{header.name} has {lines} voxels along {encoding}, too few for an axis of phase encoding."
        raise InputError(f"{problem} Check the direction.", about="pe")
    shared = field.values.covers(header).sum() * header.spacing.prod()
    overlap = shared / min(np.prod(volume.shape) * volume.spacing.prod() for volume in (field.values, header))
    if overlap < _LEAST_OVERLAP:
        raise InputError(
            f"{field.name} and {header.name} barely overlap in the scanner's space ({overlap:.0%}), so the field does "
            "not cover the series. Check that they are of one head, and from one exam.",
            about="field_map",
        )


def _readout_check(header: Volume, field: FieldMap, acquisition: Acquisition, fit: HeadFit | None) -> Check | None:
    """Only a time that nobody stated needs one."""
    readout = acquisition.readout_seconds
    if readout is None or hertz_per_unit(field) is None:
        assumption = "The readout time behind the field is unknown, and the series was taken to have the same"
    elif not readout.assumed:
        return None
    elif Acquisition.of(header).readout_seconds is None:
        assumption = "The series states no readout time, and was taken to have that behind the field"
    else:
        assumption = "The series' readout time is only its maker's estimate"
    return checks.readout_check(fit, header.name, assumption)


def _facts_of_shift(acquisition: Acquisition, field: FieldMap) -> dict[str, object]:
    """Under their BIDS names, so that this result can serve as a field in its turn."""
    encoding = value_of(acquisition.encoding)
    assert encoding is not None
    facts: dict[str, object] = {"PhaseEncodingDirection" if encoding.sign else "PhaseEncodingAxis": str(encoding)}
    if acquisition.readout_seconds and hertz_per_unit(field) is not None:
        facts["TotalReadoutTime"] = acquisition.readout_seconds.value
    # The field is still that of its own scan's shim.
    if field.acquisition.shim:
        facts["ShimSetting"] = list(field.acquisition.shim.value)
    if field.acquisition.frequency_mhz:
        facts["ImagingFrequency"] = field.acquisition.frequency_mhz.value
    return facts


def _figures(signal: Signal, shift: np.ndarray, fit: HeadFit | None) -> Figures:
    figures = {"volumes": signal.series.frames, "largest_shift_voxels": round(float(np.abs(shift).max()), 3)}
    if fit is not None:
        figures["rotation_degrees"] = round(fit.pose.degrees, 2)
        figures["translation_mm"] = round(fit.pose.distance_mm, 2)
    return figures
