"""One scan corrected from its T1: a real head, a simulated one that training did not see, and what can go wrong."""

from dataclasses import replace

import numpy as np
import pytest

import suscept
from support import ORDERS, changed, relative_error, small_pair, stored_as, warned
from suscept.anatomy.brain import find_brain
from suscept.simulate.anatomy import Pose, standard_head
from suscept.simulate.epi_session import EpiProtocol, EpiSession, slab


def failed(result):
    return {check.name: str(check.grade) for check in result.checks if check.grade != "good"}


@pytest.fixture(scope="module")
def real(data):
    folder = data / "epi" / "siemens-xa30"
    pair = suscept.correct_epi(folder / "plus.nii.gz", folder / "minus.nii.gz")
    return folder, pair, find_brain(pair.corrected, "cpu").mask


@pytest.fixture(scope="module")
def session(data):
    head = standard_head(suscept.load(data / "anatomy" / "heads" / "14.nii.gz"))
    return EpiSession(head, slab(3.2, 3.2, 125), EpiProtocol(readout_seconds=0.05))


@pytest.fixture(scope="module")
def scan(session):
    return session.scan(-1, np.random.default_rng(0))


@pytest.fixture(scope="module")
def t1(session):
    return session.t1(np.random.default_rng(1), Pose((7, -3, 4), offset=(3, -6, 5)), voxel_mm=2.0)


@pytest.fixture(scope="module")
def result(scan, t1):
    return suscept.correct_epi(scan, t1=t1)


@pytest.mark.parametrize(("name", "sign"), [("plus", 1), ("minus", -1)])
def test_each_polarity_of_a_real_pair_is_corrected_alone(real, name, sign):
    folder, pair, brain = real
    result = suscept.correct_epi(folder / f"{name}.nii.gz", t1=folder / "T1w.nii.gz")
    assert relative_error(result.shift.array, sign * pair.shift.array, brain) <= 0.65
    assert relative_error(result.field_hz.array, pair.field_hz.array, brain) <= 0.65
    assert failed(result) == {"one-scan": "fair"} and warned(result, "A pair with reversed phase encoding")


def test_an_unseen_head_that_moved_before_its_t1(session, result):
    assert relative_error(result.shift.array, -session.true_shift, session.brain) <= 0.5
    assert failed(result) == {"one-scan": "fair"} and result.jacobian.array.min() > 0
    assert result.quality["t1_rotation_degrees"] == pytest.approx(8.6, abs=1.0)


def test_the_expected_error_is_large_where_the_error_is(session, result):
    error_mm = 3.2 * np.abs(result.shift.array + session.true_shift)[session.brain]
    expected_mm = result.uncertainty.array[session.brain]
    assert np.corrcoef(error_mm, expected_mm)[0, 1] > 0.4
    assert 0.5 < error_mm.mean() / expected_mm.mean() < 2


def test_other_storage_orders_and_no_readout_time_give_the_same_displacement(session, scan, t1, result):
    order = ORDERS[13]
    bare = stored_as(replace(scan, metadata={"PhaseEncodingDirection": "j-"}), order)
    other = suscept.correct_epi(bare, t1=ORDERS[38].apply(changed(t1, t1.array * 1e6)))
    assert other.field_hz is None and other.corrected.same_grid(bare)
    assert (
        relative_error(order.inverse.reorder(other.displacement.array), result.displacement.array, session.brain) < 0.1
    )


def test_a_scan_without_distortion_is_left_as_it_is(session, t1):
    straight = session.scan(1, np.random.default_rng(2), replace(session.protocol, readout_seconds=0))
    result = suscept.correct_epi(straight, t1=t1, readout_time=0.05)
    assert not result.shift.array.any() and np.allclose(result.corrected.array, straight.array, atol=0.01)
    assert failed(result) == {"one-scan": "fair"} and warned(result, "left as it is")


def test_another_persons_t1_is_unreliable(real, t1):
    result = suscept.correct_epi(real[0] / "plus.nii.gz", t1=t1)
    assert failed(result)["t1-match"] == "unreliable"


@pytest.mark.parametrize(("pe", "check"), [("i", "axis"), ("j", "field-sign")])
def test_a_wrong_direction_is_unreliable_and_the_right_one_is_named(scan, t1, pe, check):
    result = suscept.correct_epi(scan, t1=t1, pe=pe)
    assert failed(result)[check] == "unreliable" and warned(result, "along j")


@pytest.mark.parametrize(
    ("facts", "choices", "message"),
    [
        ({}, {}, "direction of .* is unknown"),
        ({"PhaseEncodingAxis": "j"}, {}, "which way"),
        ({}, {"pe": "j", "method": "ts-net"}, "needs a reversed pair"),
        ({}, {"pe": "j", "refine": True}, "methods of a pair"),
        ({}, {"pe": "j", "readout_time": (0.05, 0.04)}, "one readout time"),
    ],
)
def test_what_one_scan_cannot_do_is_refused(facts, choices, message):
    pair = small_pair(8.0)
    with pytest.raises(suscept.InputError, match=message):
        suscept.correct_epi(replace(pair.first, metadata=facts), t1=pair.t1, **choices)


def test_a_t1_that_cannot_serve_is_refused():
    pair = small_pair(8.0)
    with pytest.raises(suscept.InputError, match="the scan itself"):
        suscept.correct_epi(pair.first, t1=pair.first)
    with pytest.raises(suscept.InputError, match="too little of a head"):
        suscept.correct_epi(pair.first, t1=changed(pair.t1, pair.t1.array[:, :, 9:11]))
    with pytest.raises(suscept.InputError, match="With neither, give a T1"):
        suscept.correct_epi(pair.first)


def test_a_t1_mends_a_noisy_pair(session, t1):
    rng = np.random.default_rng(3)
    scans = [session.scan(sign, rng, replace(session.protocol, noise=0.15)) for sign in (1, -1)]
    alone, guided = (suscept.correct_epi(*scans, t1=anatomy).shift.array for anatomy in (None, t1))
    errors = [relative_error(shift, session.true_shift, session.brain) for shift in (alone, guided)]
    assert errors[1] < 0.9 * errors[0]


def test_a_pair_too_thin_to_match_is_corrected_without_its_t1(data):
    scans = [data / "epi" / "nih-lrrl" / f"{name}.nii.gz" for name in ("plus", "minus")]
    alone = suscept.correct_epi(*scans)
    result = suscept.correct_epi(*scans, t1=alone.corrected)
    assert warned(result, "only shown") and np.array_equal(result.shift.array, alone.shift.array)
