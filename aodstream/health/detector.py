"""The three kinds of detector, and the list of faults that a detector updates."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from aodstream.arrays import Mask
from aodstream.health.day import Day
from aodstream.health.window import Reset, Step, Window
from aodstream.model.faults import Cause, Fault
from aodstream.model.summary import Figures
from aodstream.model.times import DAY_S
from aodstream.model.verdict import Span

State = TypeVar("State")

BREAKS_KEPT = 100  # assumed: a fault keeps this many absences, enough for the days that are judged with hindsight
RETURNING_HOLD_S = 3 * DAY_S  # assumed: an intermittent fault ends after an absence of this length
OFF_THE_SUN = {"beam", "starlight", "morning", "afternoon", "jitter"}  # the causes in which the head misses its target


class Faults:
    """One detector's faults. They start as those of the day before, and the detector updates them for today.

    A fault is *present* until it goes away. It is then *suspended*, and continues as the same fault if it returns,
    until it has *ended*.
    """

    def __init__(self, own: Iterable[Fault], others: Collection[Fault] = (), past: Collection[Fault] = ()) -> None:
        """Start from the detector's `own` faults.

        `others` are today's faults of the detectors that ran before it. `past` are those that ended in the last months.
        """
        self.own, self.others, self.past = list(own), others, past

    def lately(self, causes: Collection[Cause], channel: str | None = None) -> list[Fault]:
        """Return the standing and the past faults of these causes, in one channel or in any."""
        keys = {(cause.kind, cause.name) for cause in causes}
        everything = (*self.past, *self.others, *self.own)
        return [fault for fault in everything if (fault.kind, fault.cause) in keys and channel in (None, fault.channel)]

    @property
    def off_the_sun(self) -> list[Fault]:
        """Return the other detectors' faults during which the signals say nothing about the response or the clock."""
        own_causes = {fault.cause for fault in self.own}
        return [other for other in (*self.past, *self.others) if other.cause in OFF_THE_SUN - own_causes]

    def _open(self, cause: Cause, channel: str | None) -> list[int]:
        """Return the indices in `own` of the faults of a cause that have not ended."""
        return [
            index
            for index, fault in enumerate(self.own)
            if fault.ended is None and fault.cause == cause.name and channel in (None, fault.channel)
        ]

    def present(self, cause: Cause, channel: str | None = None) -> list[Fault]:
        """Return the faults of a cause that are present now, in one channel or in any."""
        return [self.own[index] for index in self._open(cause, channel) if self.own[index].until is None]

    def found(self, fault: Fault) -> None:
        """Add a new fault, or update the one of the same cause and channel that has not ended.

        An updated fault keeps its onset and its time of detection. If it was suspended, its absence joins `breaks`.
        """
        for index, old in enumerate(self.own):
            if old.ended is None and (old.cause, old.channel) == (fault.cause, fault.channel):
                breaks = old.breaks if old.until is None else (*old.breaks, (old.until, max(fault.since, old.until)))
                self.own[index] = replace(fault, since=old.since, known=old.known, breaks=breaks[-BREAKS_KEPT:])
                return
        self.own.append(fault)

    def end(self, cause: Cause, until: float, ended_at: float, why: str, channel: str | None = None) -> None:
        """End the faults of a cause. They went away at `until`, and the detector was sure of that at `ended_at`."""
        for index in self._open(cause, channel):
            self.own[index] = ended(self.own[index], until, ended_at, why)

    def suspend(self, cause: Cause, until: float, why: str, channel: str | None = None) -> None:
        """Record that the faults of a cause went away at `until`, without ending them, since they may return."""
        for index in self._open(cause, channel):
            if self.own[index].until is None:
                self.own[index] = replace(self.own[index], until=float(until), ending=why)

    def pause(self, cause: Cause, until: float, ended_at: float, why: str, channel: str | None = None) -> None:
        """Record that the faults of a cause went away at `until`, and end those that are unlikely to return.

        A fault that was present for over a day without a break ends at `ended_at`. Any other is suspended.
        """
        for index in self._open(cause, channel):
            if not self.own[index].breaks and until - self.own[index].since > DAY_S:
                self.own[index] = ended(self.own[index], until, ended_at, why)
        self.suspend(cause, until, why, channel)

    def end_paused(self, cause: Cause, day: Day, channel: str | None = None) -> None:
        """End each suspended fault that has been absent for a day, or for three days if it has returned before.

        Call this only for a day on which the fault would have been visible. An open day ends nothing.
        """
        for index in self._open(cause, channel) if day.closed else ():
            fault = self.own[index]
            if fault.until is not None and day.end - fault.until >= (RETURNING_HOLD_S if fault.breaks else DAY_S):
                self.own[index] = ended(fault, fault.until, day.end, fault.ending)


