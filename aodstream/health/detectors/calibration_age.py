"""No calibration, or an old one in some channel."""

import numpy as np

from aodstream.health.day import Day
from aodstream.health.detector import Detector, Faults
from aodstream.health.detectors.response_wording import RECALIBRATE
from aodstream.model.faults import Cause
from aodstream.model.flags import ChannelFlag
from aodstream.model.times import DAY_S

MISSING = Cause(
    "calibration_age",
    "missing",
    "info",
    "it has no calibration",
    "a new instrument",
    (RECALIBRATE,),
    ends="with a calibration in the configuration",
)
OLD = Cause(
    "calibration_age",
    "old",
    "info",
    "its calibration is over {size:.0f} days old",
    "an overdue calibration",
    (RECALIBRATE,),
    ends="with a new calibration of those channels, or with `calibration_max_age_days = 0`",
)


def detect(day: Day, faults: Faults) -> None:
    """Report an instrument that has no calibration, or whose oldest one is past its limit."""
    results, limit_s = day.results, day.instrument.calibration_max_age_days * DAY_S
    if (results.channel_flags & ChannelFlag.UNCALIBRATED.value).all():
        seen = ". ".join(["Its signals are kept, and give no AOD yet", *(f"Its {r}" for r in day.instrument.remarks)])
        faults.found(MISSING.fault(day.start, day.start, seen))
    else:
        faults.end(MISSING, day.start, day.start, "it has a calibration")
    age_s = results.time - results["calibration_time"]
    if limit_s and (too_old := np.flatnonzero(age_s > limit_s)).size:
        old = np.array(results.channels)[results.time[-1] - day.calibration.time > limit_s].tolist()
        which = f", and these channels are past it: {', '.join(old)}" if 0 < len(old) < len(results.channels) else ""
        time, seen = results.time[too_old[0]], f"The limit is {limit_s / DAY_S:.0f} days{which}"
        faults.found(OLD.fault(time, time, seen, size=age_s[too_old[-1]] // DAY_S))
    else:
        faults.end(OLD, day.start, day.start, "it has a new calibration")


DETECTOR = Detector(detect, (MISSING, OLD))
