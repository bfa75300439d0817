"""What a detector is, and the small tools that they share."""

from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from aodstream.arrays import Mask
from aodstream.health.day import Day
from aodstream.model.faults import Cause, Fault
from aodstream.model.times import DAY_S

State = TypeVar("State")

BREAKS_KEPT = 20
RETURNING_HOLD_S = 3 * DAY_S


class Reset(NamedTuple):
    time: float
    reason: str  # a new "calibration", or a kind of note
    channels: tuple[str, ...] = ()  # none means all


@dataclass(frozen=True)
class Stateless:
    pass


class Faults:
    """A detector's working list: its own faults of the day before, and what it makes of them today."""

    def __init__(self, own: Iterable[Fault], others: Collection[Fault] = ()) -> None:
        self.own, self.others = list(own), others  # the others are today's, of the detectors before it

    @property
    def off_the_sun(self) -> bool:
        """The head is not looking at the Sun, so its signals say nothing of its response or its clock."""
        lost = ("beam", "starlight")
        return any(fault.until is None and (fault.kind == "pointing" or fault.cause in lost) for fault in self.others)

    def _open(self, cause: Cause, channel: str | None) -> list[int]:
        return [
            place
            for place, fault in enumerate(self.own)
            if fault.ended is None and fault.cause == cause.name and channel in (None, fault.channel)
        ]

    def present(self, cause: Cause, channel: str | None = None) -> list[Fault]:
        return [self.own[place] for place in self._open(cause, channel) if self.own[place].until is None]

    def found(self, fault: Fault) -> None:
        """It is new, or back, or still there and now described by this."""
        for place, old in enumerate(self.own):
            if old.ended is None and (old.cause, old.channel) == (fault.cause, fault.channel):
                breaks = old.breaks if old.until is None else (*old.breaks, (old.until, max(fault.since, old.until)))
                self.own[place] = replace(fault, since=old.since, known=old.known, breaks=breaks[-BREAKS_KEPT:])
                return
        self.own.append(fault)

    def end(self, cause: Cause, until: float, known: float, why: str, channel: str | None = None) -> None:
        for place in self._open(cause, channel):
            self.own[place] = ended(self.own[place], until, known, why)

    def pause(self, cause: Cause, until: float, known: float, why: str, channel: str | None = None) -> None:
        """It has gone. Unless it had lasted a whole day, it may return at the same hour, and so is not over yet."""
        for place in self._open(cause, channel):
            fault = self.own[place]
            if not fault.breaks and until - fault.since > DAY_S:
                self.own[place] = ended(fault, until, known, why)
            elif fault.until is None:
                self.own[place] = replace(fault, until=float(until), ending=why)

    def end_paused(self, cause: Cause, day: Day, channel: str | None = None) -> None:
        """On a day that would have shown it: it has stayed away for a day, or for three if it has come back before."""
        for place in self._open(cause, channel) if day.closed else ():
            fault = self.own[place]
            if fault.until is not None and day.end - fault.until >= (RETURNING_HOLD_S if fault.breaks else DAY_S):
                self.own[place] = ended(fault, fault.until, day.end, fault.ending)


def ended(fault: Fault, until: float, known: float, why: str) -> Fault:
    return replace(fault, until=fault.until or float(until), ended=float(max(known, fault.known)), ending=why)


@dataclass(frozen=True)
class Detector(Generic[State]):
    """All that the rest of aodstream knows about one."""

    name: str  # under which its state is stored
    detect: Callable[[Day, State, Faults], State]  # enters what it finds in the list, and returns its new state
    state: type[State]  # a frozen dataclass, whose defaults are a fresh start
    causes: tuple[Cause, ...]  # of several in one alert, the first leads
    resets: tuple[str, ...] = ()  # the reasons that end its faults
    forget: Callable[[State, Reset, tuple[str, ...]], State] | None = None  # where a reset keeps part of its state
    figures: Callable[[State], dict[str, Any]] | None = None  # for the day's summary
    unfit_neighbours: Callable[[State], set[str]] | None = None  # which are no witnesses for the later detectors
    sun_only: bool = False  # it needs one path across the sky, which a star photometer does not follow


def first_run(yes: Mask, no: Mask, needed: int, start: int = 0) -> list[int]:
    """The first `needed` indices from `start` on that are `yes` with no `no` between; else empty.

    What is neither, such as night or cloud, is no evidence either way.
    """
    run: list[int] = []
    if np.count_nonzero(yes) >= needed:
        for index in (start + np.flatnonzero((yes | no)[start:])).tolist():
            run = [*run, index] if yes[index] else []
            if len(run) == needed:
                return run
    return []


def transitions(bad: Mask, good: Mask, needed: int, faulty: bool) -> Iterator[tuple[bool, list[int]]]:
    """Each change between healthy and faulty: the new state, and the run of indices that showed it."""
    start = 0
    while run := first_run(*((good, bad) if faulty else (bad, good)), needed, start):
        faulty, start = not faulty, run[-1] + 1
        yield faulty, run
