"""The detector of a change in a Brewer's standard lamp test.

The lamp's ozone ratio stays constant for as long as the channels keep their relative response.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from statistics import median

import numpy as np

from aodstream.health.day import Day, Neighbour
from aodstream.health.detector import Faults, Remembering
from aodstream.health.detectors.response_wording import RECALIBRATE
from aodstream.health.tally import TWO_STEPS, Tally, support
from aodstream.health.window import Reset
from aodstream.model.faults import Cause, command
from aodstream.model.results import Results

# All of these are assumed.
SCATTER = 5  # the standard deviation between the tests of a sound Brewer, in the ratio's units
TESTED_CHANGE = 30  # changes of over half of this gain support; that half is 4 DU of ozone at air mass 1
FEWEST_TESTS, USUAL_TESTS = 3, 15  # the usual ratio is the median of the first tests after a calibration
LATEST_TESTS = 5  # the fault's size is taken from the median of this many tests

LAMP = Cause(
    "calibration_drift",
    "lamp",
    "warning",
    "its standard lamp's ratio has moved by {size:+.0f} since {since}",
    "a changed spectral response, moisture in the optics, a new or ageing lamp. Its ozone and AOD have moved with it",
    ("the desiccant", f"if the lamp was replaced, {command('note maintenance')}", RECALIBRATE),
    size_key="lamp_change",
    ends="when the ratio is back, with that note, or with a new calibration",
)


@dataclass(frozen=True)
class Lamp:
    """What one lamp's tests have shown."""

    usual: tuple[float, ...] = ()  # the first ratios after the calibration
    latest: tuple[float, ...] = ()  # the latest ratios since they began to depart from those, or else the last one
    tally: Tally = field(default_factory=Tally)
    moved: bool = False  # the tally has reached its threshold, and has not yet returned to zero
    tested_at: float = 0

    def after(self, time: float, ratio: float) -> "Lamp":
        """Return the lamp after one more test."""
        tally = Tally()
        if len(self.usual) >= FEWEST_TESTS:
            change = abs(ratio - median(self.usual))
            tally = self.tally.after(support(change, SCATTER, TESTED_CHANGE), time, TWO_STEPS, firing=self.moved)
        if not tally.total:
            return Lamp((*self.usual, ratio)[:USUAL_TESTS], (ratio,), tested_at=time)
        latest = (*self.latest, ratio)[-LATEST_TESTS:] if self.tally.total else (ratio,)
        return Lamp(self.usual, latest, tally, self.moved or tally.enough, time)

    def through(self, results: Results) -> Iterator["Lamp"]:
        """Yield the lamp after each new test. Observations carry the latest ratio, so a new value is a new test."""
        lamp, ratios = self, results["lamp_ratio"]
        rows = ~np.isnan(ratios) & (results.time > self.tested_at)
        for time, ratio in zip(results.time[rows].tolist(), ratios[rows].tolist(), strict=True):
            if ratio not in lamp.latest[-1:]:
                lamp = lamp.after(time, ratio)
                yield lamp


@dataclass(frozen=True)
class Beside:
    """A neighbour's lamp, since its latest calibration."""

    calibrated: float  # the time of that calibration
    lamp: Lamp


@dataclass(frozen=True)
class State:
    """The instrument's own lamp, and those of its neighbours."""

    own: Lamp = field(default_factory=Lamp)
    neighbours: dict[str, Beside] = field(default_factory=dict)


def _own_lamp(day: Day, lamp: Lamp, faults: Faults) -> Lamp:
    """Return the instrument's lamp after the day's tests, and raise or end its fault."""
    for later in lamp.through(day.results):
        lamp, time = later, later.tested_at
        if lamp.moved:
            usual, now = median(lamp.usual), median(lamp.latest)
            seen = f"The lamp's ratio was {usual:.0f} after its calibration, and is now {now:.0f}"
            faults.found(LAMP.fault(lamp.tally.since, time, seen, size=round(now - usual)))
        else:
            faults.end(LAMP, time, time, "the lamp's ratio is back")
    return lamp


def _neighbour_lamp(day: Day, other: Neighbour, before: Beside | None) -> Beside:
    """Return a neighbour's lamp after the day's tests. It starts afresh at each of the neighbour's calibrations."""
    times = (block.time.timestamp() for block in other.instrument.calibrations)
    calibrated = max((time for time in times if time <= day.end), default=0)
    lamp = before.lamp if before and before.calibrated == calibrated else Lamp(tested_at=calibrated)
    return Beside(calibrated, [lamp, *lamp.through(other.results)][-1])


def detect(day: Day, state: State, faults: Faults) -> State:
    """Follow the instrument's own lamp, and those of its neighbours."""
    neighbours = dict(state.neighbours)
    for other in day.witnesses.neighbours:
        if "lamp_ratio" in other.results.columns:
            neighbours[other.results.instrument] = _neighbour_lamp(day, other, neighbours.get(other.results.instrument))
    return State(_own_lamp(day, state.own, faults) if "lamp_ratio" in day.results.columns else state.own, neighbours)


def forget(state: State, reset: Reset) -> State:
    """Return the state after a reset, which clears the instrument's own lamp unless it concerns only some channels."""
    return state if reset.channels else State(neighbours=state.neighbours)


def unfit_neighbours(state: State) -> set[str]:
    """Name the neighbours whose lamp may have moved. A gain of theirs would look like a loss of this instrument."""
    return {name for name, beside in state.neighbours.items() if beside.lamp.tally.total}


DETECTOR = Remembering(
    detect, State, (LAMP,), ("calibration", "maintenance"), forget=forget, unfit_neighbours=unfit_neighbours
)
