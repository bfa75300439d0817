"""The sign and size of a clock's error, from air masses by pvlib."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from aodstream.calibration import clock
from aodstream.health.detectors import clock as detector
from aodstream.health.witnesses import timing
from aodstream.model.times import DAY_S
from tests.science.health.days import AOD, MASS, MINUTES, TIMES, air_mass, day_with, sun, with_reference

DEPTH = np.tile([0.4, 0.1], (len(TIMES), 1))


@pytest.fixture(scope="module")
def track():
    position = sun(TIMES)
    return clock.Track(position["apparent_zenith"].to_numpy(), position["azimuth"].to_numpy(), np.full(len(TIMES), 40))


def fitted(track, loss, **options):
    return clock.fit(track, loss, np.tile(np.eye(2) / 0.005**2, (len(TIMES), 1, 1)), DEPTH, **options)


def test_stamps_that_run_ahead_put_the_true_sun_earlier(track):
    assert_allclose(track.air_mass(600), air_mass(TIMES - 600), rtol=0.003)


@pytest.mark.parametrize("ahead_s", [-600, 45, 1800])
def test_the_fit_finds_the_error_beside_a_wrong_calibration(track, ahead_s):
    feigned = DEPTH * (air_mass(TIMES - ahead_s) - MASS)[:, None]
    found = fitted(track, feigned + np.array([0.05, -0.02]))
    assert found.ahead_s == pytest.approx(ahead_s, rel=0.02)
    assert_allclose(found.loss, feigned, rtol=0.03, atol=0.001)
    assert np.abs(found.residual).max() < 0.01


def test_a_wrong_wavelength_is_no_clock_error_where_the_fit_allows_for_one(track):
    found = fitted(track, np.outer(MASS, [0.01, 0]), true_wavelengths=False)
    assert found.ahead_s == pytest.approx(0, abs=0.1)


def test_a_days_points_count_as_twelve(track):
    per_s = DEPTH * ((air_mass(TIMES + 5) - air_mass(TIMES - 5)) / 10)[:, None]
    sigma_s = 0.005 / np.sqrt(12 * (per_s**2).sum(axis=1).mean())
    assert fitted(track, 0 * DEPTH).sigma_s == pytest.approx(sigma_s, rel=0.02)


def test_a_fast_clock_is_set_back_or_else_the_longitude_is_too_far_east():
    fast, slow = clock.correction("one", 10, 0, 120), clock.correction("one", 10, 0, -120)
    assert {"time_offset_s = -110", "offset_s = -120"} <= set(fast.splitlines())
    assert {"time_offset_s = 130", "offset_s = 120"} <= set(slow.splitlines())
    assert "0.50° too far east" in fast  # the Sun moves by 1° in 240 s
    assert "0.50° too far west" in slow


def test_a_clock_that_gains_gets_a_negative_drift_and_no_constant_offset():
    advice = clock.correction("one", 0, 0, 120, 2.5)
    assert "drift_s_per_day = -2.5" in advice
    assert "time_offset_s" not in advice


@pytest.mark.parametrize("ahead_s", [400, -400])
def test_stamps_that_run_ahead_give_a_positive_error(ahead_s):
    day = day_with(ahead_s=ahead_s)
    assert timing.mistimed(with_reference(day)).ahead_s == pytest.approx(ahead_s, rel=0.02)
    assert timing.estimate(day).ahead_s == pytest.approx(ahead_s, rel=0.1)  # from Rayleigh's spectrum alone
    assert detector.measure(with_reference(day))[0].size == pytest.approx(ahead_s, rel=0.02)


def test_an_error_within_the_instruments_limit_is_measured_but_no_fault():
    day = with_reference(day_with(ahead_s=50))
    assert timing.estimate(day).ahead_s == pytest.approx(50, abs=2)
    assert timing.mistimed(day) is None


@pytest.mark.parametrize(
    ("sigma_s", "consistent", "wrong"), [(140, True, True), (160, True, False), (10, False, False)]
)
def test_a_day_is_mistimed_only_by_two_sigma_and_if_the_correction_explains_it(monkeypatch, sigma_s, consistent, wrong):
    monkeypatch.setattr(timing, "estimate", lambda day: timing.Timing(-300, sigma_s, 0 * DEPTH, consistent))
    assert bool(timing.mistimed(day_with())) is wrong


def test_dew_in_the_morning_is_no_clock_error():
    assert timing.mistimed(with_reference(day_with(0.1 * (MINUTES < -120)[:, None]))) is None


def test_the_error_that_a_wrong_clock_is_said_to_give_is_the_one_that_it_gave():
    results = day_with(ahead_s=400).results
    assert_allclose(detector.aod_error(results, 400), np.abs(results["aod"] - AOD), rtol=0.02, atol=3e-4)


def steps(errors_s, sigma_s=10, consistent=True):
    """One for each day, measured half a day after its start."""
    rows = zip(*np.broadcast_arrays(errors_s, sigma_s, consistent), strict=True)
    return [
        detector.Step((100 + day) * DAY_S, size, sigma, (100.5 + day) * DAY_S, agrees, 0)
        for day, (size, sigma, agrees) in enumerate(rows)
    ]


def test_a_steady_error_is_the_weighted_mean():
    assert detector.line_through(steps([100, 110], [10, 20])) == pytest.approx((102, 0))  # weights of 4 and 1


def test_a_drift_is_a_line_from_the_start_of_the_first_day():
    assert detector.line_through(steps([115, 145, 175, 205])) == pytest.approx((100, 30))


def test_a_rough_day_hardly_moves_the_line():
    line = detector.line_through(steps([115, 145, 175, 205, 900], [10, 10, 10, 10, 10_000]))
    assert line == pytest.approx((100, 30), abs=0.01)


@pytest.mark.parametrize(
    "errors_s", [[100, 115, 130], [100, 105, 110, 115], [100, 130, 110, 140]], ids=["few", "negligible", "scattered"]
)
def test_a_drift_that_is_not_clear_is_left_out(errors_s):
    assert detector.line_through(steps(errors_s)) == pytest.approx((np.mean(errors_s), 0))


def test_days_that_differ_by_three_sigma_from_their_mean_have_no_line():
    assert detector.line_through(steps([100, 158])) == pytest.approx((129, 0))
    assert detector.line_through(steps([100, 162])) is None


def test_a_line_rests_on_the_consistent_days_of_the_last_ten_and_needs_the_latest():
    assert detector.line_through(steps([900] + [100] * 10)) == pytest.approx((100, 0))
    assert detector.line_through(steps([900, 100], consistent=[False, True])) == pytest.approx((100, 0))
    assert detector.line_through(steps([100, 100], consistent=[True, False])) is None


def test_a_constant_loss_and_a_constant_error_in_aod_are_taken_out_as_far_as_their_priors_allow():
    # At m = 1 and 3, with weights of 100: 300 a + 400 b = 20 and 400 a + 1600 b = 40, so a = 0.05 and b = 0.0125.
    weight = np.array([100 * np.eye(2)] * 2)
    unexplained = clock.without_lasting_errors(np.array([1.0, 3.0]), weight, prior=weight)
    assert unexplained(np.array([[0.1, -0.2], [0.1, -0.2]])) == pytest.approx(np.outer([0.0375, 0.0125], [1, -2]))
