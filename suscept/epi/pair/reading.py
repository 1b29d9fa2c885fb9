"""From two files to a checked pair. Loads no torch, so that a panel can show what the headers say."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import ndimage

from suscept.acquisition import Acquisition, Encoding, Fact, Origin, value_of
from suscept.checks import Remarks
from suscept.epi.pair import headers
from suscept.epi.pair.directions import in_axes_of, pair_encoding
from suscept.epi.pair.slices import without_lost_slices
from suscept.epi.pair.volumes import reference_volume
from suscept.errors import InputError
from suscept.io import fsl
from suscept.io.images import Source, open_series
from suscept.volume import AxisOrder, Volume

# Real readouts last 10 to 150 ms. A time outside these bounds was given in another unit.
_SHORTEST_READOUT_SECONDS = 1e-4
LONGEST_READOUT_SECONDS = 0.5
# The cubic interpolation and the smoothness term need a few voxels on each side.
_FEWEST_LINES = 8


@dataclass(frozen=True)
class ChosenImage:
    """The image that stands for a series, and a phrase that says which volumes went into it."""

    image: Volume
    note: str


@dataclass(frozen=True)
class Pair:
    """Two 3D images on `first`'s grid.

    Attributes:
        encoding: `first`'s.
        readout_times: Seconds, as if both had `first`'s voxels, or None when unknown.
        acquisitions: The facts about each scan, along its own stored axes.
        notes: Which volumes of each were used.
        undistorted_partner: Whether `second` has no distortion.
        slide_undone: Whether `second` was slid back by what a new tuning of the scanner had moved it.
        further: Other pairs of the same head, whose fields are averaged in.
    """

    first: Volume
    second: Volume
    encoding: Encoding
    readout_times: tuple[float, float] | None
    acquisitions: tuple[Acquisition, Acquisition]
    notes: tuple[str, str]
    remarks: Remarks = field(default_factory=Remarks)
    undistorted_partner: bool = False
    slide_undone: bool = False
    further: tuple["Pair", ...] = ()

    @property
    def warnings(self) -> tuple[str, ...]:
        """The sentences of the failed checks, then the notices."""
        return self.remarks.warnings

    @property
    def order(self) -> AxisOrder:
        """The order in which the numerics work: closest to RAS, with the PE axis first."""
        return AxisOrder.canonical(self.first, self.encoding.axis)

    @property
    def ratio(self) -> float:
        """How much farther the second image moved than the first."""
        if self.undistorted_partner:
            return 0.0
        return self.readout_times[1] / self.readout_times[0] if self.readout_times else 1.0

    def metadata(self, scan: int) -> dict[str, object]:
        """The encoding of the first (0) or second (1) image under its BIDS names."""
        encoding = self.encoding.opposite if scan else self.encoding
        table: dict[str, object] = {"PhaseEncodingDirection" if encoding.sign else "PhaseEncodingAxis": str(encoding)}
        if self.readout_times:
            table["TotalReadoutTime"] = self.readout_times[scan]
        elif scan and self.undistorted_partner:
            table["TotalReadoutTime"] = 0.0
        return table


def read_pair(
    first: Source,
    second: Source,
    pe: str | None = None,
    readout_times: Sequence[float] = (),
    voxel_size: Sequence[float] | None = None,
) -> Pair:
    """`pe`, the first scan's direction, and `readout_times`, in seconds, override the sidecars."""
    one = ChosenImage(*reference_volume(open_series(first, voxel_size)))
    other = ChosenImage(*reference_volume(open_series(second, voxel_size)))
    return pair_of(one, other, pe, readout_times)


def pair_of(
    first: ChosenImage, second: ChosenImage, pe: str | None = None, readout_times: Sequence[float] = ()
) -> Pair:
    """`read_pair` for scans that are read already. One without distortion becomes the second."""
    given = checked_pair_times(readout_times)
    seconds: list[float | None] = [given[0], given[-1]] if given else [None, None]
    undistorted = [_is_undistorted(scan.image, time) for scan, time in zip((first, second), seconds)]
    if undistorted == [True, False]:
        swapped = pair_of(second, first, str(Encoding.parse(pe).opposite) if pe else None, given[::-1])
        notice = f"The results are for {second.image.name}, which therefore counts as the first scan."
        return replace(swapped, remarks=Remarks.of(swapped.remarks, notice))
    partner = undistorted == [False, True]

    one = first.image
    other = second.image
    matched = other.matched_to(one, order=3)
    _refuse_the_same_image(one, other, matched, pe)
    direction, direction_remarks = pair_encoding(one, other, pe, reversed_pair=not partner)
    encoding = direction.value
    _require_lines(one, encoding)
    other_encoding = in_axes_of(other, one, encoding.opposite)
    facts_one = _acquisition(one, direction, seconds[0])
    facts_other = _acquisition(other, Fact(other_encoding, direction.origin), seconds[1], may_be_zero=partner)
    # A readout time moves signal by the voxels of its own scan.
    coarser = round(float(other.spacing[other_encoding.axis] / one.spacing[encoding.axis]), 4)
    times, time_notice = _pair_times(facts_one, facts_other, coarser)

    mended_one = without_lost_slices(one, matched, encoding.axis)
    mended_other = without_lost_slices(matched, mended_one, encoding.axis)
    remarks = Remarks.of(
        headers.same_person(facts_one, facts_other) if partner else headers.compared(one, other),
        mended_one.remarks,
        mended_other.remarks,
        direction_remarks,
        _estimate_notice(one, facts_one.readout_seconds),
        _estimate_notice(other, facts_other.readout_seconds),
        time_notice,
        f"{other.name} has a readout time of 0, so it is taken to have no distortion." if partner else None,
    )
    notes = (first.note, second.note)
    return _slid_back(
        Pair(mended_one, mended_other, encoding, times, (facts_one, facts_other), notes, remarks, partner)
    )


