"""The measures against closed forms and other libraries. None of this needs the evaluation data."""

import numpy as np
import pytest
from skimage.metrics import structural_similarity

from suscept.measure.kspace import CONE_DEGREES, error_against_angle
from suscept.measure.likeness import edges
from suscept.measure.metrics import compare
from suscept.measure.regions import segments_from
from suscept.measure.statistics import measure
from suscept.volume import Volume

SHAPE = (20, 22, 24)


def volume(values):
    return Volume(values, np.eye(4))


def noise(seed):
    return np.random.default_rng(seed).normal(0, 0.03, SHAPE)


def test_a_scaled_map_has_the_errors_of_its_scale():
    truth = noise(0) - noise(0).mean()
    comparison = compare(volume(truth), {"m": volume(0.7 * truth + 5)}, None)
    (row,) = comparison.metrics
    rmse = 0.3 * truth.std()
    assert [row[key] for key in ("nrmse", "hfen", "slope", "rmse")] == pytest.approx([30, 30, 0.7, rmse])
    assert row["psnr"] == pytest.approx(20 * np.log10(np.ptp(truth) / rmse))
    assert [part["rmse"] for part in comparison.slices] == pytest.approx(0.3 * np.sqrt((truth**2).mean((0, 1))))


def test_hfens_filter_scales_a_wave_as_a_laplacian_of_gaussian():
    k = 2 * np.pi / 10
    wave = np.cos(k * np.indices((40, 4, 4))[0])
    assert edges(wave)[10:30] == pytest.approx(-(k**2) * np.exp(-((1.5 * k) ** 2) / 2) * wave[10:30], abs=1e-4)


def test_xsim_is_scikit_images_ssim_with_the_published_constants():
    truth = noise(0)
    values = 0.5 * truth + noise(1)
    (row,) = compare(volume(truth), {"m": volume(values)}, None, keep_offset=True).metrics
    settings = {"win_size": 5, "data_range": 1, "K1": 0.01, "K2": 0.001, "use_sample_covariance": False}
    assert row["xsim"] == pytest.approx(structural_similarity(truth, values, full=True, **settings)[1].mean())


def test_white_noise_has_its_own_sd_at_every_angle_and_a_wave_only_at_its_own():
    white = error_against_angle(volume(np.random.default_rng(0).normal(0, 2, (48, 48, 48))))
    assert [row["rms_error"] for row in white[3:]] == pytest.approx([2] * len(white[3:]), rel=0.1)
    x, _, z = np.indices((32, 32, 32))
    rows = error_against_angle(volume(np.cos(2 * np.pi * (8 * x + 8 * z) / 32)))
    (found,) = (row["degrees_from_cone"] for row in rows if row["rms_error"] > 1e-3)
    assert found == pytest.approx(45 - CONE_DEGREES, abs=1.5)


def test_a_tables_row_by_hand():
    values = np.array([3.0, 4, 11, -1, 0, 1]).reshape(6, 1, 1)
    regions = segments_from(volume(np.array([1, 1, 1, 2, 2, 2]).reshape(6, 1, 1)), {})
    tables = measure({"m": volume(values)}, regions, [(1, 2)])
    assert [tables.rois[0][key] for key in ("mean", "median", "sd")] == pytest.approx([6, 4, 19**0.5])
    (row,) = tables.contrasts
    assert [row["contrast"], row["cnr"], row["cnr_se"]] == pytest.approx([6, 6, (19 / 3 + 1 / 3 + 36 / 4) ** 0.5])
    referenced = measure({"m": volume(values)}, regions, [], reference=regions[0]).rois[1]
    assert [referenced["mean"], referenced["median"], referenced["sd"]] == pytest.approx([-6, -6, 1])
