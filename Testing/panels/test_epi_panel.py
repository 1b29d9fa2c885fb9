import base64
import gc
import re
import shutil
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import pytest

import suscept
from support import ORDERS, relative_error, run, small_pair, stored_as, write, write_pair
from suscept.jobs.cohort.settings import read_settings
from suscept.jobs.cohort.summary import write_summary
from suscept.simulate.anatomy import Pose

slicer = pytest.importorskip("slicer")

STORED = Path(__file__).parents[1] / "formats" / "1"


def node_count():
    return slicer.mrmlScene.GetNumberOfNodes()


def load_as_slicer_does(path):
    return slicer.modules.volumes.logic().AddArchetypeVolume(str(path), path.name, 0)


def assert_each_view_has_its_own_picture(user, panel):
    pictures = set()
    for button in panel.review.views.buttons.values():
        user.click(button)
        assert user.picture().std() > 10 and not user.message
        pictures.add(user.picture().tobytes() + user.picture("Green").tobytes())
    assert len(pictures) == len(panel.review.views.buttons)


def test_a_real_pair_from_files_through_every_view_and_back_from_a_saved_scene(user, data, tmp_path):
    panel, case = user.open("epi"), data / "epi" / "siemens-xa30"
    assert not panel.runner.run_button.enabled and "Choose the two scans" in panel.runner.hint.text
    for key, name in (("first", "plus"), ("second", "minus"), ("t1", "T1w")):
        user.answer(case / f"{name}.nii.gz")
        user.click(panel.pair.pickers[key].file_button)
    assert panel.pair.direction.currentText.startswith("Posterior to anterior (j),")
    assert "0.0475" in panel.pair.readout.placeholderText
    result = user.run()
    expected = suscept.correct_epi(case / "plus.nii.gz", case / "minus.nii.gz", t1=case / "T1w.nii.gz")
    assert relative_error(result.volume("field_hz").array, expected.field_hz.array) < 0.01
    assert panel.review.checks.verdict.text.startswith("Good")
    assert_each_view_has_its_own_picture(user, panel)
    user.reopen_scene(tmp_path / "scene.mrb")
    assert panel.review.views.key == "On T1" and panel.pair.pickers["first"].paths == [str(case / "plus.nii.gz")]
    for name, image in panel.review.run.images().items():
        assert relative_error(image.array * 1.0, getattr(expected, name).array * 1.0) < 0.02 or name == "unreliable"
    user.answer(tmp_path / "saved")
    user.click(panel.review.save_button)
    saved = suscept.open_result(tmp_path / "saved")
    assert saved.image("shift").same_grid(expected.shift) and "acqparams.txt" in saved.record["files"]


def test_dropped_scans_are_shown_at_once_and_leave_nothing_of_the_last_subject(user, tmp_path):
    pair = small_pair()
    t1 = write(pair.t1, tmp_path / "subject1_T1w.nii.gz")
    panel = user.open(
        "epi", write(pair.first, tmp_path / "subject1_AP.nii"), write(pair.second, tmp_path / "PA.nii"), t1
    )
    assert panel.pair.pickers["t1"].paths == [str(t1)] and panel.runner.run_button.enabled
    assert user.picture().std() > 10 and not np.array_equal(user.picture()[:99, :99], user.picture("Green")[:99, :99])
    assert not panel.review.tools.maps.list.count and panel.pair.pickers["first"].combo.count == 2
    panel.pair.readout.setText("0.02")
    user.open("epi", *write_pair(tmp_path))
    assert not panel.pair.pickers["t1"].is_set and not panel.pair.readout.text
    user.run("line")
    assert not slicer.mrmlScene.GetFirstNodeByName("First scan")


