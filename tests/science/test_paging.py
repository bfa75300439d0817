"""Who is told, and when."""

from aodstream.alerts.lifecycle import Lifecycle
from aodstream.alerts.paging import audible, digest, news
from aodstream.config.services import Alerts
from aodstream.model.faults import Fault
from tests.support import sky
from tests.support.pipeline import Rig

HOUR = 3600
CHANNELS = ["440", "500"]


def cut(channel):
    return Fault("obstruction", "cut", channel, 0, 0, size=-8)


class Operator:
    def __init__(self, **settings):
        self.lifecycle, self.paged, self.resolved = Lifecycle("here", "one"), {}, {}
        self.settings, self.silenced = Alerts(**settings), set()

    def happens(self, kind, *faults):
        changes = self.lifecycle.set(kind, faults, 0, CHANNELS, "it is over")
        self.resolved |= {alert.kind: alert for alert in changes if alert.state == "resolved"}
        return changes

    def hears(self, hour):
        now, held = hour * HOUR, self.silenced.__contains__
        due = news(self.lifecycle, self.paged, self.resolved, now, self.settings, held)
        standing = [(alert, self.paged[alert.kind]) for alert in audible(self.lifecycle, self.settings, held)]
        repeated = standing if digest(standing, now, self.settings) else []
        return [(alert.kind, alert.state) for alert in due] + [(alert.kind, "repeat") for alert, _ in repeated]


def test_once_then_at_the_interval_then_at_the_end():
    operator = Operator()
    operator.happens("obstruction", cut("440"))
    assert [operator.hears(hour) for hour in (0, 1, 23, 24, 25)] == [
        [("obstruction", "firing")],
        [],
        [],
        [("obstruction", "repeat")],
        [],
    ]
    operator.happens("obstruction")
    assert [operator.hears(26), operator.hears(100)] == [[("obstruction", "resolved")], []]


def test_a_further_channel_is_news_once_however_often_it_comes_and_goes():
    operator = Operator()
    operator.happens("obstruction", cut("440"))
    operator.hears(0)
    news = [operator.happens("obstruction", *faults) for faults in ([cut("440"), cut("500")], [cut("440")]) * 2]
    assert [[(alert.update, alert.channels) for alert in each] for each in news] == [[(True, CHANNELS)], [], [], []]


def test_a_fault_that_ended_unheard_pages_nobody():
    operator = Operator()
    operator.happens("obstruction", cut("440"))
    operator.happens("obstruction")
    assert operator.hears(0) == []


def test_a_symptom_waits_while_its_cause_fires_on_the_same_channels():
    operator = Operator()
    operator.happens("obstruction", cut("440"))
    operator.happens("calibration_drift", Fault("calibration_drift", "drift", "440", 0, 0, size=-8))
    assert operator.hears(0) == [("obstruction", "firing")]
    operator.happens("obstruction")
    assert operator.hears(1) == [("obstruction", "resolved"), ("calibration_drift", "firing")]


def test_a_silenced_alert_is_told_when_its_silence_ends_and_a_minor_one_never():
    operator = Operator(min_severity="warning")
    operator.silenced.add("obstruction")
    operator.happens("obstruction", cut("440"))
    operator.happens("calibration_age", Fault("calibration_age", "old", "", 0, 0, size=500))
    assert operator.hears(0) == []
    operator.silenced.clear()
    assert operator.hears(1) == [("obstruction", "firing")]


def test_reminders_grow_rarer_for_an_old_fault():
    operator = Operator()
    operator.happens("obstruction", cut("440"))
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
