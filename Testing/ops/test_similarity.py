"""Each measure against its definition written out, a closed form, or another library."""

import numpy as np
import pytest
import torch
from scipy import ndimage
from skimage import metrics

from suscept.ops import similarity


def related(shape=(15, 16, 17)):
    rng = np.random.default_rng(0)
    a = rng.random(shape)
    b = ndimage.gaussian_filter(a, 0.7) + 0.1 * rng.random(shape)
    return torch.tensor(a), torch.tensor(b)


def test_lncc_is_the_squared_correlation_in_a_window():
    a, b = related()
    window = np.s_[2:11, 3:12, 4:13]
    expected = np.corrcoef(a[window].ravel(), b[window].ravel())[0, 1] ** 2
    assert similarity.lncc_map(a, b, floor=0)[6, 7, 8] == pytest.approx(expected)


def test_lcc_follows_duongs_appendix():
    a, b = related()
    window = np.s_[2:11, 3:12, 4:13]
    x, y = ((image.numpy() - ndimage.uniform_filter(image, 9, mode="nearest"))[window] for image in (a, b))
    expected = (x * y).sum() ** 2 / ((x * x).sum() * (y * y).sum())
    assert similarity.lcc_map(a, b, floor=0)[6, 7, 8] == pytest.approx(expected)
    assert torch.allclose(similarity.lcc_map(a, b, every=3), similarity.lcc_map(a, b)[::3, ::3, ::3])


@pytest.mark.parametrize("measure", [similarity.lcc_map, similarity.lncc_map])
def test_local_correlations_see_nothing_in_noise_and_ignore_brightness(measure):
    a, b = torch.tensor(np.random.default_rng(1).normal(1, 0.1, (2, 30, 30, 30)))
    assert measure(a, b).mean() < 0.02
    assert measure(a, 3 * a + 2).min() > 0.99


def test_ssim_agrees_with_scikit_image():
    a, b = related()
    expected = metrics.structural_similarity(
        a.numpy(), b.numpy(), win_size=7, data_range=1, use_sample_covariance=False, full=True
    )[1]
    inner = np.s_[3:-3, 3:-3, 3:-3]
    assert np.allclose(similarity.ssim_map(a, b, window=7)[inner], expected[inner])


def test_mutual_information_agrees_with_scikit_image():
    """Linear weights are counts for values at the bins' centres. Its own definition is 2 / (2 - ours)."""
    rng = np.random.default_rng(2)
    a = rng.integers(16, size=20_000)
    b = (a + rng.integers(-2, 3, size=a.size)).clip(0, 15)
    ours = similarity.normalised_mutual_information(torch.tensor(a / 15), torch.tensor(b / 15))
    assert 2 / (2 - float(ours)) == pytest.approx(metrics.normalized_mutual_information(a, b, bins=16), abs=1e-5)


def test_correlation_is_pearsons():
    a, b = related()
    assert similarity.correlation(a, b) == pytest.approx(np.corrcoef(a.ravel(), b.ravel())[0, 1])


def test_the_diffusion_penalty_of_a_ramp_is_its_mean_squared_slope():
    x, y, z = torch.meshgrid(*(torch.arange(size) for size in (5.0, 6.0, 7.0)), indexing="ij")
    assert similarity.diffusion_penalty(0.1 * x - 0.2 * y + 0.3 * z) == pytest.approx((0.01 + 0.04 + 0.09) / 3)


def test_ssim_of_slices_and_with_other_floors_agrees_with_scikit_image():
    a, b = (image[0] for image in related())
    expected = metrics.structural_similarity(
        a.numpy(), b.numpy(), win_size=5, data_range=1, K1=0.2, K2=0.001, use_sample_covariance=False, full=True
    )[1]
    assert np.allclose(similarity.ssim_map(a, b, 5, 2, floors=(0.2, 0.001))[2:-2, 2:-2], expected[2:-2, 2:-2])


def test_local_moments_at_every_third_voxel_are_those_of_the_whole():
    a, b = related()
    assert torch.allclose(similarity.LocalMoments(a, b, 9, every=3).lncc(), similarity.lncc_map(a, b)[::3, ::3, ::3])