def test_a_dropped_scan_and_its_t1_run_and_show_every_view(user, tmp_path):
    pair = small_pair()
    panel = user.open("epi", write(pair.first, tmp_path / "b0.nii.gz"), write(pair.t1, tmp_path / "T1w.nii.gz"))
    assert panel.pair.single_note.isVisible() and not panel.pair.refine.isVisible()
    user.run()
    assert panel.review.checks.verdict.text.startswith("Fair") and panel.apply_button.isVisible()
    assert "Expected error" in panel.review.views.buttons and "Difference" not in panel.review.views.buttons
    assert_each_view_has_its_own_picture(user, panel)


def test_an_axis_without_its_sign_is_named_by_anatomy(user, tmp_path):
    unsigned = {"PhaseEncodingDirection": None, "PhaseEncodingAxis": "j"}
    panel = user.open("epi", *write_pair(tmp_path, None, unsigned, unsigned))
    assert panel.pair.direction.currentText.startswith("Front-back (j), sign unknown")


def test_a_merged_file_runs_with_its_acqparams(user, tmp_path):
    pair = small_pair()
    merged = write(pair.first.like(np.stack([pair.first.array, pair.second.array], -1)), tmp_path / "both.nii.gz")
    (tmp_path / "acqparams.txt").write_text("0 1 0 0.04\n0 -1 0 0.04\n")
    panel = user.open("epi", *write_pair(tmp_path))
    user.drop(tmp_path / "acqparams.txt", merged)
    assert not panel.pair.direction.isVisible() and not panel.pair.pickers["second"].is_set
    assert user.run("line").record.acquisitions["first"]["readout_seconds"]["value"] == pytest.approx(0.04)


def test_the_verdict_comes_into_sight_on_a_small_screen(user, tmp_path):
    panel, window = user.open("epi", *write_pair(tmp_path)), user.viewer.window
    size = window.width, window.height
    window.resize(1024, 420)
    try:
        user.run("line")
        assert not panel.review.checks.verdict.visibleRegion().isEmpty()
    finally:
        window.resize(*size)


def test_the_flicker_alternates(user, tmp_path):
    panel = user.open("epi", *write_pair(tmp_path))
    result = user.run("line")
    user.click(panel.review.views.buttons["Flicker"])
    composite = user.viewer.views["Red"].logic.GetSliceCompositeNode()
    for name in ("second", "first"):
        user.until(lambda name=name: composite.GetBackgroundVolumeID() == result.get(name).GetID())
    assert (
        not panel.review.views.buttons["On T1"].enabled
        and "needs a run with a T1" in panel.review.views.buttons["On T1"].toolTip
    )


def test_a_left_handed_file_with_pe_along_k_from_the_scene_and_its_transform(user, tmp_path):
    pair, order = small_pair(4.0), ORDERS[13]
    scans = [Pose((15, 0, 10)).apply(stored_as(scan, order)) for scan in (pair.first, pair.second)]
    assert scans[0].metadata["PhaseEncodingDirection"][0] == "k" and np.linalg.det(scans[0].affine) < 0
    panel, loaded = (
        user.open("epi"),
        [load_as_slicer_does(p) for p in write_pair(tmp_path, replace(pair, first=scans[0], second=scans[1]))],
    )
    user.settle()
    for key, node in zip(("first", "second"), loaded):
        user.pick(panel.pair.pickers[key].combo, node.GetID())
    panel.pair.jacobian.setChecked(False)
    result, expected = user.run(), suscept.correct_epi(*scans, jacobian=False)
    assert relative_error(result.volume("field_hz").array, expected.field_hz.array) < 0.01
    from suscept.scene.volumes import volume_of

    loaded[0].SetAndObserveTransformNodeID(result.get("displacement").GetID())
    user.click(panel.runner.run_button)
    assert "warping transform" in user.message
    loaded[0].HardenTransform()
    resampled, brain = volume_of(loaded[0]).resampled(scans[0]).array, order.reorder(pair.brain.array)
    ours = expected.corrected_first.array
    assert relative_error(resampled, ours, brain) < 0.5 * relative_error(scans[0].array, ours, brain)


