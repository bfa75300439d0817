"""The error of an instrument's clock, from its differences to a reference.

If the true time is the stamp plus t, then m × (AOD − reference) gains t × τ × dm/dt, with τ the total optical depth.
That changes sign at noon. A wrong V0 adds a constant and a wrong wavelength a multiple of m, which are fitted too.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aodstream.arrays import Floats, median, spread
from aodstream.calibration import matching
from aodstream.calibration.estimate import outliers
from aodstream.calibration.transfer import MAX_AIR_MASS
from aodstream.config.base import toml_key
from aodstream.model.results import Results
from aodstream.model.series import Spectra
from aodstream.model.times import SECONDS_PER_DEGREE
from aodstream.physics import air, gases

SIDE_POINTS, SIDE_DEG = 3, 30  # a day needs so many pairs this far before noon, and after it
INDEPENDENT_PER_DAY = 4  # two instruments differ alike for hours, however many pairs there are
LEAST_SCATTER = 0.0005  # of ln V, in the best photometers
NEGLIGIBLE_S = 20
SIGNIFICANT_SIGMAS = 3


class Lag(NamedTuple):
    seconds: float  # to add to the stamps
    uncertainty_s: float
    days: int

    @property
    def matters(self) -> bool:
        return abs(self.seconds) > max(NEGLIGIBLE_S, SIGNIFICANT_SIGMAS * self.uncertainty_s)


def _air_mass_per_second(day: Results) -> Floats:
    zenith = day["zenith_deg"]
    sinking_deg = -np.cos(np.radians(day["latitude"])) * np.sin(np.radians(day["azimuth_deg"])) / SECONDS_PER_DEGREE
    return air.air_mass(zenith + sinking_deg) - air.air_mass(zenith)


def _molecular_depth(day: Results) -> Floats:
    nm = np.array(day.wavelength_nm)
    column_cm2 = air.air_column_cm2(day["pressure_hpa"], day["latitude"], day["altitude_m"])
    ozone = np.outer(day["ozone_du"], gases.ozone_per_du(nm, np.ones(len(nm))))
    return np.outer(column_cm2, air.rayleigh_cross_section_cm2(nm)) + ozone


def _both_sides(hour_angle_deg: Floats) -> bool:
    return bool(min((hour_angle_deg < -SIDE_DEG).sum(), (hour_angle_deg > SIDE_DEG).sum()) >= SIDE_POINTS)


def _of_a_channel(mass: Floats, gain: Floats, excess: Floats) -> Lag:
    """Fits `excess` with a constant, the air mass and `gain`, dropping outliers once."""
    design = np.column_stack([np.ones(len(mass)), mass, gain])
    kept = ~outliers(excess - design @ np.linalg.lstsq(design, excess, rcond=None)[0])
    solution = np.linalg.lstsq(design[kept], excess[kept], rcond=None)[0]
    scatter = max((excess - design @ solution)[kept].std(), LEAST_SCATTER)
    return Lag(float(solution[-1]), float(scatter / gain.std() / np.sqrt(INDEPENDENT_PER_DAY)), 1)


def _of_a_day(day: Results, expected: Floats) -> Lag | None:
    """A noisy channel counts for little. The channels see one sky, so together they are no surer than the best."""
    mass = day["air_mass"]
    paired = (day.clear & (mass <= MAX_AIR_MASS))[:, None] & day.measured & ~np.isnan(expected)
    gain = (expected + _molecular_depth(day)) * _air_mass_per_second(day)[:, None]
    excess = mass[:, None] * (day["aod"] - expected)
    found = [
        _of_a_channel(mass[rows], gain[rows, column], excess[rows, column])
        for column, rows in enumerate(paired.T)
        if _both_sides(day["hour_angle_deg"][rows])
    ]
    if not found:
        return None
    seconds, uncertainties, _ = np.array(found).T
    return Lag(float(np.average(seconds, weights=uncertainties**-2)), float(uncertainties.min()), 1)


def time_lag(days: Sequence[Results], reference: Spectra, within_s: float = matching.WITHIN_S) -> Lag | None:
    """The median of the days' lags. None if no day has pairs on both sides of noon."""
    found = [
        lag
        for day in days
        if (lag := _of_a_day(day, matching.expected_aod(reference, day.time, np.array(day.wavelength_nm), within_s)))
    ]
    if not found:
        return None
    seconds, uncertainties, _ = np.array(found).T
    scatter = max(spread(seconds), median(uncertainties))
    return Lag(float(median(seconds)), float(1.25 * scatter / np.sqrt(len(found))), len(found))


def advice(lag: Lag | None, instrument: str, time_offset_s: float) -> str:
    """`time_offset_s` is the one that is configured now."""
    if lag is None:
        return "Time lag: unknown, as no day has pairs both well before and well after noon."
    found = f"Time lag: {lag.seconds:+.0f} ± {lag.uncertainty_s:.0f} s, from {lag.days} of the days."
    if not lag.matters:
        return f"{found} It needs no correction."
    return (
        f"{found} Its clock is {'behind' if lag.seconds > 0 else 'ahead'}, or the station's longitude is "
        f"{abs(lag.seconds) / SECONDS_PER_DEGREE:.2f}° too far {'west' if lag.seconds > 0 else 'east'}, "
        f"and that biases V0. To correct the clock, set this under [instruments.{toml_key(instrument)}], "
        f"and then calibrate again:\ntime_offset_s = {round(time_offset_s + lag.seconds)}"
    )
