"""The assessment of one day by all the detectors, given the memory and evidence of the days before it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, make_dataclass, replace
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np

from aodstream.health.day import Day, Findings
from aodstream.health.detector import AnyDetector, Faults, Remembering, Weighing
from aodstream.health.detectors import CAUSES, DETECTOR_OF, DETECTORS
from aodstream.health.logbook import Logbook, after_reset
from aodstream.health.window import WINDOW_DAYS, Reset, Window
from aodstream.model.faults import Fault
from aodstream.model.flags import ChannelFlag
from aodstream.model.summary import Figures
from aodstream.model.times import DAY_S
from aodstream.model.verdict import Span, Verdict, spans_of

PAST_S = 90 * DAY_S  # assumed: how long an ended fault is remembered, since verdicts on past days still need it

_REMEMBERING = {name: detector for name, detector in DETECTORS.items() if isinstance(detector, Remembering)}
_WEIGHING = {name: detector for name, detector in DETECTORS.items() if isinstance(detector, Weighing)}
# One field for each `Remembering` detector, which holds its state. It is stored, so a change here is a new format.
States: Any = make_dataclass(
    "States",
    [(name, each.state, field(default_factory=each.state)) for name, each in _REMEMBERING.items()],
    frozen=True,
)
# One field for each `Weighing` detector, which holds the steps that it measured on one day. They depend on no other
# day. It is stored, so a change here is a new format.
Evidence: Any = make_dataclass(
    "Evidence",
    [("channels", tuple[str, ...]), *((name, tuple[each.step, ...], ()) for name, each in _WEIGHING.items())],  # type: ignore[name-defined]
    frozen=True,
)


@dataclass(frozen=True)
class Memory:
    """What the detectors carry from one day to the next. It is stored, so a change here is a new format."""

    channels: tuple[str, ...] = ()
    until: float = 0  # the end of the last day that was assessed
    faults: tuple[Fault, ...] = ()  # every fault that was present at some time on that day
    past: tuple[Fault, ...] = ()  # the faults that ended before that day, for PAST_S
    states: States = field(default_factory=States)
    lasting: Verdict = field(default_factory=Verdict)  # applies after that day's last observation

    def in_outline(self) -> "Memory":
        """Return the memory without the onset and wording of faults that were detected over WINDOW_DAYS ago.

        These affect no later value. So if two memories are equal in outline, the next day needs no new review.
        """

        def outline(fault: Fault) -> Fault:
            is_old = self.until - fault.known > WINDOW_DAYS * DAY_S
            return replace(fault, since=0, known=0, seen="", advice="") if is_old else fault

        return replace(self, faults=tuple(map(outline, self.faults)), past=tuple(map(outline, self.past)))


class Before(NamedTuple):
    """The memory and the evidence that the earlier days hand on to a review."""

    memory: Memory = Memory()
    evidence: Sequence[Evidence] = ()  # of the last WINDOW_DAYS days, in order

    def then(self, memory: Memory, evidence: Evidence) -> "Before":
        """Return the `Before` of the next day, given the memory and evidence of this one."""
        return Before(memory, [*self.evidence, evidence][-WINDOW_DAYS:])


class Assessment(NamedTuple):
    """The detectors' result for one day."""

    memory: Memory
    evidence: Evidence
    verdict: Verdict = Verdict()  # on this day, the weeks before it and the time after it
    figures: Callable[[], Figures] = Figures  # works out the figures for the day's summary


def _after_reset(memory: Memory, reset: Reset) -> Memory:
    """Return the memory with the faults ended, and the states cleared, to which a reset applies."""
    states = {}
    for name, detector in _REMEMBERING.items():
        if reset.applies_to(detector.resets) and detector.forget:
            states[name] = detector.forget(getattr(memory.states, name), reset)
        elif reset.applies_to(detector.resets) and not reset.channels:
            states[name] = detector.state()
    return replace(memory, faults=after_reset(memory.faults, reset), states=replace(memory.states, **states))


def _as_later_detectors_see(day: Day, detector: AnyDetector, state: Any, faults: Sequence[Fault]) -> Day:
    """Return the day without the channels found to be broken, and without the neighbours found to be unfit."""
    spoiling = (fault for fault in faults if CAUSES[fault.kind, fault.cause].flag is ChannelFlag.FAULTY)
    broken = frozenset(fault.channel for fault in spoiling if fault.ended is None or (fault.until or 0) > day.start)
    if isinstance(detector, Remembering) and detector.unfit_neighbours and (unfit := detector.unfit_neighbours(state)):
        fit = [neighbour for neighbour in day.witnesses.neighbours if neighbour.results.instrument not in unfit]
        day = replace(day, witnesses=day.witnesses._replace(neighbours=fit))
    return day if broken == day.broken else replace(day, broken=broken)


