"""Who is told, and when."""

from aodstream.alerts.lifecycle import Lifecycle
from aodstream.alerts.paging import pages
from aodstream.config.services import Alerts
from aodstream.health.memory import Fault

HOUR = 3600
CHANNELS = ["440", "500"]


def cut(channel):
    return Fault("obstruction", "cut", channel, 0, 0, size=-8)


class Operator:
    def __init__(self, **settings):
        self.lifecycle, self.paged, self.resolved = Lifecycle("here", "one"), {}, {}
        self.settings, self.silenced = Alerts(**settings), set()

    def happens(self, kind, *faults):
        news = self.lifecycle.set(kind, faults, 0, CHANNELS, "it is over")
        self.resolved |= {alert.kind: alert for alert in news if alert.state == "resolved"}
        return news

    def hears(self, hour):
        due = pages(self.lifecycle, self.paged, self.resolved, hour * HOUR, self.settings, self.silenced.__contains__)
        return [(page.alert.kind, "repeat" if page.repeat else page.alert.state) for page in due]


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
