"""The detector of a wrong clock that shows without any AOD: by sunshine at night, or by the instrument's report."""

import numpy as np

from aodstream.arrays import filled, median
from aodstream.calibration.clock import correction
from aodstream.health.day import Day
from aodstream.health.detector import Detector, Faults
from aodstream.health.detectors.clock import WRONG, corrected_by_s
from aodstream.model.bodies import SUN
from aodstream.model.faults import command

# All of these are assumed.
NIGHT_ZENITH_DEG = 92  # beyond this zenith angle the Sun has set
NIGHT_SHARE = 0.1  # a signal counts as sunshine from this share of V0
NIGHT_OBSERVATIONS = 3  # an alert needs this many different readings of sunshine in one night
REPORTS = 3  # the reported error is the median of this many of the instrument's latest reports

REPORTED = WRONG._replace(
    name="reported",
    summary="its clock is {fast_or_slow} against its computer's",
    likely="a drifting clock in the instrument, or a wrong one in the computer",
    checks=("both clocks against UTC",),
    flag=None,  # since either may be the wrong one
    ends=f"when it reports that the clocks agree, or with {command('note maintenance')} if it no longer reports",
)
NIGHT = WRONG._replace(
    name="night",
    summary="its clock is wrong by hours, or the station's position is",
    spoils=None,
    ends="when it sees the sun by day only",
)


def _sun_at_night(day: Day, faults: Faults) -> None:
    """Look for a changing sunshine in most of the sound channels while the Sun is below the horizon."""
    results, (_, lit, faint, bright) = day.results, day.light
    night = results["zenith_deg"] > NIGHT_ZENITH_DEG
    at_night = np.zeros(len(results), bool)
    if results.body == SUN and night.any():
        share = results["signal"] / day.calibration.v0
        shining = bright & (share > NIGHT_SHARE) & (share <= 1)
        at_night = night & (shining.sum(axis=1) > faint.sum(axis=1))
    if at_night.any() and len(np.unique(filled(results["signal"][at_night]), axis=0)) >= NIGHT_OBSERVATIONS:
        seen = f"On its latest such day it saw the sun {at_night.sum()} times while the sun was below the horizon"
        faults.found(NIGHT.fault(day.start, day.end, seen))
    elif lit.any() and not at_night.any():
        faults.end(NIGHT, day.start, day.end, "it sees the sun by day only")


def _reported(day: Day, faults: Faults) -> None:
    """Raise or end the fault of a clock whose error, as the instrument reports it, is beyond `clock_limit_s`."""
    rows = np.flatnonzero(~np.isnan(day.results["clock_error_s"]))[-REPORTS:]
    if len(rows):
        time, first_stamp = day.results.time[rows], day.start - corrected_by_s(day, 0)
        error_s = median(day.results["clock_error_s"][rows]) + corrected_by_s(day, rows[-1])
        if abs(error_s) > day.instrument.clock_limit_s:
            advice = correction(day.results.instrument, day.instrument.time_offset_s, first_stamp, error_s)
            faults.found(REPORTED.fault(time[0], time[-1], "Its downloads say so", size=round(error_s), advice=advice))
        else:
            faults.end(REPORTED, time[0], time[-1], "the clocks agree again")


def detect(day: Day, faults: Faults) -> None:
    """Compare the clock with the instrument's own report, and with the hours in which it saw the Sun."""
    if "clock_error_s" in day.results.columns:
        _reported(day, faults)
    if day.closed:
        _sun_at_night(day, faults)


DETECTOR = Detector(detect, (REPORTED, NIGHT), ("maintenance",))
