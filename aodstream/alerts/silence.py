"""The `silent` alert: no data have come while the Sun was up or, for a star photometer, while it was dark."""

import numpy as np

from aodstream.alerts.arrival_causes import GAPS, SILENT
from aodstream.alerts.lifecycle import Lifecycle
from aodstream.alerts.retirement import OUT_OF_SERVICE
from aodstream.config.instrument import Instrument, Station
from aodstream.model.alerts import Alert
from aodstream.model.bodies import BODIES
from aodstream.model.times import DAY_S, HOUR_S
from aodstream.physics import sun

DARK_ZENITH_DEG = 102  # published: the end of nautical twilight, by its definition

# Assumed.
STEP_S = 600  # daylight and darkness are counted in steps of this length
MAX_ZENITH_DEG = 80  # many instruments rest while the Sun is lower than this
LONGEST_NIGHT_S = 240 * DAY_S  # the search for daylight reaches this far, which is beyond any polar night
RELAPSE_S = 30 * HOUR_S  # a silence that is detected within this time of the last one counts as recurring gaps


def _limit_reached(limit_s: float, by_night: bool, station: Station, last_heard: float, now: float) -> float | None:
    """Return when `limit_s` of daylight, or of darkness, had passed since `last_heard`, or None if it has not yet."""
    steps = int(np.ceil(limit_s / STEP_S))
    for span_s in (2 * DAY_S, LONGEST_NIGHT_S):  # the short search is cheap, and nearly always enough
        times = np.arange(last_heard + STEP_S, min(now, last_heard + span_s + 4 * limit_s), STEP_S)
        zenith_deg = sun.position(times, station.latitude, station.longitude).zenith_deg
        working = times[zenith_deg > DARK_ZENITH_DEG if by_night else zenith_deg < MAX_ZENITH_DEG]
        if len(working) >= steps:
            return float(working[steps - 1])
        if now <= last_heard + span_s:
            break
    return None


def too_long_at(instrument: Instrument, station: Station, last_heard: float, now: float) -> float | None:
    """Return when the instrument's silence reached `silent_after_h`, if it has. Only time in service counts."""
    limit_s, last_heard = instrument.silent_after_h * HOUR_S, max(last_heard, instrument.in_service.span[0])
    if not limit_s or now - last_heard < limit_s or not instrument.in_service.covers(now):
        return None
    return _limit_reached(limit_s, BODIES[instrument.body].by_night, station, last_heard, now)


def waited(
    lifecycle: Lifecycle, instrument: Instrument, station: Station, last_heard: float, now: float
) -> list[Alert]:
    """Return the alert for a silence that has grown too long by `now`, unless it has been reported already."""
    if lifecycle.silent_at > last_heard or (detected_at := too_long_at(instrument, station, last_heard, now)) is None:
        return []
    is_relapse, lifecycle.silent_at = detected_at - lifecycle.silent_at < RELAPSE_S, detected_at
    if SILENT.kind in lifecycle.firing:
        return []
    light = "darkness" if BODIES[instrument.body].by_night else "daylight"
    seen = f"Nothing arrived in {instrument.silent_after_h:g} hours of {light}"
    since = max(last_heard, instrument.in_service.span[0])
    return lifecycle.set(SILENT.kind, [(GAPS if is_relapse else SILENT).fault(since, detected_at, seen)], detected_at)


def _has_gaps(lifecycle: Lifecycle) -> bool:
    return any(episode.fault.cause == GAPS.name for episode in lifecycle.episodes)


def heard(lifecycle: Lifecycle, time: float) -> list[Alert]:
    """Return the alert that ends a silence, now that a message has come.

    Gaps that recur day after day are one fault, which ends only after RELAPSE_S without a new gap.
    """
    if SILENT.kind not in lifecycle.firing or (_has_gaps(lifecycle) and time - lifecycle.silent_at < RELAPSE_S):
        return []
    return lifecycle.set(SILENT.kind, [], time, "data are arriving again")


def judged_again(
    lifecycle: Lifecycle, instrument: Instrument, station: Station, last_heard: float, now: float
) -> list[Alert]:
    """Return the alert that ends a silence which new settings allow, if they do."""
    if SILENT.kind not in lifecycle.firing or too_long_at(instrument, station, last_heard, now):
        return []
    if instrument.silent_after_h and last_heard > lifecycle.silent_at:  # it is between two gaps
        return []
    lifecycle.silent_at = 0
    why = "`silent_after_h` allows it now" if instrument.in_service.covers(now) else OUT_OF_SERVICE
    return lifecycle.set(SILENT.kind, [], now, why)
