"""What a detector is handed."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from aodstream.arrays import median
from aodstream.health.day import Day
from aodstream.health.memory import Memory
from aodstream.health.witnesses import Testimony, testimonies


@dataclass(frozen=True)
class Case:
    """A detector reads the day, and begins and ends faults in the memory."""

    day: Day
    memory: Memory
    daily: dict[str, Testimony] = field(default_factory=dict)  # the day's response, once it has closed

    @cached_property
    def clock_errors_s(self) -> tuple[float, float]:
        """How far the stamps seem to run ahead, in the morning and in the afternoon; NaN if unknown.

        A wrong air mass scales the whole optical depth, most of which is Rayleigh's. That shows against the
        reference, or else as a spectrum that no aerosol has.
        """
        day = self.day
        if np.isnan(day.aod).all():
            return np.nan, np.nan
        lever = np.nan_to_num(day.response_per_second)
        if day.reference_response is not None and (~np.isnan(day.reference_response)).any(axis=1).sum() >= 8:
            near_noon = day.air_mass < 1.15 * np.nanmin(day.air_mass)
            response = day.reference_response - median(np.where(near_noon, day.reference_response, np.nan))
            weighted = np.where(np.isnan(response), 0, lever) / (0.01 * np.nan_to_num(day.air_mass, nan=1)) ** 2
        elif day.shape:
            response = -day.air_mass * day.aod
            weighted = np.einsum("bij,bj->bi", day.shape.precision, lever)
        else:
            return np.nan, np.nan
        information = (weighted * lever).sum(axis=1)
        sharp = information > (3 * day.instrument.clock_limit_s) ** -2
        estimates = (weighted * np.nan_to_num(response)).sum(axis=1) / np.where(sharp, information, np.nan)
        morning = day.binned(day.results["hour_angle_deg"]) < 0
        before, after = (estimates[half & sharp] for half in (morning, ~morning))
        return (median(before) if len(before) > 2 else np.nan), (median(after) if len(after) > 2 else np.nan)

    @cached_property
    def heard(self) -> dict[str, Testimony]:
        before, after = self.clock_errors_s
        # A response that is simply wrong gives opposite signs, and must not excuse itself.
        suspected = 0 if before * after < 0 else np.fmin(abs(before), abs(after))
        return testimonies(self.day, float(np.fmax(self.day.instrument.clock_limit_s / 2, 1.5 * suspected)))
