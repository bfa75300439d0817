"""The steps of evidence that one review looks back on, with the notes and calibrations that fall between them."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from aodstream.arrays import Floats, Mask, runs
from aodstream.health.markov import SIZES, Chain, Habits, Passage, first_day, in_mid_life, transition
from aodstream.model.faults import Cause, Fault
from aodstream.model.messages import Note
from aodstream.model.times import DAY_S
from aodstream.model.verdict import FOREVER, Span

# All of these are assumed.
WINDOW_DAYS = 60  # with observations: a review rests on so many earlier days, so a late message reaches no further
LONGEST_GAP_DAYS = 3  # a longer gap between two steps counts as this many days
IDLE_DAYS = 0.05  # and one between two steps that say nothing as this many, so that cloud resolves no alert
CHANGE_SHOWN = 0.5  # the probability of a new size, where a day's own quarter-hours show a change
RULED_OUT = -50  # the log-likelihood of a fault in a period that the operator has noted as good


class Reset(NamedTuple):
    """Something that the operator did, and that may have ended a fault."""

    time: float
    reason: str  # a new "calibration", or a kind of note
    channels: tuple[str, ...] = ()  # none means all

    def applies_to(self, reasons: Collection[str]) -> bool:
        """Tell whether it ends what these reasons end. A `good` note ends all that maintenance does."""
        return self.reason in reasons or (self.reason == "good" and "maintenance" in reasons)

    def covers(self, channels: Collection[str]) -> bool:
        """Tell whether it concerns all of these channels. None of them stands for the whole instrument."""
        return not self.channels or (bool(channels) and set(channels) <= set(self.channels))


class Timed(Protocol):
    """Any step of evidence, which has the time at which it starts."""

    @property
    def start(self) -> float: ...


Step = TypeVar("Step", bound=Timed)


@dataclass(frozen=True, eq=False)
class Window(Generic[Step]):
    """One detector's steps, in time order."""

    steps: Sequence[Step]
    today: int  # the index of the first step that no earlier review has seen
    resets: Sequence[Reset]  # in time order
    good: Sequence[Note]  # the periods that the operator has checked
    is_whole: bool  # the instrument has no earlier days

    @cached_property
    def start(self) -> Floats:
        """Return the time at which each step starts."""
        return np.array([step.start for step in self.steps])

    @cached_property
    def resets_before(self) -> dict[int, list[Reset]]:
        """Return, by the index of a step, the resets since the step before it."""
        indices = np.searchsorted(self.start, [reset.time for reset in self.resets]).tolist()
        found: dict[int, list[Reset]] = {}
        for index, reset in zip(indices, self.resets, strict=True):
            if 0 < index < len(self.steps):
                found.setdefault(index, []).append(reset)
        return found

    def during(self, faults: Sequence[Fault]) -> Mask:
        """Tell which steps began while one of these faults held."""
        held = [(self.start >= fault.since) & (self.start < (fault.until or FOREVER)) for fault in faults]
        return np.asarray(np.any([np.zeros(len(self.steps), bool), *held], axis=0))

    def chain(
        self,
        log_likelihood: Floats,
        habits: Habits,
        effects: Callable[[Reset], Passage | None],
        speaks: Mask,
        *,
        channels: Collection[str] = (),
        standing: float = 0,
        changes: Collection[int] = (),
        afresh: Collection[int] = (),
    ) -> Chain:
        """Follow one fault of some `channels`, or of the whole instrument, through the steps.

        `effects` says what a reset does to it, and `speaks` which steps have evidence about it. `standing` is its size
        if it began before the first step. At the steps of `changes`, the day's own quarter-hours showed a change, and
        at those of `afresh` the earlier steps no longer count.
        """
        gaps = np.minimum(np.round(np.diff(self.start) / DAY_S), LONGEST_GAP_DAYS)
        passages = [Passage(days) for days in np.where(speaks[1:] | speaks[:-1], gaps, IDLE_DAYS).tolist()]
        for step in changes:
            passages[step - 1] = Passage(change=CHANGE_SHOWN)
        for step in afresh:
            passages[step - 1] = Passage(afresh=True)
        for step, resets in self.resets_before.items():
            for effect in filter(None, (effects(reset) for reset in resets if reset.covers(channels))):
                passages[step - 1] = passages[step - 1].with_also(effect)
        for note in (each for each in self.good if Reset(each.end, each.kind, each.channels).covers(channels)):
            checked = (self.start >= note.start) & (self.start < note.end)
            log_likelihood = log_likelihood + RULED_OUT * (checked[:, None, None] & (SIZES != 0))
        start = first_day(habits) if self.is_whole else in_mid_life(habits, standing)
        return Chain(log_likelihood, start, [transition(habits, each) for each in passages])

    def alerted(self, present: Mask, faults: Sequence[Fault]) -> Mask:
        """Widen the times of these faults to each whole run of steps in which hindsight finds the fault `present`.

        So flags reach back to the likeliest onset, and no value is flagged that no alert speaks of.
        """
        held, reached = self.during(faults), np.zeros(len(self.steps), bool)
        for first, stop in runs(present) if faults else ():
            reached[first:stop] = held[first:stop].any()
        return reached

    def spans(
        self, channel: str, verdicts: Sequence[tuple[Cause, float, bool] | None], longest_s: float = FOREVER
    ) -> list[Span]:
        """Join each run of steps with one cause, size and flag. A step holds until the next, or a reset before it."""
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
    """Return the first step of the run of `present` ones that leads up to this step."""
    return int(max(np.flatnonzero(~present[:step]).tolist(), default=-1)) + 1


def latched(begins: Mask, holds: Mask) -> Mask:
    """Tell which steps lie at or after one that `begins`, with `holds` true all the way."""
    steps = np.arange(len(holds))
    last_begun, last_broken = (np.maximum.accumulate(np.where(each, steps, -1)) for each in (begins, ~holds))
    return np.asarray(last_begun > last_broken)
