"""The score, information and misfit of a day, against least squares written out in full."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from aodstream.health.response import evidence
from aodstream.health.response.evidence import Evidence, Statement, changes
from aodstream.health.response.losses import Stack
from aodstream.health.response.patterns import patterns
from aodstream.health.witnesses import history, neighbour, reference, timing
from aodstream.health.witnesses.witness import Estimate
from tests.science.health.days import MINUTES, TIMES, day_with, with_reference

COVARIANCE = np.array([[4.0, 1], [1, 2]])
BIAS = np.array([[1, 0.5], [0.5, 3]])


def statement(losses, covariance, bias, witness=reference.WITNESS):
    losses = np.array(losses, float).reshape(len(losses), -1)
    precision = np.linalg.inv(np.atleast_2d(covariance)) * ~np.isnan(losses[:, :1, None])
    return Statement(witness, Estimate(losses, np.ones(losses.shape), precision, np.atleast_2d(bias)))


@pytest.mark.parametrize(("rows", "information"), [(1, 25), (2, 50), (4, 100), (40, 100)])
def test_an_hour_or_more_counts_as_one_measurement(rows, information):
    found = statement([0.3] * rows + [np.nan] * 3, 0.1**2, 0).evidence()
    assert (found.information.item(), found.score.item()) == pytest.approx((information, 0.3 * information))


def test_the_days_course_counts_in_full_with_its_one_row():
    assert statement([0.3], 0.1**2, 0, history.WITNESS).evidence().information.item() == pytest.approx(100)


def test_a_step_sums_only_its_own_quarter_hours():
    assert statement([0] * 4 + [0.3] * 4, 0.1**2, 0).evidence(slice(4, 8)).score.item() == pytest.approx(30)


def test_a_gain_against_a_neighbour_counts_as_no_loss():
    losses = [0.3, 0.3, -0.3, -0.3]
    assert statement(losses, 0.1**2, 0).evidence().score.item() == pytest.approx(0)
    assert statement(losses, 0.1**2, 0, neighbour.WITNESS).evidence().score.item() == pytest.approx(15)


def test_the_bias_adds_to_the_covariance_of_the_mean():
    found, weight = statement([[3, -1]] * 4, COVARIANCE, BIAS).evidence(), np.array([[5, -1.5], [-1.5, 5]]) / 22.75
    assert_allclose(found.information, weight)  # the inverse of [[5, 1.5], [1.5, 5]]
    assert_allclose(found.score, weight @ [3, -1])
    assert found.misfit == pytest.approx((5 * 9 + 2 * 1.5 * 3 + 5 * 1) / 22.75)
    assert_allclose(found.lasting, weight @ BIAS @ weight)  # the covariance of weight × bias


def test_the_evidence_gives_the_chi_square_of_any_loss():
    rows, loss = np.random.default_rng(2).normal(2, 2, (6, 2)), np.array([1.5, -0.5])
    found = statement(rows, COVARIANCE, BIAS).evidence()
    # Each of six rows counts for a sixth, and all of them share one bias.
    whole, residual = np.kron(np.eye(6), 6 * COVARIANCE) + np.kron(np.ones((6, 6)), BIAS), (rows - loss).ravel()
    chi_square = found.misfit - 2 * found.score @ loss + loss @ found.information @ loss
    assert chi_square == pytest.approx(residual @ np.linalg.solve(whole, residual))


def changes_in(*stretches):
    """Each stretch is a loss, in standard deviations of 0.01, and its number of quarter-hours."""
    loss = 0.01 * np.concatenate([np.full(count, size) for size, count in stretches])
    return changes(loss[:, None] / 0.01**2, np.full((len(loss), 1, 1), 1 / 0.01**2))


@pytest.mark.parametrize("count", [5, 20])
def test_two_parts_of_a_day_must_differ_by_root_20_sigma_however_long_they_are(count):
    assert changes_in((3, count), (3 + 4.4, 7)) == []
    assert changes_in((3, count), (3 + 4.6, 7)) == [count]


def test_each_of_several_changes_is_found_at_its_quarter_hour():
    assert changes_in((0, 6), (10, 5), (40, 9), (30, 4)) == [6, 11, 20]


def test_a_change_needs_an_hour_on_either_side():
    assert changes_in((0, 4), (50, 3)) == []
    assert changes_in((0, 4), (50, 4)) == [4]


def test_a_loss_that_begins_at_noon_splits_the_day_there():
    before, after = evidence.measure(with_reference(day_with(0.1 * (MINUTES >= 0)[:, None])))
    assert (before.start, before.quarter_hours, before.follows_change) == (TIMES[0], 24, False)
    assert (after.start, after.quarter_hours, after.follows_change) == (TIMES[24], 25, True)
    for step, loss in ((before, 0), (after, 0.1)):
        assert step.total.score.sum() / step.total.information.sum() == pytest.approx(loss, abs=0.003)
        assert_allclose(step.total.information, step.sky.information)  # the day's course has no say


def test_a_lone_instruments_steady_loss_is_known_from_the_days_course():
    (step,) = evidence.measure(day_with(0.1))
    assert step.total.score.sum() / step.total.information.sum() == pytest.approx(0.1, abs=0.003)


def test_a_wrong_clock_is_no_evidence_of_a_loss():
    assert evidence.statements(with_reference(day_with(ahead_s=900))) == []  # over ten limits of 60 s
    said = evidence.statements(with_reference(day_with(ahead_s=400)))
    assert [each.witness.name for each in said] == ["reference", "shape"]


def test_under_a_wrong_clock_the_reference_is_blind_to_the_loss_that_it_feigns():
    day = with_reference(day_with(ahead_s=400))
    feigned = timing.mistimed(day).loss[0]
    plain, blind = (each.precision[0] for each in (reference.estimate(day), evidence.statements(day)[0].estimate))
    assert_allclose(np.linalg.inv(blind), np.linalg.inv(plain) + np.outer(feigned, feigned))


@pytest.mark.parametrize(("weights", "known"), [([1] * 9, 3), ([1] * 2, 1), ([0] * 4 + [1] * 6, 6)])
def test_a_step_is_known_after_an_hour_and_once_it_has_seven_tenths_of_its_weight(weights, known):
    # In the last, the mean weight goes 1/5, 2/6, 3/7 and on to 6/10, of which 0.7 is 0.42.
    assert evidence._detection_index(np.array(weights)) == known


def stack(losses, limit=1.0, counts=True):
    """One step, whose channels measured these losses with variances of 1 and 4. A quarter of each variance lasts."""
    weight = np.diag([1, 1 / 4])
    step = Evidence(weight @ losses, weight, weight / 4, losses @ weight @ losses)
    return Stack.of([step], np.array([counts]), limit)


def numbers(measured):
    return pytest.approx([each.item() for each in measured[:4]])


def test_a_patterns_size_is_the_weighted_mean_of_its_channels():
    # (3 + 8 / 4) / 1.25 = 4, with a variance of 1 / 1.25. It leaves (3 − 4)² + (8 − 4)² / 4 = 5.
    measured = stack([3, 8]).measured(np.ones(2))
    assert (numbers(measured), measured.dimensions) == ([4, 0.8, 0.2, 5], 2)
    assert numbers(stack([3, 8]).measured(np.array([0, 2]))) == [4, 1, 0.25, 9]


def test_sizes_are_in_drift_limits():
    assert numbers(stack([3, 8], limit=0.5).measured(np.ones(2))) == [8, 3.2, 0.8, 5]


def test_a_step_that_does_not_count_measures_nothing():
    assert numbers(stack([3, 8], counts=False).measured(np.ones(2))) == [0, 1e9, 0, 0]


def test_the_evidence_beyond_a_loss_is_that_of_what_is_left():
    for found, expected in zip(stack([3, 8]).without(np.array([[1, 5]])), stack([2, 3]), strict=True):
        assert_allclose(found, expected)


def test_the_patterns_of_four_channels_each_have_the_frequency_of_their_commonest_cause():
    found = patterns((500, 1640, 400, 1000), (True,) * 4)  # out of order, and the second is InGaAs
    dirt, *others, film = found.listed
    assert (dirt, film) == (((1, 1, 1, 1), 1, 0.01), ((1, 500 / 1640, 1.25, 0.5), 0.4, 0))
    assert {"".join(f"{share:.0f}" for share in each.shape): each.frequency for each in others} == {
        **dict.fromkeys(["1000", "0100", "0010", "0001"], 0.1),
        "1011": 0.03,  # the silicon detector
        **dict.fromkeys(["1010", "1001", "0101", "1101"], 0.01),  # next to each other in wavelength
        **dict.fromkeys(["1100", "0110", "0011"], 0.003),
    }
    assert_allclose(found.shapes, [each.shape for each in found.listed])


def test_channels_of_one_wavelength_have_no_film():
    assert [each.shape for each in patterns((500, 500), (True, True)).listed] == [(1, 1), (1, 0), (0, 1)]
