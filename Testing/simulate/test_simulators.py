import numpy as np
import pytest
import torch

from support import small_scan
from suscept.simulate import labels
from suscept.simulate.epi import distort
from suscept.simulate.head import built_in_head


def test_the_built_in_head_has_an_adult_brain_with_its_nuclei():
    head = built_in_head(2.0)

    def millilitres(group):
        return labels.member(head.array, group).sum() * 8 / 1000

    assert 1000 < millilitres(labels.BRAIN) < 1600
    assert 6 < millilitres(labels.PUTAMEN) < 14 and 2 < millilitres(labels.PALLIDUM) < 5
    assert all(millilitres(group) > 0.2 for group in (labels.RED_NUCLEUS, labels.VEIN, labels.VENTRICLE, labels.BONE))


def test_distortion_moves_signal_forward_and_conserves_it():
    image = torch.zeros(30, 1, 1)
    image[10:14] = 1
    moved = distort(image, torch.linspace(2, 5, 30).reshape(-1, 1, 1)).ravel()
    assert moved.sum() == pytest.approx(4)
    assert (moved * torch.arange(30)).sum() / 4 == pytest.approx(11.5 + 2 + 3 * 11.5 / 29, abs=0.05)


def test_phase_grows_with_the_field_and_the_echo_time():
    scan = small_scan()
    step = np.diff(scan.phase.array[..., :2], axis=3)[..., 0]
    expected = 2 * np.pi * 42.577478 * 3 * 0.006 * scan.total_field.array
    assert np.median(np.abs(np.angle(np.exp(1j * (step - expected))))[scan.brain.array]) < 0.05


def test_anisotropy_changes_the_field_but_not_the_mean_susceptibility():
    plain, fibrous = small_scan(), small_scan(anisotropy=0.03)
    assert np.array_equal(plain.chi.array, fibrous.chi.array)
    assert 0.0005 < (plain.local_field.array - fibrous.local_field.array)[plain.brain.array].std() < 0.01
