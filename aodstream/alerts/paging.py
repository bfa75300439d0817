"""Who is told, and when: once, in a digest of reminders, and at the end. Muted and silenced alerts wait."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, get_args

from aodstream.alerts.lifecycle import Lifecycle
from aodstream.config.services import Alerts
from aodstream.model.alerts import Alert, Severity
from aodstream.model.times import DAY_S, HOUR_S

# From so many days after its first page, an alert is repeated only every so many times `repeat_h`.
RARER = ((0, 1), (7, 3), (28, 7))
INFO_TIMES = 7  # an `info` alert, such as an ageing calibration, is a weekly matter
SEVERITIES: tuple[Severity, ...] = get_args(Severity)


@dataclass
class Paged:
    """What the operators last heard of one alert."""

    at: float
    topics: list[str]  # its channels and causes
    first: float


class Page(NamedTuple):
    title: str
    body: str
    level: str  # a severity, or "resolved"

    @classmethod
    def of(cls, alert: Alert) -> "Page":
        return cls(alert.title, alert.body, "resolved" if alert.state == "resolved" else alert.severity)


def adopt_quietly(lifecycle: Lifecycle, paged: dict[str, Paged], until: float, now: float) -> None:
    """After an upgrade, a new verdict on the data up to `until` is no news. What still fires joins the reminders."""
    for kind in paged.keys() - lifecycle.firing.keys():
        if lifecycle.told_until.get(kind, 0) <= until:
            del paged[kind]
    for kind, alert in lifecycle.firing.items():
        if kind in paged and alert.since <= until:
            paged[kind].topics = sorted({*paged[kind].topics, *alert.topics})
        elif alert.time <= until and kind != "silent":
            paged[kind] = Paged(now, sorted(alert.topics), now)


def audible(lifecycle: Lifecycle, settings: Alerts, held: Callable[[str], bool]) -> list[Alert]:
    grave = SEVERITIES[SEVERITIES.index(settings.min_severity) :]
    return [
        each for each in lifecycle.firing.values() if each.severity in grave and not (held(each.kind) or each.muted_by)
    ]


def news(
    lifecycle: Lifecycle,
    paged: dict[str, Paged],
    resolved: Mapping[str, Alert],
    now: float,
    settings: Alerts,
    held: Callable[[str], bool],
) -> list[Alert]:
    """What has begun, grown or ended, which is entered in `paged`. An alert that ended unheard is never paged."""
    due = []
    for kind in [kind for kind in paged if kind not in lifecycle.firing]:
        del paged[kind]
        if kind in resolved and not held(kind):
            due.append(resolved[kind])
    for alert in audible(lifecycle, settings, held):
        last = paged.get(alert.kind, Paged(now, [], now))
        if not alert.topics <= set(last.topics):
            due.append(alert)
            paged[alert.kind] = Paged(now, sorted({*alert.topics, *last.topics}), last.first)
    return due


def _is_due(alert: Alert, paged: Paged, now: float, settings: Alerts) -> bool:
    times = (
        INFO_TIMES
        if alert.severity == "info"
        else max(times for days, times in RARER if abs(now - paged.first) >= days * DAY_S)
    )
    return bool(settings.repeat_h) and abs(now - paged.at) >= times * settings.repeat_h * HOUR_S


def digest(standing: Sequence[tuple[Alert, Paged]], now: float, settings: Alerts) -> Page | None:
    """When one reminder is due, all go out with it, so there is one digest in `repeat_h` at most."""
    if not any(_is_due(alert, paged, now, settings) for alert, paged in standing):
        return None
    for _, paged in standing:
        paged.at = now
    alerts = sorted(
        (alert for alert, _ in standing), key=lambda alert: (-SEVERITIES.index(alert.severity), alert.since)
    )
    if len(alerts) == 1:
        return Page(f"{alerts[0].title} (still firing)", alerts[0].body, alerts[0].severity)
    body = "\n".join([*(alert.title for alert in alerts), "`aodstream alerts` says what to do about each."])
    return Page(f"aodstream: {len(alerts)} alerts are still firing", body, alerts[0].severity)
