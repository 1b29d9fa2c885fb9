import json
import os
import re
import shutil
import subprocess
import sys
import threading
import time
from dataclasses import replace

import dask
import numpy as np
import pytest
from distributed import Client

import suscept
from support import add_pair, command, relative_error, run, small_scan, write
from suscept.jobs.cohort.batch import Batch, plan, run_batch
from suscept.jobs.cohort.cluster import connected, performed
from suscept.jobs.cohort.statistics import outliers, paired_tests
from suscept.jobs.cohort.summary import read_summary
from suscept.methods import DEFAULTS


def statuses(output):
    return {row["subject"]: row["status"] for row in read_summary(output)}


def test_a_dry_run_writes_nothing_and_labels_choose_subjects(tmp_path, capsys, refusal):
    for subject in ("sub-1", "sub-2"):
        add_pair(tmp_path / "study", subject)
    assert command("batch", tmp_path / "study", "-o", tmp_path / "o", "--dry-run", "--participant-label", "2") == 0
    listing = capsys.readouterr().out
    assert "sub-2_dir-AP_epi" in listing and "sub-1" not in listing and not (tmp_path / "o").exists()
    assert "no folder sub-3" in refusal("batch", tmp_path / "study", "--participant-label", "3")


def test_a_real_study_with_a_broken_subject(data, tmp_path, capsys):
    study, output = tmp_path / "study", tmp_path / "out"
    for subject in ("sub-a", "sub-broken"):
        (study / subject / "dwi").mkdir(parents=True)
        for source in (data / "epi" / "siemens-xa30").glob("[pm]*us.*"):
            name, suffix = source.name.split(".", 1)
            shutil.copy(source, study / subject / "dwi" / f"{subject}_dir-{name}_dwi.{suffix}")
    (study / "sub-broken/dwi/sub-broken_dir-minus_dwi.nii.gz").write_bytes(b"broken")
    shutil.copytree(data / "qsm" / "qsmforward-cylinders" / "sub-1", study / "sub-1")
    arguments = "batch", study, "-o", output, "--workers", 1, "--threads", 1
    assert command(*arguments) == 1 and "sub-broken_dir-minus_dwi.nii.gz is truncated" in capsys.readouterr().err
    assert statuses(output) == {"sub-broken": "failed", "sub-a": "done", "sub-1": "done"}
    pair = [data / "epi" / "siemens-xa30" / f"{name}.nii.gz" for name in ("plus", "minus")]
    run("epi", *pair, "--apply", pair[0], output=tmp_path / "epi")
    run("qsm", study / "sub-1" / "anat", output=tmp_path / "qsm")
    for derivative, single in {
        "sub-a/fmap/sub-a_desc-variational_fieldmap": "epi/field_hz",
        "sub-a/dwi/sub-a_dir-plus_desc-variational_dwi": "epi/applied_plus",
        f"sub-1/anat/sub-1_desc-{DEFAULTS['qsm'].replace('-', '')}_Chimap": "qsm/chi",
    }.items():
        ours, expected = suscept.load(output / f"{derivative}.nii.gz"), suscept.load(tmp_path / f"{single}.nii.gz")
        assert relative_error(ours.array, expected.array) < 1e-3 and ours.metadata["Units"]
    assert json.loads((output / "dataset_description.json").read_text())["DatasetType"] == "derivative"
    assert "sub-broken" in (output / "report.html").read_text()

    shutil.copy(pair[1], study / "sub-broken/dwi/sub-broken_dir-minus_dwi.nii.gz")
    sidecar = study / "sub-a/dwi/sub-a_dir-plus_dwi.json"
    sidecar.write_text(json.dumps(json.loads(sidecar.read_text()) | {"TotalReadoutTime": 0.047}))
    assert command(*arguments) == 0
    assert statuses(output) == {"sub-broken": "done", "sub-a": "done", "sub-1": "unchanged"}