def test_a_volume_under_a_linear_transform_is_used_where_it_is_shown(user, tmp_path):
    panel, transform = user.open("epi"), slicer.mrmlScene.AddNewNodeByClass("vtkMRMLLinearTransformNode")
    pose = Pose((0, 0, 20), offset=(30, 0, 0))
    transform.SetMatrixTransformToParent(slicer.util.vtkMatrixFromArray(pose.matrix))
    for key, path in zip(("first", "second"), write_pair(tmp_path)):
        node = load_as_slicer_does(path)
        node.SetAndObserveTransformNodeID(transform.GetID())
        panel.pair.pickers[key].set_node(node)
    user.settle()
    assert user.run("line").volume("corrected").same_grid(pose.apply(small_pair().first))


def test_what_is_missing_or_wrong_is_said_in_place(user, tmp_path):
    bare = {"PhaseEncodingDirection": None, "TotalReadoutTime": None}
    first, second = write_pair(tmp_path, None, bare, bare)
    panel = user.open("epi", first, second)
    assert not panel.runner.run_button.enabled and "suggest j" in panel.runner.hint.text
    assert "See Run > Input > Direction." in panel.runner.hint.text and "--" not in panel.runner.hint.text
    user.pick(panel.pair.direction, "j")
    panel.pair.readout.setText("fifty")
    user.settle()
    assert not panel.runner.run_button.enabled and "Give numbers" in panel.runner.hint.text
    panel.pair.readout.setText("0,05")
    user.settle()
    assert user.run("line").get("field_hz")
    (tmp_path / "<b>x.nii").write_text("no image")
    for bad, phrase in ((first, "same image"), (tmp_path / "<b>x.nii", "<b>x.nii is truncated")):
        user.open("epi", first, bad)
        user.pick(panel.pair.direction, "j")
        assert not panel.runner.run_button.enabled and phrase in panel.runner.hint.text
    assert panel.runner.hint.textFormat.name == "PlainText"


@pytest.mark.parametrize("fault", ["cancel", "cancel a stuck worker", "kill"])
def test_cancelling_or_losing_the_worker_leaves_the_panel_usable(user, tmp_path, fault):
    panel, worker = user.open("epi", *write_pair(tmp_path, small_pair(4.0))), user.viewer.session.worker
    before, process = node_count(), psutil.Process(worker.pid)
    process.suspend()
    user.click(panel.runner.run_button, wait=False)
    user.until(lambda: not panel.runner.run_button.enabled)
    process.kill() if fault == "kill" else user.click(panel.context.cancel_button, wait=False)
    if fault == "cancel":
        process.resume()
    user.settle()
    assert ("stopped" if fault == "kill" else "Cancelled") in user.message and node_count() == before
    assert user.run("line").get("corrected")


def test_output_that_is_not_utf8_or_not_ours_goes_to_the_log(user):
    worker = user.viewer.session.worker
    for piece in (b"caf\xe9 \xff", b"\n[1]\n", b'{"event": "done", "id": -1}\n'):
        worker.receive(piece)
    assert list(worker.log)[-2:] == ["caf\ufffd \ufffd", "[1]"]


def test_a_network_shows_its_card_and_offers_refinement(user, tmp_path):
    panel = user.open("epi", *write_pair(tmp_path, small_pair(noise=0.25)))
    rough = user.run("ts-net")
    assert "260,187 parameters" in panel.pair.method.description.text and panel.refine_button.isVisible()
    assert np.abs(rough.volume("displacement").array[..., 2]).max() > 0
    user.click(panel.refine_button)
    assert panel.review.run.title == "ts-net refined" and not panel.refine_button.isVisible()
    user.answer(tmp_path / "a.nii.gz")
    user.click(panel.pair.method.open_button)
    assert "not a Susceptibility model" in user.message and panel.pair.method.name == "ts-net"


