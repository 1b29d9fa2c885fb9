"""`epi`: correcting a pair of scans with reversed phase encoding, or one scan from its T1."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated

import numpy as np

from suscept import progress
from suscept.acquisition import Encoding
from suscept.checks import Remarks
from suscept.epi.choices import matching_model, require_one_description
from suscept.epi.pair.directions import suggest_axis
from suscept.epi.pair.merged import read_merged
from suscept.epi.pair.reading import Pair, acqparams, checked_pair_times, read_pair, readout_time
from suscept.epi.pair.volumes import reference_volume
from suscept.epi.single.reading import checked_single_time, read_single
from suscept.errors import InputError
from suscept.io.images import open_series
from suscept.io.series import Series
from suscept.io.tables import counted, shown
from suscept.jobs.draft import Draft
from suscept.jobs.inspection import Inspection, describe_grid
from suscept.jobs.job import Job
from suscept.jobs.kinds.apply import APPLIED_OUTPUTS, JacobianSwitch, largest_change, with_series_corrected
from suscept.jobs.request import MethodChoice, MethodParameters, Option, Request
from suscept.measure.display import Look, centre_of
from suscept.methods import DEFAULTS, find_method
from suscept.outcome import Outcome
from suscept.outputs import Output
from suscept.volume import Volume

_IMAGES = "Images"
_FIELD = "Difference and field"


@dataclass(frozen=True, kw_only=True)
class EpiRequest(Request):
    command = "epi"

    first: Annotated[
        str, Option("a file or DICOM folder; FOLDER@5 picks series 5", "FIRST", positional=True, is_input=True)
    ]
    second: Annotated[
        str | None, Option("the scan with the opposite direction", "SECOND", positional=True, is_input=True)
    ] = None
    acqparams: Annotated[
        str | None, Option("TOPUP's table, when FIRST holds all the volumes", "FILE", is_input=True)
    ] = None
    method: MethodChoice = DEFAULTS["epi"]
    options: MethodParameters = field(default_factory=dict)
    pe: Annotated[str | None, Option("the first scan's phase-encoding direction: i, j, k, i-, j- or k-")] = None
    readout_times: Annotated[
        tuple[float, ...],
        Option("seconds, for both or each; 0 for no distortion", "S", flag="readout-time", fact="readout_time"),
    ] = ()
    t1: Annotated[
        str | None, Option("the head's T1: it corrects a lone scan, and guides a pair", "FILE", is_input=True)
    ] = None
    refine: Annotated[bool, Option("start variational from the method's field", portable=True)] = False
    jacobian: JacobianSwitch = True
    apply: Annotated[tuple[str, ...], Option("also correct these series", "SERIES", is_input=True, repeats=True)] = ()

    @property
    def is_single(self) -> bool:
        """Whether the field is to come from one scan and its T1."""
        return not (self.second or self.acqparams)

    def validate(self) -> None:
        require_one_description(
            has_second=bool(self.second),
            has_table=bool(self.acqparams),
            has_t1=bool(self.t1),
            has_facts=bool(self.pe or self.readout_times),
        )
        if self.pe:
            Encoding.parse(self.pe)
        if self.is_single:
            matching_model(self.method, self.options, refine=self.refine)
            checked_single_time(self.readout_times)
        else:
            find_method("epi", self.method).settings(self.options)
            checked_pair_times(self.readout_times)


OUTPUTS = (
    Output("corrected", "a.u.", Look("Corrected"), _IMAGES, measurable=True, bids_suffix="epi"),
    Output("first", "a.u.", Look("First scan"), _IMAGES, same_window_as="corrected"),
    Output("second", "a.u.", Look("Second scan"), _IMAGES, same_window_as="corrected"),
    Output("t1", "a.u.", Look("T1"), _IMAGES),
    Output("corrected_first", "a.u.", Look("First scan, corrected"), same_window_as="corrected"),
    Output("corrected_second", "a.u.", Look("Second scan, corrected"), same_window_as="corrected"),
    Output("difference_before", "a.u.", Look("Difference before", "berlin"), _FIELD, within="corrected"),
    Output(
        "difference_after",
        "a.u.",
        Look("Difference after", "berlin"),
        _FIELD,
        same_window_as="difference_before",
        within="corrected",
    ),
    Output("shift", "voxels", Look("Shift", "berlin"), _FIELD, within="corrected"),
    Output("field_hz", "Hz", Look("Field", "berlin"), _FIELD, within="corrected", bids_suffix="fieldmap"),
    Output("jacobian", "ratio", Look("Jacobian", "berlin", (0, 2)), _FIELD, within="corrected", outline="unreliable"),
    Output("uncertainty", "mm", Look("Expected error", "viridis", (0, 5)), _FIELD, within="corrected"),
    Output("displacement", "mm", Look("Displacement")),
    Output("unreliable", "mask", Look("Unreliable")),
    *APPLIED_OUTPUTS,
)


def correct(request: EpiRequest, draft: Draft) -> Outcome:
    """Find the field, and then correct each series that is to be corrected with it."""
    from suscept.epi.correction import correct_epi

    # A series that cannot be opened is refused before any work is done.
    series = {path: open_series(request.source(path), request.voxel_size) for path in request.apply}
    with progress.span("", 0, 0.5 if series else 1):
        result = correct_epi(
            request.source(request.first),
            request.source(request.second) if request.second else None,
            acqparams=request.acqparams,
            method=request.method,
            pe=request.pe,
            readout_time=request.readout_times or None,
            t1=request.source(request.t1) if request.t1 else None,
            refine=request.refine,
            jacobian=request.jacobian,
            options=request.options,
            voxel_size=request.voxel_size,
            device=request.device,
        )
    if result.field_hz:
        draft.add_file("acqparams.txt", acqparams(*_scans_among(result.images())).encode())
    if not series:
        return result
    with progress.span("Correcting a series", 0.5, 1):
        return with_series_corrected(result, series, draft, device=request.device, jacobian=request.jacobian)


def _scans_among(images: Mapping[str, Volume]) -> list[Volume]:
    return [images[name] for name in ("first", "second") if name in images]


def worst_distortion(images: Mapping[str, Volume]) -> np.ndarray:
    """Where the scans differ most, or the most signal of a single one moved, in RAS millimetres."""
    if "difference_before" not in images:
        return largest_change(images)
    return centre_of(images["difference_before"].array ** 2, images["corrected"])


def inspect(request: EpiRequest, found: Inspection) -> None:
    """Fill in what the files say, and the scans as they would be used."""
    first = open_series(request.source(request.first), request.voxel_size)
    if request.is_single:
        _inspect_single(first, request, found)
        return
    if request.second:
        second = open_series(request.source(request.second), request.voxel_size)
        pair = _inspected_scans(first, second, request, found)
    else:
        found.summary = f"{describe_grid(first.header)}; {counted(first.frames, 'volume')}."
        pair = read_merged(first, str(request.acqparams))
        found.read["pe"] = str(pair.encoding)
        found.read["readout_times"] = shown(pair.readout_times)
    found.remarks = pair.remarks
    found.images = {"first": pair.first, "second": pair.second}


def _inspect_single(series: Series, request: EpiRequest, found: Inspection) -> None:
    found.summary = f"{describe_grid(series.header)}; {counted(series.frames, 'volume')}, and a T1."
    if encoding := Encoding.of(series.header):
        found.read["pe"] = str(encoding) if encoding.sign else f"{encoding}, sign unknown"
        found.read["readout_times"] = shown(readout_time(series.header, encoding.axis)[0])
    scan = read_single(series, request.source(str(request.t1)), request.pe, request.readout_times, request.voxel_size)
    advice = "With no reversed scan, the field is inferred from the T1. The result will be Fair at best."
    found.remarks = Remarks.of(scan.remarks, advice)
    found.images = {"first": scan.image, "t1": scan.t1}


def _inspected_scans(first: Series, second: Series, request: EpiRequest, found: Inspection) -> Pair:
    volumes = counted(first.frames, "volume")
    volumes += " each" if first.frames == second.frames else f" and {counted(second.frames, 'volume')}"
    found.summary = f"{describe_grid(first.header)}; {volumes}."
    encoding = Encoding.of(first.header)
    if encoding:
        times = [readout_time(scan.header, encoding.axis)[0] for scan in (first, second)]
        found.read["pe"] = str(encoding) if encoding.sign else f"{encoding}, sign unknown"
        found.read["readout_times"] = shown(times).strip(", ")
    elif not request.pe and not Encoding.of(second.header):
        one = reference_volume(first)[0]
        other = reference_volume(second)[0].matched_to(one)
        axis = "ijk"[suggest_axis(one.array, other.array)]
        problem = f"Choose the phase-encoding direction: the files do not state it. The images suggest {axis}."
        raise InputError(problem, about="pe")
    return read_pair(first, second, request.pe, request.readout_times)


JOB = Job(
    title="EPI distortion correction",
    summary="Correct a pair of EPI scans with reversed phase encoding, or one scan from its T1.",
    request=EpiRequest,
    function=correct,
    outputs=OUTPUTS,
    methods=("epi",),
    section_notes={
        _IMAGES: "Slices pass through the worst of the distortion.",
        _FIELD: "Outlines on the Jacobian mark where the field cannot be trusted. A pair's differences share a scale.",
    },
    focus=worst_distortion,
    inspect=inspect,
)
