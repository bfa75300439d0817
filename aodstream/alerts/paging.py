"""Who is told, and when: once, again at an interval, and at the end. Muted and silenced alerts wait."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, get_args

from aodstream.alerts.lifecycle import Lifecycle
from aodstream.config.services import Alerts
from aodstream.model.alerts import Alert, Kind, Severity, muted_by
from aodstream.model.times import HOUR_S


@dataclass
class Paged:
    """What the operators last heard of one alert."""

    at: float
    topics: list[str]  # its channels and causes


class Page(NamedTuple):
    alert: Alert
    repeat: bool = False


def adopt_quietly(lifecycle: Lifecycle, paged: dict[Kind, Paged], until: float, now: float) -> None:
    """After an upgrade, a new verdict on the data up to `until` is no news. What still fires joins the reminders."""
    for kind in paged.keys() - lifecycle.firing.keys():
        if lifecycle.told_until.get(kind, 0) <= until:
            del paged[kind]
    for kind, alert in lifecycle.firing.items():
        if kind in paged and alert.since <= until:
            paged[kind].topics = sorted({*paged[kind].topics, *alert.topics})
        elif alert.time <= until and kind != "silent":
            paged[kind] = Paged(now, sorted(alert.topics))


def pages(
    lifecycle: Lifecycle,
    paged: dict[Kind, Paged],
    resolved: Mapping[Kind, Alert],
    now: float,
    settings: Alerts,
    held: Callable[[Kind], bool],
) -> list[Page]:
    """The pages now due, which are entered in `paged`. An alert that ended unheard is never paged."""
    due = []
    for kind in [kind for kind in paged if kind not in lifecycle.firing]:
        del paged[kind]
        if kind in resolved and not held(kind):
            due.append(Page(resolved[kind]))
    severities = get_args(Severity)
    for kind, alert in lifecycle.firing.items():
        minor = severities.index(alert.severity) < severities.index(settings.min_severity)
        if minor or held(kind) or muted_by(alert, lifecycle.firing):
            continue
        topics, last = alert.topics, paged.get(kind)
        news = last is None or not topics <= set(last.topics)
        # An `info` alert, such as an ageing calibration, is a weekly matter.
        interval_s = settings.repeat_h * HOUR_S * (7 if alert.severity == "info" else 1)
        if news or (last and interval_s and abs(now - last.at) >= interval_s):
            due.append(Page(alert, repeat=not news))
            paged[kind] = Paged(now, sorted({*topics, *(last.topics if last else ())}))
    return due
