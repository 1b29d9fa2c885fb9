"""`apply`: correcting a series with a known field."""

import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Annotated

import numpy as np

from suscept import progress
from suscept.acquisition import Acquisition, Encoding, Origin, value_of
from suscept.checks import Remarks
from suscept.epi.apply.signal import Part, Signal, open_signal
from suscept.epi.measured.hertz import stated_unit
from suscept.epi.measured.measurement import HERTZ_PER_UNIT, FieldChoices
from suscept.epi.pair.reading import checked_readout_time
from suscept.io import nifti
from suscept.io.exam import split_choice
from suscept.io.files import is_image_file
from suscept.io.images import open_all, open_series, with_metadata
from suscept.io.scans import companions
from suscept.io.series import Series
from suscept.io.sidecar import sidecar_files
from suscept.io.tables import counted, shown
from suscept.jobs.draft import Draft
from suscept.jobs.inspection import Inspection, describe_grid
from suscept.jobs.job import Job
from suscept.jobs.privacy import public_name
from suscept.jobs.request import Option, Request
from suscept.measure.display import PHASE, Look, centre_of
from suscept.outcome import Outcome, Step
from suscept.outputs import Output
from suscept.volume import Volume

if TYPE_CHECKING:
    import torch

    from suscept.epi.apply.plan import Application
    from suscept.epi.field import FieldMap
    from suscept.epi.outcome import Correction

_IMAGES = "Images"
_FIELD = "Field"

JacobianSwitch = Annotated[bool, Option("do not scale intensities", portable=True)]
# What `with_series_corrected` adds to a correction.
APPLIED = Output("applied_*", "a.u.", Look("Corrected series"), many_volumes=True)
APPLIED_OUTPUTS = (
    APPLIED,
    Output("phase_of_*", "rad", replace(PHASE, title="Corrected phase"), many_volumes=True),
    Output("shift_of_*", "voxels", Look("Shift", "berlin")),
    Output("field_hz_of_*", "Hz", Look("Field", "berlin")),
)


@dataclass(frozen=True, kw_only=True)
class ApplyRequest(Request):
    command = "apply"

    series: Annotated[str, Option("the series to correct", "SERIES", positional=True, is_input=True)]
    field_map: Annotated[
        str, Option("our result, TOPUP's field, or a measured map or its phase", "FILE", flag="field", is_input=True)
    ]
    pe: Annotated[str | None, Option("the series' phase-encoding direction: i, j, k, i-, j- or k-")] = None
    readout_time: Annotated[float | None, Option("the series' total readout time in seconds", "S")] = None
    units: Annotated[str | None, Option("of a field map that is no phase", choices=tuple(HERTZ_PER_UNIT))] = None
    magnitude: Annotated[
        str | None, Option("the field map's magnitude, if it is not beside it", "FILE", is_input=True)
    ] = None
    second_phase: Annotated[
        str | None, Option("the other echo's phase, if it is not beside the first", "FILE", is_input=True)
    ] = None
    echo_times: Annotated[tuple[float, ...], Option("the field map's two echo times in ms", "MS", flag="te")] = ()
    phase_sign: Annotated[int, Option("-1 inverts the field map, and 1 keeps it as it is", choices=(1, -1))] = 0
    partner: Annotated[
        str | None, Option("the magnitude of a phase series, or the other of real and imaginary", "FILE", is_input=True)
    ] = None
    align: Annotated[bool, Option("place the field by the headers, even if the head moved")] = True
    jacobian: JacobianSwitch = True

    def validate(self) -> None:
        if self.pe:
            Encoding.parse(self.pe)
        if self.readout_time is not None:
            checked_readout_time(self.readout_time, "The series", "readout_time")
        self.field_choices()

    def field_choices(self) -> FieldChoices:
        return FieldChoices(
            units=self.units,
            magnitude=self.magnitude,
            second_phase=self.second_phase,
            echo_times=self.echo_times,
            phase_sign=self.phase_sign,
        )

    def images_at(self, path: str) -> list[Series]:
        """Every image that an input names, with the facts that `sidecars` adds to it."""
        return [with_metadata(series, self.sidecars.get(path, {})) for series in open_all(path, self.voxel_size)]

    def signal(self) -> Signal:
        """The series, with the part that completes it if it is part of complex data."""
        series = open_series(self.source(self.series), self.voxel_size)
        partner = open_series(self.source(self.partner), self.voxel_size) if self.partner else None
        return open_signal(series, partner=partner, neighbours=partial(companions, self.series, self.voxel_size))


