"""The routes to a correction from a T1: the command, an exam and a cohort."""

import csv
import json

import numpy as np
from dicom_files import Scanner

import suscept
from support import add_pair, changed, command, relative_error, small_pair, write
from suscept.jobs.cohort.batch import Batch, plan


def twice(scan):
    return changed(scan, np.stack([scan.array] * 2, -1))


def test_an_exam_uses_its_t1_only_when_asked(tmp_path, capsys):
    pair = small_pair()
    scanner = Scanner(tmp_path / "exam")
    scanner.series(pair.t1, 2, "t1_mprage")
    scanner.epi(twice(pair.first), 3, "bold")
    output = tmp_path / "out"
    assert command("exam", scanner.folder, "-o", output) == 2
    assert "--use-t1" in capsys.readouterr().err and not output.exists()

    assert command("exam", scanner.folder, "-o", output, "--use-t1") == 0
    assert "corrected with the T1 2" in capsys.readouterr().out
    found, applied = (suscept.open_result(output / run) for run in ("epi-3", "apply-3"))
    # A series is no better than its field.
    assert found.record["grade"] == applied.record["grade"] == "fair"
    assert relative_error(applied.image("corrected").array[..., 1], found.image("corrected").array) < 0.1
    assert "Expected error" in (output / "epi-3" / "report.html").read_text()


def test_a_cohort_uses_a_t1_only_when_asked_and_only_where_no_field_serves(tmp_path):
    pair, study = small_pair(), tmp_path / "study"
    for subject in ("sub-1", "sub-2"):
        write(pair.t1, study / subject / "anat" / f"{subject}_T1w.nii.gz")
        write(twice(pair.first), study / subject / "func" / f"{subject}_task-rest_bold.nii.gz")
    add_pair(study, "sub-2", IntendedFor=["func/sub-2_task-rest_bold.nii.gz"])

    def methods(**choices):
        return [task.method if task.request else None for task in plan(Batch(study=study, output=tmp_path, **choices))]

    assert methods() == [None, "variational"]
    assert methods(use_t1=True) == ["match-t1", "variational"]

    output = tmp_path / "out"
    assert command("batch", study, "-o", output, "--use-t1", "--participant-label", 1, "--workers", 1) == 0
    [row] = csv.DictReader((output / "summary.csv").read_text().splitlines())
    assert (row["status"], row["grade"]) == ("done", "fair")
    [series] = (output / "sub-1" / "func").glob("*fromT1*bold.nii.gz")
    assert suscept.load(series).frames == 2
    assert json.loads(series.with_name(series.name.replace(".nii.gz", ".json")).read_text())["Grade"] == "fair"
