"""One day's evidence about the response, which depends on no other day.

The evidence about the channels' losses L is kept as a score g, an information matrix W and a misfit χ₀², such that

    χ²(L) = χ₀² − 2 g·L + L·W·L

Each of the three is a sum over the witnesses.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from operator import add
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import GetPydanticSchema
from pydantic_core import core_schema

from aodstream.arrays import Floats, filled
from aodstream.health.day import BINS_PER_HOUR, Day, once_a_day
from aodstream.health.witnesses import WITNESSES, floor, history, timing
from aodstream.health.witnesses.witness import Estimate, Witness, best_split, matvec, outer

# All of these are assumed.
CHANGE_CHI_SQUARE = 20  # two parts of a day are separate steps if their mean losses differ by this χ²
DETECTED_SHARE = 0.7  # an alert is dated to the quarter-hour by which this share of its step's evidence was in
GROSS_CLOCK_LIMITS = 10  # a day whose clock is wrong by this many times `clock_limit_s` gives no evidence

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
    """What some witnesses say about the channels' losses, as the coefficients of χ²(L)."""

    score: Stored  # g, by channel
    information: Stored  # W, between channels
    lasting: Stored  # W B W: the covariance of the part of g that the witnesses' bias B causes on every day
    misfit: float  # χ₀², the χ² if no channel has a loss


@dataclass(frozen=True)
class Step:
    """A day, or a part of one, in which the response was constant. It is stored, so a change here is a new format."""

    start: float
    known: float  # the time by which most of its evidence was in
    quarter_hours: int  # of clear sky
    follows_change: bool  # the same day's earlier quarter-hours differ from it
    sky: Evidence  # from the witnesses that judge each quarter-hour, which are all but `history`
    total: Evidence  # from those and `history`
    ceiling: Stored  # by channel: the largest loss that its cleanest quarter-hours allow


class Statement(NamedTuple):
    """One witness with its estimate of the day's losses."""

    witness: Witness
    estimate: Estimate

    @property
    def excess(self) -> Floats:
        """Return the losses that count as evidence, by quarter-hour and channel."""
        loss = filled(self.estimate.loss)
        return np.maximum(loss, 0) if self.witness.losses_only else loss

    def evidence(self, rows: slice = slice(None)) -> Evidence:
        """Return the evidence of the quarter-hours `rows`.

        Their errors persist, so they are averaged and count as one measurement, or as a part of one if they make up
        less than an hour. With L the loss, P its precision, B the covariance of the bias and W₀ = mean(P):

            g = (I + W₀ B)⁻¹ mean(P L)
            W = (I + W₀ B)⁻¹ W₀
        """
        excess, precision, bias = self.excess[rows], self.estimate.precision[rows], self.estimate.bias
        fewest = 1 if self.witness == history.WITNESS else BINS_PER_HOUR
        share, scores = 1 / max(int(precision.any(axis=(1, 2)).sum()), fewest), matvec(precision, excess)
        score, information = share * scores.sum(axis=0), share * precision.sum(axis=0)
        discount = np.linalg.inv(np.eye(len(bias)) + information @ bias)  # this adds B to the errors' covariance
        misfit = share * (scores * excess).sum() - score @ bias @ discount @ score
        information = discount @ information
        return Evidence(discount @ score, information, information @ bias @ information, float(misfit))


def _total(parts: Sequence[Evidence], channels: int) -> Evidence:
    """Return the sum of several witnesses' evidence about this number of channels."""
    if not parts:
        return Evidence(np.zeros(channels), np.zeros((channels, channels)), np.zeros((channels, channels)), 0.0)
    return Evidence(*(reduce(add, terms) for terms in zip(*parts, strict=True)))


def _blind_to(estimate: Estimate, pattern: Floats) -> Estimate:
    """Return the estimate with an error added whose standard deviation is `pattern`, by quarter-hour and channel.

    A loss of that shape and size then counts for little. With s the pattern, the precision P becomes P − (P s)(P s)ᵀ /
    (1 + s·P s) (Sherman and Morrison 1950).
    """
    pull = matvec(estimate.precision, pattern)
    return estimate._replace(
        precision=estimate.precision - outer(pull) / (1 + (pull * pattern).sum(axis=1))[:, None, None]
    )


@once_a_day
def statements(day: Day) -> list[Statement]:
    """Return the estimate of each witness that has one, discounting what a clock error on this day could explain."""
    clock = timing.mistimed(day)
    if day.clear_sky is None or (clock and abs(clock.ahead_s) > GROSS_CLOCK_LIMITS * day.instrument.clock_limit_s):
        return []
    asked = (witness for witness in WITNESSES if not (clock and witness == history.WITNESS))
    said = [Statement(witness, estimate) for witness in asked if (estimate := witness.estimate(day))]
    return [Statement(witness, _blind_to(estimate, clock.loss)) for witness, estimate in said] if clock else said


def changes(scores: Floats, precision: Floats) -> list[int]:
    """Return the quarter-hours at which the response changed, by binary segmentation.

    `scores` and `precision` hold each quarter-hour's P L and P, summed over the witnesses. The day is split where that
    lowers χ² most, if it does so by enough, and then so is each part.
    """
    count, (split, gain) = len(scores), best_split(scores, precision)
    if not split or gain < CHANGE_CHI_SQUARE * split * (count - split) / count:
        return []
    later = changes(scores[split:], precision[split:])
    return [*changes(scores[:split], precision[:split]), split, *(split + index for index in later)]


def _detection_index(weights: Floats) -> int:
    """Return the quarter-hour by which a step had DETECTED_SHARE of its evidence, given the weight of each."""
    so_far = weights.cumsum() / np.maximum(np.arange(len(weights)) + 1, BINS_PER_HOUR)
    return max(int((so_far >= DETECTED_SHARE * so_far[-1]).argmax()), min(BINS_PER_HOUR, len(weights)) - 1)


@once_a_day
def measure(day: Day) -> list[Step]:
    """Return the day's steps: one, or several if the response changed during the day.

    The `history` witness assumes one loss for the whole day, so it counts only if there is one step. Under the two-star
    method the response cancels out of the AOD, so there are no steps.
    """
    sky, channels = day.clear_sky, len(day.results.channels)
    if sky is None or day.instrument.by_pairs:
        return []
    of_sky = [statement for statement in statements(day) if statement.witness != history.WITNESS]
    of_history = [statement.evidence() for statement in statements(day) if statement.witness == history.WITNESS]
    scores, precision = np.zeros(sky.aod.shape), np.zeros((*sky.aod.shape, channels))
    for statement in of_sky:
        scores, precision = (
            scores + matvec(statement.estimate.precision, statement.excess),
            precision + statement.estimate.precision,
        )
    edges, steps = [0, *changes(scores, precision), len(scores)], []
    for first, stop in pairwise(edges):
        rows = slice(first, stop)
        detected = first + _detection_index(np.trace(precision[rows], axis1=1, axis2=2))
        parts = [statement.evidence(rows) for statement in of_sky]
        steps.append(
            Step(
                start=float(sky.start[first]) if first else day.start,
                known=float(sky.end[detected]),
                quarter_hours=stop - first,
                follows_change=first > 0,
                sky=_total(parts, channels),
                total=_total(parts + of_history * (len(edges) == 2), channels),
                ceiling=floor.ceiling(day, rows),
            )
        )
    return steps
