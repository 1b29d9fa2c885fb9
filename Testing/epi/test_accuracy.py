"""Against the peers' figures on real scans, and against the truth of simulated ones."""

from functools import cache

import numpy as np
import pytest

import suscept

TOPUP = {
    "siemens-xa30": (0.945, 0.878),
    "ge-pepolar": (0.957, 0.967),
    "canon61": (0.929, 0.840),
    "uih": (0.950, 0.908),
    "prisma-appa": (0.949, 0),
}
HUMAN = list(TOPUP)[:4]
MODELS = ("ts-net", "s-net", "unsupervised", "supervised", "semi-supervised")


@pytest.fixture(scope="module")
def corrected(data):
    return cache(lambda case, **choices: suscept.correct_epi(*_files(data, case), **choices))


def _files(data, case):
    return data / "epi" / case / "plus.nii.gz", data / "epi" / case / "minus.nii.gz"


def scores(score, data, case, result):
    return score.score_epi(data / "epi" / case, result.shift.array.astype(float))


def assert_matches_topup(figures, case):
    assert figures["lncc"] >= TOPUP[case][0] - 0.005 and figures.get("unseen_lncc", 1) >= TOPUP[case][1] - 0.005
    assert figures["folded"] == 0


@pytest.mark.parametrize("case", TOPUP)
def test_the_default_agrees_as_well_as_topup(score, data, corrected, case):
    assert_matches_topup(scores(score, data, case, corrected(case)), case)
    assert corrected(case).verdict.startswith("Good")


@pytest.mark.parametrize("case", ["simulated-still", "simulated-moved"])
def test_the_default_finds_the_true_shift_and_restores_the_image(score, data, corrected, case):
    result = corrected(case)
    figures = scores(score, data, case, result)
    assert figures["error"] <= {"simulated-still": 0.13, "simulated-moved": 0.16}[case] and figures["folded"] == 0
    truth, brain = (score.load(data / "epi" / case / f"{name}.nii.gz") for name in ("true_image", "brain_mask"))
    mean = (result.corrected_first.array + result.corrected_second.array) / 2
    for where in (brain > 0, ...):
        assert np.linalg.norm((result.corrected.array - truth)[where]) < np.linalg.norm((mean - truth)[where])


@pytest.mark.parametrize("case", ["prisma-p2", "nih-appa", "nih-lrrl"])
def test_clean_phantoms_are_good(corrected, case):
    assert corrected(case).grade == "good"


def test_two_readout_times_give_one_field_in_hertz(corrected):
    long, short = corrected("prisma-appa"), corrected("prisma-p2")
    inside = long.corrected.array > np.percentile(long.corrected.array, 80)
    a, b = long.field_hz.array[inside], short.field_hz.resampled(long.field_hz).array[inside]
    assert np.corrcoef(a, b)[0, 1] > 0.95 and a.std() / b.std() == pytest.approx(1, abs=0.1)


def test_five_slices_from_mosaic_dicom(data, corrected):
    folder = data / "epi" / "nih-lrrl"
    result = suscept.correct_epi(folder / "dicom_plus", folder / "dicom_minus")
    assert np.allclose(result.shift.array, corrected("nih-lrrl").shift.array, atol=1e-3)
    assert result.quality["lncc_after"] > 0.97


def test_the_line_method_removes_most_of_the_difference(score, data, corrected):
    assert scores(score, data, "siemens-xa30", corrected("siemens-xa30", method="line"))["ssd_removed"] > 75


def test_a_real_t1_is_aligned_and_agrees_better_afterwards(data, corrected):
    quality = corrected("siemens-xa30", t1=data / "epi" / "siemens-xa30" / "T1w.nii.gz").quality
    assert quality["nmi_t1_after"] > quality["nmi_t1_before"] and quality["lncc_after"] > 0.94


@pytest.mark.parametrize("case", HUMAN)
def test_every_shipped_model_corrects_real_scans(score, data, corrected, case):
    removed = [scores(score, data, case, corrected(case, method=model))["ssd_removed"] for model in MODELS]
    assert min(removed) >= 60 and max(removed) >= 80


@pytest.mark.parametrize("model", ["ts-net", "semi-supervised"])
def test_the_best_models_find_the_true_shift(score, data, corrected, model):
    case = "simulated-still"
    assert scores(score, data, case, corrected(case, method=model))["error"] <= 0.30


@pytest.mark.parametrize(("model", "case"), list(zip(MODELS, ["canon61", "siemens-xa30", "uih", "canon61", "uih"])))
def test_refining_reaches_the_classical_figures(score, data, corrected, model, case):
    assert_matches_topup(scores(score, data, case, corrected(case, method=model, refine=True)), case)
