"""The error of an instrument's clock, as the alerts, `compare` and `calibrate transfer` all measure it.

A wrong time gives a wrong air mass m. If the stamps run ahead by t, then m × (AOD − the true AOD) gains
τ × (m(stamp − t) − m(stamp)), where τ is the total optical depth. That changes sign at noon. A wrong V0 adds a constant
to it, and a wrong wavelength a multiple of m. Both are fitted along with t, so neither is taken for a clock error.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np

from aodstream.arrays import MEDIAN_ERROR, Floats, Ints, filled, median, spread
from aodstream.calibration import matching
from aodstream.calibration.molecules import air_and_ozone_depth
from aodstream.config.history import clock_block
from aodstream.model.results import Results
from aodstream.model.series import Spectra
from aodstream.model.times import SECONDS_PER_DEGREE
from aodstream.physics import air, sun

# All of these are assumed.
INDEPENDENT_PER_DAY = 12  # a day's points share their errors, and together count as so many
CONSTANT_LOSS = 0.1  # one standard deviation of the loss that is fitted along with the clock
STEP_S = 10  # the step of time over which the air mass is differentiated
ITERATIONS = 8  # the most steps of the Gauss-Newton method
LOWEST_ZENITH_DEG = 88  # a trial time that would put the Sun lower is given this zenith angle
NO_INFORMATION = 1e-12  # in 1/s²: the least weight of a fit, which keeps its standard error finite
SIDE_POINTS, SIDE_DEG = 3, 30  # a comparison needs so many pairs this far before noon, and after it
LEAST_SCATTER, OUTLIER_SIGMAS = 0.0005, 3  # of ln V: the best photometers scatter by that much
NEGLIGIBLE_S, SIGNIFICANT_SIGMAS = 20, 3  # an error needs correcting only if it exceeds both


class Track(NamedTuple):
    """Where the Sun stood at some observations, according to their stamps."""

    zenith_deg: Floats
    azimuth_deg: Floats
    latitude: Floats

    @classmethod
    def of(cls, results: Results, rows: Ints | slice = slice(None)) -> Self:
        """Return the Sun's places at some rows of the results."""
        return cls(*(results[name][rows] for name in cls._fields))

    def air_mass(self, ahead_s: float | Floats) -> Floats:
        """Return the true air mass, if the stamps run ahead by so much.

        If `ahead_s` is a column of several clock errors, the result has a row of air masses for each.
        """
        return air.air_mass(np.minimum(sun.zenith_after(*self, -ahead_s), LOWEST_ZENITH_DEG))


class Fit(NamedTuple):
    """One day's clock error. The arrays are by point and channel."""

    ahead_s: float  # positive for a clock that is fast
    sigma_s: float
    loss: Floats  # the apparent loss, m × ΔAOD, that this error causes
    uncorrected: Floats  # the observed loss, less what a wrong V0 and wavelength explain
    residual: Floats  # the same, less the clock's part too


def without_lasting_errors(air_mass: Floats, weight: Floats, prior: Floats) -> Callable[[Floats], Floats]:
    """Return a function that removes from losses what a wrong V0 and a wrong wavelength in each channel explain.

    Each channel's loss is fitted with a + b m, by generalised least squares. Both a and b have the prior
    0 ± CONSTANT_LOSS.

    `weight` and `prior` each hold an inverse covariance between channels for every point. `weight` is that of the fit.
    The mean of `prior` says how small the lasting error in AOD is expected to be.
    """
    count, basis = weight.shape[1], np.array([np.ones(len(air_mass)), air_mass])  # the factors of a and b
    pull = np.concatenate([weight, air_mass[:, None, None] * weight], axis=2)  # by point, channel and unknown
    information = np.einsum("kp,pce->kce", basis, pull).reshape(2 * count, -1) + np.eye(2 * count) / CONSTANT_LOSS**2
    information[count:, count:] += np.einsum("p,pcd->cd", air_mass**2, prior) / len(air_mass)
    covariance, pull = np.linalg.inv(information), pull.reshape(-1, 2 * count)
    return lambda loss: loss - basis.T @ (covariance @ (loss.ravel() @ pull)).reshape(2, count)


