"""Who is told, and when."""

from dataclasses import replace

import pytest

from aodstream.alerts.lifecycle import Lifecycle, Reviewed
from aodstream.alerts.paging import Pager, digest
from aodstream.config.services import Alerts
from aodstream.model.faults import Fault
from tests.support import sky
from tests.support.pipeline import Rig

HOUR = 3600
CHANNELS = ["440", "500"]
BEAM = Fault("obstruction", "beam", "", 0, 0, "The reference saw the sun")
OLD = Fault("calibration_age", "old", "", 0, 0, size=500)
SMOKE = Fault("high_aod", "high", "", 0, 0, size=1.2, shows_in=("500",))


def cut(channel):
    return Fault("obstruction", "cut", channel, 0, 0, "Against its twin", size=-8)


def drift(channel):
    return Fault("calibration_drift", "drift", channel, 0, 0, size=-8)


class Operator:
    def __init__(self, **settings):
        self.lifecycle, self.settings, self.silenced = Lifecycle("here", "one", CHANNELS), Alerts(**settings), set()

    def sees(self, *faults):
        """These are all that a review finds."""
        return [change.alert for change in self.lifecycle.follow(Reviewed(faults, 0, 0, closed=True))]

    def pages(self, hour):
        pager = Pager(self.lifecycle, self.settings, hour * HOUR, self.silenced.__contains__)
        return [*pager.news(), *(("reminder", page) for page in [digest(pager.reminders())] if page)]

    def hears(self, hour):
        return [f"{kind} resolved" if page.level == "resolved" else kind for kind, page in self.pages(hour)]


def test_once_then_at_the_interval_then_at_the_end():
    operator = Operator()
    operator.sees(cut("440"))
    assert [operator.hears(hour) for hour in (0, 1, 23, 24, 25)] == [["obstruction"], [], [], ["reminder"], []]
    operator.sees()
    assert [operator.hears(26), operator.hears(100)] == [["obstruction resolved"], []]


def test_a_further_channel_is_news_and_so_is_its_first_return_however_often_it_comes_and_goes():
    operator, absent = Operator(), replace(cut("500"), until=5)
    operator.sees(cut("440"))
    operator.hears(0)
    news = [(operator.sees(cut("440"), other), operator.hears(1)) for other in (cut("500"), absent) * 3]
    told = ([(True, CHANNELS)], ["obstruction"])
    assert [([(each.update, each.channels) for each in alerts], heard) for alerts, heard in news] == [
        told,
        ([], []),
        told,
        ([], []),
        (told[0], []),  # in the history alone
        ([], []),
    ]


def test_each_fault_is_told_in_its_own_words_while_another_of_its_kind_stands():
    operator, told = Operator(), []
    operator.sees(cut("440"))
    operator.hears(0)
    for _ in range(2):
        (alert,) = operator.sees(cut("440"), BEAM)
        assert (alert.update, alert.evidence["causes"]) == (True, ["beam", "cut"])
        assert (alert.evidence["seen"], alert.evidence["change_pct"]) == ("The reference saw the sun.", {"440": -8})
        told += operator.pages(1)
        (alert,) = operator.sees(cut("440"), replace(BEAM, until=1, ended=2, ending="it sees the sun again"))
        assert (alert.state, alert.channels, alert.evidence["causes"]) == ("firing", ["440"], ["cut"])
        assert [(each.cause, each.state) for each in alert.faults] == [("cut", "present"), ("beam", "ended")]
        told += operator.pages(1)
    stopped = "no direct sun since 1 Jan 00:00 UTC"
    assert [page.title for _, page in told] == [
        f"one (here): {stopped}",
        f"one (here): resolved: {stopped}; it sees the sun again",
    ] * 2
    assert "twin" not in told[0][1].body
    assert told[1][1].body.endswith("Still firing: signal cut since 1 Jan 00:00 UTC: 440 -8.0 %.")


def test_a_lesser_fault_that_joins_an_old_alert_is_news_but_brings_no_daily_reminders_and_ends_quietly():
    operator = Operator()
    saturated, erratic = (Fault("channel_fault", cause, "440", 0, 0) for cause in ("saturated", "erratic"))
    operator.sees(saturated)
    operator.hears(0)
    operator.sees(saturated, erratic)
    assert [operator.hears(day * 24) for day in (30, 31, 36, 37)] == [
        ["channel_fault", "reminder"],
        [],
        [],
        ["reminder"],
    ]
    operator.sees(saturated)
    assert operator.hears(38 * 24) == []


