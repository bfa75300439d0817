"""A change of response in some or all channels: an obstruction if it is a sudden loss, and else drift."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from aodstream.arrays import Floats, Mask
from aodstream.health.day import Day
from aodstream.health.detector import Faults, Judgement, Weighing
from aodstream.health.detectors.response_wording import CAUSES, CUT, DRIFT, GAIN, LOW, OFFSET, described
from aodstream.health.markov import CERTAIN, OVER
from aodstream.health.response import evidence, figures
from aodstream.health.response.evidence import Step
from aodstream.health.response.losses import Losses, fitted
from aodstream.health.window import Window, onset
from aodstream.health.witnesses import history
from aodstream.model.faults import Cause, Fault
from aodstream.model.verdict import Span

# All of these are assumed. Sizes are in drift limits.
NAMED_FROM, GONE_BELOW = 1, 0.5  # of a channel's loss, for it to be part of a fault
SUDDEN_STEPS = 2  # a loss is sudden if its middle third came within so many steps
OBVIOUS = 2  # obstruction limits: a loss from the start that is so large is an obstruction, and no mere offset
FLAGGED = 0.8  # the probability of a loss beyond the obstruction limit, from which values are flagged


@dataclass(frozen=True, eq=False)
class _Review:
    """Turns the losses of a window of steps into today's faults, and into a verdict on all its values."""

    day: Day
    window: Window[Step]
    losses: Losses
    faults: Faults

    @cached_property
    def obstruction(self) -> float:
        return self.day.instrument.obstruction_limit / self.day.instrument.drift_limit

    @cached_property
    def median(self) -> Floats:
        return self.losses.bound(0.5)

    def known(self, share: float, step: int, column: int) -> float:
        """Return a quantile of one channel's loss, as it was known at that step."""
        return float(self.losses.bound(share, hindsight=False)[step, column])

    def onset(self, step: int, column: int) -> int:
        sign = np.sign(self.known(0.5, step, column))
        return onset(sign * self.median[:, column] >= NAMED_FROM, step)

    def new_cause(self, step: int, column: int) -> Cause:
        """Name a fault that has just become certain."""
        size, first = self.known(0.5, step, column), self.onset(step, column)
        reasons = [reset.reason for reset in self.window.resets_before.get(first, ())]
        if "calibration" in reasons or (first == 0 and self.window.is_whole):
            return LOW if size >= OBVIOUS * self.obstruction else OFFSET
        course = self.median[first : step + 1, column]
        is_sudden = first > 0 and np.count_nonzero((course > size / 3) & (course < 2 * size / 3)) < SUDDEN_STEPS
        return GAIN if size < 0 else CUT if size >= self.obstruction and is_sudden else DRIFT

    def cause(self, step: int, column: int, present: Cause | None) -> Cause | None:
        """Say what one channel's fault is at a step. It keeps its cause unless the evidence against that is certain."""
        low, high = self.known(OVER, step, column), self.known(1 - OVER, step, column)
        is_certain = self.losses.certain[step, column] and abs(self.known(0.5, step, column)) >= NAMED_FROM
        if present is None:
            return self.new_cause(step, column) if is_certain else None
        if not self.losses.possible[step, column] or max(high, -low) < GONE_BELOW:
            return None
        if present in (CUT, LOW):
            return (DRIFT if low > 0 else GAIN) if is_certain and high < self.obstruction else present
        before = self.known(1 - OVER, max(step - SUDDEN_STEPS, 0), column)
        if step and self.known(1 - CERTAIN, step, column) >= max(before, 0) + self.obstruction:
            return CUT
        turned = (present is DRIFT and high < 0) or (present is GAIN and low > 0)
        return self.new_cause(step, column) if is_certain and turned else present

    def follow(self, step: int, column: int) -> None:
        """Make one channel's fault say what was known at a step."""
        channel, faults, start = self.day.results.channels[column], self.faults, self.window.start
        old = next((fault for cause in CAUSES for fault in faults.present(cause, channel)), None)
        present = next((cause for cause in CAUSES if old and cause.name == old.cause), None)
        cause, loss = self.cause(step, column, present), self.losses.stated[step] * self.day.instrument.drift_limit
        if old and cause is present:
            faults.found(replace(old, size=figures.per_cent(loss[column])))
        elif old or cause:
            witness = figures.best_witness(self.day, self.window.steps[step], loss if cause else self.sizes(old))
            known = self.day.end if witness is history.WITNESS else self.window.steps[step].known
            if old and present:
                gone = step if cause else onset(np.abs(self.median[:, column]) < NAMED_FROM, step)
                leave = faults.end if cause else faults.pause
                why = "it has changed again" if cause else "its response is back"
                leave(present, max(start[gone], old.began), known, why, channel)
            if cause:
                ends = (each.until or 0 for each in faults.lately(CAUSES, channel))
                since = max(start[self.onset(step, column)], *ends, 0)
                faults.found(described(cause, channel, figures.per_cent(loss[column]), witness, since, known))

    def sizes(self, fault: Fault | None) -> Floats:
        return _standing(self.day, [each for each in self.faults.own if fault and each.known == fault.known])

    def spans(self, column: int) -> list[Span]:
        """Flag one channel's values where an alerted fault was likely beyond the limit, and give the rest a doubt."""
        channel, window = self.day.results.channels[column], self.window
        low, high, doubt = (each[:, column] for each in self.losses.ranges(FLAGGED))
        present: Mask = np.abs(self.median[:, column]) >= NAMED_FROM
        cuts, all_faults = (self.faults.lately(causes, channel) for causes in ((CUT, LOW), CAUSES))
        cut = window.alerted(present, cuts) & (low >= self.obstruction)
        cut |= window.during(cuts) & (high >= self.obstruction)
        drifted = window.alerted(present, all_faults) & (np.maximum(low, -high) >= self.obstruction)
        sizes = np.where(doubt >= NAMED_FROM, doubt * self.day.instrument.drift_limit, 0).round(4).tolist()
        return window.spans(
            channel,
            [
                (CUT, 0, True)
                if is_cut
                else (DRIFT, 0, True)
                if has_drifted
                else (DRIFT, size, False)
                if size
                else None
                for is_cut, has_drifted, size in zip(cut.tolist(), drifted.tolist(), sizes, strict=True)
            ],
        )


