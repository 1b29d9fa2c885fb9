"""From a file to one checked scan. Loads no torch, so that a panel can show what the header says."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from suscept.acquisition import Acquisition, Encoding, Fact, Origin, value_of
from suscept.checks import Remarks
from suscept.epi.pair import headers
from suscept.epi.pair.reading import checked_readout_time, readout_time
from suscept.epi.pair.volumes import reference_volume
from suscept.errors import InputError
from suscept.io.images import Source, load_single, open_series
from suscept.volume import AxisOrder, Volume

# A thinner slab shows too little of a head to be placed in a T1.
_THINNEST_MM = 24
# No scanner's view is longer, and the network's memory grows with it.
_LONGEST_MM = 600


@dataclass(frozen=True)
class SingleScan:
    """A 3D image with its T1.

    Attributes:
        encoding: Along the image's stored axes. It has a sign.
        readout_seconds: None when unknown.
        note: Which volumes were used.
    """

    image: Volume
    t1: Volume
    encoding: Encoding
    readout_seconds: float | None
    acquisition: Acquisition
    note: str
    remarks: Remarks

    @property
    def order(self) -> AxisOrder:
        """The order in which the numerics work: closest to RAS, with the PE axis first."""
        return AxisOrder.canonical(self.image, self.encoding.axis)

    @property
    def sign(self) -> int:
        """1 if, in that order, a raised field moves signal towards higher index; else -1."""
        return -self.encoding.sign if self.order.flipped[0] else self.encoding.sign

    def metadata(self) -> dict[str, object]:
        """The encoding under its BIDS names."""
        table: dict[str, object] = {"PhaseEncodingDirection": str(self.encoding)}
        if self.readout_seconds:
            table["TotalReadoutTime"] = self.readout_seconds
        return table


def read_single(
    scan: Source,
    t1: Source,
    pe: str | None = None,
    readout_times: Sequence[float] = (),
    voxel_size: Sequence[float] | None = None,
) -> SingleScan:
    """`pe` and the one readout time, in seconds, override the sidecar."""
    given = checked_single_time(readout_times)
    image, note = reference_volume(open_series(scan, voxel_size))
    anatomy = load_single(t1, voxel_size).finite().varying()
    for volume in (image, anatomy):
        _require_a_head_in_view(volume)
    if image.same_grid(anatomy) and np.allclose(image.array, anatomy.array):
        raise InputError(f"{anatomy.name} is the scan itself. Give a T1 of the same head.", about="t1")
    direction, direction_notice = _direction(image, pe)
    acquisition = replace(Acquisition.of(image, direction.value.axis), encoding=direction)
    seconds, time_notices = (given, []) if given else readout_time(image, direction.value.axis)
    if given:
        acquisition = replace(acquisition, readout_seconds=Fact(given, Origin.USER))
    elif value_of(acquisition.readout_seconds) == 0:
        raise InputError(f"{image.name} has a readout time of 0, so it has no distortion to correct.")
    remarks = Remarks.of(
        headers.same_person(acquisition, Acquisition.of(anatomy)),
        image.remarks,
        anatomy.remarks,
        direction_notice,
        *time_notices,
        None if seconds else "The readout time is unknown, so there is no field map in Hz. State it to get one.",
    )
    return SingleScan(image, anatomy, direction.value, seconds, acquisition, note, remarks)


def checked_single_time(given: Sequence[float]) -> float | None:
    """The user's readout time for one scan, if any."""
    if len(given) > 1:
        raise InputError("One scan has one readout time. Give that.", about="readout_times")
    return checked_readout_time(given[0], "As given", "readout_times") if given else None


def _direction(image: Volume, pe: str | None) -> tuple[Fact[Encoding], str]:
    """The direction with its sign, and a notice."""
    stated = Encoding.of(image)
    if pe:
        given = Encoding.parse(pe)
        contradicts = stated and (stated.axis != given.axis or stated.sign * given.sign < 0)
        notice = f"The sidecar says that {image.name} is encoded along {stated}; {given} was used as asked."
        return Fact(given, Origin.USER), notice if contradicts else ""
    if stated is None:
        problem = f"The phase-encoding direction of {image.name} is unknown: no sidecar states it. Give it."
        raise InputError(problem, about="pe")
    if not stated.sign:
        problem = f"{image.name} is encoded along {stated}, but no sidecar says which way. Give {stated} or {stated}-."
        raise InputError(problem, about="pe")
    return Fact(stated, Origin.HEADER), ""


def is_too_thin(volume: Volume) -> bool:
    """Whether a slab shows too little of a head to be matched."""
    return bool((volume.spacing * volume.shape).min() < _THINNEST_MM or min(volume.shape) < 4)


def _require_a_head_in_view(volume: Volume) -> None:
    extent = volume.spacing * volume.shape
    if is_too_thin(volume):
        raise InputError(
            f"{volume.name} is {extent.min():.3g} mm thick, in {min(volume.shape)} slices. That is too little of a "
            f"head to match a scan to a T1, which needs {_THINNEST_MM} mm and 4 slices. Give a reversed pair instead."
        )
    if extent.max() > _LONGEST_MM:
        raise InputError(f"{volume.name} is {extent.max():.0f} mm long, which no head is. Check its voxel size.")