def test_a_fault_that_ended_unheard_pages_nobody():
    operator = Operator()
    operator.sees(cut("440"))
    operator.sees()
    assert operator.hears(0) == []


def test_a_symptom_waits_while_its_cause_fires_on_the_same_channels():
    operator = Operator()
    operator.sees(cut("440"), drift("440"))
    assert operator.hears(0) == ["obstruction"]
    operator.sees(drift("440"))
    assert operator.hears(1) == ["obstruction resolved", "calibration_drift"]


@pytest.mark.parametrize(
    ("causes", "symptom", "muted"),
    [
        ([cut("440")], SMOKE, False),
        ([cut("500")], SMOKE, True),
        ([BEAM], SMOKE, True),
        ([replace(BEAM, until=5)], replace(SMOKE, since=10), False),
        ([cut("440")], Fault("shadow", "shadow", "", 0, 0), False),
        ([cut("440"), cut("500")], Fault("shadow", "shadow", "", 0, 0), True),
        ([cut("440")], drift("500"), False),
        ([Fault("channel_fault", "dead", "440", 0, 0)], BEAM, False),
    ],
)
def test_a_fault_is_muted_only_by_one_that_explains_all_of_it(causes, symptom, muted):
    operator = Operator()
    operator.sees(*causes, symptom)
    assert bool(operator.lifecycle.firing[symptom.kind].muted_by) == muted
    assert (symptom.kind in operator.hears(0)) != muted


def test_a_dead_channel_mutes_its_own_loss_and_not_another_channels():
    operator = Operator()
    operator.sees(Fault("channel_fault", "dead", "440", 0, 0), cut("440"), cut("500"))
    assert operator.pages(0)[1][1].title.endswith("UTC: 500 -8.0 %")


def test_a_silenced_alert_is_told_when_its_silence_ends_and_a_minor_one_never():
    operator = Operator(min_severity="warning")
    operator.silenced.add("obstruction")
    operator.sees(cut("440"), OLD)
    assert operator.hears(0) == []
    operator.silenced.clear()
    assert operator.hears(1) == ["obstruction"]


def test_an_alert_that_was_silenced_after_its_page_ends_without_a_word():
    operator = Operator()
    operator.sees(cut("440"))
    operator.hears(0)
    operator.silenced.add("obstruction")
    operator.sees()
    assert operator.hears(1) == []
    operator.silenced.clear()
    assert operator.hears(2) == []


def test_a_digest_is_as_grave_as_its_gravest_alert_and_begins_with_it():
    operator = Operator()
    operator.sees(OLD, drift("500"), cut("440"))
    operator.hears(0)
    ((_, page),) = operator.pages(24)
    assert (page.title, page.level) == ("aodstream: 3 alerts are still firing", "critical")
    assert page.body.startswith("one (here): signal cut")


def test_reminders_grow_rarer_for_an_old_fault():
    operator = Operator()
    operator.sees(cut("440"))
    days = [hour // 24 for hour in range(60 * 24) if operator.hears(hour)]
    assert days == [0, 1, 2, 3, 4, 5, 6, 9, 12, 15, 18, 21, 24, 27, 34, 41, 48, 55]


def test_the_reminders_of_all_instruments_go_out_as_one_digest(tmp_path):
    table, messages = sky.config(), sky.observations(range(0, 120, 10))
    table["instruments"] = dict.fromkeys("abc", table["instruments"]["one"] | {"silent_after_h": 0})
    for *_, body in messages:
        body["signals"]["675"] = 0
    with Rig(tmp_path, table, now=sky.NOON + 86400) as rig:
        for name in "abc":
            rig.receive([("here", name, body) for *_, body in messages])
            rig.finish()
            rig.page()
            rig.work(seconds=2 * HOUR)
        assert len(rig.page()) == 3
        for _ in range(30):
            rig.work(seconds=HOUR)
            titles = rig.page()
        assert titles[3:] == ["aodstream: 3 alerts are still firing"]
