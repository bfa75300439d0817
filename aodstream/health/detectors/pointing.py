"""A head that is off the Sun on one side of noon: a loss that grows with the hour angle, day after day."""

from dataclasses import dataclass, field

import numpy as np

from aodstream.arrays import Mask
from aodstream.health.day import Day
from aodstream.health.detector import Detector, Faults
from aodstream.health.evidence import WEEKS, Tally, support
from aodstream.health.witnesses import history, timing
from aodstream.health.witnesses.gathering import SIGNIFICANT
from aodstream.model.faults import Cause, Fault, command
from aodstream.model.flags import ChannelFlag
from aodstream.model.results import Results

FROM_DEG, FULL_DEG = 15, 60  # the hour angles between which the loss is taken to grow
SMALLEST = 8  # drift limits: the hypothesis that is tested
CYCLE_SHARE = 0.3  # of the mode's amount: what the site's own daily cycle may feign, every day alike
SIDES = {"morning": -1, "afternoon": 1}


def _cause(side: str) -> Cause:
    def spoils(results: Results, fault: Fault) -> Mask:
        return np.asarray(SIDES[side] * results["hour_angle_deg"][:, None] > FROM_DEG)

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
    )


CAUSES = {side: _cause(side) for side in SIDES}


@dataclass(frozen=True)
class State:
    tallies: dict[str, Tally] = field(default_factory=dict)  # by side


def detect(day: Day, state: State, faults: Faults) -> State:
    sky, clock = day.clear_sky, timing.estimate(day)
    found = history.course(day, 0)
    mistimed = clock and abs(clock.ahead_s) > max(SIGNIFICANT * clock.sigma_s, day.instrument.clock_limit_s)
    if sky is None or found is None or mistimed or faults.off_the_sun:
        return state
    hour_angle = day.results["hour_angle_deg"][sky.rows[sky.starts[found.used]]]
    tallies, smallest = {}, SMALLEST * day.instrument.drift_limit
    for side, sign in SIDES.items():
        growth = np.minimum(np.maximum((sign * hour_angle - FROM_DEG) / (FULL_DEG - FROM_DEG), 0), 1)
        (loss, _), (sigma, _) = found.fit(np.column_stack([growth, np.ones(len(growth))]))
        sigma, firing = np.hypot(sigma, CYCLE_SHARE * found.amount.min()), faults.present(CAUSES[side])
        tally = state.tallies.get(side, Tally()).after(
            support(loss, sigma, smallest), day.start, WEEKS, firing=bool(firing)
        )
        tallies[side] = tally
        if tally.enough and (not firing or loss > SIGNIFICANT * sigma):
            seen = f"On its latest clear days, AOD rose alike in all channels towards the {side}'s low sun"
            faults.found(CAUSES[side].fault(tally.since, day.end, seen, size=round(-100 * np.expm1(-loss), 1)))
        elif not tally.total:
            faults.end(CAUSES[side], day.start, day.end, "morning and afternoon agree again")
    return State(tallies)


DETECTOR = Detector("pointing", detect, State, tuple(CAUSES.values()), ("maintenance",), sun_only=True)