@dataclass(frozen=True, kw_only=True)
class AppliedResult(Outcome):
    """The images beside the corrected series, which is written as it is made. See `Application`."""

    shift: Volume
    field_hz: Volume | None


def apply_field(request: ApplyRequest, draft: Draft) -> Outcome:
    """The corrected series goes straight into the draft, one volume at a time."""
    from suscept.devices import on_device
    from suscept.epi.field_files import read_field

    signal = request.signal()
    draft.add_image("first", _first_volume(signal.series))

    def work(device: "torch.device") -> AppliedResult:
        started = time.perf_counter()
        with progress.span("Preparing the field", 0, 0.15):
            header = signal.series.header
            field = read_field(request.field_map, header, request.field_choices(), device, request.images_at)
        preparing = time.perf_counter() - started
        with progress.span("", 0.15, 1):
            writer = _Writer(draft, "corrected", "corrected_phase", device, request.jacobian)
            result = writer.correct(signal, field, request.pe, request.readout_time, align=request.align)
        acquisitions = {**result.acquisitions, "field": field.acquisition}
        steps = (*field.steps, *result.steps)
        return replace(result, steps=steps, acquisitions=acquisitions, seconds=preparing + result.seconds)

    result = on_device(request.device, work)
    draft.pictured["corrected"] = open_series(draft.folder / "corrected.nii.gz").load([0])
    return result


def with_series_corrected(
    result: "Correction", series: Mapping[str, Series], draft: Draft, *, device: str, jacobian: bool
) -> "Correction":
    """Write each series, given by its path, as `applied_NAME`, and add its steps and checks to the result."""
    from suscept.devices import on_device
    from suscept.epi.field import FieldMap

    field = FieldMap.of_result(result)

    def work(signal: Signal, name: str, place: "torch.device") -> AppliedResult:
        return _Writer(draft, f"applied_{name}", f"phase_of_{name}", place, jacobian).correct(signal, field)

    for index, (path, item) in enumerate(series.items()):
        name = public_name(path)
        if f"applied_{name}" in draft.images:
            name += f"_{index + 1}"
        signal = open_signal(item, neighbours=partial(companions, path))
        with progress.span("", index / len(series), (index + 1) / len(series)):
            applied = on_device(device, partial(work, signal, name))
        for kind, image in applied.images().items():
            draft.add_image(f"{kind}_of_{name}", image)
        result = replace(
            result,
            steps=(*result.steps, *applied.steps),
            remarks=result.remarks + applied.remarks,
            acquisitions={**result.acquisitions, f"applied_{name}": applied.acquisitions["series"]},
            seconds=result.seconds + applied.seconds,
        )
    return result