def _detect(day: Day, so_far: Assessment, earlier: Sequence[Evidence], logbook: Logbook) -> Assessment:
    """Run every detector on a day, or on one part of it. `so_far` is the assessment of the parts before it."""
    memory, evidence = so_far.memory, so_far.evidence
    figures: Callable[[], Figures] = Figures
    all_faults: list[Fault] = []
    spans: list[Span] = []
    states: dict[str, Any] = {}
    for name, detector in DETECTORS.items():
        if detector.sun_only and day.of_stars:
            continue
        faults = Faults(
            (fault for fault in memory.faults if DETECTOR_OF[fault.kind, fault.cause] == name), all_faults, memory.past
        )
        if isinstance(detector, Weighing):
            earlier_steps = [step for of_day in (*earlier, evidence) for step in getattr(of_day, name)]
            new_steps = detector.measure(day)
            evidence = replace(evidence, **{name: (*getattr(evidence, name), *new_steps)})
            if earlier_steps or new_steps:
                steps = [*earlier_steps, *new_steps]
                resets = logbook.between(steps[0].start, steps[-1].start)
                window = Window(steps, len(earlier_steps), resets, logbook.good, len(earlier) < WINDOW_DAYS)
                judgement = detector.judge(day, window, faults)
                spans, figures = [*spans, *judgement.spans], judgement.figures or figures
        elif isinstance(detector, Remembering):
            states[name] = detector.detect(day, getattr(memory.states, name), faults)
        else:
            detector.detect(day, faults)
        all_faults += [fault for fault in faults.own if not logbook.overrules(fault)]
        if faults.own or name in states:
            day = _as_later_detectors_see(day, detector, states.get(name), all_faults)
    memory = replace(memory, faults=tuple(all_faults), states=States(**states))
    return Assessment(memory, evidence, Verdict(tuple(spans)), figures)


def measure_ahead(day: Day) -> Findings:
    """Return the detectors' measurements that need no earlier day. `assess` uses them if they are in `day.findings`.

    They are taken again only where a reset divides the day, or a detector finds a channel or a neighbour unfit.
    """
    running = (detector for detector in DETECTORS.values() if not (detector.sun_only and day.of_stars))
    return {detector.measure: detector.measure(day) for detector in running if detector.measure is not None}


def _carried_over(memory: Memory, channels: tuple[str, ...], until: float) -> Memory:
    """Return the memory with which a day begins. It starts empty if the instrument's channels have changed."""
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
    """Assess a day that ends at the time `until`.

    Notes and calibrations within the day divide it into parts, which are assessed in turn.
    """
    results, channels = day.results, day.results.channels
    earlier = list(takewhile(lambda evidence: evidence.channels == channels, reversed(before.evidence)))[::-1]
    assessment, start = Assessment(_carried_over(before.memory, channels, until), Evidence(channels)), 0
    for reset in [*logbook.between(before.memory.until, until), None]:
        stop = int(np.searchsorted(results.time, reset.time)) if reset else len(results)
        if stop - start == len(results):
            assessment = _detect(day, assessment, earlier, logbook)
        elif stop > start:
            part = replace(day, results=results.rows(slice(start, stop)), closed=day.closed and stop == len(results))
            assessment = _detect(part, assessment, earlier, logbook)
        if reset:
            assessment = assessment._replace(memory=_after_reset(assessment.memory, reset))
        start = stop
    # A `Weighing` detector has given its own spans. Any other fault flags the values for as long as it was present.
    faults = (*assessment.memory.past, *assessment.memory.faults)
    without_spans = (fault for fault in faults if DETECTOR_OF[fault.kind, fault.cause] not in _WEIGHING)
    verdict = Verdict((*assessment.verdict.spans, *flagging(without_spans)), float(results.time[-1]))
    return assessment._replace(
        verdict=verdict, memory=replace(assessment.memory, lasting=verdict.since(verdict.seen_until))
    )


def flagging(faults: Iterable[Fault]) -> list[Span]:
    """Return the spans of those faults that flag values whatever their size, which a drift does not."""
    flagging_faults = (
        fault for fault in faults if CAUSES[fault.kind, fault.cause].flag not in (None, ChannelFlag.DRIFTED)
    )
    return [span for fault in flagging_faults for span in spans_of(fault)]


def with_standing(
    detected: Sequence[Fault], standing: Sequence[Fault], memory: Memory, start: float
) -> Sequence[Fault]:
    """Return the faults `detected` on a day, merged with the `standing` ones that its `memory` lacked.

    A day may be reviewed before the days that precede it have been computed again. Its detectors then lack their
    history, and may miss a standing fault or take it for a different one. So a standing fault that was detected before
    the day's `start`, and is still present, replaces what the same detector found in the same channel. Any other
    standing fault is kept only where that detector found nothing.
    """
    remembered = {fault.key for fault in memory.faults if fault.ended is None}
    forgotten = [fault for fault in standing if fault.key not in remembered and (fault.ended or start) >= start]
    if not forgotten:
        return detected

    def detector_and_channel(fault: Fault) -> tuple[str, str]:
        return DETECTOR_OF[fault.kind, fault.cause], fault.channel

    overruling = {detector_and_channel(fault) for fault in forgotten if fault.known < start and fault.until is None}
    kept = [fault for fault in detected if detector_and_channel(fault) not in overruling]
    judged = {detector_and_channel(fault) for fault in kept}
    return [*kept, *(fault for fault in forgotten if detector_and_channel(fault) not in judged)]
