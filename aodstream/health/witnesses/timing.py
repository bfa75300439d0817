"""How far the stamps run ahead.

A wrong time gives a wrong air mass, and so scales the whole optical depth, with opposite signs before and after noon.
That shows against the reference, or else as too much or too little of Rayleigh's spectrum. A loss that is the same all
day is fitted along with it, so a calibration error is not taken for a clock error. Nor is a loss on one side of noon,
such as dew: where one shows against the reference, only the spectrum is asked, which is blind to it.
"""

from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from aodstream.arrays import Floats, filled
from aodstream.health.day import ClearSky, Day
from aodstream.health.witnesses import reference, shape
from aodstream.health.witnesses.witness import Estimate
from aodstream.physics import air, sun

MIN_QUARTER_HOURS = 4
INDEPENDENT_PER_DAY = 12  # the quarter-hours share their errors, and together count as so many
CONSTANT_LOSS = 0.1  # one standard deviation of the loss that is fitted along with it
STEP_S = 10  # for the derivative
LINEAR_S, ITERATIONS = 120, 6
LOWEST_ZENITH_DEG = 88
MOST_SCATTER = 3  # times the stated uncertainty
NO_INFORMATION = 1e-12


class Timing(NamedTuple):
    ahead_s: float
    sigma_s: float
    loss_per_s: Floats  # by quarter-hour and channel: the loss that each second of error would feign
    explains_the_day: bool  # no loss came and went besides


def true_air_mass(zenith_deg: Floats, azimuth_deg: Floats, latitude: Floats, ahead_s: Floats | float) -> Floats:
    return air.air_mass(np.minimum(sun.zenith_after(zenith_deg, azimuth_deg, latitude, -ahead_s), LOWEST_ZENITH_DEG))


class _Regression(NamedTuple):
    """Fits patterns of loss, by quarter-hour and channel, along with errors of each channel that last all day."""

    precision: Floats
    lasting: Floats  # those errors' weighted patterns: one in each channel's response, and one in its AOD
    lasting_covariance: Floats

    @classmethod
    def of(cls, witness: Estimate, air_mass: Floats) -> Self:
        precision = witness.precision * min(INDEPENDENT_PER_DAY / len(air_mass), 1)
        channels, mass = precision.shape[1], air_mass[:, None, None]
        lasting = np.concatenate([precision, mass * precision], axis=2)
        information = np.concatenate([lasting.sum(axis=0), (mass * lasting).sum(axis=0)])
        information += np.eye(2 * channels) / CONSTANT_LOSS**2
        information[channels:, channels:] += (mass**2 * witness.precision).mean(axis=0)
        return cls(precision, lasting, np.asarray(np.linalg.inv(information), float))

    def pull(self, pattern: Floats) -> Floats:
        """The weights that measure this pattern, with what the lasting errors could feign taken out."""
        feigned = self.lasting_covariance @ (pattern[:, None] @ self.lasting).sum(axis=0)[0]
        return np.asarray((self.precision @ pattern[:, :, None])[:, :, 0] - self.lasting @ feigned)

    def neutral_scatter(self, residual: Floats) -> float:
        """Of what is left alike in all channels, as a multiple of the witness's uncertainty."""
        information = self.precision.sum(axis=(1, 2)) + NO_INFORMATION
        chi_square = (self.pull(residual).sum(axis=1) ** 2 / information).sum()
        return float(np.sqrt(chi_square / min(len(residual), INDEPENDENT_PER_DAY)))


def _fit(day: Day, sky: ClearSky, witness: Estimate, depth: Floats) -> Timing:
    """The witness sees an error in this optical `depth`."""
    loss, regression, rows = filled(witness.loss), _Regression.of(witness, sky.air_mass), sky.rows[sky.starts]
    place = day.results["zenith_deg"][rows], day.results["azimuth_deg"][rows], day.results["latitude"][rows]
    ahead_s, stamped = 0.0, None
    for _ in range(ITERATIONS):
        mass, later = true_air_mass(*place, np.array([[ahead_s], [ahead_s + STEP_S]]))
        stamped = mass if stamped is None else stamped
        lever = ((later - mass) / STEP_S)[:, None] * depth
        residual, pull = loss - (mass - stamped)[:, None] * depth, regression.pull(lever)
        sigma_s = max(float((pull * lever).sum()), NO_INFORMATION) ** -0.5
        step_s = float((pull * residual).sum()) * sigma_s**2
        ahead_s += step_s
        if abs(step_s) < max(LINEAR_S, sigma_s):
            break
    explains = abs(ahead_s) < sigma_s or regression.neutral_scatter(residual - step_s * lever) < MOST_SCATTER
    return Timing(ahead_s, sigma_s, lever, explains)


@lru_cache(maxsize=1)
def estimate(day: Day) -> Timing | None:
    sky, outside = day.clear_sky, reference.estimate(day)
    if sky is None or len(sky.start) < MIN_QUARTER_HOURS or day.of_stars:
        return None
    if outside is not None and (~np.isnan(outside.loss)).any(axis=1).sum() >= 2 * MIN_QUARTER_HOURS:
        aod = filled(sky.aod - filled(outside.loss) / sky.air_mass[:, None])
        if (found := _fit(day, sky, outside, day.rayleigh + aod)).explains_the_day:
            return found
    own = shape.estimate(day, with_film=True)
    return own and _fit(day, sky, own, day.rayleigh)
