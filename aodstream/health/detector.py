"""What a detector is, and the list of faults in which it enters what it finds."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from aodstream.arrays import Mask
from aodstream.health.day import Day
from aodstream.health.window import Reset, Step, Window
from aodstream.model.faults import Cause, Fault
from aodstream.model.times import DAY_S
from aodstream.model.verdict import Span

State = TypeVar("State")

BREAKS_KEPT = 100  # assumed: enough for the days that hindsight judges
RETURNING_HOLD_S = 3 * DAY_S  # assumed: a fault that comes and goes is over once it has stayed away so long
OFF_THE_SUN = {"beam", "starlight", "morning", "afternoon", "jitter"}  # the causes


class Faults:
    """A detector's working list: its own faults of the day before, and what it makes of them today."""

    def __init__(self, own: Iterable[Fault], others: Collection[Fault] = (), past: Collection[Fault] = ()) -> None:
        """Begin a day. `others` are the faults of the detectors before it, and `past` those of the last months."""
        self.own, self.others, self.past = list(own), others, past

    def lately(self, causes: Collection[Cause], channel: str | None = None) -> list[Fault]:
        """Return the faults of these causes, be they standing or past."""
        keys = {(cause.kind, cause.name) for cause in causes}
        everything = (*self.past, *self.others, *self.own)
        return [each for each in everything if (each.kind, each.cause) in keys and channel in (None, each.channel)]

    @property
    def off_the_sun(self) -> list[Fault]:
        """Return the other detectors' faults during which the signals say nothing of the response or the clock."""
        own = {fault.cause for fault in self.own}
        return [each for each in (*self.past, *self.others) if each.cause in OFF_THE_SUN - own]

    def _open(self, cause: Cause, channel: str | None) -> list[int]:
        return [
            place
            for place, fault in enumerate(self.own)
            if fault.ended is None and fault.cause == cause.name and channel in (None, fault.channel)
        ]

    def present(self, cause: Cause, channel: str | None = None) -> list[Fault]:
        """Return the faults of a cause that hold now."""
        return [self.own[place] for place in self._open(cause, channel) if self.own[place].until is None]

    def found(self, fault: Fault) -> None:
        """Enter a fault that is new, or back, or still there and now described by this."""
        for place, old in enumerate(self.own):
            if old.ended is None and (old.cause, old.channel) == (fault.cause, fault.channel):
                breaks = old.breaks if old.until is None else (*old.breaks, (old.until, max(fault.since, old.until)))
                self.own[place] = replace(fault, since=old.since, known=old.known, breaks=breaks[-BREAKS_KEPT:])
                return
        self.own.append(fault)

    def end(self, cause: Cause, until: float, known: float, why: str, channel: str | None = None) -> None:
        """End the faults of a cause. They held `until` then, which was `known` at the second time."""
        for place in self._open(cause, channel):
            self.own[place] = ended(self.own[place], until, known, why)

    def suspend(self, cause: Cause, until: float, why: str, channel: str | None = None) -> None:
        """Note that a fault has gone. It may return, and so is not over yet."""
        for place in self._open(cause, channel):
            if self.own[place].until is None:
                self.own[place] = replace(self.own[place], until=float(until), ending=why)

    def pause(self, cause: Cause, until: float, known: float, why: str, channel: str | None = None) -> None:
        """End a fault that has gone after a whole day without a break, and suspend any other."""
        for place in self._open(cause, channel):
            if not self.own[place].breaks and until - self.own[place].since > DAY_S:
                self.own[place] = ended(self.own[place], until, known, why)
        self.suspend(cause, until, why, channel)

    def end_paused(self, cause: Cause, day: Day, channel: str | None = None) -> None:
        """End a fault that has stayed away for a day, or for three if it has come back before.

        Call this only on a day that would have shown it.
        """
        for place in self._open(cause, channel) if day.closed else ():
            fault = self.own[place]
            if fault.until is not None and day.end - fault.until >= (RETURNING_HOLD_S if fault.breaks else DAY_S):
                self.own[place] = ended(fault, fault.until, day.end, fault.ending)


def ended(fault: Fault, until: float, known: float, why: str) -> Fault:
    """Return a fault with its end."""
    return replace(fault, until=fault.until or float(until), ended=float(max(known, fault.known)), ending=why)


@dataclass(frozen=True)
class Detector:
    """A detector that needs only the day, and its own standing faults. Adding one changes no stored format."""

    detect: Callable[[Day, Faults], None]
    causes: tuple[Cause, ...]  # of several in one alert, the first leads
    resets: tuple[str, ...] = ()  # the reasons that end its faults
    sun_only: bool = False  # it needs one path across the sky, which a star photometer does not follow


@dataclass(frozen=True)
class Remembering(Generic[State]):
    """A detector that hands a state from each day to the next."""

    detect: Callable[[Day, State, Faults], State]
    state: type[State]  # a frozen dataclass, whose defaults are a fresh start. It is stored
    causes: tuple[Cause, ...]
    resets: tuple[str, ...] = ()
    sun_only: bool = False
    forget: Callable[[State, Reset], State] | None = None  # where a reset keeps part of its state
    unfit_neighbours: Callable[[State], set[str]] | None = None  # which are no witnesses for the later detectors


class Judgement(NamedTuple):
    """What a `Weighing` detector makes of the values."""

    spans: Sequence[Span] = ()  # of all the window's days
    figures: dict[str, Any] | None = None  # for today's summary


@dataclass(frozen=True)
class Weighing(Generic[Step]):
    """A detector that measures each day by itself, and weighs the measurements of many days with hindsight."""

    measure: Callable[[Day], Sequence[Step]]
    step: type[Step]  # a frozen dataclass. It is stored
    judge: Callable[[Day, Window[Step], Faults], Judgement]
    causes: tuple[Cause, ...]
    resets: tuple[str, ...] = ()
    sun_only: bool = False


AnyDetector = Detector | Remembering[Any] | Weighing[Any]


def first_run(yes: Mask, no: Mask, needed: int, start: int = 0) -> list[int]:
    """Return the first `needed` indices from `start` on that are `yes` with no `no` between, or else none.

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
    """Yield each change between healthy and faulty: the new state, and the run of indices that showed it."""
    start = 0
    while run := first_run(*((good, bad) if faulty else (bad, good)), needed, start):
        faulty, start = not faulty, run[-1] + 1
        yield faulty, run
