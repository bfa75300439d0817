"""Runs of steps, and what notes and gaps between them do to a fault."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from aodstream.health.assess import Before, Memory
from aodstream.health.detectors.jitter import JITTER
from aodstream.health.markov import BIASES, SIZES, SOUND, Passage, Rates
from aodstream.health.response.losses import AFTER
from aodstream.health.window import Reset, Window, latched, onset
from aodstream.model.messages import Note
from aodstream.model.times import DAY_S
from aodstream.model.verdict import FOREVER


def mask(text):
    return np.array([each == "x" for each in text])


def window(starts, resets=(), good=(), is_whole=True):
    return Window([SimpleNamespace(start=start) for start in starts], 0, resets, good, is_whole)


def fault(since, until=None):
    return replace(JITTER.fault(since, since, ""), until=until)


def test_the_onset_is_the_start_of_the_run_that_leads_up_to_a_step():
    assert [onset(mask("xx..xxx"), step) for step in (0, 1, 4, 6)] == [0, 0, 4, 4]


def test_a_latch_holds_from_its_beginning_to_the_first_break():
    begins = mask(".x....x.x.")
    holds_ = mask("xxxx.x.xxx")
    assert latched(begins, holds_).tolist() == mask(".xxx....xx").tolist()


@pytest.mark.parametrize(
    ("reset", "fault_in", "covered"),
    [("", "", True), ("", "a", True), ("ab", "a", True), ("a", "ab", False), ("a", "b", False), ("a", "", False)],
)
def test_a_reset_covers_a_fault_only_if_it_has_all_its_channels(reset, fault_in, covered):
    assert Reset(0, "cleaned", tuple(reset)).covers(tuple(fault_in)) is covered


def test_a_good_note_ends_what_maintenance_ends():
    assert Reset(0, "good").applies_to(["maintenance"])
    assert not Reset(0, "good").applies_to(["calibration"])
    assert not Reset(0, "cleaned").applies_to(["maintenance"])


def test_a_fault_holds_from_its_start_until_just_before_its_end():
    assert window(range(7)).during([fault(1, 3), fault(5)]).tolist() == mask(".xx..xx").tolist()


def test_flags_fill_the_run_that_an_alert_touches_and_no_other():
    steps, present = window(range(9)), mask("xx.xxxx.x")
    assert steps.alerted(present, [fault(5, 8)]).tolist() == mask("...xxxx..").tolist()
    assert not steps.alerted(present, []).any()


def test_a_reset_belongs_to_the_step_after_it():
    early, between, on_time, late = (Reset(time, "cleaned") for time in (5, 15, 30, 35))
    assert window([10, 20, 30], [early, between, on_time, late]).resets_before == {1: [between], 2: [on_time]}


def test_equal_verdicts_join_in_a_span_that_lasts_until_the_next_step_or_a_reset():
    small, large = (JITTER, 1, False), (JITTER, 5, True)

    def spans(resets=(), **limit):
        found = window([10, 20, 30, 40, 50], resets).spans("500", [small, small, large, None, large], **limit)
        return [(each.start, each.end, each.size, each.flagged) for each in found]

    assert spans() == [(10, 30, 1, False), (30, 40, 5, True), (50, FOREVER, 5, True)]
    assert spans([Reset(33, "cleaned"), Reset(36, "cleaned")])[1] == (30, 36, 5, True)
    assert spans(longest_s=4) == [(10, 24, 1, False), (30, 34, 5, True), (50, 54, 5, True)]


def still_faulty(days, resets=(), good=(), speaks="xx", recover=0.1, **options):
    """Return the probability of a fault that was sure on day 0, some days later and with no new evidence."""
    rates = Rates(step=0, creep=0, grow=0, shrink=0, leap=0, recover=recover, at_first=0.03, gains=0)
    log_likelihood = np.zeros((2, len(BIASES), len(SIZES)))
    log_likelihood[0, :, SIZES != 10] = -100
    steps = window([0, days * DAY_S], resets, good)
    chain = steps.chain(log_likelihood, rates, lambda reset: AFTER[reset.reason], mask(speaks), **options)
    return pytest.approx(1 - chain.filtered.probability[1, SOUND], abs=1e-9)


def test_a_gap_counts_in_whole_days_up_to_three():
    assert [still_faulty(days) for days in (0.9, 2.1, 30)] == [0.9, 0.9**2, 0.9**3]


def test_hardly_any_time_passes_between_two_steps_that_say_nothing():
    assert still_faulty(2, speaks="..") == 1 - 0.05 * 0.1
    assert still_faulty(2, speaks=".x") == 0.9**2
    assert still_faulty(2, speaks="x.") == 0.9**2


@pytest.mark.parametrize(
    ("reason", "left"),
    [("cleaned", 0.3 * 0.9), ("maintenance", 0.3 * 0.9), ("good", 0.01 * 0.9), ("calibration", 0.03)],
)
def test_a_cleaning_mends_seven_faults_in_ten_and_a_calibration_starts_afresh(reason, left):
    assert still_faulty(1, [Reset(100, reason)]) == left


def test_every_reset_between_two_steps_counts():
    assert still_faulty(1, [Reset(100, "calibration"), Reset(200, "cleaned")]) == 0.03
    assert still_faulty(1, [Reset(100, "good"), Reset(200, "cleaned")]) == 0.01 * 0.3 * 0.9


def test_cleaning_one_channel_leaves_anothers_fault():
    assert still_faulty(1, [Reset(100, "cleaned", ("440",))], channels=["500"]) == 0.9


def test_a_change_within_the_day_mends_a_quarter_and_a_fresh_start_forgets():
    assert still_faulty(0.1, changes=[1]) == 0.75
    assert still_faulty(1, afresh=[1]) == 0.03


def test_a_good_note_rules_out_a_fault_in_its_own_period_and_channels():
    note = Note("one", "good", DAY_S, 2 * DAY_S, channels=("500",))
    assert still_faulty(1, good=[note], channels=["500"]) == 0
    assert still_faulty(1, good=[note], channels=["440"]) == 0.9
    assert still_faulty(1, good=[note._replace(start=DAY_S + 1)], channels=["500"]) == 0.9


@pytest.mark.parametrize(("is_whole", "sound"), [(True, 1 - 0.2), (False, 0.1 * (1 - 3 * 0.01))])
def test_a_standing_fault_counts_only_where_earlier_days_are_out_of_sight(is_whole, sound):
    rates = Rates(step=0.01, creep=0, grow=0, shrink=0, leap=0, recover=0, at_first=0.2, gains=0)
    flat = np.zeros((1, len(BIASES), len(SIZES)))
    chain = window([0], is_whole=is_whole).chain(flat, rates, lambda reset: Passage(), mask("x"), standing=5)
    assert chain.filtered.probability[0, SOUND] == pytest.approx(sound)


def test_each_day_hands_on_the_evidence_of_the_latest_sixty():
    before = Before()
    for day in range(1, 63):
        before = before.then(Memory(), day)
    assert before.evidence == list(range(3, 63))
