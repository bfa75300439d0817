"""A clock that is off by days or years: the stamps are impossible, or run at the right pace but far behind."""

from dataclasses import dataclass, replace

from aodstream.alerts.arrival_causes import STAMPS
from aodstream.config.history import clock_block
from aodstream.model.faults import Fault
from aodstream.model.times import DAY_S, iso

IN_A_ROW = 3  # one stray stamp is no fault
LONGEST_DELAY_S = DAY_S
# A backlog arrives faster than it was measured. These have kept the same lag for so long, to within so much.
STEADY_FOR_S, STEADY_TO_S = 1800, 120
LONGEST_CORRECTION_S = 366 * DAY_S


@dataclass(frozen=True)
class OddStamps:
    """The latest run of messages whose stamps were far from their time of arrival. It is stored."""

    first_received: float
    first_stamp: float
    count: int = 1
    fault: Fault | None = None


def _fault(name: str, run: OddStamps, received: float, seen: str) -> Fault:
    error_s = run.first_stamp - run.first_received
    # The correction must end before the dates on which the clock was right.
    block = clock_block(
        name, run.first_stamp, -error_s, to=run.first_stamp + min(abs(error_s) / 2, LONGEST_CORRECTION_S)
    )
    advice = f"This takes the first of them to have been sent at once. {block}"
    return STAMPS.fault(run.first_received, received, seen, size=round(error_s), advice=advice)


def is_on_time(stamp: float, received: float) -> bool:
    return abs(received - stamp) < LONGEST_DELAY_S


def after_message(
    name: str, run: OddStamps | None, stamp: float, received: float, *, refused: bool
) -> OddStamps | None:
    """A message that is on time ends the run."""
    if not refused and received - stamp < LONGEST_DELAY_S:
        return None
    if run is None:
        return OddStamps(received, stamp)
    steady = abs((received - stamp) - (run.first_received - run.first_stamp)) < STEADY_TO_S
    if not (refused or steady):
        return OddStamps(received, stamp, fault=run.fault)
    run = replace(run, count=run.count + 1)
    if run.fault or run.count < IN_A_ROW or not (refused or received - run.first_received >= STEADY_FOR_S):
        return run
    fate = "They wait in the quarantine" if refused else "Their results are stored under those dates, and are wrong"
    return replace(run, fault=_fault(name, run, received, f"The first was stamped {iso(run.first_stamp)}. {fate}"))
