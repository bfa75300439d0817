"""What a detector is handed."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from aodstream.arrays import Mask, filled, median
from aodstream.health.day import Day
from aodstream.health.memory import Memory, usual
from aodstream.health.shape import fit_shape
from aodstream.health.witnesses import Testimony, testimonies


class ClockError(NamedTuple):
    ahead_s: float  # how far the stamps seem to run ahead
    sigma_s: float


GROSS_CLOCK_LIMITS = 5
OPEN_DAY_DOUBT_S = 360
UNKNOWN = ClockError(np.nan, np.nan)


@dataclass(frozen=True)
class Case:
    """A detector reads the day, and begins and ends faults in the memory."""

    day: Day
    memory: Memory
    daily: dict[str, Testimony] = field(default_factory=dict)  # the day's response, once it has closed

    @cached_property
    def clock_errors(self) -> tuple[ClockError, ClockError]:
        """Of the morning and of the afternoon.

        A wrong air mass scales the whole optical depth, most of which is Rayleigh's. That shows against the
        reference, or else as a spectrum that no aerosol has.
        """
        day, against = self.day, self.day.reference_response
        if np.isnan(day.aod).all():
            return UNKNOWN, UNKNOWN
        lever = filled(day.response_per_second)
        if against is not None and (~np.isnan(against)).any(axis=1).sum() >= 8:
            near_noon = day.air_mass < 1.15 * np.nanmin(day.air_mass)
            response = against - median(np.where(near_noon, against, np.nan))
            # The channels' errors are far from independent, so together they count as one.
            variance = (day.instrument.drift_limit**2 + (0.003 * day.air_mass) ** 2) * lever.shape[1]
            weighted = np.where(np.isnan(response), 0, lever / variance)
        elif day.shape:
            response = -day.air_mass * day.aod
            weighted = np.einsum("bij,bj->bi", day.shape.precision, lever)
        else:
            return UNKNOWN, UNKNOWN
        information = (weighted * lever).sum(axis=1)
        pull = (weighted * filled(response)).sum(axis=1)
        morning = day.results["hour_angle_deg"][day.starts] < 0

        def estimate(half: Mask) -> ClockError:
            """From its four most telling bins, which share their errors and so count as one."""
            best = np.argsort(information * half)[-4:]
            if len(best) < 4 or not (information * half)[best[0]] > 1e-8:
                return UNKNOWN
            return ClockError(median(pull[best] / information[best]), information[best].mean() ** -0.5)

        return estimate(morning), estimate(~morning)

    @cached_property
    def _timing_doubt_s(self) -> float:
        before, after = (ahead_s * (abs(ahead_s) > 2 * sigma_s) for ahead_s, sigma_s in self.clock_errors)
        # A response that is simply wrong gives opposite signs, and must not excuse itself.
        suspected = 0 if before * after < 0 else np.fmin(abs(before), abs(after))
        day, limit_s = self.day, self.day.instrument.clock_limit_s
        known = [abs(fault.size or 0) for fault in self.memory.active("clock", "clock")]
        doubt_s = np.nanmax([2 * limit_s, 1.5 * suspected, *(1.5 * size for size in known)])
        # Until the day is over, a clock that has just gone wrong cannot be told from a loss at low sun.
        return float(doubt_s if day.closed else max(doubt_s, min(6 * limit_s, OPEN_DAY_DOUBT_S)))

    @property
    def timed(self) -> bool:
        """The clock is good enough for anything to be said about the response."""
        gross_s = GROSS_CLOCK_LIMITS * self.day.instrument.clock_limit_s
        faults = self.memory.active("clock")
        return self._timing_doubt_s < 2 * gross_s and not any(abs(f.size or np.inf) > gross_s for f in faults)

    @cached_property
    def heard(self) -> dict[str, Testimony]:
        return testimonies(self.day, self.memory, self._timing_doubt_s) if self.timed else {}

    @cached_property
    def shape_change(self) -> Testimony | None:
        """The spectrum once more, without the quirks that each channel had on recent days. That is far sharper."""
        day, quirks = self.day, self.memory.response.quirks
        if not quirks or day.shape is None:
            return None
        habit = usual(quirks, len(day.results.channels))
        moved = np.abs(day.shape.quirk - habit) > 0.25 * day.instrument.obstruction_limit
        if moved.sum(axis=0).max() < 3 and not self.memory.active("obstruction", "cut"):  # spare the second fit
            return None
        aod = day.aod + habit / day.air_mass
        fit = fit_shape(aod, day.air_mass, day.results.wavelength_nm, 0.6 * day.instrument.drift_limit)
        return fit and Testimony(
            fit.response, np.hypot(2.5 * fit.sigma, day.response_per_second * self._timing_doubt_s)
        )
