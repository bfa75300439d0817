"""From faults to alerts. Each fault has a life of its own, and the faults of one kind are shown as one alert."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from math import inf
from typing import NamedTuple

from aodstream.alerts.catalogue import RANK, cause_of, is_detected
from aodstream.alerts.wording import Wording, by_cause
from aodstream.model.alerts import Alert
from aodstream.model.faults import CHANGE_PCT, Fault

SIZE_STEP_PCT = 2  # assumed: a change of response that is worth an update
SIZE_STEP_SHARE = 0.2  # assumed: and of any other size
APART_S = 0.001  # between two alerts of a kind, since InfluxDB knows a point by its time
LASTING = 2  # assumed: a fault that comes and goes is news again once it stays so many times longer than ever before
REFUTED = "judged again, the data show no fault"
REDATED = "judged again, it began or ended at another time, which has its own entry"


@dataclass
class Paged:
    """When the operators first heard of a fault, and when last."""

    first: float
    at: float


@dataclass(eq=False)
class Episode:
    """The life of one fault, from its first alert to its end. It is stored, so a change here is a new format."""

    fault: Fault  # as it was last seen
    size: float | None = None  # as an alert last gave it
    returned_at: float | None = None  # its latest return after an absence that was news
    owed: bool = True  # it has begun or returned, and the operators have yet to hear of that
    paged: Paged | None = None
    quiet: bool = False  # new software found it in old data, which is no news
    ending: Fault | None = None  # the same fault, where the review of an earlier day has since seen it end

    def may_be(self, fault: Fault) -> bool:
        """Tell whether a fault that a review shows can be this one: neither ended before the other was found."""
        over_at = (self.ending and self.ending.ended) or inf
        return fault.key == self.fault.key and (fault.ended or inf) >= self.fault.known and fault.known <= over_at

    @property
    def resized(self) -> bool:
        key, size = cause_of(self.fault).size_key, self.fault.size
        if not key or size is None or self.size is None:
            return bool(key) and size is not None
        return abs(size - self.size) > max(SIZE_STEP_PCT if key == CHANGE_PCT else 0, SIZE_STEP_SHARE * abs(self.size))


class Change(NamedTuple):
    alert: Alert
    ended: Sequence[Fault] = ()  # the faults whose end it tells of


class Reviewed(NamedTuple):
    """What the detectors made of a day, or of as much as there is of it."""

    faults: Sequence[Fault]  # all that held at some time in it
    start: float  # its first observation
    end: float  # and its last
    closed: bool


class Event(NamedTuple):
    """Faults of one cause that begin together, or end together."""

    time: float
    is_end: bool
    faults: list[Fault]


def events(begun: Iterable[Fault], ended: Iterable[Fault]) -> list[Event]:
    """Put them in order. At one moment beginnings come first, so a change of cause resolves nothing."""
    groups = defaultdict(list)
    for fault in begun:
        groups[fault.known, False, RANK[fault.kind, fault.cause], ""].append(fault)
    for fault in ended:
        groups[fault.ended or 0, True, RANK[fault.kind, fault.cause], fault.ending].append(fault)
    return [Event(time, is_end, faults) for (time, is_end, *_), faults in sorted(groups.items())]


def as_begun(fault: Fault) -> Fault:
    """Return a fault as it stood before its end."""
    return fault if fault.ended is None else replace(fault, until=None, ended=None, ending="", breaks=())


@dataclass
class Lifecycle:
    """The faults and alerts of one instrument, or, without a name, of the daemon itself."""

    station: str
    instrument: str
    channels: list[str] = field(default_factory=list)
    episodes: list[Episode] = field(default_factory=list)  # the faults that stand
    firing: dict[str, Alert] = field(default_factory=dict)  # the same, as one alert for each kind
    over: list[Episode] = field(default_factory=list)  # they were paged and have ended, which is still to be told
    told_until: dict[str, float] = field(default_factory=dict)  # by kind, the time of its latest alert
    period: int = -1  # the latest day that was assessed
    in_doubt: bool = False  # since then, a setting, a note or an earlier day has changed
    silent_at: float = 0  # when a silence was last known

    def wording(self, standing: Sequence[Fault] | None = None) -> Wording:
        faults = [episode.fault for episode in self.episodes] if standing is None else standing
        return Wording(self.station, self.instrument, self.channels, faults)

    def rename(self, station: str, instrument: str) -> None:
        self.station, self.instrument = station, instrument
        self._describe_standing()

    def rewind(self, now: float) -> None:
        """The wall clock has been set right. What was stamped by it ahead of now must not hold up later alerts."""
        self.silent_at = min(self.silent_at, now)
        self.told_until = {kind: min(time, now) for kind, time in self.told_until.items()}

    def forget_days_after(self, period: int, now: float) -> None:
        """Likewise for observations that a wrong clock stamped, if the latest day lies after today's `period`."""
        if self.period > period:
            self.period = period - 2
            self.rewind(now)

    def set(self, kind: str, faults: Sequence[Fault], time: float, ending: str = "") -> list[Alert]:
        """Say which faults of a kind the daemon sees now, apart from the detectors', and return the news."""
        own = {
            each.fault.key: each for each in self.episodes if each.fault.kind == kind and not is_detected(each.fault)
        }
        if not (own or faults):
            return []
        present = {fault.key: fault for fault in faults}
        successors = {
            episode: present.get(key) or replace(episode.fault, ended=time, ending=ending)
            for key, episode in own.items()
        }
        begun = [replace(fault, known=time) for key, fault in present.items() if key not in own]
        return [change.alert for change in self._advance(successors, begun, time)]

    def end_all(self, time: float, why: str, but: Collection[str] = ()) -> list[Alert]:
        """End every standing fault, `but` those of some kinds."""
        ending = (episode for episode in self.episodes if episode.fault.kind not in but)
        successors = {episode: replace(episode.fault, ended=time, ending=why) for episode in ending}
        return [change.alert for change in self._advance(successors, [], time)]

    def follow(self, day: Reviewed, is_history: Callable[[Fault], bool] = lambda fault: False) -> list[Change]:
        """Catch up with the latest day's faults, as often as that day is reviewed.

        `is_history` tells of a fault that has been recorded to its end already, and so does not begin again.
        """
        unclaimed, successors = list(day.faults), {}
        for episode in (each for each in self.episodes if is_detected(each.fault)):
            old = episode.fault
            if alike := list(filter(episode.may_be, unclaimed)):
                successors[episode] = min(alike, key=lambda fault: abs(fault.known - old.known))
                unclaimed.remove(successors[episode])
                episode.ending = None if day.closed else episode.ending
            # While the day is open, a fault that only its later observations speak against may yet be borne out.
            elif day.closed or self.in_doubt or old.since < day.start:
                successors[episode] = episode.ending or replace(old, ended=day.end, ending=REFUTED)
        self.in_doubt = False
        return self._advance(successors, [fault for fault in unclaimed if not is_history(fault)], day.end)

    def _advance(self, successors: dict[Episode, Fault], begun: Sequence[Fault], time: float) -> list[Change]:
        """Bring each episode up to its successor, which may have ended, and begin an episode for each new fault."""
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
        for alike in by_cause(each.fault for each in self.episodes if each in returned or each.resized):
            changes.append(self._news(time, alike[0]))
        self._describe_standing()
        return changes

    def _next_time(self, kind: str, time: float) -> float:
        self.told_until[kind] = float(max(time, self.told_until.get(kind, -inf) + APART_S))
        return self.told_until[kind]

    def _news(self, time: float, about: Fault) -> Change:
        alert = self.wording().news(self._next_time(about.kind, time), about, update=about.kind in self.firing)
        for episode in self.episodes:
            if (episode.fault.kind, episode.fault.cause) == (about.kind, about.cause):
                episode.size = episode.fault.size
        self.firing[about.kind] = alert
        return Change(alert)

    def _end(self, time: float, endings: dict[Episode, Fault]) -> Change:
        self.episodes = [episode for episode in self.episodes if episode not in endings]
        self.over += [replace(episode, fault=fault) for episode, fault in endings.items() if episode.paged]
        faults = list(endings.values())
        alert = self.firing[faults[0].kind] = self.wording().end(self._next_time(faults[0].kind, time), faults)
        if alert.state == "resolved":
            del self.firing[alert.kind]
        return Change(alert, faults)

    def _describe_standing(self) -> None:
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
    """Tell whether a critical fault that used to come and go has now stayed far longer, which is still untold."""
    fault = episode.fault
    if not fault.breaks or fault.paused or cause_of(fault).severity != "critical":
        return False
    starts = [fault.since, *(back for _, back in fault.breaks)]
    longest_s = max(gone - start for start, (gone, _) in zip(starts, fault.breaks, strict=False))
    return (episode.returned_at or 0) < fault.breaks[-1][0] and time - fault.began > LASTING * longest_s
