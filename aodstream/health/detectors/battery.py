"""The detector of a battery that is running down."""

import numpy as np

from aodstream.health.day import Day
from aodstream.health.detector import Detector, Faults, transitions
from aodstream.model.faults import Cause, command

READINGS_IN_A_ROW = 3  # assumed: fewer may be a dip in voltage while the motors run
RECOVERY = 1.03  # assumed: the battery has recovered at this multiple of `min_battery_v`

LOW = Cause(
    "battery",
    "battery",
    "warning",
    "its battery is down to {size:.2f} V",
    "a worn battery, a shaded or dirty solar panel, a failed charger",
    ("the panel and its cable", "the charger", "replace the battery"),
    size_key="battery_v",
    ends=f"a day after the battery has recovered, or with {command('note maintenance')} if it no longer reports",
)


def detect(day: Day, faults: Faults) -> None:
    """Follow the voltage through the day. A battery that sags each night and is charged each day is one fault."""
    if "battery_v" not in day.results.columns:
        return
    time, volts, limit = day.results.time, day.results["battery_v"], day.instrument.min_battery_v
    low, good, seen = volts < limit, volts >= RECOVERY * limit, f"The limit is {limit:g} V"
    for is_low, run in transitions(low, good, READINGS_IN_A_ROW, bool(faults.present(LOW))):
        if is_low:
            faults.found(LOW.fault(time[run[0]], time[run[-1]], seen, size=np.nanmin(volts)))
        else:
            faults.pause(LOW, time[run[0]], time[run[-1]], "the battery has recovered")
    if faults.present(LOW) and low.any():
        faults.found(LOW.fault(day.start, day.end, seen, size=np.nanmin(volts)))
    if good.any():
        faults.end_paused(LOW, day)


DETECTOR = Detector(detect, (LOW,), ("maintenance",))
