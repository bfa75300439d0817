"""One day through all the detectors, from the memory that the day before left."""

from collections.abc import Sequence
from dataclasses import dataclass, field, make_dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from aodstream.arrays import Ints
from aodstream.health.day import Day
from aodstream.health.detector import Faults, Reset, ended
from aodstream.health.detectors import CAUSES, DETECTORS
from aodstream.model.faults import Fault
from aodstream.model.flags import ChannelFlag
from aodstream.model.results import Results

RESET_REASONS = {
    "cleaned": "it was cleaned",
    "calibration": "it has a new calibration",
    "maintenance": "it was serviced",
}

States: Any = make_dataclass(
    "States", [(each.name, each.state, field(default_factory=each.state)) for each in DETECTORS], frozen=True
)
_DETECTOR_OF = {(cause.kind, cause.name): detector for detector in DETECTORS for cause in detector.causes}


@dataclass(frozen=True)
class Memory:
    """What the detectors carry from one day to the next. It is stored, so a change here is a new format."""

    channels: tuple[str, ...] = ()
    until: float = 0  # the end of the last day that it knows
    faults: tuple[Fault, ...] = ()  # all that held at some time in that day
    states: States = field(default_factory=States)


class Assessment(NamedTuple):
    memory: Memory
    figures: dict[str, Any]  # for the day's summary


def after_reset(faults: Sequence[Fault], reset: Reset) -> tuple[Fault, ...]:
    """A reset of some channels leaves the others' faults, and those of the whole instrument."""

    def concerns(fault: Fault) -> bool:
        detector = _DETECTOR_OF.get((fault.kind, fault.cause))
        named = not reset.channels or fault.channel in reset.channels
        return (
            named
            and fault.ended is None
            and fault.since <= reset.time
            and reset.reason in getattr(detector, "resets", ())
        )

    return tuple(
        ended(each, reset.time, reset.time, RESET_REASONS[reset.reason]) if concerns(each) else each for each in faults
    )


def _reset(memory: Memory, reset: Reset) -> Memory:
    states = {}
    for detector in DETECTORS:
        if reset.reason in detector.resets and detector.forget:
            states[detector.name] = detector.forget(getattr(memory.states, detector.name), reset, memory.channels)
        elif reset.reason in detector.resets and not reset.channels:
            states[detector.name] = detector.state()
    return replace(memory, faults=after_reset(memory.faults, reset), states=replace(memory.states, **states))


def _broken(faults: Sequence[Fault], day: Day) -> frozenset[str]:
    spoiling = (fault for fault in faults if CAUSES[fault.kind, fault.cause].flag is ChannelFlag.FAULTY)
    return frozenset(fault.channel for fault in spoiling if fault.ended is None or (fault.until or 0) > day.start)


def _detect(day: Day, memory: Memory) -> Assessment:
    found: list[Fault] = []
    states: dict[str, Any] = {}
    figures: dict[str, Any] = {}
    for detector in DETECTORS:
        if detector.sun_only and day.of_stars:
            continue
        faults = Faults((each for each in memory.faults if _DETECTOR_OF[each.kind, each.cause] is detector), found)
        states[detector.name] = detector.detect(day, getattr(memory.states, detector.name), faults)
        figures |= detector.figures(states[detector.name]) if detector.figures else {}
        found += faults.own
        if faults.own and (broken := _broken(found, day)) != day.broken:
            day = replace(day, broken=broken)
        if detector.unfit_neighbours and (unfit := detector.unfit_neighbours(states[detector.name])):
            fit = [each for each in day.witnesses.neighbours if each.results.instrument not in unfit]
            day = replace(day, witnesses=day.witnesses._replace(neighbours=fit))
    return Assessment(replace(memory, faults=tuple(found), states=States(**states)), figures)


def assess(day: Day, memory: Memory, resets: Sequence[Reset], until: float) -> Assessment:
    """The day lasts `until` then. A reset within it divides it into parts that are judged one after the other."""
    results = day.results
    if memory.channels != results.channels:
        memory = Memory(results.channels)
    due = sorted(reset for reset in resets if memory.until < reset.time <= until)
    memory = replace(memory, until=until, faults=tuple(fault for fault in memory.faults if fault.ended is None))
    figures: dict[str, Any] = {}
    start = 0
    for reset in [*due, None]:
        stop = int(np.searchsorted(results.time, reset.time)) if reset else len(results)
        if stop - start == len(results):
            memory, figures = _detect(day, memory)
        elif stop > start:
            part = replace(day, results=results.rows(slice(start, stop)), closed=day.closed and stop == len(results))
            memory, figures = _detect(part, memory)
        memory, start = _reset(memory, reset) if reset else memory, stop
    return Assessment(memory, figures)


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
        return _DETECTOR_OF[fault.kind, fault.cause].name, fault.channel

    overruling = {place(fault) for fault in unknown if fault.known < start and fault.until is None}
    own = [fault for fault in found if place(fault) not in overruling]
    judged = {place(fault) for fault in own}
    return [*own, *(fault for fault in unknown if place(fault) not in judged)]


def diagnosed_flags(results: Results, faults: Sequence[Fault]) -> Ints:
    """The channel flags, with those of the faults wherever they held."""
    flags, time = results.channel_flags.copy(), results.time
    for fault in faults:
        cause = CAUSES.get((fault.kind, fault.cause))
        if cause and cause.flag:
            rows = (time >= fault.since) & (time < (fault.until or np.inf))
            for gone, back in fault.breaks:
                rows &= (time < gone) | (time >= back)
            spoilt = np.outer(rows, [fault.channel in ("", name) for name in results.channels])
            flags |= (spoilt & cause.spoils(results, fault) if cause.spoils else spoilt) * cause.flag.value
    return flags
