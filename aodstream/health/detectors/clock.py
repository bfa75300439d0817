"""The detector of a wrong clock, from the opposite errors that it gives the AOD before and after noon."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from aodstream.arrays import Floats, Mask, filled
from aodstream.calibration import clock
from aodstream.calibration.matching import wmo_limit
from aodstream.calibration.molecules import air_and_ozone_depth
from aodstream.health.day import Day, once_a_day
from aodstream.health.detector import Faults, Judgement, Weighing
from aodstream.health.following import Errors, FollowedFault, Measurement
from aodstream.health.markov import Rates
from aodstream.health.window import Window
from aodstream.health.witnesses import timing
from aodstream.model.faults import Cause, command
from aodstream.model.flags import ChannelFlag
from aodstream.model.messages import CLOCK_CORRECTION
from aodstream.model.results import Results
from aodstream.model.times import DAY_S

# Tuned on AERONET skies.
RATES = Rates(step=0.003, creep=0.001, grow=0.1, shrink=0.03, leap=0.005, recover=0.02, at_first=0.02, gains=1)
ERRORS = Errors(freedom=16, lasting_share=0.3)

# Assumed.
UNCHECKED_S = 45 * DAY_S  # a clock that no day could check for this long is taken to have been set
FITTED_DAYS = 10  # a correction is fitted to this many of the latest days
AGREE_TO = 3  # each of them must agree with it to within this many standard errors
DRIFT_DAYS = 4  # a correction can include a drift only if it rests on this many days or more
DRIFT_SIGMAS = 5  # the drift must also exceed this many standard errors
SIZE_ERROR = 0.02  # a measured clock error is uncertain by this share of itself, besides the fit's error

INCONSISTENT = (
    "No one correction makes these days consistent, so compare the clock with UTC before you correct the data."
)


@dataclass(frozen=True)
class Step(Measurement):
    """One day's clock error, in seconds by which the stamps run ahead. It is part of the stored format."""

    noon: float  # the mean time of the day's clear sky
    consistent: bool  # with this correction, the day agrees with its witness
    corrected_by_s: float  # what the configuration had already added. A `clock` block is dated by uncorrected stamps


def aod_error(results: Results, ahead_s: float) -> Floats:
    """Return the error in AOD, by observation and channel, if the stamps t run `ahead_s` ahead.

    It is τ × |m(t) / m(t − ahead_s) − 1|, where τ is the optical depth of the aerosol and the molecules together.
    """
    track = clock.Track.of(results)
    depth = filled(results["aod"]) + air_and_ozone_depth(results)
    return np.asarray(np.abs(track.air_mass(0) / track.air_mass(ahead_s) - 1)[:, None] * depth)


def _spoils(results: Results, ahead_s: float) -> Mask:
    """Tell which values a clock error moves by more than the WMO's limit."""
    return np.asarray(aod_error(results, ahead_s) > wmo_limit(results["air_mass"])[:, None])


WRONG = Cause(
    "clock",
    "clock",
    "warning",
    "its clock is wrong: about {fast_or_slow}",
    "a drifting clock, local or summer time in place of UTC, a wrong longitude",
    ("the logger's clock against UTC", "`timezone` and `time_offset_s`", "the station's longitude"),
    ("calibration_drift", "shadow", "pointing", "high_aod"),
    ChannelFlag.WRONG_TIME,
    _spoils,
    "error_s",
    ends=f"when morning and afternoon agree again, or with {command('note maintenance')} once the clock is set",
    aod_error=aod_error,
)


def corrected_by_s(day: Day, row: int) -> float:
    """Return what the configuration has already added to the stamp of one observation."""
    return day.instrument.time_offset_s + float(filled(day.results[CLOCK_CORRECTION])[row])


@once_a_day
def measure(day: Day) -> list[Step]:
    """Return the clock error of a day that has closed, if it can be measured."""
    if not day.closed or day.clear_sky is None or (measured := timing.estimate(day)) is None:
        return []
    sigma_s, noon = float(np.hypot(measured.sigma_s, SIZE_ERROR * measured.ahead_s)), float(day.clear_sky.start.mean())
    return [Step(day.start, measured.ahead_s, sigma_s, noon, measured.consistent, corrected_by_s(day, 0))]


def line_through(steps: Sequence[Step]) -> tuple[float, float] | None:
    """Return the clock's error at the start of these steps, in seconds, and its drift in seconds a day.

    The drift is zero unless it is significant. Return None unless the line would make the latest days agree with their
    witness and with each other.
    """
    if not steps[-1].consistent:
        return None
    usable = [(step.noon, step.size, step.sigma) for step in steps[-FITTED_DAYS:] if step.consistent]
    noon, ahead_s, sigma_s = np.array(usable).T
    days, line = (noon - steps[0].start) / DAY_S, (np.average(ahead_s, weights=sigma_s**-2), 0.0)
    if len(usable) >= DRIFT_DAYS:
        (slope, start), covariance = np.polyfit(days, ahead_s, 1, w=1 / sigma_s, cov=True)
        if slope**2 > DRIFT_SIGMAS**2 * covariance[0, 0] and abs(slope) * np.ptp(days) > clock.NEGLIGIBLE_S:
            line = start, slope
    agree = np.abs(line[0] + line[1] * days - ahead_s) < AGREE_TO * sigma_s
    return (float(line[0]), float(line[1])) if agree.all() else None


def judge(day: Day, window: Window[Step], faults: Faults) -> Judgement:
    """Follow the clock's error through the window, raise or end its fault, and return the spans that it spoils."""
    followed = FollowedFault(window, WRONG, faults, RATES, day.instrument.clock_limit_s, ERRORS, UNCHECKED_S)
    if followed.holds(day, "morning and afternoon agree again"):
        steps, size, advice = window.steps[followed.onset :], followed.size, INCONSISTENT
        if line := line_through(steps):
            first_stamp = steps[0].start - steps[0].corrected_by_s
            size = line[0] + line[1] * (steps[-1].noon - steps[0].start) / DAY_S
            advice = clock.correction(day.results.instrument, day.instrument.time_offset_s, first_stamp, *line)
        seen = "AOD erred in opposite directions before and after noon, growing with air mass"
        faults.found(WRONG.fault(followed.since, day.end, seen, size=round(size), advice=advice))
    return Judgement(followed.spans())


DETECTOR = Weighing(measure, Step, judge, (WRONG,), ("maintenance",))
