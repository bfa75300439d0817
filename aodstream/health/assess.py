"""Takes one day through all the detectors, on top of what the days before it left."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, make_dataclass, replace
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np

from aodstream.health.day import Day
from aodstream.health.detector import AnyDetector, Faults, Remembering, Weighing
from aodstream.health.detectors import CAUSES, DETECTOR_OF, DETECTORS
from aodstream.health.logbook import Logbook, after_reset
from aodstream.health.window import WINDOW_DAYS, Reset, Window
from aodstream.model.faults import Fault
from aodstream.model.flags import ChannelFlag
from aodstream.model.times import DAY_S
from aodstream.model.verdict import Span, Verdict, spans_of

PAST_S = 90 * DAY_S  # assumed: for so long after its end, a fault still bears on the verdicts

_REMEMBERING = {name: each for name, each in DETECTORS.items() if isinstance(each, Remembering)}
_WEIGHING = {name: each for name, each in DETECTORS.items() if isinstance(each, Weighing)}
States: Any = make_dataclass(
    "States",
    [(name, each.state, field(default_factory=each.state)) for name, each in _REMEMBERING.items()],
    frozen=True,
)
# What one day measured, by detector. It depends on no other day. It is stored, so a change here is a new format.
Evidence: Any = make_dataclass(
    "Evidence",
    [("channels", tuple[str, ...]), *((name, tuple[each.step, ...], ()) for name, each in _WEIGHING.items())],  # type: ignore[name-defined]
    frozen=True,
)


@dataclass(frozen=True)
class Memory:
    """What the detectors carry from one day to the next. It is stored, so a change here is a new format."""

    channels: tuple[str, ...] = ()
    until: float = 0  # the end of the last day that it knows
    faults: tuple[Fault, ...] = ()  # all that held at some time in that day
    past: tuple[Fault, ...] = ()  # those that ended before it
    states: States = field(default_factory=States)
    lasting: Verdict = field(default_factory=Verdict)  # on the values after that day's last observation

    def in_outline(self) -> "Memory":
        """Leave out when and how the old faults began, which bears on no later value."""

        def outline(fault: Fault) -> Fault:
            is_old = self.until - fault.known > WINDOW_DAYS * DAY_S
            return replace(fault, since=0, known=0, seen="", advice="") if is_old else fault

        return replace(self, faults=tuple(map(outline, self.faults)), past=tuple(map(outline, self.past)))


class Before(NamedTuple):
    """What the earlier days have left."""

    memory: Memory = Memory()
    evidence: Sequence[Evidence] = ()  # of the last WINDOW_DAYS days, in order

    def then(self, memory: Memory, evidence: Evidence) -> "Before":
        """Return what the next day begins with."""
        return Before(memory, [*self.evidence, evidence][-WINDOW_DAYS:])


class Assessment(NamedTuple):
    """What the detectors make of a day."""

    memory: Memory
    evidence: Evidence
    verdict: Verdict = Verdict()  # on this day, the weeks before it and the time after it
    figures: dict[str, Any] | None = None  # for the day's summary


def _after_reset(memory: Memory, reset: Reset) -> Memory:
    states = {}
    for name, detector in _REMEMBERING.items():
        if reset.applies_to(detector.resets) and detector.forget:
            states[name] = detector.forget(getattr(memory.states, name), reset)
        elif reset.applies_to(detector.resets) and not reset.channels:
            states[name] = detector.state()
    return replace(memory, faults=after_reset(memory.faults, reset), states=replace(memory.states, **states))


def _as_later_detectors_see(day: Day, detector: AnyDetector, state: Any, found: Sequence[Fault]) -> Day:
    """Take a broken channel, and a neighbour that is known to be wrong, out of the evidence."""
    spoiling = (fault for fault in found if CAUSES[fault.kind, fault.cause].flag is ChannelFlag.FAULTY)
    broken = frozenset(fault.channel for fault in spoiling if fault.ended is None or (fault.until or 0) > day.start)
    if isinstance(detector, Remembering) and detector.unfit_neighbours and (unfit := detector.unfit_neighbours(state)):
        fit = [each for each in day.witnesses.neighbours if each.results.instrument not in unfit]
        day = replace(day, witnesses=day.witnesses._replace(neighbours=fit))
    return day if broken == day.broken else replace(day, broken=broken)


def _detect(day: Day, so_far: Assessment, earlier: Sequence[Evidence], logbook: Logbook) -> Assessment:
    """Run every detector on a day, or on the part of it that follows those which are `so_far` assessed."""
    memory, evidence = so_far.memory, so_far.evidence
    figures: dict[str, Any] = {}
    found: list[Fault] = []
    spans: list[Span] = []
    states: dict[str, Any] = {}
    for name, detector in DETECTORS.items():
        if detector.sun_only and day.of_stars:
            continue
        faults = Faults(
            (each for each in memory.faults if DETECTOR_OF[each.kind, each.cause] == name), found, memory.past
        )
        if isinstance(detector, Weighing):
            old = [step for each in (*earlier, evidence) for step in getattr(each, name)]
            new = detector.measure(day)
            evidence = replace(evidence, **{name: (*getattr(evidence, name), *new)})
            if old or new:
                steps = [*old, *new]
                resets = logbook.between(steps[0].start, steps[-1].start)
                window = Window(steps, len(old), resets, logbook.good, len(earlier) < WINDOW_DAYS)
                judgement = detector.judge(day, window, faults)
                spans, figures = [*spans, *judgement.spans], figures | (judgement.figures or {})
        elif isinstance(detector, Remembering):
            states[name] = detector.detect(day, getattr(memory.states, name), faults)
        else:
            detector.detect(day, faults)
        found += [fault for fault in faults.own if not logbook.overrules(fault)]
        if faults.own or name in states:
            day = _as_later_detectors_see(day, detector, states.get(name), found)
    memory = replace(memory, faults=tuple(found), states=States(**states))
    return Assessment(memory, evidence, Verdict(tuple(spans)), figures)


def _carried_over(memory: Memory, channels: tuple[str, ...], until: float) -> Memory:
    """Return the memory with which a new day begins."""
    if memory.channels != channels:
        return Memory(channels, until)
    over = (fault for fault in memory.faults if fault.ended is not None)
    past = (*memory.past, *(replace(fault, seen="", advice="", ending="") for fault in over))
    return replace(
        memory,
        until=until,
        faults=tuple(fault for fault in memory.faults if fault.ended is None),
        past=tuple(fault for fault in past if until - (fault.ended or 0) < PAST_S),
    )


def assess(day: Day, before: Before, logbook: Logbook, until: float) -> Assessment:
    """Assess a day that lasts `until` then. A reset within it divides it into parts, which are judged in turn."""
    results, channels = day.results, day.results.channels
    earlier = list(takewhile(lambda each: each.channels == channels, reversed(before.evidence)))[::-1]
    found, start = Assessment(_carried_over(before.memory, channels, until), Evidence(channels)), 0
    for reset in [*logbook.between(before.memory.until, until), None]:
        stop = int(np.searchsorted(results.time, reset.time)) if reset else len(results)
        if stop - start == len(results):
            found = _detect(day, found, earlier, logbook)
        elif stop > start:
            part = replace(day, results=results.rows(slice(start, stop)), closed=day.closed and stop == len(results))
            found = _detect(part, found, earlier, logbook)
        found, start = found._replace(memory=_after_reset(found.memory, reset)) if reset else found, stop
    told = (
        each
        for each in (*found.memory.past, *found.memory.faults)
        if DETECTOR_OF[each.kind, each.cause] not in _WEIGHING
    )
    verdict = Verdict((*found.verdict.spans, *flagging(told)), float(results.time[-1]))
    return found._replace(verdict=verdict, memory=replace(found.memory, lasting=verdict.since(verdict.seen_until)))


def flagging(faults: Iterable[Fault]) -> list[Span]:
    """Return the spans of those faults that flag values whatever their size. A drift flags only beyond a limit."""
    flags = (fault for fault in faults if CAUSES[fault.kind, fault.cause].flag not in (None, ChannelFlag.DRIFTED))
    return [span for fault in flags for span in spans_of(fault)]


def with_standing(found: Sequence[Fault], standing: Sequence[Fault], memory: Memory, start: float) -> Sequence[Fault]:
    """Add to a day's faults those that stood already, and that the `memory` which it began with knew nothing of.

    A detector that lacks its history cannot judge such a fault, and may take it for another. So the standing fault
    takes the place of what that detector found in that channel, unless it had gone away, or was itself found after this
    day's `start`.
    """
    remembered = {fault.key for fault in memory.faults if fault.ended is None}
    unknown = [fault for fault in standing if fault.key not in remembered and (fault.ended or start) >= start]
    if not unknown:
        return found

    def place(fault: Fault) -> tuple[str, str]:
        return DETECTOR_OF[fault.kind, fault.cause], fault.channel

    overruling = {place(fault) for fault in unknown if fault.known < start and fault.until is None}
    own = [fault for fault in found if place(fault) not in overruling]
    judged = {place(fault) for fault in own}
    return [*own, *(fault for fault in unknown if place(fault) not in judged)]
