"""Page's cumulative sum, step by step."""

import pytest
from scipy import stats

from aodstream.health.tally import THRESHOLD, TWO_STEPS, Pace, Tally, support

PACE = Pace(allowance=1, cap=5)


def tallies(added, pace=PACE, tally=None, firing=False):
    """Return the tally after each step. The steps are at times 1, 2, 3 and so on."""
    tally = tally or Tally()
    return [tally := tally.after(each, time, pace, firing=firing) for time, each in enumerate(added, 1)]


def test_support_is_the_log_likelihood_ratio_of_two_normals():
    assert support(0.7, 0.4, 2) == pytest.approx(stats.norm.logpdf(0.7, 2, 0.4) - stats.norm.logpdf(0.7, 0, 0.4))


def test_each_step_pays_its_allowance_and_is_capped_either_way():
    # Less 1, and within ±5: +2, +5, +5, −5, −1, −5, −5.
    assert [each.total for each in tallies([3, 100, 100, -100, 0, -100, -100])] == [2, 7, 12, 7, 6, 1, 0]


def test_a_firing_fault_pays_no_allowance():
    assert tallies([0, 2], tally=Tally(3), firing=True)[-1].total == 5


def test_the_total_stops_at_one_false_alert_in_ten_years_of_300_tests():
    assert tallies([100] * 9)[-1].total == pytest.approx(13.906, abs=1e-3)  # ln 1 095 000


@pytest.mark.parametrize(("pace", "steps"), [(TWO_STEPS, 2), (Pace(1, THRESHOLD / 3.9), 4)])
def test_overwhelming_evidence_still_takes_its_steps(pace, steps):
    assert [each.enough for each in tallies([1000] * steps, pace)] == [False] * (steps - 1) + [True]


def test_the_onset_is_the_step_at_which_the_total_last_left_zero():
    assert tallies([3, -9, 0, 3, 3, 0])[-1].since == 4
