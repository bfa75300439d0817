"""A head that is off the Sun on one side of noon: a loss that grows with the hour angle, day after day."""

from dataclasses import dataclass

import numpy as np

from aodstream.arrays import Floats, Mask
from aodstream.health.day import Day
from aodstream.health.detector import Faults, Judgement, Weighing
from aodstream.health.following import Course, Errors, Measurement
from aodstream.health.markov import Habits
from aodstream.health.window import Window
from aodstream.health.witnesses import history, timing
from aodstream.model.faults import Cause, command
from aodstream.model.flags import ChannelFlag
from aodstream.model.results import Results

FROM_DEG, FULL_DEG = 15, 60  # assumed: the hour angles between which the loss grows
SIDES = {"morning": -1, "afternoon": 1}  # the sign of the hour angle

# Tuned on AERONET skies.
HABITS = Habits(step=0.001, creep=0.0003, grow=0.05, shrink=0.05, leap=0.01, recover=0.01, at_first=0.01, gains=0)
FIRST_RUNG = 2.5  # drift limits
CYCLE = np.array([0.15, 0.3])  # the share of each mode's amount that the site's daily cycle may feign
ERRORS = Errors(freedom=4, lasting_share=0.2)


@dataclass(frozen=True)
class Step:
    """One day's loss at low sun, on either side of noon."""

    start: float
    sides: dict[str, Measurement]


def growth(hour_angle_deg: Floats, side: str) -> Floats:
    """Return the share of the full loss at each hour angle."""
    return np.asarray(np.clip((SIDES[side] * hour_angle_deg - FROM_DEG) / (FULL_DEG - FROM_DEG), 0, 1))


def _cause(side: str) -> Cause:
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


def measure(day: Day) -> list[Step]:
    """Fit each side's loss to the day's course, along with a loss that lasts all day. It is alike in all channels."""
    sky, course = day.clear_sky, history.course(day)
    if sky is None or course is None or timing.mistimed(day):
        return []
    hour_angle, sides = day.results["hour_angle_deg"][sky.rows[sky.starts[course.used]]], {}
    for side in SIDES:
        losses, covariance = course.fit(np.column_stack([growth(hour_angle, side), np.ones(len(hour_angle))]))
        weights = np.linalg.solve(covariance + course.covariance(CYCLE), np.ones(len(losses)))
        sides[side] = Measurement(day.start, float(weights @ losses / weights.sum()), float(weights.sum() ** -0.5))
    return [Step(day.start, sides)]


def judge(day: Day, window: Window[Step], faults: Faults) -> Judgement:
    """Follow each side's loss through the days."""
    spans = []
    for side, cause in CAUSES.items():
        limit, measurements = FIRST_RUNG * day.instrument.drift_limit, [step.sides[side] for step in window.steps]
        course = Course(window, cause, faults, HABITS, limit, ERRORS, measurements=measurements, per_cent=True)
        if course.holds(day, "morning and afternoon agree again"):
            seen = f"On its latest clear days, AOD rose alike in all channels towards the {side}'s low sun"
            faults.found(cause.fault(course.since, day.end, seen, size=round(-100 * np.expm1(-course.size), 1)))
        spans += course.spans()
    return Judgement(spans)


DETECTOR = Weighing(measure, Step, judge, tuple(CAUSES.values()), ("maintenance",), sun_only=True)
