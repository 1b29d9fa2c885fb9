"""Whole tasks, done with nothing but counted clicks on what can be seen on a laptop's screen."""

import csv
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from support import small_pair, small_scan, write
from suscept.anatomy.nuclei_names import NAMES, NUCLEI
from suscept.methods import methods
from suscept.simulate.labels import WHITE_MATTER

slicer = pytest.importorskip("slicer")

ROOT = Path(__file__).parents[2]
# What a screen of 1366 by 768 leaves a window, with its title bar and a task bar.
LAPTOP = (1366, 690)


class Mouse:
    """Unlike `User`, it turns no page and unfolds nothing. A drop counts as a click; a file dialog does not."""

    def __init__(self, user):
        self.user = user
        self.clicks = 0
        user.viewer.window.resize(*LAPTOP)
        self.look()

    def look(self):
        self.user.settle()
        assert self.user.viewer.tabs.currentWidget().verticalScrollBar().maximum == 0, "the page scrolls"

    def drop(self, path):
        assert self.user.drop(path)
        self.clicks += 1
        self.look()

    def click(self, widget, place=None):
        import qt
        from PySide6.QtTest import QTest

        place = place or widget.rect.center()
        assert widget.enabled and widget.visibleRegion().contains(place)
        QTest.mouseClick(widget, qt.Qt.LeftButton, qt.Qt.NoModifier, place)
        self.clicks += 1
        self.look()

    def turn_to(self, key):
        pages = self.user.panel.pages
        self.click(pages.tabs, pages.tabs.tabRect(list(pages.pages).index(key)).center())


def test_a_dropped_exam_is_reviewed_in_two_clicks_and_its_nuclei_exported_in_three_more(user, tmp_path):
    pair = small_pair()
    scan = small_scan(3.0)
    write(pair.first, tmp_path / "exam" / "dwi_PA.nii.gz")
    write(pair.second, tmp_path / "exam" / "dwi_AP.nii.gz")
    for name in ("phase", "magnitude"):
        write(getattr(scan, name), tmp_path / "exam" / f"gre_{name}.nii.gz")
    panel = user.open("qsm")
    review = panel.review
    mouse = Mouse(user)

    mouse.drop(shutil.make_archive(tmp_path / "Doe_Jane", "zip", tmp_path / "exam"))
    mouse.click(panel.runner.run_button)
    assert mouse.clicks == 2 and review.run.command == "qsm" and "The exam's runs" in user.message
    assert review.checks.verdict.text == review.run.record.verdict
    assert not review.checks.verdict.visibleRegion().isEmpty() and user.picture().std() > 5
    titles = [review.runs.itemText(row) for row in range(review.runs.count)]
    assert "of the pair" in titles[0] and "Susceptibility map" in titles[1] and "Doe" not in "".join(titles)

    user.answer(tmp_path / "nuclei.csv")
    mouse.turn_to("measure")
    mouse.click(review.tools.roi_editor.nuclei.button)
    mouse.click(review.tools.roi_tables.export_button)
    assert mouse.clicks == 5
    rows = {row["roi_name"]: row for row in csv.DictReader((tmp_path / "nuclei_cnr.csv").read_text().splitlines())}
    assert set(rows) == {NAMES[label] for pair in NUCLEI.values() for label in pair}
    chi = review.run.volume("chi")
    ball = next(roi.region for roi in review.tools.roi_tables.rois if roi.region.name == "White matter")
    assert np.isin(scan.labels.array[ball.voxels(chi)], WHITE_MATTER).mean() > 0.8
    for label in (*NUCLEI["pallidum"], *NUCLEI["putamen"]):
        in_true_place = chi.array[scan.labels.array == label].mean() - chi.array[ball.voxels(chi)].mean()
        assert float(rows[NAMES[label]]["contrast"]) == pytest.approx(in_true_place, rel=0.2)
        assert float(rows[NAMES[label]]["cnr"]) > 3
    sides = {roi.region.name.split()[0]: roi.region.centre[0] for roi in review.tools.roi_tables.rois}
    assert sides["Left"] < 0 < sides["Right"]
    mouse.click(review.tools.roi_editor.undo_button)
    assert not review.tools.roi_tables.rois

    mouse.turn_to("learn")
    mouse.turn_to("review")
    review.step(1)
    mouse.look()
    assert review.views.key == "Side by side" and user.open("epi").review.run.command == "epi"


def measured(page):
    """The cells of the page's first table, by method and column."""
    table = re.search(r"(^\|.*\n)+", (ROOT / "docs" / "benchmarks" / page).read_text(), re.MULTILINE)[0]
    titles, _, *rows = ([cell.strip() for cell in line.strip("|").split("|")] for line in table.splitlines())
    return {row[0].strip("`"): dict(zip(titles, row)) for row in rows}


@pytest.mark.parametrize(
    ("kind", "error_column"), [("epi", "Simulated, head still: error (voxels)"), ("qsm", "Real: error (NRMSE, %)")]
)
def test_methods_are_grouped_and_quote_the_benchmarks(user, kind, error_column):
    from suscept.panels.run.method_notes import GROUPS, NOTES

    table = measured(f"{kind}.md")
    combo = user.open(kind).runner.main_form.method.combo
    listed = [combo.itemText(row) for row in range(combo.count)]
    assert [text for text in listed if text in GROUPS] == list(GROUPS) and combo.currentIndex == 1
    for method in methods(kind):
        note = NOTES[kind][method.name]
        row = table.get(method.name, {})
        columns = (error_column, "Real: share of the nuclei's value kept")
        figures = [float(row[column]) if column in row else None for column in columns]
        assert [note.error, note.nuclei] == figures, f"{method.name} in method_notes.py"
        reads_low = figures[1] is not None and figures[1] < 0.9
        assert ("reads nuclei low" in listed[combo.findData(method.name)]) == reads_low