def test_settings_several_methods_and_an_atlas(tmp_path):
    study = tmp_path / "study"
    for seed in range(2):
        scan = small_scan(seed=seed)
        for part, volume in (("phase", scan.phase), ("mag", scan.magnitude)):
            write(volume, study / f"sub-{seed}" / "anat" / f"sub-{seed}_part-{part}_MEGRE.nii.gz")
    atlas = (
        write(scan.magnitude.frame(0), tmp_path / "t.nii.gz"),
        write(scan.labels, tmp_path / "l.nii.gz"),
        tmp_path / "n.csv",
    )
    atlas[2].write_text("13,pallidum\n")
    (tmp_path / "s.json").write_text('{"format": 1, "qsm": {"method": "tkd", "options": {"threshold": 0.25}}}')
    options = (
        "--settings",
        tmp_path / "s.json",
        "--qsm-method",
        "tkd",
        "tv",
        "--atlas",
        *atlas,
        "--workers",
        1,
        "--threads",
        1,
    )
    assert command("batch", study, "-o", tmp_path / "o", "--no-report", *options) == 0
    rows = read_summary(tmp_path / "o")
    assert len(rows) == 4 and all(row["pallidum mean_ppm"] > 0.03 for row in rows)
    assert (
        suscept.open_result(tmp_path / "o" / "results/sub-0/sub-0_MEGRE_tkd").record["steps"][-2]["parameters"][
            "threshold"
        ]
        == 0.25
    )
    assert re.search("residual_percent,(tkd,tv|tv,tkd),2", (tmp_path / "o" / "paired_tests.csv").read_text())


def test_outliers_and_paired_tests():
    first, second = dict(zip("abcdef", [1.0, 1.1, 0.9, 1.2, 1.0, 5.0])), dict(zip("cba", [0.0, 0.1, -0.1]))
    groups = {("epi", "figure"): {"one": first, "other": second}}
    assert [row["scan"] for row in outliers(groups)] == ["f"]
    assert paired_tests(groups)[0]["t"] == pytest.approx(1 / (0.1 / np.sqrt(3)))


def test_a_run_that_kills_its_worker_does_not_take_its_queue_with_it(tmp_path):
    class Fatal:
        @property
        def device(self):
            os._exit(1)

    for number in range(3):
        add_pair(tmp_path / "study", f"sub-{number}")
    first, *others = plan(Batch(study=tmp_path / "study", output=tmp_path / "out", report=False))
    with dask.config.set({"distributed.scheduler.allowed-failures": 0}), connected(None, 1, 1, 3) as (client, _):
        rows = list(performed(client, [replace(first, request=Fatal()), *others]))
    assert {row["subject"]: row["status"] for row in rows} == {"sub-0": "failed", "sub-1": "done", "sub-2": "done"}


def test_a_worker_killed_midway_loses_no_result(tmp_path):
    for number in range(12):
        add_pair(tmp_path / "study", f"sub-{number}")
    contact, output, rows = tmp_path / "scheduler.json", tmp_path / "out", []
    shared = [
        "--scheduler-file",
        contact,
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
    ]
    roles = [["scheduler", "--port", "0"], *[["worker", "--no-nanny", "--nthreads", "1"]] * 2]
    processes = [
        subprocess.Popen([sys.executable, "-m", "dask", *role, *shared], stderr=subprocess.DEVNULL) for role in roles
    ]
    try:
        with Client(scheduler_file=contact, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, 120)
            batch = Batch(study=tmp_path / "study", output=output, report=False, scheduler=client.scheduler.address)
            driver = threading.Thread(target=lambda: rows.extend(run_batch(batch)), daemon=True)
            driver.start()
            while driver.is_alive() and not (
                list(output.glob("results/*/*/result.json")) and list(output.glob(f"results/*/.*-{processes[1].pid}-*"))
            ):
                time.sleep(0.05)
            assert driver.is_alive()
            processes[1].kill()
            processes[1].wait()
            driver.join(600)
    finally:
        for process in processes:
            process.kill()
            process.wait()
    assert sorted(row["subject"] for row in rows) == sorted(f"sub-{number}" for number in range(12))
    assert all(suscept.open_result(output / row["result"]).image("shift").array.any() for row in rows)
    assert len(list(output.rglob("result.json"))) == len(read_summary(output)) == 12