def test_settings_are_exported_for_a_cohort(user, tmp_path):
    panel = user.open("epi", *write_pair(tmp_path))
    user.pick(panel.pair.method.combo, "line")
    panel.pair.method.editors["smoothing"].setText("5")
    user.answer(tmp_path / "settings.json")
    user.click(panel.runner.export_button)
    (settings,) = read_settings(tmp_path / "settings.json").epi
    assert (settings["method"], settings["options"]) == ("line", {"smoothing": "5"})


def test_a_cohort_is_stepped_through_with_its_failed_and_skipped_cases(user, tmp_path):
    blank = {"scan": "", "command": "epi", "method": "line", "cause": "", "result": "", "grade": ""}
    cases = {
        "sub-1": {"status": "done", "grade": "good", "result": "one"},
        "sub-2": {"status": "done", "grade": "fair", "result": "two"},
        "sub-3": {"status": "failed", "cause": "Its file is damaged."},
        "sub-4": {"status": "skipped", "cause": "It has no reversed scan."},
    }
    for name in ("one", "two"):
        shutil.copytree(STORED / "epi", tmp_path / name)
    write_summary(tmp_path, [blank | {"run": key, "subject": key} | row for key, row in cases.items()], report=False)
    review = user.open("epi", tmp_path).review
    assert review.run.title == "sub-2" and review.cohort.tally.text == "1 failed, 1 fair, 1 good, 1 skipped"
    user.click(review.cohort.next)
    assert review.run.title == "sub-1" and review.runs.count == 1
    user.click(review.cohort.next)
    assert "skipped: It has no reversed scan." in user.message and review.run is None
    user.pick(review.cohort.cases, "0")
    assert "failed: Its file is damaged." in user.message and review.run is None


def test_a_result_folder_opens_in_its_own_panel(user, tmp_path):
    run("epi", *write_pair(tmp_path), output=tmp_path / "visit 1")
    user.viewer.select("qsm")
    user.viewer.open([str(tmp_path / "visit 1")])
    user.settle()
    assert user.panel.command == "epi" and user.panel.review.runs.currentText == "variational (visit 1): good"


def test_fifty_runs_leave_nothing_behind(user, tmp_path):
    panel, session, readings = user.open("epi", *write_pair(tmp_path)), user.viewer.session, []
    user.pick(panel.pair.method.combo, "line")
    for count in range(1, 51):
        user.run()
        user.choose(panel.review.menu, "delete")
        if count in (10, 50):
            gc.collect()
            processes = psutil.Process(), psutil.Process(session.worker.pid)
            things = node_count(), len(processes[0].children()), sorted(session.scratch.rglob("*")), session.worker.pid
            readings.append((things, sum(process.memory_info().rss for process in processes)))
    # Kept results would add 40 x 1.7 MB.
    assert readings[0][0] == readings[1][0] and readings[1][1] - readings[0][1] < 35e6


def test_a_scene_names_no_folder_and_no_export_replaces_an_input(user, tmp_path):
    first, second = write_pair(tmp_path / "Doe_Jane")
    panel = user.open("epi", first, second)
    user.run("line")
    user.viewer.save_scene(tmp_path / "scene.mrb")
    with zipfile.ZipFile(tmp_path / "scene.mrb") as bundle:
        (scene,) = [bundle.read(name) for name in bundle.namelist() if name.endswith(".mrml")]
    notes = [base64.b64decode(text) for text in re.findall(rb"suscept\.[\w ]+:([\w+/=]+)", scene)]
    assert any(b'"verdict"' in note for note in notes) and not any(b"Doe_Jane" in text for text in [scene, *notes])

    sidecar = first.with_name("a.json")
    before = sidecar.read_bytes()
    user.answer(sidecar)
    user.click(panel.runner.export_button)
    assert "belongs to an input" in user.message and sidecar.read_bytes() == before
