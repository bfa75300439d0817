"""Each witness, on a day whose signals were dimmed by a known loss."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from aodstream.health.witnesses import floor, history, neighbour, reference, shape, twin
from aodstream.health.witnesses.witness import error_factor, loss_of, own_error, per_cent, with_errors
from aodstream.physics.spectra import TYPICAL_ANGSTROM
from tests.science.health.days import AOD, MASS, MINUTES, NM, day_of, day_with, with_neighbours, with_reference
from tests.support import sky

NOON = len(MINUTES) // 2
CLOSE = 0.002  # in a loss: the made-up sky gives ozone the air's path, and has one water depth at 1020 nm


def assert_losses(found, expected):
    assert_allclose(found, np.broadcast_to(expected, found.shape), atol=CLOSE)


def size_of(pattern, estimate):
    """Return the least-squares size of a pattern at noon, and its standard deviation."""
    pull = estimate.precision[NOON] @ pattern
    return pull @ estimate.loss[NOON] / (pull @ pattern), (pull @ pattern) ** -0.5


@pytest.mark.parametrize(("loss", "change_pct"), [(np.log(2), -50), (0, 0), (-np.log(1.25), 25)])
def test_a_loss_is_minus_the_logarithm_of_the_response(loss, change_pct):
    assert (per_cent(loss), loss_of(change_pct)) == pytest.approx((change_pct, loss))


def test_no_light_at_all_is_a_finite_loss():
    assert loss_of(-100) == pytest.approx(np.log(1000))


def test_errors_grow_as_the_square_into_the_ultraviolet_and_double_beyond_silicon():
    assert_allclose(error_factor(np.array([250, 400, 500, 1020, 1640])), [4, 1.5625, 1, 1, 2])


def test_a_sound_channel_strays_by_half_the_drift_limit():
    assert_allclose(own_error(day_with()), [0.005 * (500 / 440) ** 2, 0.005, 0.005, 0.005, 0.005])


def test_the_precision_inverts_own_and_shared_errors_without_a_missing_channel():
    found = with_errors(np.array([[0.1, np.nan, 0.2]]), np.array([[3.0, 1, 1]]), np.array([[4.0, 5, 2]]), np.eye(3))
    # The covariance is [[9 + 16, 8], [8, 1 + 4]], whose determinant is 61.
    assert_allclose(found.precision[0], np.array([[5, 0, -8], [0, 0, 0], [-8, 0, 25]]) / 61)
    assert found.sigma[0, 0] == 5


def test_the_reference_gives_each_channels_loss_at_every_air_mass():
    loss = np.array([0.05, 0, 0.02, -0.03, 0.01])
    found = reference.estimate(with_reference(day_with(loss)))
    assert len(found.loss) == len(MINUTES)
    assert_losses(found.loss, loss)


def test_without_a_reference_it_says_nothing():
    assert reference.estimate(day_with(0.05)) is None


@pytest.mark.parametrize(("km", "counted_km"), [(0, 0), (10, 10), (100, 30)])
def test_the_references_error_grows_with_distance_and_not_with_our_loss(km, counted_km):
    daily = 0.4 * np.hypot(0.005, 0.004)
    own = np.hypot(daily, MASS * (0.002 + 0.02 * 0.1))
    shared = daily + MASS * (0.002 + 0.02 * 0.1 + counted_km * (0.001 + 0.02 * 0.1))
    found = reference.estimate(with_reference(day_with(0.05), km=km))
    assert_allclose(found.sigma[:, 1], np.hypot(own, shared), rtol=0.002)  # at 500 nm, where AOD is 0.1


@pytest.mark.parametrize("order", [1, -1])
def test_of_two_neighbours_the_one_that_agrees_best_is_taken(order):
    day = with_neighbours(day_with(0.05), *[day_with(), day_with(0.04)][::order])
    assert_losses(neighbour.estimate(day).loss, 0.05 - 0.04)


def test_agreeing_with_a_neighbour_takes_all_channels():
    mostly_alike, nearly_alike = day_with([0.05, 0.05, 0, 0.05, 0.05]), day_with(0.04)
    assert_losses(neighbour.estimate(with_neighbours(day_with(0.05), mostly_alike, nearly_alike)).loss, 0.01)


def test_a_neighbour_that_saw_nothing_does_not_count_as_agreeing():
    absent = day_with(0.04)
    absent = replace(absent, results=absent.results.rows(MINUTES < 0))
    found = neighbour.estimate(with_neighbours(day_with(0.05), absent, day_with()))
    assert_losses(found.loss, np.where(MINUTES < 0, 0.01, 0.05)[:, None])


def test_neighbours_speak_only_where_the_reference_does_not():
    found = neighbour.estimate(with_reference(with_neighbours(day_with(0.05), day_with()), MINUTES < 0))
    assert np.isnan(found.loss[:NOON]).all()
    assert not found.precision[:NOON].any()
    assert_losses(found.loss[NOON:], 0.05)


def triplets(*losses):
    """Return a day of three sensors at 500 nm."""
    messages = sky.observations(MINUTES)
    for _, _, body in messages:
        body["signals"] = dict(zip("abc", (body["signals"]["500"] * np.exp(-np.array(losses))).tolist(), strict=True))
    calibration = {"time": "2024-01-01T00:00:00Z", "v0": dict.fromkeys("abc", sky.V0)}
    return day_of(messages, channels={name: {"wavelength_nm": 500} for name in "abc"}, calibrations=[calibration])


def test_twins_show_one_sensors_loss_and_are_blind_to_what_all_have_lost():
    found = twin.estimate(triplets(0.05, 0.08, 0.05))
    assert_losses(found.loss, [0, 0.03, 0])
    assert size_of(np.array([0, 1, 0]), found)[1] < 0.01
    assert size_of(np.ones(3), found)[1] > 10


def test_twins_allow_for_their_exact_wavelengths():
    day, exact_nm = triplets(0, 0, 0), np.array([495, 500, 505])
    aod = np.tile(0.5 * (exact_nm / 500) ** -TYPICAL_ANGSTROM, (len(MINUTES), 1))
    results = replace(day.results.having(aod=aod), wavelength_nm=tuple(exact_nm))
    assert_losses(twin.estimate(replace(day, results=results)).loss, 0)


def test_channels_of_different_wavelengths_are_no_twins():
    assert twin.estimate(day_with()) is None


def test_the_ceiling_is_the_least_slant_aod_with_one_standard_error_to_spare():
    # At 500 nm Rayleigh's depth is 0.1434 (Bodhaine 1999), and the air mass at noon is 1.043.
    spare = np.hypot(0.005, 1.043 * (0.003 + 0.015 * 0.1434))
    assert floor.ceiling(day_with(0.05))[1] == pytest.approx(0.05 + 1.043 * 0.1 + spare, abs=3e-4)


def test_one_stray_reading_lowers_the_ceiling_only_if_there_is_under_an_hour():
    day = day_with(-0.03 * (MINUTES == 0)[:, None])
    hour, less = (floor.ceiling(day, slice(NOON - 1, NOON + stop))[1] for stop in (3, 2))
    assert hour - less == pytest.approx(0.03, abs=3e-4)


def test_a_wrong_clock_leaves_no_ceiling():
    assert (floor.ceiling(with_reference(day_with(ahead_s=400))) == floor.NO_CEILING).all()


@pytest.mark.parametrize("aod", [0.05, 0.3])
def test_the_days_course_gives_the_term_in_one_over_air_mass_whatever_the_aerosol(aod):
    loss = np.array([0.08, 0.05, 0.05, 0, -0.02])
    assert_losses(history.estimate(day_with(loss, aod=aod)).loss, loss)


def test_the_course_is_fitted_with_errors_that_last_for_six_hours():
    aod = 0.1 + 0.02 * np.sin(MINUTES / 50 + 1)
    correlation = np.exp(-np.abs(MINUTES[:, None] - MINUTES) / 360) + 0.2**2 * np.eye(len(MINUTES))
    whitened = np.linalg.solve(np.linalg.cholesky(correlation), np.column_stack([np.ones(len(MASS)), 1 / MASS, aod]))
    _, feigned = np.linalg.lstsq(whitened[:, :2], whitened[:, 2])[0]
    wandering, steady = (history.estimate(day_with(aod=each)).loss[0, 1] for each in (aod, 0.1))
    assert wandering - steady == pytest.approx(feigned, abs=2e-5)  # the made-up sky's own error cancels


def test_the_course_is_less_sure_under_more_aerosol():
    clean, hazy = (history.estimate(day_with(aod=aod)).sigma for aod in (0.05, 0.5))
    assert (hazy > 3 * clean).all()


def test_an_open_day_has_no_course_yet():
    assert history.estimate(replace(day_with(0.05), closed=False)) is None


def test_the_spectrum_shows_a_loss_in_one_channel():
    only = np.array([0, 0, 1, 0, 0])
    (sound, _), (dimmed, sigma) = (size_of(only, shape.estimate(day_with(loss * only))) for loss in (0, 0.05))
    assert (sound, dimmed) == pytest.approx((0, 0.05), abs=0.003)
    assert sigma < 0.01


@pytest.mark.parametrize("pattern", [np.ones(5), 500 / NM], ids=["dirt", "film"])
def test_the_spectrum_is_blind_to_a_loss_that_looks_like_aerosol(pattern):
    found = shape.estimate(day_with(0.05 * pattern))
    assert size_of(pattern, found)[1] > 0.5
    assert np.abs(found.loss[NOON]).max() < 0.05 * AOD[0]
