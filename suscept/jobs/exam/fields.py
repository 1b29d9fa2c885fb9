"""What can correct a series of an exam: a reversed pair, a measured field map, or at worst a T1."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from suscept.acquisition import Encoding
from suscept.io.entries import Entry
from suscept.io.exam import Exam
from suscept.io.kinds import Kind, holds_field
from suscept.io.parts import part_of
from suscept.io.scans import entries_with
from suscept.io.series import Series
from suscept.jobs.exam import pairing
from suscept.jobs.exam.pairing import EpiScan
from suscept.volume import Volume

_FIELD_MAP_NAME = re.compile(r"field.?map|fmap|b0.?map", re.IGNORECASE)


@dataclass(frozen=True)
class ExamField:
    """A pair or a measured map.

    Attributes:
        source: What `apply` is given as its field.
        words: What the plan calls it.
        place: Its turn in the exam.
        entries: The series that it comes from.
        run: The name of the run that makes it, for a pair.
    """

    source: str
    words: str
    header: Volume
    place: int
    entries: tuple[Entry, ...]
    pair: tuple[EpiScan, EpiScan] | None = None
    run: str = ""

    def distance(self, scan: EpiScan) -> tuple[float, int]:
        """Least for a field that was measured under the scan's shim, and then for one close to it in time.

        The frame of reference is no guide: Siemens alternates between two of them while the patient lies still.
        """
        return pairing.shim_change(self.header, scan.header), abs(self.place - scan.place)


def measured_field(exam: Exam, lead: Entry, images: Sequence[Series], scans: Sequence[EpiScan]) -> ExamField | None:
    """A scan of several echoes is a field map too, if it is called one or was acquired under an EPI scan's shim."""
    phases = [series for series in images if part_of(series.header) == "phase"]
    usable = [series for series in images if holds_field(series.header.metadata)] or phases
    if not usable:
        return None
    header = usable[0].header
    shims = [scan.header.metadata["ShimSetting"] for scan in scans if "ShimSetting" in scan.header.metadata]
    meant = _FIELD_MAP_NAME.search(lead.title) or header.metadata.get("ShimSetting") in shims
    if lead.kind is not Kind.FIELD_MAP and not (meant and len(phases) > 1):
        return None
    together = tuple(entries_with(exam, lead))
    return ExamField(header.name, f"the field map {lead.label}", header, exam.entries.index(lead), together)


def field_for(scan: EpiScan, fields: Sequence[ExamField]) -> ExamField | None:
    """That of its own pair, or else the nearest that covers it."""
    own = [field for field in fields if field.pair and scan in field.pair]
    suitable = own or [field for field in fields if pairing.covers(field.header, scan.header)]
    return min(suitable, key=lambda field: field.distance(scan), default=None)


def t1_for(scan: EpiScan, entries: Sequence[Entry]) -> Entry | None:
    """Of the T1s that cover it, the one with the thinnest slices; of equals, the nearest in the exam."""
    suitable = []
    for place, entry in enumerate(entries):
        images = entry.readable() if entry.kind is Kind.T1 and not entry.unusable else []
        if images and images[0].frames == 1 and pairing.covers(images[0].header, scan.header):
            thickest_mm = round(float(images[0].header.spacing.max()), 1)
            suitable.append((thickest_mm, abs(place - entries.index(scan.entry)), place))
    return entries[min(suitable)[-1]] if suitable else None


def encoding_of(scan: EpiScan, field: ExamField | None) -> Encoding | None:
    """The header's; else what follows from a scan of the pair, or what the user stated."""
    if scan.is_signed:
        return scan.recorded
    if field is None or field.pair is None:
        return scan.stated
    first, second = field.pair
    known = second if second.is_signed else first
    encoding = known.recorded if known.is_signed else known.stated
    if encoding is None:
        return None
    if scan in field.pair:
        return encoding if scan is known else pairing.along(scan, known, encoding.opposite)
    named = pairing.named_encoding(scan, known, encoding)
    # Operators turn a slab and keep the protocol's name.
    return named if named and (scan.recorded is None or named.axis == scan.axis) else scan.stated
