"""The life of an alert, from firing to resolution.

Each fault is followed as an `Episode`, and an instrument's faults of one kind are shown together as one alert.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from math import inf
from typing import NamedTuple

from aodstream.alerts.catalogue import RANK, cause_of, is_detected
from aodstream.alerts.wording import Wording, by_cause
from aodstream.model.alerts import Alert
from aodstream.model.faults import CHANGE_PCT, Fault

SIZE_STEP_PCT = 2  # assumed: a change of response must move by more than this for an update
SIZE_STEP_SHARE = 0.2  # assumed: any size must move by more than this share of itself for an update
APART_S = 0.001  # the least time between two alerts of a kind, since InfluxDB identifies a point by its time
LASTING = 2  # assumed: an intermittent fault is paged again once it lasts this multiple of its longest spell
REFUTED = "judged again, the data show no fault"
REDATED = "judged again, it began or ended at another time, which has its own entry"


@dataclass
class Paged:
    """The times at which the operators were first and last notified of a fault."""

    first: float
    at: float


@dataclass(eq=False)
class Episode:
    """The life of one fault, from its first alert to its end. It is stored, so a change here is a new format."""

    fault: Fault  # its latest description
    size: float | None = None  # the size that the latest alert stated
    returned_at: float | None = None  # the latest of its returns that called for a notification
    owed: bool = True  # it has begun or returned, and the operators have not yet been notified
    paged: Paged | None = None
    quiet: bool = False  # an upgrade found it in old data, so it appears only in reminders
    ending: Fault | None = None  # the same fault with its end, if a new review of an earlier day has found one

    def may_be(self, fault: Fault) -> bool:
        """Tell whether a review's fault can be this one: it has the same key, and their times overlap."""
        over_at = (self.ending and self.ending.ended) or inf
        return fault.key == self.fault.key and (fault.ended or inf) >= self.fault.known and fault.known <= over_at

    @property
    def resized(self) -> bool:
        """Tell whether the fault's size has moved far enough from the stated one to call for an update."""
        key, size = cause_of(self.fault).size_key, self.fault.size
        if not key or size is None or self.size is None:
            return bool(key) and size is not None
        return abs(size - self.size) > max(SIZE_STEP_PCT if key == CHANGE_PCT else 0, SIZE_STEP_SHARE * abs(self.size))


class Change(NamedTuple):
    """One new alert for the history, with the faults whose end it reports."""

    alert: Alert
    ended: Sequence[Fault] = ()

    @property
    def past_faults(self) -> list[Fault]:
        """Return the ended faults that belong in the history, which leaves out those that were taken back."""
        return [fault for fault in self.ended if fault.ending not in (REFUTED, REDATED)]


class Reviewed(NamedTuple):
    """The faults that the detectors found in a day, or in an open day so far."""

    faults: Sequence[Fault]  # every fault that was present at some time in the day
    start: float  # the time of the day's first observation
    end: float  # the time of its last one
    closed: bool


class Event(NamedTuple):
    """Faults of one cause that begin together, or end together."""

    time: float
    is_end: bool
    faults: list[Fault]


def events(begun: Iterable[Fault], ended: Iterable[Fault]) -> list[Event]:
    """Return the beginnings and ends of these faults in time order.

    At the same moment beginnings come first, so that an alert whose cause changes is not resolved in between.
    """
    groups = defaultdict(list)
    for fault in begun:
        groups[fault.known, False, RANK[fault.kind, fault.cause], ""].append(fault)
    for fault in ended:
        groups[fault.ended or 0, True, RANK[fault.kind, fault.cause], fault.ending].append(fault)
    return [Event(time, is_end, faults) for (time, is_end, *_), faults in sorted(groups.items())]


def as_begun(fault: Fault) -> Fault:
    """Return a fault as it was before it ended."""
    return fault if fault.ended is None else replace(fault, until=None, ended=None, ending="", breaks=())


