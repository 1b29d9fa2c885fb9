"""What to do with each series of an exam. Loads no torch, and writes nothing."""

import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Annotated

import nibabel as nib

from suscept.acquisition import Acquisition, Encoding
from suscept.errors import InputError
from suscept.io.entries import Entry
from suscept.io.exam import Exam, is_one_series, open_exam, split_choice
from suscept.io.kinds import Kind, holds_field, why_other
from suscept.io.parts import part_of
from suscept.io.scans import entries_with, has_phase, images_with, scans_of
from suscept.io.series import Series
from suscept.jobs.catalogue import request_from
from suscept.jobs.exam import pairing
from suscept.jobs.exam.fields import ExamField, encoding_of, field_for, measured_field, t1_for
from suscept.jobs.exam.pairing import EpiScan
from suscept.jobs.privacy import FolderEraser
from suscept.jobs.request import Option, Request, absolute
from suscept.record import Table

_PE_HELP = "for scans that do not record it: the direction of each pair's first scan, and of other series"


@dataclass(frozen=True, kw_only=True)
class ExamRequest(Request):
    command = "exam"

    folder: Annotated[str, Option("a folder, a zip file or a DICOMDIR", "FOLDER", positional=True, is_input=True)]
    pe: Annotated[str | None, Option(_PE_HELP)] = None
    use_t1: Annotated[bool, Option("correct series that have no pair or field map from the T1")] = False

    def validate(self) -> None:
        if self.pe:
            Encoding.parse(self.pe)


@dataclass(frozen=True)
class PlannedRun:
    """`name` is that of its result folder, and `needs` that of the run whose field it takes, if any."""

    name: str
    title: str
    request: Request
    needs: str = ""

    @property
    def command(self) -> str:
        """The job: "epi", "apply" or "qsm"."""
        return self.request.command


@dataclass(frozen=True)
class SeriesRow:
    """One series, what it is, and what becomes of it.

    `about` names what the user must state to have it processed, and `offer` a choice that would process it too.
    """

    series: str
    kind: str
    action: str
    about: str = ""
    offer: str = ""


@dataclass(frozen=True)
class Plan:
    """The runs in the order in which they must run, and a row for every series. Only the requests name a folder.

    `axes` are where the stored axes point, such as "LAS", in the first scan whose direction is asked for.
    """

    runs: tuple[PlannedRun, ...]
    rows: tuple[SeriesRow, ...]
    notices: tuple[str, ...] = ()
    axes: str = ""

    @property
    def problem_about(self) -> str:
        """What the user could state to have more series processed, such as "pe"; else empty."""
        return next((row.about for row in self.rows if row.about), "")

    @property
    def offers_t1(self) -> bool:
        """Whether more series would be corrected if the T1 were to be used."""
        return any(row.offer == "use_t1" for row in self.rows)

    def table(self) -> Table:
        """For JSON."""
        runs = [vars(run) | {"request": run.request.table()} for run in self.runs]
        rows = [asdict(row) for row in self.rows]
        return {"runs": runs, "rows": rows, "notices": list(self.notices), "axes": self.axes}

    @classmethod
    def from_table(cls, table: Table) -> "Plan":
        """The plan that `table` describes."""
        runs = tuple(PlannedRun(**run | {"request": request_from(run["request"])}) for run in table["runs"])
        rows = tuple(SeriesRow(**row) for row in table["rows"])
        return cls(runs, rows, tuple(table["notices"]), table["axes"])


def plan_exam(request: ExamRequest) -> Plan:
    """Correct every EPI series that has a field, and map every gradient echo, each study by itself."""
    path, choice = split_choice(absolute(request.folder))
    if choice:
        raise InputError(f"{request.folder} is one series. Give the whole exam, {path}.")
    exam = open_exam(path.parent if is_one_series(path) else path, request.voxel_size)
    planner = _Planner(request, exam)
    for study in dict.fromkeys(entry.study for entry in exam.entries):
        planner.plan_study([entry for entry in exam.entries if entry.study == study])
    rows = tuple(map(planner.row, exam.entries))
    notices = (*exam.notices, *_notices(path, exam, planner.overruled))
    undirected = [entry.open()[0].header for entry, about in planner.wanted.items() if about == "pe"]
    axes = "".join(nib.aff2axcodes(undirected[0].affine)) if undirected else ""
    return Plan(tuple(planner.runs), rows, notices, axes)


def _notices(path: Path, exam: Exam, overruled: bool) -> list[str]:
    notices = []
    studies = len({entry.study for entry in exam.entries})
    if studies > 1:
        notices.append(f"These are {studies} studies, of several people or visits. Each is processed by itself.")
    if (path / "dataset_description.json").is_file():
        notices.append("This is a BIDS study. Its IntendedFor entries are followed only when it is run as a cohort.")
    if overruled:
        notices.append("Series that record their phase-encoding direction kept it, whatever was given.")
    return notices


