"""One day's evidence about the response, which depends on no other day.

Evidence about the losses L of the channels is kept as a score g, an information matrix W and a misfit χ₀², from which
χ²(L) = χ₀² − 2 g·L + L·W·L. All three simply add up over the witnesses.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import GetPydanticSchema
from pydantic_core import core_schema

from aodstream.arrays import Floats, filled
from aodstream.health.day import BINS_PER_HOUR, Day
from aodstream.health.witnesses import WITNESSES, floor, history, timing
from aodstream.health.witnesses.witness import Estimate, Witness, best_split, outer, times

# All of these are assumed.
CHANGE_CHI_SQUARE = 20  # by which two parts of a day must differ to be steps of their own
MOST = 0.7  # the share of a step's evidence from which an alert is dated
GROSS_CLOCK_LIMITS = 10  # under a clock error of so many times `clock_limit_s`, a day says nothing about the response

# An array in stored state, which is nested lists in JSON.
Stored = Annotated[
    Floats,
    GetPydanticSchema(
        lambda _, handler: core_schema.no_info_after_validator_function(
            lambda lists: np.array(lists, float),
            handler(list[Any]),
            serialization=core_schema.plain_serializer_function_ser_schema(np.ndarray.tolist),
        )
    ),
]


class Evidence(NamedTuple):
    """What some witnesses say about the losses. The arrays are by channel, or by two channels."""

    score: Stored
    information: Stored
    lasting: Stored  # the covariance of that part of the score which the witnesses' bias gives it on every day
    misfit: float


@dataclass(frozen=True)
class Step:
    """A day, or a part of one in which the response held still. It is stored, so a change here is a new format."""

    start: float
    known: float  # by then it had most of its evidence
    quarter_hours: int  # of clear sky
    follows_change: bool  # the same day's earlier quarter-hours differ from it
    sky: Evidence  # of the witnesses that judge each quarter-hour
    total: Evidence  # of those, and of the AOD's course through the day
    ceiling: Stored  # by channel: the largest loss that its cleanest quarter-hours allow


class Statement(NamedTuple):
    """What one witness says today."""

    witness: Witness
    estimate: Estimate

    @property
    def excess(self) -> Floats:
        """Return the losses that count as evidence, by quarter-hour and channel."""
        loss = filled(self.estimate.loss)
        return np.maximum(loss, 0) if self.witness.losses_only else loss

    def evidence(self, rows: slice = slice(None)) -> Evidence:
        """Sum up some quarter-hours. Their errors last, so an hour or more of them counts as one measurement."""
        excess, precision, bias = self.excess[rows], self.estimate.precision[rows], self.estimate.bias
        fewest = 1 if self.witness is history.WITNESS else BINS_PER_HOUR
        share, scores = 1 / max(int(precision.any(axis=(1, 2)).sum()), fewest), times(precision, excess)
        score, information = share * scores.sum(axis=0), share * precision.sum(axis=0)
        discount = np.linalg.inv(np.eye(len(bias)) + information @ bias)  # which adds the bias to the errors
        misfit = share * (scores * excess).sum() - score @ bias @ discount @ score
        information = discount @ information
        return Evidence(discount @ score, information, information @ bias @ information, float(misfit))


def _total(parts: Sequence[Evidence], channels: int) -> Evidence:
    nothing = Evidence(np.zeros(channels), np.zeros((channels, channels)), np.zeros((channels, channels)), 0.0)
    return Evidence(*map(sum, zip(nothing, *parts, strict=True)))  # type: ignore[arg-type]


def _blind_to(estimate: Estimate, pattern: Floats) -> Estimate:
    """Add to each quarter-hour an error of this pattern, by channel (Sherman and Morrison 1950)."""
    pull = times(estimate.precision, pattern)
    return estimate._replace(
        precision=estimate.precision - outer(pull) / (1 + (pull * pattern).sum(axis=1))[:, None, None]
    )


@lru_cache(maxsize=1)
def statements(day: Day) -> list[Statement]:
    """Ask every witness. What a clock error could explain today is no evidence."""
    clock = timing.mistimed(day)
    if day.clear_sky is None or (clock and abs(clock.ahead_s) > GROSS_CLOCK_LIMITS * day.instrument.clock_limit_s):
        return []
    asked = (witness for witness in WITNESSES if not (clock and witness is history.WITNESS))
    said = [Statement(witness, found) for witness in asked if (found := witness.estimate(day))]
    return [Statement(each.witness, _blind_to(each.estimate, clock.loss)) for each in said] if clock else said


def changes(scores: Floats, precision: Floats) -> list[int]:
    """Return the quarter-hours at which the response changed, by splitting the day in two as often as that pays."""
    count, (place, gain) = len(scores), best_split(scores, precision)
    if not place or gain < CHANGE_CHI_SQUARE * place * (count - place) / count:
        return []
    later = changes(scores[place:], precision[place:])
    return [*changes(scores[:place], precision[:place]), place, *(place + each for each in later)]


def _mostly_known(weights: Floats) -> int:
    """Return the quarter-hour by which a step had most of its evidence, given what each one weighs."""
    so_far = weights.cumsum() / np.maximum(np.arange(len(weights)) + 1, BINS_PER_HOUR)
    return max(int((so_far >= MOST * so_far[-1]).argmax()), min(BINS_PER_HOUR, len(weights)) - 1)


def measure(day: Day) -> list[Step]:
    """Return the day's steps. Its course says nothing if the response changed on the way.

    Under the two-star method the response cancels, so AOD says nothing of it and is not spoilt by it.
    """
    sky, channels = day.clear_sky, len(day.results.channels)
    if sky is None or day.instrument.by_pairs:
        return []
    of_sky = [each for each in statements(day) if each.witness is not history.WITNESS]
    course = [each.evidence() for each in statements(day) if each.witness is history.WITNESS]
    scores, precision = np.zeros(sky.aod.shape), np.zeros((*sky.aod.shape, channels))
    for each in of_sky:
        scores, precision = scores + times(each.estimate.precision, each.excess), precision + each.estimate.precision
    edges, steps = [0, *changes(scores, precision), len(scores)], []
    for first, stop in pairwise(edges):
        rows = slice(first, stop)
        known = first + _mostly_known(np.trace(precision[rows], axis1=1, axis2=2))
        parts = [each.evidence(rows) for each in of_sky]
        steps.append(
            Step(
                start=float(sky.start[first]) if first else day.start,
                known=float(sky.end[known]),
                quarter_hours=stop - first,
                follows_change=first > 0,
                sky=_total(parts, channels),
                total=_total(parts + course * (len(edges) == 2), channels),
                ceiling=floor.ceiling(day, rows),
            )
        )
    return steps