def fit(track: Track, loss: Floats, precision: Floats, depth: Floats, *, true_wavelengths: bool = True) -> Fit:
    """Fit the clock's error to `loss`, which is m × (AOD − expected), by generalised least squares.

    `precision` is each point's inverse covariance between channels. `depth` is the optical depth that a wrong air mass
    acts on. With `true_wavelengths`, the lasting error in AOD is taken to be no larger than one point's error. Half a
    day can then show the clock's error too.
    """
    now_and_later, weight = np.array([[0.0], [STEP_S]]), precision * min(INDEPENDENT_PER_DAY / len(loss), 1)
    true, later = track.air_mass(now_and_later)
    stamped = true
    unexplained = without_lasting_errors(stamped, weight, precision * true_wavelengths)
    ahead_s = 0.0
    for _ in range(ITERATIONS):
        per_s = ((later - true) / STEP_S)[:, None] * depth
        feigned, weights = (true - stamped)[:, None] * depth, (weight @ unexplained(per_s)[:, :, None])[:, :, 0]
        sigma_s = max(float((weights * per_s).sum()), NO_INFORMATION) ** -0.5
        step_s = float((weights * (loss - feigned)).sum()) * sigma_s**2
        ahead_s, feigned = ahead_s + step_s, feigned + step_s * per_s
        if abs(step_s) < max(STEP_S, sigma_s):
            break
        true, later = track.air_mass(ahead_s + now_and_later)
    return Fit(ahead_s, sigma_s, feigned, unexplained(loss), unexplained(loss - feigned))


class ClockError(NamedTuple):
    """A clock's error over several days. `ahead_s` is positive if the clock is fast, and `sigma_s` is its σ."""

    ahead_s: float
    sigma_s: float
    days: int
    first_stamp: float


def _of_a_day(day: Results, expected: Floats) -> Fit | None:
    """Fit one day's error, and then fit it again without outliers and with each channel weighted by its scatter."""
    paired = (day.clear & (day["air_mass"] <= matching.MAX_AIR_MASS))[:, None] & day.measured & ~np.isnan(expected)
    angle = day["hour_angle_deg"][:, None]
    paired &= np.minimum((paired & (angle < -SIDE_DEG)).sum(0), (paired & (angle > SIDE_DEG)).sum(0)) >= SIDE_POINTS
    if not (rows := np.flatnonzero(paired.any(axis=1))).size:
        return None
    track, paired, depth = Track.of(day, rows), paired[rows], filled(expected[rows]) + air_and_ozone_depth(day, rows)
    loss = np.where(paired, (day["air_mass"][:, None] * (day["aod"] - expected))[rows], 0)

    def weighted(weights: Floats) -> Fit:
        return fit(track, loss, weights[:, :, None] * np.eye(loss.shape[1]), depth, true_wavelengths=False)

    residual = np.where(paired, weighted(paired / LEAST_SCATTER**2).residual, np.nan)
    scatter = np.fmax(spread(residual), LEAST_SCATTER)
    refitted = weighted((np.abs(residual) <= OUTLIER_SIGMAS * scatter) / scatter**2)
    # The channels see one sky, so together they are no more certain than one of them.
    return refitted._replace(sigma_s=refitted.sigma_s * np.sqrt(paired.any(axis=0).sum()))


def against(days: Sequence[Results], reference: Spectra, within_s: float = matching.WITHIN_S) -> ClockError | None:
    """Return the median of the days' clock errors, or None if no day has pairs on both sides of noon."""
    expected = (matching.expected_aod(reference, day.time, np.array(day.wavelength_nm), within_s) for day in days)
    fits = [each[:2] for each in map(_of_a_day, days, expected) if each]
    if not fits:
        return None
    ahead_s, sigma_s = np.array(fits).T
    error_s = MEDIAN_ERROR * max(spread(ahead_s), median(sigma_s)) / np.sqrt(len(fits))
    return ClockError(float(median(ahead_s)), float(error_s), len(fits), float(days[0].time[0]))


def correction(
    instrument: str, time_offset_s: float, first_stamp: float, ahead_s: float, gain_s_per_day: float = 0
) -> str:
    """Return the advice that corrects a clock from a stamp on. `time_offset_s` is the one that is configured now."""
    always = (
        f"If the error was always the same, the station's longitude may be {abs(ahead_s) / SECONDS_PER_DEGREE:.2f}° "
        f"too far {'east' if ahead_s > 0 else 'west'}, or else the instrument needs\n"
        f"time_offset_s = {round(time_offset_s - ahead_s)}\n"
    )
    return always * (not gain_s_per_day) + clock_block(instrument, first_stamp, -ahead_s, -gain_s_per_day)


def advice(error: ClockError | None, instrument: str, time_offset_s: float) -> str:
    """Say what a comparison has shown of the clock."""
    if error is None:
        return "Time lag: unknown, as no day has pairs both well before and well after noon."
    way = "fast" if error.ahead_s > 0 else "slow"
    finding = (
        f"Time lag: its clock is {abs(error.ahead_s):.0f} ± {error.sigma_s:.0f} s {way}, by {error.days} of the days."
    )
    if abs(error.ahead_s) <= max(NEGLIGIBLE_S, SIGNIFICANT_SIGMAS * error.sigma_s):
        return f"{finding} It needs no correction."
    remedy = correction(instrument, time_offset_s, error.first_stamp - time_offset_s, error.ahead_s)
    return f"{finding} That biases V0, so correct it, and then calibrate again.\n{remedy}"