@dataclass
class _Planner:
    """For each series it gathers what is done with it, which series take its field, its role, and what it lacks."""

    request: ExamRequest
    exam: Exam
    runs: list[PlannedRun] = field(default_factory=list)
    actions: dict[Entry, list[str]] = field(default_factory=dict)
    served: dict[Entry, list[str]] = field(default_factory=dict)
    roles: dict[Entry, str] = field(default_factory=dict)
    wanted: dict[Entry, str] = field(default_factory=dict)
    offered: dict[Entry, str] = field(default_factory=dict)
    overruled: bool = False

    def row(self, entry: Entry) -> SeriesRow:
        if entry.unusable:
            idle = f"passed over: {entry.unusable}"
        else:
            reason = next(filter(None, map(why_other, entry.facts)), "") if entry.kind is Kind.OTHER else ""
            idle = f"not used: {reason}" if reason else "not used"
        actions = list(self.actions.get(entry, []))
        if entry in self.served:
            actions.append(f"gives the field for {', '.join(dict.fromkeys(self.served[entry]))}")
        action = "; ".join(dict.fromkeys(actions or [idle]))
        action = FolderEraser([self.exam.name]).text(action)
        role = self.roles.get(entry, str(entry.kind))
        return SeriesRow(entry.title, role, action, self.wanted.get(entry, ""), self.offered.get(entry, ""))

    def plan_study(self, entries: Sequence[Entry]) -> None:
        if _holds_several_exams(entries):
            for entry in entries:
                self._say(entry, "not used: series numbers repeat, so several exams are mixed. Give each a folder.")
            return
        scans = self._epi_scans(entries)
        self.overruled |= any(scan.is_signed and scan.stated for scan in scans)
        magnitudes = [scan for scan in scans if part_of(scan.header) in (None, "magnitude")]
        fields = [self._plan_pair(*pair) for pair in pairing.reversed_pairs(magnitudes)]
        fields += self._measured_fields(entries, scans)
        for scan in scans:
            lacks_field = field_for(scan, fields) is None and scan in magnitudes
            if lacks_field and not self._awaits_direction(scan, magnitudes) and (t1 := t1_for(scan, entries)):
                self._plan_from_t1(scan, t1)
            else:
                self._plan_correction(scan, fields, magnitudes)
        # A field map is a poor scan for QSM, but better than none.
        for kind in (Kind.GRADIENT_ECHO, Kind.FIELD_MAP):
            mapped = [self._plan_map(scan[0]) for scan in scans_of(self.exam, kind) if scan[0] in entries]
            if any(mapped):
                break

    def _say(self, entry: Entry, action: str) -> None:
        self.actions.setdefault(entry, []).append(action)

    def _images(self, entry: Entry) -> list[Series]:
        """With those acquired with it. A series that cannot be opened gives none, and its row says why."""
        try:
            return images_with(self.exam, entry) if entry.kind is not Kind.EPI else entry.open()
        except InputError as error:
            self._say(entry, f"passed over: {error}")
            self.wanted[entry] = "folder"
            return []

    def _add(self, command: str, label: str, title: str, needs: str = "", **options: object) -> PlannedRun:
        name = re.sub(r"[^\w.-]+", "_", f"{command}-{label}")
        shared = {key: getattr(self.request, key) for key in ("device", "overwrite", "report", "voxel_size")}
        output = absolute(str(Path(self.request.output, name)))
        request = request_from({"command": command, "output": output, **shared, **options})
        self.runs.append(PlannedRun(name, title, request, needs))
        return self.runs[-1]

    def _epi_scans(self, entries: Sequence[Entry]) -> list[EpiScan]:
        stated = Encoding.parse(self.request.pe) if self.request.pe else None
        scans = []
        for entry in entries:
            for series in self._images(entry) if entry.kind is Kind.EPI else []:
                try:
                    Encoding.of(series.header)
                except InputError as error:
                    self._say(entry, f"passed over: {error}")
                    self.wanted[entry] = "folder"
                    continue
                if not why_other(series.header.metadata):
                    scans.append(EpiScan(entry, series, self.exam.entries.index(entry), stated))
        return scans

    def _plan_pair(self, first: EpiScan, second: EpiScan) -> ExamField:
        labels = [_label(first), _label(second)]
        words = f"the pair {labels[0]} and {labels[1]}"
        pe = None if first.is_signed or second.is_signed else self.request.pe
        title = f"Field and corrected image of {words}"
        run = self._add("epi", "-".join(labels), title, first=first.header.name, second=second.header.name, pe=pe)
        for scan, partner in ((first, labels[1]), (second, labels[0])):
            self.roles[scan.entry] = "reversed pair"
            self._say(scan.entry, "holds both directions" if first.entry is second.entry else f"paired with {partner}")
        entries = (first.entry, second.entry)
        return ExamField(run.request.output, words, first.header, first.place, entries, (first, second), run.name)

    def _measured_fields(self, entries: Sequence[Entry], scans: Sequence[EpiScan]) -> list[ExamField]:
        if not scans:
            return []
        leads = [scan[0] for kind in (Kind.FIELD_MAP, Kind.GRADIENT_ECHO) for scan in scans_of(self.exam, kind)]
        fields = [measured_field(self.exam, lead, self._images(lead), scans) for lead in leads if lead in entries]
        return [item for item in fields if item]

    def _plan_correction(self, scan: EpiScan, fields: Sequence[ExamField], others: Sequence[EpiScan]) -> None:
        chosen = field_for(scan, fields)
        own = bool(chosen and chosen.pair and scan in chosen.pair)
        # The pair's own run corrects single volumes.
        if own and scan.series.frames == 1:
            return
        self.roles.setdefault(scan.entry, "series to correct")
        encoding = encoding_of(scan, chosen)
        if self._awaits_direction(scan, others) or (chosen and not own and encoding is None):
            self._say(scan.entry, "not corrected: it does not record its phase-encoding direction.")
            self.wanted[scan.entry] = "pe"
        elif chosen is None:
            self._say(scan.entry, "not corrected: no reversed scan or field map of this study covers it")
        elif encoding and encoding.axis != scan.axis and scan.recorded:
            self._say(scan.entry, f"not corrected: it is encoded along {scan.recorded}, and not along {encoding}.")
            self.wanted[scan.entry] = "pe"
        elif not chosen.pair and Acquisition.of(scan.header, scan.axis).readout_seconds is None:
            self._say(scan.entry, "not corrected: it does not record its readout time. Apply the field map by hand.")
        else:
            pe = None if scan.is_signed or encoding is None else str(encoding)
            title = f"Series {_label(scan)}, corrected with {chosen.words}"
            self._add("apply", _label(scan), title, chosen.run, series=scan.header.name, field_map=chosen.source, pe=pe)
            self._say(scan.entry, "corrected" if own else f"corrected with {chosen.words}")
            for entry in () if own else chosen.entries:
                self.served.setdefault(entry, []).append(scan.entry.label)

    @staticmethod
    def _awaits_direction(scan: EpiScan, others: Sequence[EpiScan]) -> bool:
        """Whether it might be one of a pair, if its direction were stated."""
        return scan.axis is None and any(other is not scan and pairing.could_pair(scan, other) for other in others)

    def _plan_from_t1(self, scan: EpiScan, t1: Entry) -> None:
        self.roles.setdefault(scan.entry, "series to correct")
        if not self.request.use_t1:
            lack = "not corrected: no reversed scan or field map of this study covers it"
            self._say(scan.entry, f"{lack}. The T1 {t1.label} can correct it roughly.")
            self.offered[scan.entry] = "use_t1"
            return
        if not (scan.is_signed or scan.stated):
            self._say(scan.entry, "not corrected: it does not record its phase-encoding direction.")
            self.wanted[scan.entry] = "pe"
            return
        label = _label(scan)
        words = f"the T1 {t1.label}"
        pe = None if scan.is_signed else self.request.pe
        title = f"Field and corrected image of series {label}, from {words}"
        run = self._add("epi", label, title, first=scan.header.name, t1=t1.readable()[0].header.name, pe=pe)
        if scan.series.frames > 1:
            title = f"Series {label}, corrected with {words}"
            self._add("apply", label, title, run.name, series=scan.header.name, field_map=run.request.output, pe=pe)
        self._say(scan.entry, f"corrected with {words}")
        self.served.setdefault(t1, []).append(scan.entry.label)

    def _plan_map(self, lead: Entry) -> bool:
        images = [series for series in self._images(lead) if not holds_field(series.header.metadata)]
        if not has_phase(images):
            return False
        self._add("qsm", lead.label, f"Susceptibility map of series {lead.label}", sources=[lead.source])
        for entry in entries_with(self.exam, lead):
            self._say(entry, "mapped" if entry is lead else f"mapped with {lead.label}")
        return True


def _label(scan: EpiScan) -> str:
    """That of its series, with what tells it from the series' other images."""
    images = scan.entry.open()
    if len(images) == 1:
        return scan.entry.label
    if scan.entry.is_dicom:
        return split_choice(scan.header.name)[1]
    return f"{scan.entry.label}_{[series.header.name for series in images].index(scan.header.name) + 1}"


def _holds_several_exams(entries: Sequence[Entry]) -> bool:
    """Converted files without identity show it only by a series number that belongs to two different scans."""
    seen: dict[int, tuple[object, object]] = {}
    for entry in entries:
        if entry.number is not None and not entry.is_dicom:
            marks = (entry.description, entry.facts[0].get("ImagingFrequency"))
            if seen.setdefault(entry.number, marks) != marks:
                return True
    return False
