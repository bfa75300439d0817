"""A wrong clock: from the course of the AOD, from sunshine at night, or by the instrument's own report."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from aodstream.arrays import Mask, filled, median
from aodstream.calibration.matching import wmo_limit
from aodstream.config.history import clock_block
from aodstream.health.day import Day
from aodstream.health.detector import Detector, Faults
from aodstream.health.evidence import DAYS, Tally, support
from aodstream.health.witnesses import timing
from aodstream.model.bodies import SUN
from aodstream.model.faults import Cause, Fault, command
from aodstream.model.flags import ChannelFlag
from aodstream.model.messages import CLOCK_CORRECTION
from aodstream.model.results import Results
from aodstream.model.times import DAY_S
from aodstream.physics import air

SMALLEST = 2  # times `clock_limit_s`: the hypothesis that is tested, so that errors over the limit gain support
MEASURED_TO = 3  # standard deviations, for a day's error to count as a measurement of its size
SIZE_ERROR = 0.05  # of a measured error
ERRORS_KEPT = 10
NIGHT_ZENITH_DEG, NIGHT_SHARE, NIGHT_OBSERVATIONS = 92, 0.1, 3  # a tenth of V0, well after sunset
REPORTS = 3  # the latest of the instrument's own, of which the median counts


def _spoils(results: Results, fault: Fault) -> Mask:
    """The error in air mass moves the AOD by more than the WMO allows."""
    if fault.size is None:
        return np.ones(results.channel_flags.shape, bool)
    mass = results["air_mass"]
    true = timing.true_air_mass(results["zenith_deg"], results["azimuth_deg"], results["latitude"], fault.size)
    column = air.air_column_cm2(results["pressure_hpa"], results["latitude"], results["altitude_m"])
    depth = filled(results["aod"]) + column[:, None] * air.rayleigh_cross_section_cm2(np.array(results.wavelength_nm))
    return np.asarray(np.abs(mass / true - 1)[:, None] * depth > wmo_limit(mass)[:, None])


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
)
REPORTED = WRONG._replace(
    name="reported",
    summary="its clock is {fast_or_slow} against its computer's",
    likely="a drifting clock in the instrument, or a wrong one in the computer",
    checks=("both clocks against UTC",),
    flag=None,  # either may be the wrong one,
    ends=f"when it reports that the clocks agree, or with {command('note maintenance')} if it no longer reports",
)
NIGHT = WRONG._replace(
    name="night",
    summary="its clock is wrong by hours, or the station's position is",
    ends="when it sees the sun by day only",
)


class Measured(NamedTuple):
    time: float
    error_s: float
    sigma_s: float


@dataclass(frozen=True)
class State:
    tally: Tally = field(default_factory=Tally)
    errors_s: tuple[Measured, ...] = ()  # on the latest days that showed one
    corrected_by_s: float = 0  # by the configuration, at the onset. A block is dated by stamps as they were written


def _corrected_by_s(day: Day, row: int) -> float:
    """Return what the configuration has already added to the stamp of one observation."""
    return day.instrument.time_offset_s + float(filled(day.results[CLOCK_CORRECTION])[row])


def _correction(day: Day, state: State) -> str:
    """The block that would put it right, with a drift if the error grows steadily."""
    time, error_s, sigma_s = np.array(state.errors_s).T
    start, offset_s, rate = state.tally.since, error_s[-1], 0.0
    if len(time) > 1 and abs(error_s[-1] - error_s[0]) > MEASURED_TO * np.hypot(sigma_s[-1], sigma_s[0]):
        rate, offset_s = np.polyfit((time - start) / DAY_S, error_s, 1, w=1 / sigma_s)
    return clock_block(day.results.instrument, start - state.corrected_by_s, -offset_s, -rate)


def _from_aod(day: Day, state: State, faults: Faults) -> State:
    found, firing = timing.estimate(day), faults.present(WRONG)
    if found is None:
        return state
    ahead_s, sigma_s = found.ahead_s, float(np.hypot(found.sigma_s, SIZE_ERROR * found.ahead_s))
    smallest_s = SMALLEST * day.instrument.clock_limit_s
    measured = abs(ahead_s) > max(MEASURED_TO * sigma_s, day.instrument.clock_limit_s)
    expected_s = state.errors_s[-1].error_s if state.errors_s and state.tally.total else ahead_s
    if not firing and expected_s * ahead_s < 0:
        state, expected_s = State(), ahead_s
    size_s = ahead_s if measured or not firing else expected_s
    size_s = float(np.copysign(max(abs(size_s), smallest_s), size_s))
    tally = state.tally.after(support(ahead_s, sigma_s, size_s), day.start, DAYS, firing=bool(firing))
    if not tally.total:
        faults.end(WRONG, day.start, day.end, "morning and afternoon agree again")
        return State()
    noted = Measured((day.start + day.end) / 2, round(ahead_s), round(sigma_s) + 1)
    errors_s = (*state.errors_s, noted)[-ERRORS_KEPT:] if measured or not firing else state.errors_s
    state = State(tally, errors_s, state.corrected_by_s if state.tally.total else _corrected_by_s(day, 0))
    if tally.enough and (measured or not firing):
        seen = "AOD erred in opposite directions before and after noon, growing with air mass"
        faults.found(WRONG.fault(tally.since, day.end, seen, size=round(ahead_s), advice=_correction(day, state)))
    return state


def _sun_at_night(day: Day, faults: Faults) -> None:
    """Most of the sound channels read a changing sunshine while the Sun is below the horizon."""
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
    rows = np.flatnonzero(~np.isnan(day.results["clock_error_s"]))[-REPORTS:]
    if len(rows):
        time = day.results.time[rows]
        error_s = median(day.results["clock_error_s"][rows]) + _corrected_by_s(day, rows[-1])
        if abs(error_s) > day.instrument.clock_limit_s:
            advice = clock_block(day.results.instrument, day.start - _corrected_by_s(day, 0), -error_s)
            faults.found(REPORTED.fault(time[0], time[-1], "Its downloads say so", size=round(error_s), advice=advice))
        else:
            faults.end(REPORTED, time[0], time[-1], "the clocks agree again")


def detect(day: Day, state: State, faults: Faults) -> State:
    if "clock_error_s" in day.results.columns:
        _reported(day, faults)
    if not day.closed:
        return state
    _sun_at_night(day, faults)
    return state if faults.off_the_sun else _from_aod(day, state, faults)


DETECTOR = Detector("clock", detect, State, (WRONG, REPORTED, NIGHT), ("maintenance",))
