"""How a detector's faults begin, pause and end, and what the logbook does to them."""

from dataclasses import replace
from types import SimpleNamespace

import pytest

from aodstream.health.detector import Faults
from aodstream.health.detectors.clock import WRONG
from aodstream.health.detectors.jitter import JITTER
from aodstream.health.detectors.response_wording import CUT, DRIFT
from aodstream.health.logbook import Logbook, after_reset
from aodstream.health.window import Reset
from aodstream.model.messages import Note
from aodstream.model.times import DAY_S
from aodstream.model.verdict import FOREVER, Span, Verdict
from tests.support import sky
from tests.support.run import as_config


def cut(since=100, known=200, channel="500", **fields):
    return replace(CUT.fault(since, known, "", channel=channel), **fields)


def test_a_fault_found_again_keeps_its_dates_and_takes_the_new_size():
    faults = Faults([cut(size=5)])
    faults.found(cut(300, 400, size=8))
    faults.found(cut(300, 400, "440"))
    assert faults.own == [cut(size=8), cut(300, 400, "440")]


def test_a_fault_found_after_its_end_is_a_new_one():
    faults = Faults([old := cut(until=250, ended=260)])
    faults.found(cut(300, 400))
    assert faults.own == [old, cut(300, 400)]


@pytest.mark.parametrize(("back", "absence"), [(500, (300, 500)), (250, (300, 300))])
def test_a_suspended_fault_comes_back_with_its_first_absence_on_record(back, absence):
    faults = Faults([cut()])
    faults.suspend(CUT, 300, "gone")
    faults.suspend(CUT, 400, "still gone")
    assert (faults.own, faults.present(CUT)) == ([cut(until=300, ending="gone")], [])
    faults.found(cut(back, 600))
    assert faults.present(CUT) == [cut(breaks=(absence,))]


def test_an_end_concerns_one_cause_and_channel_and_is_never_known_before_the_fault():
    others = [cut(channel="440"), JITTER.fault(100, 200, "", channel="500")]
    faults = Faults([cut(), *others])
    faults.end(CUT, 150, 160, "over", "500")
    assert faults.own == [cut(until=150, ended=200, ending="over"), *others]


@pytest.mark.parametrize(
    ("lasted_s", "breaks", "ends"), [(DAY_S + 1, (), True), (DAY_S - 1, (), False), (9 * DAY_S, ((300, 400),), False)]
)
def test_a_pause_ends_only_a_fault_that_had_held_for_a_day_without_a_break(lasted_s, breaks, ends):
    faults = Faults([cut(breaks=breaks)])
    faults.pause(CUT, 100 + lasted_s, 10 * DAY_S, "gone")
    assert (faults.own[0].until, faults.own[0].ended) == (100 + lasted_s, 10 * DAY_S if ends else None)


@pytest.mark.parametrize(("breaks", "days"), [((), 1), (((210, 220),), 3)])
def test_a_paused_fault_ends_after_one_closed_day_or_three_if_it_has_come_back_before(breaks, days):
    paused, due = cut(until=300, breaks=breaks, ending="gone"), 300 + days * DAY_S
    faults = Faults([paused, present := cut(channel="440")])
    faults.end_paused(CUT, SimpleNamespace(closed=True, end=due - 1))
    faults.end_paused(CUT, SimpleNamespace(closed=False, end=due))
    assert faults.own == [paused, present]
    faults.end_paused(CUT, SimpleNamespace(closed=True, end=due))
    assert faults.own == [replace(paused, ended=due), present]


@pytest.mark.parametrize(
    ("fault", "reset", "ends"),
    [
        (cut(), Reset(300, "cleaned"), True),
        (cut(), Reset(300, "cleaned", ("500",)), True),
        (cut(), Reset(300, "cleaned", ("440",)), False),
        (cut(), Reset(50, "cleaned"), False),
        (cut(until=250, ended=260), Reset(300, "cleaned"), False),
        (DRIFT.fault(100, 200, ""), Reset(300, "cleaned"), False),
        (DRIFT.fault(100, 200, ""), Reset(300, "calibration"), True),
        (WRONG.fault(100, 200, ""), Reset(300, "cleaned"), False),
        (WRONG.fault(100, 200, ""), Reset(300, "maintenance"), True),
        (WRONG.fault(100, 200, ""), Reset(300, "good"), True),
        (WRONG.fault(100, 200, ""), Reset(300, "maintenance", ("500",)), False),
    ],
)
def test_a_reset_ends_the_earlier_faults_that_it_could_have_mended(fault, reset, ends):
    (after,) = after_reset([fault], reset)
    assert (after.until, after.ended) == (300, 300) if ends else after == fault


def test_the_logbook_has_calibrations_the_end_of_each_visit_and_both_ends_of_a_good_period():
    notes = [
        Note("one", "good", 50, 60, channels=("500",)),
        Note("one", "cleaned", 10, 20, channels=tuple(sky.WAVELENGTHS)),
        Note("one", "remark", 30, 40),
        Note("one", "bad", 30, 40),
    ]
    logbook = Logbook.of(as_config(sky.config()).instruments["one"], notes)
    calibration = Reset(1_704_067_200, "calibration")  # 2024-01-01
    assert logbook.resets == [
        Reset(20, "cleaned"),
        Reset(50, "good", ("500",)),
        Reset(60, "good", ("500",)),
        calibration,
    ]
    assert logbook.good == notes[:1]


def test_a_good_note_overrules_what_was_found_within_it():
    logbook = Logbook([], [Note("one", "good", 150, 250, channels=("500",))])
    faults = [cut(known=200), cut(known=250), cut(known=150), cut(160, 300), cut(channel="440")]
    assert [logbook.overrules(each) for each in faults] == [True, True, False, False, False]


def test_only_the_resets_of_a_stretch_end_its_faults():
    logbook = Logbook([Reset(300, "cleaned"), Reset(400, "cleaned")], [])
    assert [logbook.standing([cut()], *each)[0].until for each in ((0, 299), (0, 500), (300, 400))] == [None, 300, 400]


def test_a_verdict_is_cut_at_the_first_reset_that_the_detectors_have_not_seen_beyond():
    logbook = Logbook([Reset(time, "cleaned") for time in (200, 400, 500)], [])
    spans = [
        Span(cause.kind, cause.name, "", 100, end) for cause, end in ((CUT, FOREVER), (CUT, 250), (WRONG, FOREVER))
    ]
    assert [span.end for span in logbook.cut(Verdict(tuple(spans), seen_until=300)).spans] == [400, 250, FOREVER]
