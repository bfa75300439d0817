"""The detector of aerosol that is thicker than the station's `high_aod`."""

from dataclasses import replace

import numpy as np

from aodstream.arrays import mean
from aodstream.health.day import Day
from aodstream.health.detector import Detector, Faults, transitions
from aodstream.model.faults import Cause

# All of these are assumed.
QUARTER_HOURS = 3  # in a row, to begin or end the alert
OVER_BELOW = 0.8  # it ends under this share of the threshold
FINE_ANGSTROM = 1  # a larger exponent points to fine particles

HIGH = Cause(
    "high_aod",
    "high",
    "info",
    "AOD has reached {size:.2f}",
    "smoke, dust or haze",
    ("the sky, and satellite images",),
    ends="when AOD is a fifth below the threshold, or when the station has no `high_aod`",
)


def _seen(threshold: float, angstrom: float) -> str:
    """Word the evidence, with the kind of particles if there is an Ångström exponent."""
    seen = f"The threshold is {threshold:g}"
    if np.isnan(angstrom):
        return seen
    kind = "fine particles, as in smoke or haze" if angstrom > FINE_ANGSTROM else "coarse particles, as in dust"
    return f"{seen}; an Ångström exponent of {angstrom:.1f} points to {kind}"


def detect(day: Day, faults: Faults) -> None:
    """Follow the valid AOD at 500 nm through the day's quarter-hours, against the station's threshold."""
    if (threshold := day.station.high_aod) is None:
        faults.end(HIGH, day.start, day.start, "the station has no threshold")
        return
    if (sky := day.clear_sky) is None:
        return
    column = int(np.abs(day.wavelength_nm - 500).argmin())
    shows_in = (day.results.channels[column],)
    aod = sky.mean(np.where(day.results.valid[:, column], day.aod[:, column], np.nan)[sky.rows])
    for high, run in transitions(
        aod > threshold, aod < OVER_BELOW * threshold, QUARTER_HOURS, bool(faults.present(HIGH))
    ):
        since, confirmed_at = sky.start[run[0]], sky.end[run[-1]]
        if high:
            angstrom = float(mean(sky.mean(day.results["angstrom_440_870"][sky.rows])[run]))
            fault = HIGH.fault(since, confirmed_at, _seen(threshold, angstrom), size=round(float(aod[run].max()), 2))
            faults.found(replace(fault, shows_in=shows_in))
        else:
            faults.end(HIGH, since, confirmed_at, f"AOD is down to {aod[run].mean():.2f}")
    for fault in faults.present(HIGH):
        highest = np.fmax.reduce(aod[sky.start >= fault.since], initial=fault.size or 0)
        faults.found(replace(fault, size=round(float(highest), 2), shows_in=shows_in))


DETECTOR = Detector(detect, (HIGH,))
