"""The detector of a change of response. A sudden loss is an obstruction, and any other change is drift."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from aodstream.arrays import Floats, Mask
from aodstream.health.day import Day
from aodstream.health.detector import Faults, Judgement, Weighing
from aodstream.health.detectors.response_wording import CAUSES, CUT, DRIFT, GAIN, LOW, OFFSET, described
from aodstream.health.markov import CERTAIN, OVER, PROBABLE
from aodstream.health.response import evidence, figures
from aodstream.health.response.evidence import Step
from aodstream.health.response.losses import Losses, fitted, stated_by
from aodstream.health.window import Window, latched, onset
from aodstream.health.witnesses import history
from aodstream.health.witnesses.witness import loss_of, per_cent
from aodstream.model.faults import Cause
from aodstream.model.verdict import Span

# All of these are assumed. Sizes are in drift limits.
NAMED_FROM = 1  # a channel is named in a fault from this loss or gain
GONE_BELOW = 0.5  # a channel's fault ends when its loss or gain is very likely below this
SUDDEN_STEPS, SUDDEN_SHARE = 2, 0.7  # a loss is sudden if SUDDEN_SHARE of it came within SUDDEN_STEPS
RELEASED = 0.5  # a flagged loss stays flagged until it is probably below this share of the obstruction limit
OBVIOUS = 2  # a loss that was there from the start is an obstruction from this multiple of the obstruction limit


@dataclass(frozen=True, eq=False)
class _Review:
    """The conversion of a window's losses into today's faults, and into spans for all the window's values.

    In its methods, `column` is the index of a channel.
    """

    day: Day
    window: Window[Step]
    losses: Losses
    faults: Faults

    @cached_property
    def obstruction(self) -> float:
        """Return the obstruction limit, in drift limits."""
        return self.day.instrument.obstruction_limit / self.day.instrument.drift_limit

    @cached_property
    def median(self) -> Floats:
        """Return the median loss by step and channel, with hindsight."""
        return self.losses.quantile(0.5)

    def filtered(self, share: float, step: int, column: int) -> float:
        """Return the quantile `share` of one channel's loss at a step, given only the steps up to it."""
        return float(self.losses.quantile(share, hindsight=False)[step, column])

    def onset(self, step: int, column: int) -> int:
        """Return the step at which a channel's present fault likeliest began."""
        sign = np.sign(self.filtered(0.5, step, column))
        return onset(sign * self.median[:, column] >= NAMED_FROM, step)

    def sudden_rise(self, first: int, step: int, column: int) -> float:
        """Return the largest probable rise of a channel's loss within SUDDEN_STEPS, from `first` up to `step`.

        A rise before a reset does not count, unless it was reported as an obstruction.
        """
        cuts = self.faults.lately((CUT, LOW), self.day.results.channels[column])
        was_cut = self.window.during(cuts)[first:].any()
        resets = [at for at in self.window.resets_before if first < at <= step and not was_cut]
        rows = slice(max(first - SUDDEN_STEPS, 0, *(at - 1 for at in resets)), step + 1)
        after, before = (np.maximum(loss[rows, column], 0) for loss in (self.median, self.losses.quantile(PROBABLE)))
        return float(max((after[apart:] - before[:-apart]).max(initial=0) for apart in range(1, SUDDEN_STEPS + 1)))

    def new_cause(self, step: int, column: int) -> Cause:
        """Return the cause of a fault that has just become certain, from its sign, its onset and how fast it came."""
        size, first = self.filtered(0.5, step, column), self.onset(step, column)
        reasons = [reset.reason for reset in self.window.resets_before.get(first, ())]
        if "calibration" in reasons or (first == 0 and self.window.is_whole):
            return LOW if size >= OBVIOUS * self.obstruction else OFFSET
        if size < 0:
            return GAIN
        return CUT if self.sudden_rise(first, step, column) >= max(self.obstruction, SUDDEN_SHARE * size) else DRIFT

    def cause(self, step: int, column: int, present: Cause | None, is_gain: bool) -> Cause | None:
        """Return the cause of one channel's fault at a step, or None if it has no fault.

        `present` is the cause so far, and `is_gain` its sign. That cause stays unless the evidence against it is
        certain.
        """
        sizes = self.filtered(0.5, step, column), self.losses.stated[step, column]
        is_certain = self.losses.certain[step, column] and (min(sizes) >= NAMED_FROM or max(sizes) <= -NAMED_FROM)
        at_most = -self.filtered(OVER, step, column) if is_gain else self.filtered(1 - OVER, step, column)
        if present is None or at_most < GONE_BELOW or not self.losses.possible[step, column]:
            return self.new_cause(step, column) if is_certain else None
        if present in (CUT, LOW):
            return DRIFT if is_certain and at_most < RELEASED * self.obstruction else present
        before = self.filtered(1 - OVER, max(step - SUDDEN_STEPS, 0), column)
        return (
            CUT if step and self.filtered(1 - CERTAIN, step, column) >= max(before, 0) + self.obstruction else present
        )

    def follow(self, step: int, column: int) -> None:
        """Begin, resize, change or end one channel's fault, by the evidence up to a step."""
        channel, faults, start = self.day.results.channels[column], self.faults, self.window.start
        old = next((fault for cause in CAUSES for fault in faults.present(cause, channel)), None)
        present = next((cause for cause in CAUSES if old and cause.name == old.cause), None)
        is_gain = bool(old and (old.size or 0) > 0)
        cause = self.cause(step, column, present, is_gain)
        loss = self.losses.stated[step] * self.day.instrument.drift_limit
        if old and cause is present:
            # A short or uncertain step leaves the size as it was, unless that exceeds the step's ceiling.
            is_telling = step == self.losses.clearest_step(self.window.today) and self.losses.certain[step, column]
            unchanged = min(loss_of(old.size or 0), self.window.steps[step].ceiling[column])
            size = loss[column] if is_telling and is_gain == (loss[column] < 0) else unchanged
            faults.found(replace(old, size=per_cent(size if is_gain else max(size, 0))))
        elif old or cause:
            shown = loss if cause else stated_by(self.day.results.channels, faults.own)
            witness = figures.best_witness(self.day, self.window.steps[step], shown)
            detected_at = self.day.end if witness == history.WITNESS else self.window.steps[step].known
            if old and present and cause:
                faults.suspend(present, max(start[step], old.began), "it has changed again", channel)
            elif old and present:
                gone = onset(np.abs(self.median[:, column]) < NAMED_FROM, step)
                faults.pause(present, max(start[gone], old.began), detected_at, "its response is back", channel)
            if cause:
                ends = (earlier.until or 0 for earlier in faults.lately(CAUSES, channel))
                since = max(start[self.onset(step, column)], *ends, 0)
                faults.found(described(cause, channel, per_cent(loss[column]), witness, since, detected_at))

    def doubtful_columns(self) -> list[int]:
        """Return the channels that may have spans: all while there is a fault, or else those with an uncertain loss."""
        if self.faults.own:
            return list(range(len(self.day.results.channels)))
        return [] if self.losses.is_sound else np.flatnonzero(self.losses.ranges(PROBABLE)[2].any(axis=0)).tolist()

    def spans(self, column: int) -> list[Span]:
        """Return one channel's spans.

        They are flagged where an alerted fault was probably beyond the obstruction limit. Elsewhere they add
        uncertainty, if that comes to a drift limit or more.
        """
        channel, window = self.day.results.channels[column], self.window
        low, high, uncertainty = (values[:, column] for values in self.losses.ranges(PROBABLE))
        present: Mask = np.abs(self.median[:, column]) >= NAMED_FROM
        cuts, all_faults = (self.faults.lately(causes, channel) for causes in ((CUT, LOW), CAUSES))
        begins = window.alerted(present, all_faults) & (np.maximum(low, -high) >= self.obstruction)
        flagged = latched(begins | window.during(cuts), holds=np.maximum(high, -low) >= RELEASED * self.obstruction)
        cut = window.alerted(present, cuts) | window.during(cuts)
        sizes = np.where(uncertainty >= NAMED_FROM, uncertainty * self.day.instrument.drift_limit, 0).round(4).tolist()
        verdicts = [
            (CUT if is_cut else DRIFT, 0, True) if is_flagged else (DRIFT, size, False) if size else None
            for is_flagged, is_cut, size in zip(flagged.tolist(), cut.tolist(), sizes, strict=True)
        ]
        return window.spans(channel, verdicts)


def judge(day: Day, window: Window[Step], faults: Faults) -> Judgement:
    """Follow each channel's response through the window, update its faults, and return the spans and figures.

    Steps in which the head was off the Sun are ignored.
    """
    counts = ~window.during(faults.off_the_sun)
    losses = fitted(day.instrument, day.results.wavelength_nm, window, counts, faults.lately(CAUSES))
    review, has_news = _Review(day, window, losses, faults), window.today < len(window.steps)
    for step in range(window.today, len(window.steps)) if faults.own or losses.certain[window.today :].any() else ():
        for column in np.flatnonzero(day.sound).tolist():
            review.follow(step, column)
    for cause in CAUSES if has_news else ():
        faults.end_paused(cause, day)
    spans = [span for column in review.doubtful_columns() for span in review.spans(column)]
    return Judgement(spans, partial(figures.of_today, day, losses) if has_news else None)


DETECTOR = Weighing(evidence.measure, Step, judge, CAUSES, ("cleaned", "calibration", "maintenance"))
