"""Finds where the evidence calls for a new hypothesis: within an hour, or over days."""

from typing import NamedTuple

import numpy as np

from aodstream.arrays import Floats
from aodstream.config.instrument import Instrument
from aodstream.health.day import Day
from aodstream.health.evidence import THRESHOLD
from aodstream.health.witnesses import combined
from aodstream.health.witnesses.combined import Change, Evidence, Patterns
from aodstream.health.witnesses.gathering import HOUR, as_measurement
from aodstream.health.witnesses.witness import own_error
from aodstream.model.times import DAY_S

FEWEST_DAYS, SIZE_TO = 3, 0.1  # the present loss comes from the latest days, as many as give its size to a tenth
STEEPEST_DRIFT = 0.6  # drift limits a day
STEP_MARGIN = 1  # of support: values are flagged only for a step that fits clearly better
RECENT_DAYS = 2
OBVIOUS = 2  # obstruction limits: a loss that flags its values however it came about
WAS_SOUND = 3  # the support that earlier data must give to the old response, for it to have "changed"


class Finding(NamedTuple):
    """A new hypothesis."""

    loss: Floats  # by channel
    evidence: Evidence  # since its onset
    fall: Floats  # the part of it that came suddenly
    changed: bool  # earlier data speak for the old response. If not, this one may have been there all along


def within_the_day(
    day: Day, steps: Evidence, start: int, days: Evidence | None, loss: Floats, known: Patterns
) -> tuple[Finding, int, int] | None:
    """The first change from this quarter-hour on, with the quarter-hours at which it began and was known."""
    if len(steps) - start < HOUR:
        return None
    instrument = day.instrument
    sizes = combined.SIZES * instrument.drift_limit
    sizes = sizes[sizes >= min(instrument.obstruction_limit, sizes[-1])]
    change = combined.likeliest_change(steps[start:], loss, known, sizes, by_day=False)
    if change.support < THRESHOLD:
        return None
    onset, last = start + change.onset, start + change.known
    evidence = as_measurement(steps[onset : last + 1])
    new = combined.best_hypothesis(evidence, loss, known)
    before = [as_measurement(steps[:onset]), *([days] if days else [])]
    changed = sum(each.support(loss) - each.support(new) for each in before) > WAS_SOUND
    # A drift that had not quite gathered enough support is nothing sudden.
    lately = combined.estimate(days[-RECENT_DAYS:], loss, own_error(day), baselines=False)[0] if days else loss
    return Finding(new, evidence, new - np.maximum(lately, loss), changed), onset, last


def _is_sudden(days: Evidence, onset: int, old: Floats, new: Floats, drift_limit: float) -> bool:
    """A step fits the days better than any steady drift."""
    shape = (new - old) / max(np.abs(new - old).max(), 1e-9)
    score, information = (days.score - days.information @ old) @ shape, days.information @ shape @ shape
    elapsed = np.maximum(days.end - days.start[:, None], 0) / DAY_S  # by the drift's first day, and day
    rate = np.clip(elapsed @ score / np.maximum(elapsed**2 @ information, 1), 0, STEEPEST_DRIFT * drift_limit)
    drift = rate * (elapsed @ score) - rate**2 * (elapsed**2 @ information) / 2
    return bool(score[onset:].sum() ** 2 / max(2 * information[onset:].sum(), 1) > drift.max() + STEP_MARGIN)


def over_the_days(days: Evidence, change: Change, loss: Floats, known: Patterns, drift_limit: float) -> Finding:
    since = days[change.onset :]
    new = combined.best_hypothesis(since, loss, known)
    sudden = _is_sudden(days, change.onset, loss, new, drift_limit)
    return Finding(new, since, (new - loss) * sudden, True)


def standing_error(evidence: Evidence, known: Patterns, instrument: Instrument) -> Finding | None:
    """An error that the baselines have been taking for usual. As one test and not a sum, it needs less support."""
    if evidence.most_support() < THRESHOLD / 2:
        return None
    loss = combined.best_hypothesis(evidence, np.zeros(evidence.score.shape[1]), known)
    large = bool(loss.max() >= OBVIOUS * instrument.obstruction_limit)
    return Finding(loss, evidence, loss * large, False) if evidence.support(loss) >= THRESHOLD / 2 else None


def refitted(days: Evidence, loss: Floats, known: Patterns, *, sudden: bool) -> Finding:
    """The same fault, as the latest days show it. A channel that joins a `sudden` one fell with it."""
    enough = np.cumsum((days.information @ loss @ loss)[::-1]) >= SIZE_TO**-2
    latest = days[-max(int(enough.argmax()) + 1, FEWEST_DAYS) :] if enough.any() else days
    new = combined.best_hypothesis(latest, loss, known)
    return Finding(new, latest, new * (loss == 0) * sudden, False)
