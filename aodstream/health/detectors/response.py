"""A change of response in some or all channels: an obstruction if it is a sudden loss, and else drift."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from aodstream.arrays import Floats
from aodstream.health.day import Day
from aodstream.health.detector import Detector, Faults, Reset
from aodstream.health.detectors.response_wording import CAUSES, CUT, DRIFT, GAIN, LOW, OFFSET, described, per_cent
from aodstream.health.evidence import THRESHOLD
from aodstream.health.witnesses import changes, combined, gathering
from aodstream.health.witnesses.baseline import Baseline
from aodstream.health.witnesses.changes import Finding
from aodstream.health.witnesses.combined import Evidence, Patterns
from aodstream.health.witnesses.gathering import Statement
from aodstream.health.witnesses.witness import Stored, error_factor, own_error
from aodstream.model.faults import Cause
from aodstream.model.summary import Response

DAYS_KEPT = 40  # with evidence
ESTIMATE_DAYS = 7
SUSPICION = THRESHOLD / 4  # with this much support for a change, the latest days are not taken for usual ones
ENDS_AT = 0.5  # of the size at which a fault would begin


@dataclass(frozen=True)
class State:
    loss: Stored = field(default_factory=lambda: np.zeros(0))  # by channel: the hypothesis that holds now
    days: Evidence | None = None  # since it began to hold
    baselines: dict[str, Baseline] = field(default_factory=dict)  # by witness
    proven: tuple[str, ...] = ()  # the channels that have been seen to agree with their calibration
    estimate: dict[str, Response] = field(default_factory=dict)  # on the latest day, by channel
    said_pct: dict[str, dict[str, float]] = field(default_factory=dict)  # likewise, by witness and channel


@dataclass(frozen=True)
class _Review:
    """One day's."""

    day: Day
    said: list[Statement]
    known: Patterns
    faults: Faults

    def present(self, channel: str) -> Cause | None:
        return next((cause for cause in CAUSES if self.faults.present(cause, channel)), None)

    def cause(self, state: State, finding: Finding, column: int) -> Cause | None:
        """What a new hypothesis makes of one channel."""
        instrument, channel, loss = self.day.instrument, self.day.results.channels[column], finding.loss[column]
        present, always = self.present(channel), not (finding.changed or channel in state.proven)
        if present in (CUT, LOW) and loss >= ENDS_AT * instrument.obstruction_limit:
            return present
        cut = finding.fall.max() >= instrument.obstruction_limit  # and others that fell with that channel join it
        if cut and min(finding.fall[column], loss) >= ENDS_AT * instrument.obstruction_limit:
            return LOW if always else CUT
        drifting = present in (DRIFT, GAIN, OFFSET)
        limit = instrument.drift_limit * error_factor(self.day.wavelength_nm[column])
        if abs(loss) < (ENDS_AT * limit if drifting else limit):
            return None
        return OFFSET if present is OFFSET or (always and not present) else DRIFT if loss > 0 else GAIN

    def adopt(self, state: State, finding: Finding, known: float, *, drift_too: bool = True) -> State:
        """Make the faults say what the hypothesis does. A channel without a fault keeps no loss."""
        day, since, loss = self.day, float(finding.evidence.start[0]), state.loss.copy()
        witness = gathering.best_witness(self.said, finding.loss, since, known)
        for column in np.flatnonzero(day.sound).tolist():
            channel = day.results.channels[column]
            present, cause = self.present(channel), self.cause(state, finding, column)
            if not drift_too and not {present, cause} & {CUT, LOW}:
                continue
            if not drift_too and cause not in (CUT, LOW):
                cause = None
            if present and present is not cause:
                leave = self.faults.end if cause and cause.kind != present.kind else self.faults.pause
                leave(present, since, known, "it has changed again" if cause else "its response is back", channel)
            loss[column] = finding.loss[column] if cause else 0
            if cause:
                self.faults.found(described(cause, channel, loss[column], witness, since, known))
        return replace(state, loss=loss, proven=day.results.channels if finding.changed else state.proven)

    def within_the_day(self, state: State) -> tuple[State, int]:
        """Only obstructions begin or end so quickly. Also returns the quarter-hour from which the hypothesis holds."""
        steps, start, first = gathering.by_quarter_hour(self.said), 0, 0
        while steps and (found := changes.within_the_day(self.day, steps, start, state.days, state.loss, self.known)):
            finding, onset, last = found
            before, state = state.loss, self.adopt(state, finding, steps.end[last], drift_too=False)
            if (state.loss != before).any():
                state, first = replace(state, days=None), onset
            start = last + 1
        return state, first

    def over_the_days(self, state: State, days: Evidence) -> State:
        old, limit, end = state.loss, self.day.instrument.drift_limit, self.day.end
        change = combined.likeliest_change(days, old, self.known, combined.SIZES * limit, by_day=True)
        state = replace(state, days=days)
        has_a_before = bool(state.proven) or old.any() or change.onset >= changes.FEWEST_DAYS
        if change.support >= THRESHOLD and has_a_before:
            finding = changes.over_the_days(days, change, old, self.known, limit)
            state = self.adopt(state, finding, end)
            if state.loss.any() or old.any():
                return replace(state, days=finding.evidence)
        elif change.support >= SUSPICION and change.onset >= changes.FEWEST_DAYS:
            return state
        elif old.any():
            obstructed = bool(self.faults.present(CUT) or self.faults.present(LOW))
            return self.adopt(state, changes.refitted(days, old, self.known, sudden=obstructed), end)
        return self.as_usual(state, days)

    def as_usual(self, state: State, days: Evidence) -> State:
        """Nothing has changed, so the day teaches the baselines. These may show that it has been wrong all along."""
        state = replace(state, baselines=gathering.learnt(state.baselines, self.said))
        evidence = (
            gathering.standing(self.said, state.baselines, days.start[0], self.day.end) if len(days) > 1 else None
        )
        if evidence and (finding := changes.standing_error(evidence, self.known, self.day.instrument)):
            state = self.adopt(state, finding, self.day.end)
        if state.loss.any():
            return replace(state, days=None, baselines={})
        return replace(state, proven=self.day.results.channels) if len(days) == DAYS_KEPT else state

    def with_figures(self, state: State, days: Evidence) -> State:
        def by_channel(losses: Floats) -> dict[str, float]:
            named = zip(self.day.results.channels, losses.tolist(), strict=True)
            return {name: per_cent(loss, 3) for name, loss in named if loss == loss and name not in self.day.broken}

        losses, sigmas = combined.estimate(days[-ESTIMATE_DAYS:], state.loss, own_error(self.day))
        bands = dict(zip(self.day.results.channels, (100 * sigmas).round(3).tolist(), strict=True))
        measured = {
            name for name, known in zip(bands, np.isfinite(self.day.aod).sum(axis=0).tolist(), strict=True) if known
        }
        estimate = {
            name: Response(change, bands[name]) for name, change in by_channel(losses).items() if name in measured
        }
        said_pct = {each.witness.name: by_channel(each.loss) for each in self.said}
        return replace(state, estimate=estimate, said_pct=said_pct)


