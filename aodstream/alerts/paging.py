"""The rules for notifying the operators: once when a fault begins, in a digest of reminders, and when it ends.

A notification is called a *page*. Channels that share a cause share a page. Muted and silenced faults are not paged
until they can be heard again.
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

# Assumed: reminders grow rarer. Each pair is (days since the first page, interval in multiples of `repeat_h`).
RARER = ((0, 1), (7, 3), (28, 7))
INFO_TIMES = 7  # assumed: that multiple for an `info` alert, such as one about an old calibration
SEVERITIES: tuple[Severity, ...] = get_args(Severity)


class Page(NamedTuple):
    """One notification to the operators."""

    title: str
    body: str
    level: str  # a severity, or "resolved"

    @classmethod
    def of(cls, alert: Alert) -> "Page":
        """Return the page for an alert."""
        return cls(alert.title, alert.body, "resolved" if alert.state == "resolved" else alert.severity)


def _share_cause(one: Fault, other: Fault) -> bool:
    return (one.kind, one.cause) == (other.kind, other.cause)


def _is_critical(fault: Fault) -> bool:
    return cause_of(fault).severity == "critical"


@dataclass(frozen=True)
class Pager:
    """The decision on what to page about one instrument's faults at one moment."""

    lifecycle: Lifecycle
    settings: Alerts
    now: float
    is_silenced: Callable[[str], bool]  # tells whether the operators have silenced a kind of alert
    must_wait: Callable[[Episode], bool] = lambda episode: False  # late messages may yet show that it is over

    def _audible(self) -> list[Episode]:
        """Return the episodes that may be paged: those that are severe enough, and neither silenced nor muted."""
        episodes, grave = self.lifecycle.episodes, SEVERITIES[SEVERITIES.index(self.settings.min_severity) :]
        standing = [episode.fault for episode in episodes]
        return [
            episode
            for episode in episodes
            if cause_of(episode.fault).severity in grave
            and not self.is_silenced(episode.fault.kind)
            and not muted_by(episode.fault, standing, self.lifecycle.channels)
        ]

    def alert_about(self, same_cause: Sequence[Fault]) -> Alert:
        """Return an alert that describes only these faults, which have one cause."""
        wording = self.lifecycle.wording()
        return wording.alert(self.now, same_cause[0].kind, [wording.report(same_cause)])

    def progress(self) -> object:
        """Return a value that changes whenever `news` changes the lifecycle, which must then be stored."""
        return len(self.lifecycle.over), [(episode.owed, episode.quiet) for episode in self.lifecycle.episodes]

    def news(self) -> list[tuple[str, Page]]:
        """Return the kind and the page for each cause that has ended, begun or returned, and mark it as paged."""
        begun = self._begun()
        return [*self._ended({kind for kind, _ in begun}), *begun]

    def _begun(self) -> list[tuple[str, Page]]:
        """Return the pages for faults that have begun or returned, and mark them as paged."""
        audible, due = self._audible(), []
        for episode in self.lifecycle.episodes:
            if episode not in audible:
                episode.quiet = False  # no reminder will mention it, so it is paged once it becomes audible
            elif episode.owed and not self.must_wait(episode):
                if not (episode.quiet and self.settings.repeat_h):
                    due.append(episode.fault)
                episode.paged = Paged(self._first_paged(episode), self.now)
                episode.owed = episode.quiet = False
        pages = []
        for first, *_ in by_cause(due):
            told = [episode for episode in audible if episode.paged and _share_cause(episode.fault, first)]
            for paged in filter(None, (episode.paged for episode in told)):
                paged.at = self.now
            pages.append((first.kind, Page.of(self.alert_about([episode.fault for episode in told]))))
        return pages

    def _first_paged(self, episode: Episode) -> float:
        """Return the time from which an episode's reminders grow rarer.

        A critical fault counts from its own first page. A lesser one counts from the first page of its alert.
        """
        same_kind = [other for other in self.lifecycle.episodes if other.fault.kind == episode.fault.kind]
        counted = [episode] if _is_critical(episode.fault) else same_kind
        return min((other.paged.first for other in counted if other.paged), default=self.now)

    def _ended(self, paged_kinds: set[str]) -> list[tuple[str, Page]]:
        """Return a page for each cause whose last channel has ended, unless its kind is among the `paged_kinds`.

        The end of a fault that is not critical is paged only if no other paged fault of its kind still stands.
        """
        lifecycle, pages = self.lifecycle, []
        if any(map(self.must_wait, lifecycle.over)):
            return []
        over, lifecycle.over = [episode.fault for episode in lifecycle.over if not episode.quiet], []
        for same_cause in by_cause(over):
            kind = same_cause[0].kind
            still = [each.fault for each in lifecycle.episodes if each.paged and each.fault.kind == kind]
            goes_on = (
                any(_share_cause(each, same_cause[0]) for each in still) if _is_critical(same_cause[0]) else bool(still)
            )
            if not (self.is_silenced(kind) or kind in paged_kinds or goes_on):
                page = Page.of(self.alert_about(same_cause))
                others = [f"Still firing: {each.summary}." for each in lifecycle.wording().standing_reports(kind)]
                pages.append((kind, page._replace(body="\n".join([page.body, *others]))))
        return pages

    def reminders(self) -> list["Reminder"]:
        """Return a reminder for each cause that has been paged and is still audible, whether or not it is due."""
        told = [episode for episode in self._audible() if episode.paged and not self.must_wait(episode)]
        return [
            Reminder(self, [each for each in told if _share_cause(each.fault, same_cause[0])])
            for same_cause in by_cause(each.fault for each in told)
        ]


class Reminder(NamedTuple):
    """A reminder of one instrument's faults of one cause."""

    pager: Pager
    episodes: list[Episode]

    @property
    def paged(self) -> list[Paged]:
        """Return when each of the faults was first and last paged."""
        return [episode.paged for episode in self.episodes if episode.paged]

    @property
    def is_due(self) -> bool:
        """Tell whether the interval for an alert of this age and severity has passed since the last page."""
        now, repeat_s = self.pager.now, self.pager.settings.repeat_h * HOUR_S
        age_s = abs(now - min(paged.first for paged in self.paged))
        if cause_of(self.episodes[0].fault).severity == "info":
            multiple = INFO_TIMES
        else:
            multiple = max(multiple for days, multiple in RARER if age_s >= days * DAY_S)
        return bool(repeat_s) and all(abs(now - paged.at) >= multiple * repeat_s for paged in self.paged)

    def send(self) -> Alert:
        """Mark the faults as paged now, and return the alert that describes them."""
        for paged in self.paged:
            paged.at = self.pager.now
        return self.pager.alert_about([episode.fault for episode in self.episodes])


def digest(reminders: Sequence[Reminder]) -> Page | None:
    """Return one page with all the reminders if any of them is due, and mark them all as sent.

    So the operators get at most one digest in `repeat_h`.
    """
    if not any(reminder.is_due for reminder in reminders):
        return None
    alerts = sorted(
        (reminder.send() for reminder in reminders), key=lambda alert: (-SEVERITIES.index(alert.severity), alert.since)
    )
    if len(alerts) == 1:
        return Page(f"{alerts[0].title} (still firing)", alerts[0].body, alerts[0].severity)
    body = "\n".join([*(alert.title for alert in alerts), "`aodstream alerts` says what to do about each."])
    return Page(f"aodstream: {len(alerts)} alerts are still firing", body, alerts[0].severity)
