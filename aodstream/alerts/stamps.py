"""The alert for a clock that is wrong by days or years.

Its stamps are either impossible, and so refused, or they advance at the right pace but far from the time of arrival.
"""

from dataclasses import dataclass, replace

from aodstream.alerts.arrival_causes import STAMPS
from aodstream.config.history import clock_block
from aodstream.model import limits
from aodstream.model.faults import Fault
from aodstream.model.times import DAY_S, Stamp, iso

# All of these are assumed.
IN_A_ROW = 3  # the odd stamps that an alert needs, since one stray stamp is no fault
LONGEST_DELAY_S = DAY_S  # a stamp is odd if it is this far from the time of arrival
# A backlog has old stamps too, but arrives faster than it was measured. A wrong clock shows by a lag that stays the
# same, to within STEADY_TO_S, for STEADY_FOR_S.
STEADY_FOR_S, STEADY_TO_S = 1800, 120
LONGEST_CORRECTION_S = 366 * DAY_S  # the longest period that a proposed `clock` block covers


@dataclass(frozen=True)
class OddStamps:
    """The latest run of messages whose stamps were far from their time of arrival. It is stored."""

    first_received: float
    first_stamp: float  # with the configuration's corrections
    count: int = 1
    fault: Fault | None = None  # is set once the run is long enough for an alert
    correction_s: float = 0  # what the configuration's corrections added to the first stamp


def _advice(name: str, run: OddStamps) -> str:
    """Return a `clock` block that would correct the run's stamps, or say why none can."""
    written, error_s = run.first_stamp - run.correction_s, run.first_stamp - run.first_received
    if abs(run.correction_s) >= LONGEST_DELAY_S:
        return (
            f"The configuration moves these stamps by {run.correction_s / DAY_S:+.0f} days: check `time_offset_s` "
            "and the `clock` blocks. If the clock has started again from the same date, no block can tell the two "
            "runs apart."
        )
    if not limits.EARLIEST_WRITABLE < written < limits.LATEST_WRITABLE:
        return "Such a stamp is a fill value, and no time that could be corrected."
    # The correction must end before the dates on which the clock was right.
    block = clock_block(name, written, -error_s, to=written + min(abs(error_s) / 2, LONGEST_CORRECTION_S))
    return f"This takes the first of them to have been sent at once. {block}"


def _fault(name: str, run: OddStamps, received: float, *, refused: bool) -> Fault:
    first = iso(min(max(run.first_stamp, limits.EARLIEST_WRITABLE), limits.LATEST_WRITABLE))
    fate = "They wait in the quarantine" if refused else "Their results are stored under those dates, and are wrong"
    seen, error_s = f"The first was stamped {first}. {fate}", round(run.first_stamp - run.first_received)
    return STAMPS.fault(run.first_received, received, seen, size=error_s, advice=_advice(name, run))


def is_on_time(time: float, received: float) -> bool:
    """Tell whether a stamp is within LONGEST_DELAY_S of the time at which its message was received."""
    return abs(received - time) < LONGEST_DELAY_S


def after_message(
    name: str, run: OddStamps | None, stamp: Stamp, received: float, *, refused: bool
) -> OddStamps | None:
    """Return the run of odd stamps after one more message, with its fault if it now calls for an alert.

    A message that is on time ends the run, even if some setting has `refused` it.
    """
    if is_on_time(stamp.corrected, received):
        return None
    new = OddStamps(received, stamp.corrected, correction_s=stamp.corrected - stamp.written)
    if run is None:
        return new
    steady = abs((received - stamp.corrected) - (run.first_received - run.first_stamp)) < STEADY_TO_S
    if not (refused or steady):
        return replace(new, fault=run.fault)
    run = replace(run, count=run.count + 1)
    if run.fault or run.count < IN_A_ROW or not (refused or received - run.first_received >= STEADY_FOR_S):
        return run
    return replace(run, fault=_fault(name, run, received, refused=refused))