def readout_time(volume: Volume, axis: int) -> tuple[float | None, list[str]]:
    """Seconds, from the sidecar, and a notice when that is only an estimate. `axis` is the stored PE axis."""
    fact = Acquisition.of(volume, axis).readout_seconds
    if fact is None or not fact.value:
        return None, []
    notice = _estimate_notice(volume, fact)
    return checked_readout_time(fact.value, f"The sidecar of {volume.name}"), [notice] if notice else []


def checked_readout_time(seconds: float, where: str, about: str = "") -> float:
    """The time itself; one that cannot be in seconds is refused. `where` names its source for the message."""
    if not _SHORTEST_READOUT_SECONDS < seconds <= LONGEST_READOUT_SECONDS:
        raise InputError(
            f"{where}: a readout time of {seconds:g} s is not plausible. Give seconds, such as 0.05.", about=about
        )
    return float(seconds)


def checked_pair_times(given: Sequence[float]) -> list[float]:
    """The user's readout times: none, one for both scans, or one for each. One of two may be 0."""
    if len(given) > 2:
        raise InputError("Give one readout time for both scans, or one for each.", about="readout_times")
    return [
        0.0 if seconds == 0 and any(given) else checked_readout_time(seconds, "As given", "readout_times")
        for seconds in given
    ]


def signal_mask(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Where both scans hold signal."""
    smooth = ndimage.uniform_filter(np.minimum(first / first.mean(), second / second.mean()), 3)
    return smooth > 0.12 * np.percentile(smooth[::2, ::2], 99)


def acqparams(first: Volume, second: Volume | None = None) -> str:
    """FSL's file for a scan and its reversed partner, if any. They carry the facts that were used."""
    encoding = Encoding.of(first)
    assert encoding is not None
    sign = encoding.sign or 1
    times = [scan.metadata["TotalReadoutTime"] for scan in (first, second) if scan is not None]
    return fsl.acqparams(first, encoding.axis, (sign, -sign)[: len(times)], times)


def _refuse_the_same_image(one: Volume, other: Volume, matched: Volume, pe: str | None) -> None:
    if np.allclose(one.array / np.abs(one.array).mean(), matched.array / np.abs(matched.array).mean(), atol=1e-4):
        directions = " and ".join(str(Encoding.of(scan) or pe or "unknown") for scan in (one, other))
        raise InputError(
            f"{one.name} and {other.name} are the same image (directions {directions}). "
            "Give two scans with opposite phase encoding."
        )


def _require_lines(scan: Volume, encoding: Encoding) -> None:
    if scan.shape[encoding.axis] < _FEWEST_LINES:
        raise InputError(
            f"{scan.name} has {scan.shape[encoding.axis]} voxels along the phase-encoding axis {encoding}, and at "
            f"least {_FEWEST_LINES} are needed. Check the phase-encoding direction.",
            about="pe",
        )


def _is_undistorted(scan: Volume, given_seconds: float | None) -> bool:
    """As in TOPUP's table, a readout time of 0 says so."""
    stated = value_of(Acquisition.of(scan).readout_seconds)
    return (stated if given_seconds is None else given_seconds) == 0


def _acquisition(
    scan: Volume, direction: Fact[Encoding], given_seconds: float | None, *, may_be_zero: bool = False
) -> Acquisition:
    facts = replace(Acquisition.of(scan, direction.value.axis), encoding=direction)
    if given_seconds is not None:
        return replace(facts, readout_seconds=Fact(given_seconds, Origin.USER))
    if may_be_zero:
        return replace(facts, readout_seconds=Fact(0.0, Origin.HEADER))
    if facts.readout_seconds is not None and facts.readout_seconds.value:
        checked_readout_time(facts.readout_seconds.value, f"The sidecar of {scan.name}")
        return facts
    return replace(facts, readout_seconds=None)


def _pair_times(first: Acquisition, second: Acquisition, coarser: float) -> tuple[tuple[float, float] | None, str]:
    """Both times in the first scan's voxels, and a notice."""
    one = value_of(first.readout_seconds)
    other = value_of(second.readout_seconds)
    if one is not None and other is not None:
        return (one, other * coarser), ""
    if known := one or other:
        return (known, known), "Only one scan states its readout time. It was used for both."
    return None, "The readout time is unknown, so there is no field map in Hz. State it to get one."


def _slid_back(pair: Pair) -> Pair:
    """A higher frequency lowers the whole field, which slides a scan against its encoding direction."""
    hertz = headers.retuned_hz(*pair.acquisitions) or 0
    if not headers.is_retuning(hertz) or not pair.readout_times or not pair.ratio or not pair.encoding.sign:
        return pair
    voxels = np.zeros(3)
    voxels[pair.encoding.axis] = -pair.encoding.sign * hertz * pair.readout_times[1]
    slid = ndimage.shift(pair.second.array, voxels, mode="nearest")
    return replace(pair, second=replace(pair.second, array=slid), slide_undone=True)


def _estimate_notice(scan: Volume, seconds: Fact[float] | None) -> str:
    if seconds is None or not seconds.assumed:
        return ""
    return f"The readout time of {scan.name} is only an estimate, and so is the field in Hz."