def detect(day: Day, state: State, faults: Faults) -> State:
    channels = day.results.channels
    # Under the two-star method the response cancels, so AOD says nothing of it and is not spoilt by it.
    said = [] if faults.off_the_sun or day.instrument.by_pairs else gathering.statements(day, state.baselines)
    if not said:
        return replace(state, estimate={}, said_pct={})
    counted = tuple(day.instrument.channels[name].in_cloud_tests for name in channels)
    review = _Review(day, said, combined.patterns(day.results.wavelength_nm, counted), faults)
    state, first = review.within_the_day(state if len(state.loss) else replace(state, loss=np.zeros(len(channels))))
    today = gathering.for_the_day(said, first)
    days = state.days[1 - DAYS_KEPT :].then(today) if state.days else today
    if day.closed:
        state = review.over_the_days(state, days)
        for cause in CAUSES:
            faults.end_paused(cause, day)
    return review.with_figures(state, state.days if day.closed and state.days else days)


def forget(state: State, reset: Reset, channels: tuple[str, ...]) -> State:
    """After a new calibration, a channel has yet to be seen to agree with it."""
    named = reset.channels or channels
    proven = tuple(name for name in state.proven if name not in named or reset.reason != "calibration")
    if not reset.channels or not len(state.loss):
        return State(proven=proven)
    kept, days, baselines = np.array([name not in named for name in channels]), state.days, state.baselines
    for column in np.flatnonzero(~kept).tolist():
        days = days and days.without(column)
        baselines = {name: each.without(column) for name, each in baselines.items()}
    return State(state.loss * kept, days, baselines, proven)


def figures(state: State) -> dict[str, Any]:
    return {"response": state.estimate, "response_pct": state.said_pct}


DETECTOR = Detector("response", detect, State, CAUSES, ("cleaned", "calibration", "maintenance"), forget, figures)
