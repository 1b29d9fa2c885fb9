"""Opening a field: one of our results, TOPUP's files, or a map that the scanner measured."""

from dataclasses import replace
from pathlib import Path

import torch

from suscept.checks import Check, Grade, Remarks
from suscept.epi.apply.signal import open_signal
from suscept.epi.field import FieldMap
from suscept.epi.measured.measurement import FieldChoices
from suscept.epi.measured.pipeline import measured_field
from suscept.epi.measured.reading import Opener, read_magnitude, read_measurement
from suscept.errors import InputError
from suscept.io.files import is_image_file
from suscept.io.fsl import SPLINE_DEGREES, field_from_coefficients
from suscept.io.images import load_single, open_all, open_series
from suscept.io.series import Series
from suscept.io.sidecar import stem
from suscept.io.text import read_json
from suscept.volume import Volume

_FIELD_FILES = ("field_hz.nii.gz", "shift.nii.gz")


def read_field(
    source: str, grid: Volume, choices: FieldChoices, device: torch.device, opener: Opener = open_all
) -> FieldMap:
    """The field in a file, a result folder or a DICOM series.

    Args:
        grid: The series to be corrected, on which TOPUP's coefficients are evaluated.
        opener: Opens each file that is named, with whatever its caller knows about it besides.
    """
    path = Path(source)
    if (path / "result.json").is_file() or (path / "shift.nii.gz").is_file():
        return _field_of_result(_field_file_in(path), choices, opener)
    if path.name in _FIELD_FILES and path.with_name("shift.nii.gz").is_file() and _is_our_shift(path):
        return _field_of_result(path, choices, opener)
    if path.is_file() and is_image_file(path):
        header = opener(source)[0].header
        if header.metadata.get("NiftiIntent") in SPLINE_DEGREES:
            field = FieldMap(values=field_from_coefficients(path, grid))
            return _as_chosen(replace(field, remarks=field.values.remarks), choices, opener)
        if header.metadata.get("Units") == "voxels":
            return _as_chosen(_lone_shift(opener(source)[0]), choices, opener)
    return measured_field(read_measurement(source, choices, opener), device)


def _field_file_in(folder: Path) -> Path:
    if not (folder / "shift.nii.gz").is_file():
        raise InputError(f"{folder} is a result without a field. Give that of an EPI correction.", about="field_map")
    return next(folder / name for name in _FIELD_FILES if (folder / name).is_file())


def _is_our_shift(path: Path) -> bool:
    return open_series(path.with_name("shift.nii.gz")).header.metadata.get("Units") == "voxels"


def _field_of_result(path: Path, choices: FieldChoices, opener: Opener) -> FieldMap:
    values = load_single(path).finite()
    shift = open_series(path.with_name("shift.nii.gz")).header
    field = FieldMap.of_correction(values, shift, _corrected_beside(path, values))
    unused = ""
    if choices.units not in (None, "hz"):
        unused = f"{stem(path)} is one of our results and states its own unit, so the unit given was not used."
    remarks = Remarks.of(values.remarks, unused, _source_check(path.with_name("result.json")))
    return _as_chosen(replace(field, remarks=remarks), choices, opener)


def _corrected_beside(path: Path, values: Volume) -> Volume | None:
    corrected = path.with_name("corrected.nii.gz")
    if not corrected.is_file():
        return None
    head = open_signal(open_series(corrected)).reference()
    return head if head is not None and head.same_grid(values) else None


def _lone_shift(series: Series) -> FieldMap:
    values = load_single(series).finite()
    field = FieldMap.of_correction(values, values, None)
    if field.acquisition.encoding is None:
        raise InputError(f"{values.name} is in voxels, but along no stated axis. Give a field map in Hz.")
    return replace(field, remarks=values.remarks)


def _as_chosen(field: FieldMap, choices: FieldChoices, opener: Opener) -> FieldMap:
    if choices.phase_sign:
        values = replace(field.values, array=field.values.array * choices.phase_sign)
        field = replace(field, values=values, sign_known=True)
    if choices.magnitude is None:
        return field
    head = read_magnitude(opener(choices.magnitude), field.values)
    return replace(field, head=head, remarks=field.remarks + head.remarks)


def _source_check(record: Path) -> Check | None:
    """A series is corrected no better than the scans that gave its field."""
    if not record.is_file():
        return None
    verdict = str(read_json(record).get("verdict") or "")
    # The verdict is the one place where the records of every release state their grade.
    grade = next((grade for grade in Grade if verdict.startswith(grade.words)), None)
    if grade is None:
        return None
    if grade is Grade.GOOD:
        return Check("field-source", grade, "The field comes from a result that was graded good.")
    reason = verdict.partition(": ")[2]
    found = f"The field comes from a result that was graded {grade}: {reason}"
    return Check("field-source", grade, found, "Review that result first.", about="field_map")
