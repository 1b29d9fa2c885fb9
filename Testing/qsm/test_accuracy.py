"""On real scans, and on simulations that are not ours."""

from functools import cache

import numpy as np
import pytest
from scipy import ndimage

import suscept
from support import relative_error
from suscept.methods import DEFAULTS


@pytest.fixture(scope="module")
def challenge(data, score):
    folder = data / "qsm" / "challenge2016"
    truth, mask = score.load(folder / "chi_cosmos.nii.gz"), score.load(folder / "msk.nii.gz") > 0

    @cache
    def chi(method, **options):
        inputs = {"mask": folder / "msk.nii.gz", "start": "local-field", "method": method, "options": options}
        return suscept.reconstruct_qsm(folder / "phs_tissue.nii.gz", **inputs).chi.array.astype(float)

    return chi, lambda values: score.score_qsm(values, truth, mask)


@pytest.fixture(scope="module")
def head(data, score):
    folder = data / "qsm" / "simulated-head"

    @cache
    def reconstructed(method=DEFAULTS["qsm"], own_mask=False):
        mask = None if own_mask else folder / "truth" / "brain_mask.nii.gz"
        result = suscept.reconstruct_qsm(folder, mask=mask, method=method)
        truth, within = (score.load(folder / "truth" / f"{name}.nii.gz") for name in ("chi", "score_mask"))
        return result, score.score_qsm(result.chi.array.astype(float), truth, within > 0)

    return reconstructed


def test_the_default_on_the_challenge(challenge):
    chi, scored = challenge
    figures = scored(chi(DEFAULTS["qsm"]))
    assert figures["nrmse"] <= 57 and figures["xsim"] >= 0.55 and 0.85 <= figures["nuclei_ratio"] <= 1.1


def test_tkd_reproduces_the_challenges_figures(challenge):
    chi, scored = challenge
    figures = scored(chi("tkd", threshold=0.19, below="zero"))
    assert figures["nrmse"] == pytest.approx(69.9, abs=0.2) and figures["xsim"] == pytest.approx(0.461, abs=0.003)


def test_dipole_net_on_the_challenge(challenge):
    chi, scored = challenge
    figures = scored(chi("dipole-net"))
    assert figures["nrmse"] <= 55 and figures["xsim"] >= 0.57 and figures["nuclei_ratio"] >= 0.85


def test_the_thesis_networks_against_tkd_and_their_average_against_each(challenge):
    chi, scored = challenge
    singles = [chi(f"{axis}-net") for axis in "xyz"]
    average = scored(np.mean(singles, 0))
    volumetric = scored(chi("net-3d"))
    for figures in (average, volumetric):
        assert figures["nrmse"] < 86.0 and figures["hfen"] < 73.8 and figures["xsim"] > 0.406
        assert 0.8 <= figures["nuclei_ratio"] <= 1.1
    assert all(average["nrmse"] < scored(single)["nrmse"] for single in singles)


def test_from_phase_with_the_true_mask(head):
    result, figures = head()
    assert figures["nrmse"] <= 41 and 0.85 <= figures["nuclei_ratio"] <= 1.1 and not result.warnings
    assert head("dipole-net")[1]["nrmse"] <= 45


def test_from_phase_with_our_own_mask(head, data):
    result, figures = head(own_mask=True)
    truth = suscept.load(data / "qsm" / "simulated-head" / "truth" / "brain_mask.nii.gz").array > 0
    assert figures["nrmse"] <= 41
    for mask in (result.mask.array, result.brain_mask.array):
        assert 2 * (mask & truth).sum() / (mask.sum() + truth.sum()) >= 0.92


def test_cylinders_keep_their_contrast(data):
    folder = data / "qsm" / "qsmforward-cylinders"
    mask, truth = next(folder.rglob("*mask.nii*")), suscept.load(next(folder.rglob("*Chimap.nii*"))).array
    chi = suscept.reconstruct_qsm(folder, mask=mask).chi.array
    host = chi[np.isclose(truth, 0.005) & (suscept.load(mask).array > 0)].mean()
    for value in (0.05, 0.1, 0.2, 0.5):
        assert chi[np.isclose(truth, value)].mean() - host == pytest.approx(value - 0.005, rel=0.15)


def test_philips_gives_one_map_from_every_format(data):
    first, *others = (
        suscept.reconstruct_qsm(data / "qsm" / "philips-2echo" / kind)
        for kind in ("nifti", "dicom-classic", "dicom-enhanced")
    )
    assert all(relative_error(other.chi.resampled(first.chi).array, first.chi.array) < 0.01 for other in others)
    assert 1100 < first.brain_mask.array.sum() * first.chi.spacing.prod() / 1000 < 1700
    whole_head = ndimage.binary_fill_holes(
        ndimage.gaussian_filter(first.magnitude.array, 1) > 0.5 * first.magnitude.array.mean(), np.ones((3, 3, 1))
    )
    assert not (first.brain_mask.array & ~ndimage.binary_erosion(whole_head, iterations=2, border_value=1)).any()


def test_veins_are_paramagnetic_although_the_header_spoils_the_phase(data):
    result = suscept.reconstruct_qsm(data / "qsm" / "romeo-small", echo_times=(4, 8, 12), field_strength=7)
    inside, rate = result.mask.array, result.r2star.array
    veins = inside & (rate > np.percentile(rate[inside], 99))
    assert result.chi.array[veins].mean() > result.chi.array[inside].std()
    assert "ignoring the header" in result.steps[0].parameters["phase_scale"]


def test_an_echo_difference_from_dicom_and_nifti(data):
    folder = data / "qsm" / "siemens-phasediff"
    converted, direct = (suscept.reconstruct_qsm(folder / kind) for kind in ("nifti", "dicom-phase"))
    both = converted.mask.array & direct.mask.array
    assert converted.steps[0].parameters["echo_times_ms"] == direct.steps[0].parameters["echo_times_ms"] == [2.46]
    assert relative_error(direct.total_field.array, converted.total_field.array, both) < 0.01
    assert np.median(np.abs(converted.chi.array[both])) < 0.02
