"""A head that is off the Sun on one side of noon, and one that wobbles."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from aodstream.health.detector import Faults
from aodstream.health.detectors import jitter, pointing
from aodstream.health.following import Measurement
from aodstream.health.tally import THRESHOLD, Tally
from aodstream.health.window import Window
from tests.science.health.days import MINUTES, day_of, day_with
from tests.support import sky


def test_the_loss_grows_from_one_hour_to_four_from_noon_on_its_own_side():
    hour_angle = np.array([-90, -60, -37.5, -15, 0, 15, 24, 60])
    assert_allclose(pointing.growth(hour_angle, "morning"), [1, 1, 0.5, 0, 0, 0, 0, 0])
    assert_allclose(pointing.growth(hour_angle, "afternoon"), [0, 0, 0, 0, 0, 0, 0.2, 1])


@pytest.mark.parametrize(
    ("side", "other", "minutes"), [("morning", "afternoon", -MINUTES), ("afternoon", "morning", MINUTES)]
)
@pytest.mark.parametrize("dirt", [0, 0.05])
def test_a_loss_on_one_side_of_noon_is_that_sides_even_beside_dirt(side, other, minutes, dirt):
    (step,) = pointing.measure(day_with(dirt + np.interp(minutes, [60, 240], [0, 0.1])[:, None]))
    assert step.sides[side].size == pytest.approx(0.1, abs=0.002)
    assert step.sides[other].size < 0.01


def test_a_standing_loss_keeps_its_size_through_days_that_cannot_measure_it():
    """The fault began before the window, so only its own size of 10 % tells how large it is."""
    day = day_with()
    unmeasured = pointing.Step(day.start, dict.fromkeys(pointing.SIDES, Measurement(day.start, 0, sigma=10)))
    faults = Faults([pointing.CAUSES["morning"].fault(0, 1, "", size=10)])
    spans = pointing.judge(day, Window([unmeasured], 0, [], [], is_whole=False), faults).spans
    assert [(span.cause, span.size) for span in spans if span.flagged] == [("morning", pytest.approx(0.1, abs=0.03))]


def test_a_burst_has_its_own_range_and_the_change_is_to_the_next_one():
    ranges, changes = jitter._ranges_and_changes(np.array([0, 0.7, 0.35]), np.array([0.1, 0.2, 0.3]))
    assert_allclose(ranges, [0.1, 0.2, 0.3])
    assert_allclose(changes, [2, 1])  # over 0.35


def test_single_samples_are_taken_three_in_a_row_and_six_apart():
    ranges, changes = jitter._ranges_and_changes(np.array([0, 3, 1, 1, 1, 2, 6, 0.0]), np.zeros(8))
    assert_allclose(ranges, [3, 2, 0, 1, 5, 6])
    assert_allclose(changes, [10, 5])  # over 0.6


@pytest.mark.parametrize("in_bursts", [True, False])
def test_independent_scans_make_ranges_and_changes_equal(in_bursts):
    scans = np.random.default_rng(3).normal(size=(50_000, 3))
    slant, burst_range = (scans.mean(axis=1), np.ptp(scans, axis=1)) if in_bursts else (scans[:, 0], np.zeros(50_000))
    ranges, changes = jitter._ranges_and_changes(slant, burst_range)
    assert np.median(changes) == pytest.approx(np.median(ranges), rel=0.03)


def firing_by_day(slant, days=3):
    """Repeat one day, whose scans lose this much light, and return the sizes of its faults after each."""
    mass = day_with().results["air_mass"][:, None]
    day = day_of(sky.observations(MINUTES, cloud=slant / mass, scans=3))
    state, faults, sizes = jitter.State(), Faults([]), []
    for _ in range(days):
        state = jitter.detect(day, state, faults)
        sizes.append([fault.size for fault in faults.own])
    return sizes


WOBBLE = np.tile([0, 0.04, 0.02], (len(MINUTES), 1))


def test_three_days_of_scans_that_scatter_by_4_per_cent_are_jitter_of_that_size():
    assert firing_by_day(WOBBLE) == [[], [], [pytest.approx(4, abs=0.1)]]


def test_scans_are_no_jitter_if_they_change_more_over_time_or_have_a_steady_spell():
    rows = np.arange(len(MINUTES))[:, None]
    assert firing_by_day(WOBBLE + 0.05 * (rows % 2))[-1] == []  # 0.05 / 0.35 is over 1.6 × 0.04
    assert firing_by_day(WOBBLE * (rows >= 10))[-1] == []
    assert firing_by_day(WOBBLE * (rows >= 9))[-1] != []


def test_a_day_on_which_cloud_often_hid_the_sun_shows_no_jitter():
    hidden = (np.arange(len(MINUTES)) % 5 == 2)[:, None]
    assert firing_by_day(WOBBLE + 2 * hidden)[-1] == []


def test_scatter_that_is_at_times_ten_times_deeper_is_cloud():
    deep = (np.arange(len(MINUTES)) % 5 == 2)[:, None]
    assert firing_by_day(np.where(deep, 10 * WOBBLE - 0.18, WOBBLE))[-1] == []  # about the same mean


def test_a_steady_day_suspends_jitter_at_once_so_that_its_values_stay_valid():
    faults, steady = Faults([jitter.JITTER.fault(0, 1, "")]), day_with()
    jitter.detect(steady, jitter.State(Tally(THRESHOLD)), faults)
    assert [(fault.until, fault.ended) for fault in faults.own] == [(steady.start, None)]
