"""The detector of a head that is off the Sun on one side of noon, with a loss that grows with the hour angle."""

from dataclasses import dataclass

import numpy as np

from aodstream.arrays import Floats, Mask
from aodstream.health.day import Day, once_a_day
from aodstream.health.detector import Faults, Judgement, Weighing
from aodstream.health.following import Errors, FollowedFault, Measurement
from aodstream.health.markov import Rates
from aodstream.health.window import Window
from aodstream.health.witnesses import history, timing
from aodstream.model.faults import Cause, command
from aodstream.model.flags import ChannelFlag
from aodstream.model.results import Results

FROM_DEG, FULL_DEG = 15, 60  # assumed: the hour angles between which the loss grows
SIDES = {"morning": -1, "afternoon": 1}  # the sign of the hour angle

# Tuned on AERONET skies.
RATES = Rates(step=0.001, creep=0.0003, grow=0.05, shrink=0.05, leap=0.01, recover=0.01, at_first=0.01, gains=0)
FIRST_RUNG = 2.5  # the smallest loss that the Markov model tells from zero, in drift limits
CYCLE = np.array([0.15, 0.3])  # the share of each mode's amount that the site's daily cycle may feign
ERRORS = Errors(freedom=4, lasting_share=0.2)


@dataclass(frozen=True)
class Step:
    """One day's loss at low sun on each side of noon. It is stored, so a change here is a new format."""

    start: float
    sides: dict[str, Measurement]


def growth(hour_angle_deg: Floats, side: str) -> Floats:
    """Return the share of the full loss at each hour angle."""
    return np.asarray(np.clip((SIDES[side] * hour_angle_deg - FROM_DEG) / (FULL_DEG - FROM_DEG), 0, 1))


def _cause(side: str) -> Cause:
    """Return the cause for a loss in the morning, or in the afternoon."""

    def aod_error(results: Results, loss: float) -> Floats:
        return np.asarray((loss * growth(results["hour_angle_deg"], side) / results["air_mass"])[:, None])

    def spoils(results: Results, loss: float) -> Mask:
        return np.asarray(growth(results["hour_angle_deg"], side)[:, None] > 0)

    return Cause(
        "pointing",
        side,
        "warning",
        f"it loses up to {{size:.0f}} % of the light each {side}",
        "a tracker that is not level or not aligned, a dragging cable, a dirty tracking sensor",
        (f"the Sun's spot on its target in the {side}", "the cables' slack", "levelling, and the tracking sensor"),
        ("calibration_drift", "cut", "low"),
        ChannelFlag.OBSTRUCTED,
        spoils,
        "loss_pct",
        f"when morning and afternoon agree again, or with {command('note maintenance')}",
        aod_error=aod_error,
    )


CAUSES = {side: _cause(side) for side in SIDES}


@once_a_day
def measure(day: Day) -> list[Step]:
    """Fit each side's loss to the day's history of AOD, together with a loss that lasts all day.

    A pointing error dims all channels alike, so the result is the weighted mean of the channels' losses.
    """
    sky, day_history = day.clear_sky, history.of_day(day)
    if sky is None or day_history is None or timing.mistimed(day):
        return []
    hour_angle, sides = day.results["hour_angle_deg"][sky.rows[sky.starts[day_history.used]]], {}
    for side in SIDES:
        losses, covariance = day_history.fit(np.column_stack([growth(hour_angle, side), np.ones(len(hour_angle))]))
        weights = np.linalg.solve(covariance + day_history.covariance(CYCLE), np.ones(len(losses)))
        sides[side] = Measurement(day.start, float(weights @ losses / weights.sum()), float(weights.sum() ** -0.5))
    return [Step(day.start, sides)]


def judge(day: Day, window: Window[Step], faults: Faults) -> Judgement:
    """Follow each side's loss through the window, raise or end its fault, and return the spans that it spoils."""
    spans = []
    for side, cause in CAUSES.items():
        limit, measurements = FIRST_RUNG * day.instrument.drift_limit, [step.sides[side] for step in window.steps]
        followed = FollowedFault(window, cause, faults, RATES, limit, ERRORS, measurements=measurements, per_cent=True)
        if followed.holds(day, "morning and afternoon agree again"):
            seen = f"On its latest clear days, AOD rose alike in all channels towards the {side}'s low sun"
            faults.found(cause.fault(followed.since, day.end, seen, size=round(-100 * np.expm1(-followed.size), 1)))
        spans += followed.spans()
    return Judgement(spans)


DETECTOR = Weighing(measure, Step, judge, tuple(CAUSES.values()), ("maintenance",), sun_only=True)
