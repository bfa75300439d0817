"""The course of a response, against values worked by hand."""

import numpy as np
import pytest

from aodstream.calibration import course
from aodstream.calibration.course import Points, Singles
from aodstream.model.times import DAY_S


def points_of(values, sigma=0.002, lasting=0.0, days=None):
    """One channel, with a point at noon of each day."""
    time = DAY_S * (np.arange(len(values)) if days is None else np.array(days)) + DAY_S / 2
    value = np.array(values, float)[:, None]
    return Points(time, time, value, np.full(value.shape, sigma), np.full(value.shape, lasting))


def singles_of(time, value, air_mass=None):
    time, value = np.array(time, float), np.array(value, float).reshape(len(time), 1)
    return Singles(
        time, value, (time // DAY_S).astype(int), np.ones(len(time)) if air_mass is None else np.array(air_mass)
    )


def pieces(points, marks=(), singles=None, **options):
    span = 0, points.end[-1] + DAY_S / 2
    return course.pieces(points, singles or singles_of([], []), marks, span, **options)


def in_days(found):
    return [(each.start / DAY_S, each.end / DAY_S, *np.round([each.first[0], each.last[0]], 4)) for each in found]


def test_a_days_point_is_the_median_under_its_higher_sun():
    singles = singles_of([1, 2, 3, 4], [0.05, 0.01, 0.02, 0.04], air_mass=[4, 1, 2, 3])
    points = course.daily(singles, marks=[])
    assert points.value.tolist() == [[0.015]]
    # The four values lie 0.02, 0.02, 0.01 and 0.01 from their median, and the median air mass is 2.5.
    assert points.sigma[0, 0] == pytest.approx(np.hypot(0.001 * 2.5, 1.4826 * 0.015 / 4**0.5))


def test_a_note_divides_its_day_and_an_erratic_or_thin_day_has_no_point():
    singles = singles_of([1, 2, 3, 4, 9e4, 9.1e4, 2e5], [-0.1, -0.1, 0, 0, 0, 0.3, 0])
    points = course.daily(singles, marks=[2.5], fewest=2, most_scatter=0.05)
    assert (points.start.tolist(), points.value.ravel().tolist()) == ([1, 3], [-0.1, 0])


def test_noise_from_day_to_day_is_learnt_despite_a_ramp_and_a_step():
    values = 0.01 * np.arange(400) + 0.5 * (np.arange(400) > 200) + np.random.default_rng(0).normal(0, 0.02, 400)
    assert course.daily(singles_of(DAY_S * np.arange(400), values), []).sigma == pytest.approx(0.02, rel=0.15)


def test_a_level_has_the_scatter_the_standard_error_and_the_witnesss_own_error():
    (piece,) = pieces(points_of([0.011, 0.009, 0.011, 0.009], lasting=0.005))
    assert in_days([piece]) == [(0, 4, 0.01, 0.01)]
    assert piece.sigma[0] == pytest.approx(np.linalg.norm([0.001, 0.002 / 4**0.5, 0.005]))


def test_a_ramp_and_a_step_come_back_exactly():
    values = [*(-0.004 * (np.arange(8) + 0.5)), *[-0.1] * 5]
    assert in_days(pieces(points_of(values))) == [(0, 8, 0, -0.032), (8, 13, -0.1, -0.1)]


@pytest.mark.parametrize(
    ("step", "noted", "count"), [(0.0050, False, 1), (0.0051, False, 2), (0.0025, True, 1), (0.0026, True, 2)]
)
def test_a_step_must_be_worth_its_price_which_a_note_lowers(step, noted, count):
    """Of three days, the price is 2 (ln 3 + 1) = 4.197. A step before the last gains (2 / 3) (step / 0.002)².

    So a step pays from 0.00502 on, and at a note, where the price is a quarter, from 0.00251 on.
    """
    assert len(course.partition(points_of([0, 0, step]), np.array([False, False, noted]))) == count


def test_noise_alone_makes_no_pieces():
    random = np.random.default_rng(1)
    assert [len(pieces(points_of(random.normal(0, 0.002, 100)))) for _ in range(10)].count(1) >= 9


def test_a_step_lies_at_the_note_or_else_where_the_single_values_show_it():
    points = points_of([-0.1] * 4 + [0] * 4)
    assert pieces(points, marks=[3.9 * DAY_S])[1].start == 3.9 * DAY_S
    time = DAY_S * np.array([3.4, 3.5, 4.3, 4.4, 4.5, 4.6, 4.7])
    points = points._replace(start=points.start - 0.2 * DAY_S, end=points.end + 0.2 * DAY_S)
    singles = singles_of([3.3 * DAY_S, *time], [-0.1] * 5 + [0] * 3)
    assert pieces(points, singles=singles)[1].start == pytest.approx(4.45 * DAY_S, abs=1)


def test_a_step_in_a_gap_of_days_is_bridged_by_a_ramp_with_half_of_it_as_uncertainty():
    found = pieces(points_of([0] * 3 + [-0.1] * 3, days=[0, 1, 2, 8, 9, 10]))
    assert in_days(found)[1] == pytest.approx((2.5, 8.5, 0, -0.1), abs=1e-4)
    assert found[1].sigma[0] == pytest.approx(np.hypot(0.002 / 3**0.5, 0.05))


def test_a_short_run_counts_only_beside_a_note():
    points = points_of([0] * 8 + [0.1])
    assert in_days(pieces(points, shortest=3))[-1][0] <= 6
    assert in_days(pieces(points, marks=[8 * DAY_S], shortest=3))[-1] == (8, 9, 0.1, 0.1)


def test_a_ramp_goes_on_into_a_gap_for_its_own_length_and_then_holds_still():
    points = points_of([0, -0.01, -0.02, -0.03, 0.2, 0.2], days=[0, 1, 2, 3, 10, 11])
    assert in_days(pieces(points, marks=[10 * DAY_S]))[:2] == [(0, 6.5, 0.005, -0.06), (6.5, 10, -0.06, -0.06)]


def test_one_stray_value_does_not_carry_the_old_level_across_a_gap():
    points = points_of([0] * 3 + [-0.1] * 3, days=[0, 1, 2, 8, 9, 10])
    points = points._replace(start=points.start - 0.2 * DAY_S, end=points.end + 0.2 * DAY_S)
    time = DAY_S * np.add.outer([2, 8], np.linspace(0.3, 0.7, 5)).ravel()
    bridge = pieces(points, singles=singles_of(time, [0] * 6 + [-0.1] * 4))[1]
    assert (bridge.start < 3 * DAY_S, bridge.end > 8 * DAY_S, bridge.sigma[0] > 0.05) == (True, True, True)