def ended(fault: Fault, until: float, ended_at: float, why: str) -> Fault:
    """Return a copy of a fault that went away at `until` and ended at `ended_at`, for the reason `why`."""
    return replace(fault, until=fault.until or float(until), ended=float(max(ended_at, fault.known)), ending=why)


@dataclass(frozen=True)
class Detector:
    """A detector that needs only the day, and its own standing faults. Adding one changes no stored format."""

    detect: Callable[[Day, Faults], None]
    causes: tuple[Cause, ...]  # if an alert has several of these, the first gives it its wording
    resets: tuple[str, ...] = ()  # the values of `Reset.reason` that end its faults
    sun_only: bool = False  # it needs one path across the sky, which a star photometer does not follow
    measure: Callable[[Day], object] | None = None  # a costly part of `detect`, under `once_a_day`, for a worker to do


@dataclass(frozen=True)
class Remembering(Generic[State]):
    """A detector that hands a state from each day to the next."""

    detect: Callable[[Day, State, Faults], State]
    state: type[State]  # a frozen dataclass, whose defaults are a fresh start. It is stored
    causes: tuple[Cause, ...]
    resets: tuple[str, ...] = ()
    sun_only: bool = False
    forget: Callable[[State, Reset], State] | None = None  # returns the state after a reset; None starts afresh
    unfit_neighbours: Callable[[State], set[str]] | None = None  # names those that later detectors must not use
    measure: Callable[[Day], object] | None = None  # a costly part of `detect`, under `once_a_day`, for a worker to do


class Judgement(NamedTuple):
    """A `Weighing` detector's conclusion about the values."""

    spans: Sequence[Span] = ()  # for all the days of the window
    figures: Callable[[], Figures] | None = None  # works out today's figures, which only the daemon's summary needs


@dataclass(frozen=True)
class Weighing(Generic[Step]):
    """A detector that measures each day by itself, and weighs the measurements of many days with hindsight."""

    measure: Callable[[Day], Sequence[Step]]  # under `once_a_day`, so that a worker can do it
    step: type[Step]  # a frozen dataclass. It is stored
    judge: Callable[[Day, Window[Step], Faults], Judgement]
    causes: tuple[Cause, ...]
    resets: tuple[str, ...] = ()
    sun_only: bool = False


AnyDetector = Detector | Remembering[Any] | Weighing[Any]


def first_run(yes: Mask, no: Mask, needed: int, start: int = 0) -> list[int]:
    """Return the first `needed` indices from `start` on that are `yes` with no `no` between them, or [].

    An index that is neither, such as one at night or under cloud, neither counts nor interrupts the run.
    """
    run: list[int] = []
    if np.count_nonzero(yes) >= needed:
        for index in (start + np.flatnonzero((yes | no)[start:])).tolist():
            run = [*run, index] if yes[index] else []
            if len(run) == needed:
                return run
    return []


def transitions(bad: Mask, good: Mask, needed: int, faulty: bool) -> Iterator[tuple[bool, list[int]]]:
    """Yield each change between sound and faulty: whether it is faulty now, and the indices that showed it.

    A change takes `needed` indices in a row that are `bad`, or `good`. `faulty` is the state at the start.
    """
    start = 0
    while run := first_run(*((good, bad) if faulty else (bad, good)), needed, start):
        faulty, start = not faulty, run[-1] + 1
        yield faulty, run