@dataclass
class _Writer:
    """Corrects a series into a draft. `seconds` counts the computing, and not the writing."""

    draft: Draft
    name: str
    phase_name: str
    device: "torch.device"
    jacobian: bool
    seconds: float = 0.0

    def correct(
        self,
        signal: Signal,
        field: "FieldMap",
        pe: str | None = None,
        readout_time: float | None = None,
        *,
        align: bool = True,
    ) -> AppliedResult:
        from suscept.epi.apply.plan import plan_application

        started = time.perf_counter()
        with progress.span("Aligning the field", 0, 0.2):
            plan = plan_application(signal, field, pe=pe, readout_time=readout_time, align=align)
        self.seconds += time.perf_counter() - started
        is_complex = signal.part is Part.COMPLEX
        with progress.span("Correcting the series", 0.2, 0.6 if is_complex else 1):
            self._write(plan, self.name, phase=False)
        if is_complex:
            with progress.span("Correcting the phase", 0.6, 1):
                self._write(plan, self.phase_name, phase=True)
        for suffix, content in sidecar_files(signal.series.header, **_facts_not_from_header(plan)).items():
            self.draft.add_file(self.name + suffix, content)

        used = {
            "phase_encoding": str(value_of(plan.acquisition.encoding)),
            "readout_seconds": value_of(plan.acquisition.readout_seconds),
            "part": signal.part.value,
            "aligned": plan.aligned,
            "jacobian": self.jacobian,
            "output": self.name,
        }
        return AppliedResult(
            shift=plan.shift,
            field_hz=plan.field_hz,
            steps=(Step("Application", "cubic interpolation", used),),
            quality=plan.quality,
            summary=f"The field was applied to {counted(signal.series.frames, 'volume')}.",
            remarks=Remarks.of(plan.remarks, signal.invalid_notice()),
            acquisitions={"series": plan.acquisition},
            seconds=self.seconds,
        )

    def _write(self, plan: "Application", name: str, *, phase: bool) -> None:
        series = plan.signal.series
        grid = series.header.like(series.header.array, RepetitionTime=series.header.metadata.get("RepetitionTime", 1))
        frames = self._timed(plan.frames(self.device, jacobian=self.jacobian, phase=phase))
        nifti.save_series(grid, series.frames, frames, self.draft.image_path(name, "rad" if phase else ""))

    def _timed(self, frames: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
        started = time.perf_counter()
        for frame in frames:
            self.seconds += time.perf_counter() - started
            yield frame
            started = time.perf_counter()


def _facts_not_from_header(plan: "Application") -> dict[str, object]:
    """What the user stated or the images showed, so that the sidecar says how the series was acquired."""
    facts: dict[str, object] = {}
    encoding = plan.acquisition.encoding
    readout = plan.acquisition.readout_seconds
    if encoding and encoding.value.sign and encoding.origin is not Origin.HEADER:
        facts["PhaseEncodingDirection"] = str(encoding.value)
        facts["PhaseEncodingAxis"] = None
    if readout and readout.origin is Origin.USER:
        facts["TotalReadoutTime"] = readout.value
        facts["EffectiveEchoSpacing"] = None
    return facts


def _first_volume(series: Series) -> Volume:
    first = series.load([0]).finite()
    return first.like(np.abs(first.array) if np.iscomplexobj(first.array) else first.array)


def largest_change(images: Mapping[str, Volume]) -> np.ndarray:
    """Where the correction moved the most signal."""
    return centre_of(np.abs(images["first"].array) * images["shift"].array ** 4, images["shift"])


def inspect(request: ApplyRequest, found: Inspection) -> None:
    """What the headers state, for a panel to show before the run."""
    series = request.signal().series
    found.summary = f"{describe_grid(series.header)}; {counted(series.frames, 'volume')}."
    found.images = {"first": _first_volume(series)}
    found.remarks = series.header.remarks
    acquisition = Acquisition.of(series.header)
    if encoding := value_of(acquisition.encoding):
        found.read["pe"] = str(encoding) if encoding.sign else f"{encoding}, sign unknown"
    if acquisition.readout_seconds:
        found.read["readout_time"] = shown(acquisition.readout_seconds.value)
    path = split_choice(request.field_map)[0]
    if is_image_file(path) and (unit := stated_unit(request.images_at(request.field_map)[0].header)):
        found.read["units"] = unit


JOB = Job(
    title="EPI series correction",
    summary="Correct a series with the field of a correction, or with a measured field map.",
    request=ApplyRequest,
    function=apply_field,
    outputs=(
        Output("corrected", "a.u.", Look("Corrected"), _IMAGES, measurable=True, many_volumes=True),
        Output("first", "a.u.", Look("Before"), _IMAGES, same_window_as="corrected"),
        Output("shift", "voxels", Look("Shift", "berlin"), _FIELD, within="corrected"),
        Output("field_hz", "Hz", Look("Field", "berlin"), _FIELD, within="corrected"),
        Output("corrected_phase", "rad", replace(PHASE, title="Corrected phase"), many_volumes=True),
    ),
    section_notes={_IMAGES: "The first volume. Slices pass through the worst of the distortion."},
    focus=largest_change,
    inspect=inspect,
)
