"""No data while the sun is up."""

import numpy as np

from aodstream.config.instrument import Instrument, Station
from aodstream.health.memory import Fault
from aodstream.model.times import DAY_S, HOUR_S
from aodstream.physics import sun

STEP_S = 600
MAX_ZENITH_DEG = 80  # many instruments rest below this
LONGEST_NIGHT_S = 240 * DAY_S


def silence(instrument: Instrument, station: Station, last_heard: float, now: float) -> list[Fault]:
    """The fault, if the instrument has let its limit of daylight pass."""
    limit_s = instrument.silent_after_h * HOUR_S
    if not limit_s or now - last_heard < limit_s:
        return []
    for span_s in (2 * DAY_S, LONGEST_NIGHT_S):
        times = np.arange(last_heard + STEP_S, min(now, last_heard + span_s + 4 * limit_s), STEP_S)
        daylight = times[sun.position(times, station.latitude, station.longitude).zenith_deg < MAX_ZENITH_DEG]
        if len(daylight) * STEP_S >= limit_s:
            seen = f"Nothing arrived in {instrument.silent_after_h:g} hours of daylight"
            return [
                Fault("silent", "silent", "", last_heard, float(daylight[int(np.ceil(limit_s / STEP_S)) - 1]), seen)
            ]
        if now <= last_heard + span_s:
            break
    return []
