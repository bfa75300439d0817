"""Who is told, and when: of each fault once, in a digest of reminders, and at its end.

The channels that share a cause share a notification. Muted and silenced faults wait.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, get_args

from aodstream.alerts.catalogue import cause_of, muted_by
from aodstream.alerts.lifecycle import Episode, Lifecycle, Paged
from aodstream.alerts.wording import by_cause
from aodstream.config.services import Alerts
from aodstream.model.alerts import Alert, Severity
from aodstream.model.faults import Fault
from aodstream.model.times import DAY_S, HOUR_S

# Assumed: from so many days after its first page, an alert is repeated only every so many times `repeat_h`.
RARER = ((0, 1), (7, 3), (28, 7))
INFO_TIMES = 7  # assumed: an `info` alert, such as an ageing calibration, is a weekly matter
SEVERITIES: tuple[Severity, ...] = get_args(Severity)


class Page(NamedTuple):
    title: str
    body: str
    level: str  # a severity, or "resolved"

    @classmethod
    def of(cls, alert: Alert) -> "Page":
        return cls(alert.title, alert.body, "resolved" if alert.state == "resolved" else alert.severity)


def _alike(one: Fault, other: Fault) -> bool:
    return (one.kind, one.cause) == (other.kind, other.cause)


def _is_critical(fault: Fault) -> bool:
    return cause_of(fault).severity == "critical"


@dataclass(frozen=True)
class Pager:
    """Decides what the operators hear of one instrument's faults at one moment."""

    lifecycle: Lifecycle
    settings: Alerts
    now: float
    is_silenced: Callable[[str], bool]  # of a kind
    must_wait: Callable[[Episode], bool] = lambda episode: False  # late messages may yet show that it is over

    def _audible(self) -> list[Episode]:
        episodes, grave = self.lifecycle.episodes, SEVERITIES[SEVERITIES.index(self.settings.min_severity) :]
        standing = [episode.fault for episode in episodes]
        return [
            episode
            for episode in episodes
            if cause_of(episode.fault).severity in grave
            and not self.is_silenced(episode.fault.kind)
            and not muted_by(episode.fault, standing, self.lifecycle.channels)
        ]

    def alert_about(self, alike: Sequence[Fault]) -> Alert:
        wording = self.lifecycle.wording()
        return wording.alert(self.now, alike[0].kind, [wording.report(alike)])

    def progress(self) -> object:
        """Return something that changes whenever `news` notes anything, so that it must be stored."""
        return len(self.lifecycle.over), [(episode.owed, episode.quiet) for episode in self.lifecycle.episodes]

    def news(self) -> list[tuple[str, Page]]:
        """Return, with its kind, a page for what has ended, begun or returned, and note that it has been told."""
        begun = self._begun()
        return [*self._ended({kind for kind, _ in begun}), *begun]

    def _begun(self) -> list[tuple[str, Page]]:
        audible, due = self._audible(), []
        for episode in self.lifecycle.episodes:
            if episode not in audible:
                episode.quiet = False  # it joins no reminder, so it is news whenever it can be heard
            elif episode.owed and not self.must_wait(episode):
                if not (episode.quiet and self.settings.repeat_h):
                    due.append(episode.fault)
                episode.paged = Paged(self._first_paged(episode), self.now)
                episode.owed = episode.quiet = False
        pages = []
        for first, *_ in by_cause(due):
            told = [episode for episode in audible if episode.paged and _alike(episode.fault, first)]
            for paged in filter(None, (episode.paged for episode in told)):
                paged.at = self.now
            pages.append((first.kind, Page.of(self.alert_about([episode.fault for episode in told]))))
        return pages

    def _first_paged(self, episode: Episode) -> float:
        """Reminders grow rarer from this time. A lesser fault that joins an old alert does not renew them."""
        alike = [each for each in self.lifecycle.episodes if each.fault.kind == episode.fault.kind]
        counted = [episode] if _is_critical(episode.fault) else alike
        return min((each.paged.first for each in counted if each.paged), default=self.now)

    def _ended(self, paged_kinds: set[str]) -> list[tuple[str, Page]]:
        """Tell of a cause when its last channel has ended, unless a new page of its kind takes the place of that.

        The end of a lesser fault is told only if it ends the whole alert, as far as the operators know of it.
        """
        lifecycle, pages = self.lifecycle, []
        if any(map(self.must_wait, lifecycle.over)):
            return []
        over, lifecycle.over = [episode.fault for episode in lifecycle.over if not episode.quiet], []
        for alike in by_cause(over):
            kind = alike[0].kind
            still = [each.fault for each in lifecycle.episodes if each.paged and each.fault.kind == kind]
            goes_on = any(_alike(each, alike[0]) for each in still) if _is_critical(alike[0]) else bool(still)
            if not (self.is_silenced(kind) or kind in paged_kinds or goes_on):
                page = Page.of(self.alert_about(alike))
                others = [f"Still firing: {each.summary}." for each in lifecycle.wording().standing_reports(kind)]
                pages.append((kind, page._replace(body="\n".join([page.body, *others]))))
        return pages

    def reminders(self) -> list["Reminder"]:
        """List the faults that the operators have heard of, and may be reminded of."""
        told = [episode for episode in self._audible() if episode.paged and not self.must_wait(episode)]
        return [
            Reminder(self, [each for each in told if _alike(each.fault, alike[0])])
            for alike in by_cause(each.fault for each in told)
        ]


class Reminder(NamedTuple):
    pager: Pager
    episodes: list[Episode]  # of one cause

    @property
    def paged(self) -> list[Paged]:
        return [episode.paged for episode in self.episodes if episode.paged]

    @property
    def is_due(self) -> bool:
        now, repeat_s = self.pager.now, self.pager.settings.repeat_h * HOUR_S
        age_s = abs(now - min(paged.first for paged in self.paged))
        times = max(times for days, times in RARER if age_s >= days * DAY_S)
        times = INFO_TIMES if cause_of(self.episodes[0].fault).severity == "info" else times
        return bool(repeat_s) and all(abs(now - paged.at) >= times * repeat_s for paged in self.paged)

    def send(self) -> Alert:
        """Note that it goes out now, and return what it says."""
        for paged in self.paged:
            paged.at = self.pager.now
        return self.pager.alert_about([episode.fault for episode in self.episodes])


def digest(reminders: Sequence[Reminder]) -> Page | None:
    """When one reminder is due, all go out with it, so there is one digest in `repeat_h` at most."""
    if not any(reminder.is_due for reminder in reminders):
        return None
    alerts = sorted(
        (reminder.send() for reminder in reminders), key=lambda alert: (-SEVERITIES.index(alert.severity), alert.since)
    )
    if len(alerts) == 1:
        return Page(f"{alerts[0].title} (still firing)", alerts[0].body, alerts[0].severity)
    body = "\n".join([*(alert.title for alert in alerts), "`aodstream alerts` says what to do about each."])
    return Page(f"aodstream: {len(alerts)} alerts are still firing", body, alerts[0].severity)
