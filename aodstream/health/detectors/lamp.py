"""A Brewer's standard lamp. Its ozone ratio holds still for as long as the channels keep their relative response."""

from dataclasses import dataclass, field, replace
from statistics import median

import numpy as np

from aodstream.health.day import Day
from aodstream.health.detector import Detector, Faults
from aodstream.health.detectors.response_wording import RECALIBRATE
from aodstream.health.evidence import DAYS, Tally, support
from aodstream.model.faults import Cause

SCATTER = 5  # between the tests of a sound Brewer, in the ratio's units
SMALLEST = 30  # the change that is tested, so that those over half of it gain support: 4 DU of ozone at air mass 1
FEWEST_TESTS, USUAL_TESTS = 3, 15  # the usual ratio is the median of the first tests after a calibration
LATEST_TESTS = 5  # whose median gives the size

LAMP = Cause(
    "calibration_drift",
    "lamp",
    "warning",
    "its standard lamp's ratio has moved by {size:+.0f} since {since}",
    "a changed spectral response, moisture in the optics, a new or ageing lamp. Its ozone and AOD have moved with it",
    ("the desiccant", "if the lamp was replaced, `aodstream note maintenance`", RECALIBRATE),
    size_key="lamp_change",
)


@dataclass(frozen=True)
class State:
    usual: tuple[float, ...] = ()
    latest: tuple[float, ...] = ()
    tally: Tally = field(default_factory=Tally)


def _after_test(state: State, time: float, ratio: float, faults: Faults) -> State:
    if len(state.usual) < FEWEST_TESTS:
        return State((*state.usual, ratio), (ratio,))
    usual, firing = median(state.usual), bool(faults.present(LAMP))
    tally = state.tally.after(support(abs(ratio - usual), SCATTER, SMALLEST), time, DAYS, firing=firing)
    if not tally.total:
        faults.end(LAMP, time, time, "the lamp's ratio is back")
        return State((*state.usual, ratio)[:USUAL_TESTS], (ratio,))
    latest = (*state.latest, ratio)[-LATEST_TESTS:] if state.tally.total else (ratio,)
    if tally.enough:
        seen = f"The lamp's ratio was {usual:.0f} after its calibration, and is now {median(latest):.0f}"
        faults.found(LAMP.fault(tally.since, time, seen, size=round(median(latest) - usual)))
    return replace(state, latest=latest, tally=tally)


def detect(day: Day, state: State, faults: Faults) -> State:
    """Observations carry the latest test's ratio, so a new value is a new test."""
    if "lamp_ratio" not in day.results.columns:
        return state
    known = ~np.isnan(day.results["lamp_ratio"])
    for time, ratio in zip(day.results.time[known].tolist(), day.results["lamp_ratio"][known].tolist(), strict=True):
        if ratio not in state.latest[-1:]:
            state = _after_test(state, time, ratio, faults)
    return state


DETECTOR = Detector("lamp", detect, State, (LAMP,), ("calibration", "maintenance"))
