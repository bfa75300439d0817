"""The steps of evidence that one review looks back on, with the notes and calibrations that fall between them."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from aodstream.arrays import Floats, Mask, runs
from aodstream.health.markov import SIZES, Chain, Passage, Rates, first_day, in_mid_life, transition
from aodstream.model.faults import Cause, Fault
from aodstream.model.messages import Note
from aodstream.model.times import DAY_S
from aodstream.model.verdict import FOREVER, Span

# All of these are assumed.
WINDOW_DAYS = 60  # a review uses this many earlier days with observations, so a late message affects no more than these
LONGEST_GAP_DAYS = 3  # a longer gap between two steps counts as this many days
IDLE_DAYS = 0.05  # a gap between two steps without evidence counts as this many, so that cloud ends no alert
CHANGE_SHOWN = 0.5  # the probability of a new size, where a day's own quarter-hours show a change
RULED_OUT = -50  # the log-likelihood of a fault in a period that the operator has noted as good


class Reset(NamedTuple):
    """Something that the operator did, and that may have ended a fault."""

    time: float
    reason: str  # a new "calibration", or a kind of note
    channels: tuple[str, ...] = ()  # () means all channels

    def applies_to(self, reasons: Collection[str]) -> bool:
        """Tell whether the reset has one of these reasons. A `good` note counts wherever `maintenance` does."""
        return self.reason in reasons or (self.reason == "good" and "maintenance" in reasons)

    def covers(self, channels: Collection[str]) -> bool:
        """Tell whether the reset concerns all of `channels` or, if that is empty, the whole instrument."""
        return not self.channels or (bool(channels) and set(channels) <= set(self.channels))


class Timed(Protocol):
    """Any step of evidence, which has the time at which it starts."""

    @property
    def start(self) -> float:
        """Return the time at which the step starts."""


Step = TypeVar("Step", bound=Timed)


@dataclass(frozen=True, eq=False)
class Window(Generic[Step]):
    """One detector's steps of evidence from the last WINDOW_DAYS days and today, in time order."""

    steps: Sequence[Step]
    today: int  # the index of the first step that no earlier review has seen
    resets: Sequence[Reset]  # in time order
    good: Sequence[Note]  # the periods in which the operator found the instrument sound
    is_whole: bool  # the window reaches back to the instrument's first day

    @cached_property
    def start(self) -> Floats:
        """Return the time at which each step starts."""
        return np.array([step.start for step in self.steps])

    @cached_property
    def _gaps_days(self) -> Floats:
        """Return the whole days that count between each step and the next."""
        return np.asarray(np.minimum(np.round((self.start[1:] - self.start[:-1]) / DAY_S), LONGEST_GAP_DAYS))

    @cached_property
    def resets_before(self) -> dict[int, list[Reset]]:
        """Return, by the index of a step, the resets since the step before it."""
        indices = np.searchsorted(self.start, [reset.time for reset in self.resets]).tolist()
        by_step: dict[int, list[Reset]] = {}
        for index, reset in zip(indices, self.resets, strict=True):
            if 0 < index < len(self.steps):
                by_step.setdefault(index, []).append(reset)
        return by_step

    def during(self, faults: Sequence[Fault]) -> Mask:
        """Tell which steps began between the onset of one of these faults and its going away."""
        held = np.zeros(len(self.steps), bool)
        for fault in faults:
            held |= (self.start >= fault.since) & (self.start < (fault.until or FOREVER))
        return held

    def chain(
        self,
        log_likelihood: Floats,
        rates: Rates,
        effects: Callable[[Reset], Passage | None],
        has_evidence: Mask,
        *,
        channels: Collection[str] = (),
        standing: float = 0,
        changes: Collection[int] = (),
        afresh: Collection[int] = (),
    ) -> Chain:
        """Return the Markov chain of one fault of some `channels`, or of the whole instrument, through the steps.

        log_likelihood  ln ℓ by step, bias and size
        rates           how often the fault begins, changes and ends by itself
        effects         gives what a reset does to the fault, or None if it does nothing
        has_evidence    tells which steps say anything about the fault
        standing        the fault's size in limits, if it was alerted and began before the first step
        changes         the steps before which the day's own quarter-hours showed a change
        afresh          the steps at which the size is as unknown as on the first day
        """
        days = np.where(has_evidence[1:] | has_evidence[:-1], self._gaps_days, IDLE_DAYS).tolist()
        eventful = dict.fromkeys(changes, Passage(change=CHANGE_SHOWN)) | dict.fromkeys(afresh, Passage(afresh=True))
        for step, resets in self.resets_before.items():
            for effect in filter(None, (effects(reset) for reset in resets if reset.covers(channels))):
                eventful[step] = eventful.get(step, Passage(days[step - 1])).with_also(effect)
        by_days = {gap: transition(rates, Passage(gap)) for gap in set(days)}
        transitions = [by_days[gap] for gap in days]
        for step, passage in eventful.items():
            transitions[step - 1] = transition(rates, passage)
        for note in (each for each in self.good if Reset(each.end, each.kind, each.channels).covers(channels)):
            checked = (self.start >= note.start) & (self.start < note.end)
            log_likelihood = log_likelihood + RULED_OUT * (checked[:, None, None] & (SIZES != 0))
        start = first_day(rates) if self.is_whole else in_mid_life(rates, standing)
        return Chain(log_likelihood, start, transitions)

    def alerted(self, present: Mask, faults: Sequence[Fault]) -> Mask:
        """Select each whole run of `present` steps that overlaps one of these alerted faults.

        Flags thus reach back to the likeliest onset, and no value is flagged without an alert.
        """
        held, reached = self.during(faults), np.zeros(len(self.steps), bool)
        for first, stop in runs(present) if faults else ():
            reached[first:stop] = held[first:stop].any()
        return reached

    def spans(
        self, channel: str, verdicts: Sequence[tuple[Cause, float, bool] | None], longest_s: float = FOREVER
    ) -> list[Span]:
        """Turn each step's verdict, which is (cause, size, flagged) or None, into spans of time.

        Consecutive steps with equal verdicts share a span. It ends at the next step, or at the last reset before that
        step, and at most `longest_s` after the start of its own last step.
        """
        edges = [*self.start.tolist(), FOREVER]
        for step, resets in self.resets_before.items():
            edges[step] = resets[-1].time
        spans, first = [], 0
        for verdict, alike in groupby(verdicts):
            stop = first + len(list(alike))
            if verdict:
                cause, size, flagged = verdict
                end = min(edges[stop], float(self.start[stop - 1]) + longest_s)
                spans.append(Span(cause.kind, cause.name, channel, edges[first], end, size, flagged))
            first = stop
        return spans


def onset(present: Mask, step: int) -> int:
    """Return the first step of the unbroken run of `present` steps that leads up to `step`."""
    return int(max(np.flatnonzero(~present[:step]).tolist(), default=-1)) + 1


def latched(begins: Mask, holds: Mask) -> Mask:
    """Return a latch's state at each step: `begins` sets it, and it stays set for as long as `holds` is true."""
    steps = np.arange(len(holds))
    last_begun, last_broken = (np.maximum.accumulate(np.where(mask, steps, -1)) for mask in (begins, ~holds))
    return np.asarray(last_begun > last_broken)