def _standing(day: Day, faults: list[Fault]) -> Floats:
    """Return the losses that these faults state, by channel."""
    sizes = {fault.channel: fault.size or 0 for fault in faults}
    return np.array([figures.loss_of(sizes.get(channel, 0)) for channel in day.results.channels])


def judge(day: Day, window: Window[Step], faults: Faults) -> Judgement:
    """Follow each channel's response through the days. A day on which the head was off the Sun says nothing of it."""
    older = [fault for cause in CAUSES for fault in faults.present(cause) if fault.since < window.start[0]]
    losses = fitted(day, window, ~window.during(faults.off_the_sun), _standing(day, older))
    review, has_news = _Review(day, window, losses, faults), window.today < len(window.steps)
    for step in range(window.today, len(window.steps)) if faults.own or losses.certain.any() else ():
        for column in np.flatnonzero(day.sound).tolist():
            review.follow(step, column)
    for cause in CAUSES if has_news else ():
        faults.end_paused(cause, day)
    doubtful = np.flatnonzero(losses.ranges(FLAGGED)[2].any(axis=0) | bool(faults.own)).tolist()
    spans = [span for column in doubtful for span in review.spans(column)]
    return Judgement(spans, figures.of_today(day, losses) if has_news else None)


DETECTOR = Weighing(evidence.measure, Step, judge, CAUSES, ("cleaned", "calibration", "maintenance"))