@dataclass
class Lifecycle:
    """The faults and alerts of one instrument, or, without a name, of the daemon itself."""

    station: str
    instrument: str
    channels: list[str] = field(default_factory=list)
    episodes: list[Episode] = field(default_factory=list)  # one for each standing fault
    firing: dict[str, Alert] = field(default_factory=dict)  # by kind: the alert that describes those faults
    over: list[Episode] = field(default_factory=list)  # paged faults whose end is still to be paged
    told_until: dict[str, float] = field(default_factory=dict)  # by kind, the time of its latest alert
    period: int = -1  # the latest day that was assessed
    in_doubt: bool = False  # since then, a setting, a note or an earlier day has changed
    silent_at: float = 0  # when the latest silence was detected

    def wording(self, standing: Sequence[Fault] | None = None) -> Wording:
        """Return a writer of alerts for a moment when the faults `standing` hold, which by default is now."""
        faults = [episode.fault for episode in self.episodes] if standing is None else standing
        return Wording(self.station, self.instrument, self.channels, faults)

    def rename(self, station: str, instrument: str) -> None:
        """Give the instrument another name and station, in its firing alerts too."""
        self.station, self.instrument = station, instrument
        self._describe_standing()

    def rewind(self, now: float) -> None:
        """Move any time that lies after `now` back to it, once a wall clock that ran ahead has been set right.

        Otherwise those times would hold up later alerts.
        """
        self.silent_at = min(self.silent_at, now)
        self.told_until = {kind: min(time, now) for kind, time in self.told_until.items()}

    def forget_days_after(self, period: int, now: float) -> None:
        """Forget that a day after today's `period` was assessed, as happens when a wrong clock stamps the data."""
        if self.period > period:
            self.period = period - 2
            self.rewind(now)

    def set(self, kind: str, faults: Sequence[Fault], time: float, ending: str = "") -> list[Alert]:
        """Replace the faults of a kind that the daemon itself has seen with `faults`, and return the new alerts.

        Those that are no longer among them end at `time`, for the reason `ending`. The detectors' faults are not
        touched.
        """
        of_kind = (episode for episode in self.episodes if episode.fault.kind == kind)
        standing = {episode.fault.key: episode for episode in of_kind if not is_detected(episode.fault)}
        if not (standing or faults):
            return []
        present = {fault.key: fault for fault in faults}
        successors = {
            episode: present.get(key) or replace(episode.fault, ended=time, ending=ending)
            for key, episode in standing.items()
        }
        begun = [replace(fault, known=time) for key, fault in present.items() if key not in standing]
        return [change.alert for change in self._advance(successors, begun, time)]

    def end_all(self, time: float, why: str, but: Collection[str] = ()) -> list[Alert]:
        """End every standing fault whose kind is not in `but`, and return the new alerts."""
        ending = (episode for episode in self.episodes if episode.fault.kind not in but)
        successors = {episode: replace(episode.fault, ended=time, ending=why) for episode in ending}
        return [change.alert for change in self._advance(successors, [], time)]

    def follow(self, day: Reviewed, is_history: Callable[[Fault], bool] = lambda fault: False) -> list[Change]:
        """Bring the episodes up to date with a review of the latest day, and return the new alerts.

        This is called each time that day is reviewed. `is_history` tells whether the history already has a fault from
        its beginning to its end, in which case it does not begin again.
        """
        unclaimed, successors = list(day.faults), {}
        for episode in (each for each in self.episodes if is_detected(each.fault)):
            old = episode.fault
            if candidates := list(filter(episode.may_be, unclaimed)):
                successors[episode] = min(candidates, key=lambda fault: abs(fault.known - old.known))
                unclaimed.remove(successors[episode])
                episode.ending = None if day.closed else episode.ending
            # A fault that began today and has vanished from the open day's review may yet be confirmed, so it stays.
            elif day.closed or self.in_doubt or old.since < day.start:
                successors[episode] = episode.ending or replace(old, ended=day.end, ending=REFUTED)
        self.in_doubt = False
        return self._advance(successors, [fault for fault in unclaimed if not is_history(fault)], day.end)

    def _advance(self, successors: dict[Episode, Fault], begun: Sequence[Fault], time: float) -> list[Change]:
        """Replace each episode's fault with its successor, which may have ended, and add the `begun` faults."""
        if not (successors or begun):
            return []
        returned = [episode for episode, fault in successors.items() if _has_returned(episode.fault, fault)]
        for episode, fault in successors.items():
            if fault.ended is None:
                episode.fault = fault
                if (episode in returned and episode.returned_at is None) or _outstays(episode, time):
                    episode.returned_at, episode.owed = fault.began, True
        episode_of = {fault: episode for episode, fault in successors.items()}
        changes = []
        for when, is_end, faults in events(begun, (each for each in (*episode_of, *begun) if each.ended is not None)):
            if is_end:
                changes.append(self._end(when, {episode_of[fault]: fault for fault in faults}))
            else:
                episode_of |= {fault: _begun(fault) for fault in faults}
                self.episodes += [episode_of[fault] for fault in faults]
                changes.append(self._news(when, faults[0]))
        for same_cause in by_cause(each.fault for each in self.episodes if each in returned or each.resized):
            changes.append(self._news(time, same_cause[0]))
        self._describe_standing()
        return changes

    def _next_time(self, kind: str, time: float) -> float:
        """Return the time for a kind's next alert, which is at least APART_S after its last, and record it."""
        self.told_until[kind] = float(max(time, self.told_until.get(kind, -inf) + APART_S))
        return self.told_until[kind]

    def _news(self, time: float, about: Fault) -> Change:
        """Return the alert that a fault has begun, returned or changed size, and record the sizes that it states."""
        alert = self.wording().news(self._next_time(about.kind, time), about, update=about.kind in self.firing)
        for episode in self.episodes:
            if (episode.fault.kind, episode.fault.cause) == (about.kind, about.cause):
                episode.size = episode.fault.size
        self.firing[about.kind] = alert
        return Change(alert)

    def _end(self, time: float, endings: dict[Episode, Fault]) -> Change:
        """Remove these episodes, and return the alert that reports their end."""
        self.episodes = [episode for episode in self.episodes if episode not in endings]
        self.over += [replace(episode, fault=fault) for episode, fault in endings.items() if episode.paged]
        faults = list(endings.values())
        alert = self.firing[faults[0].kind] = self.wording().end(self._next_time(faults[0].kind, time), faults)
        if alert.state == "resolved":
            del self.firing[alert.kind]
        return Change(alert, faults)

    def _describe_standing(self) -> None:
        """Reword each firing alert to match its faults as they are now, without changing its time."""
        wording = self.wording()
        for kind, latest in self.firing.items():
            self.firing[kind] = wording.alert(latest.time, kind, wording.standing_reports(kind), update=latest.update)


def _begun(fault: Fault) -> Episode:
    return Episode(as_begun(fault), returned_at=fault.began if fault.breaks else None)


def _has_returned(before: Fault, now: Fault) -> bool:
    """Tell whether a critical fault has come back after an absence. The first return is paged, and all are recorded."""
    came_back = (bool(now.breaks) and now.began > before.began) or (before.paused and not now.paused)
    return came_back and now.ended is None and cause_of(now).severity == "critical"


def _outstays(episode: Episode, time: float) -> bool:
    """Tell whether an intermittent critical fault must be paged again.

    That is so once its present spell has lasted LASTING times its longest earlier one, unless this spell was paged.
    """
    fault = episode.fault
    if not fault.breaks or fault.paused or cause_of(fault).severity != "critical":
        return False
    starts = [fault.since, *(back for _, back in fault.breaks)]
    longest_s = max(gone - start for start, (gone, _) in zip(starts, fault.breaks, strict=False))
    return (episode.returned_at or 0) < fault.breaks[-1][0] and time - fault.began > LASTING * longest_s
