"""How far the stamps run ahead.

A wrong time gives a wrong air mass, and so scales the whole optical depth, with opposite signs before and after noon.
That shows against the reference, or else as too much or too little of Rayleigh's spectrum. A loss that is the same all
day is fitted along with it, so a calibration error is not taken for a clock error.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from aodstream.arrays import Floats, filled
from aodstream.health.day import Day
from aodstream.health.estimates import reference, spectrum
from aodstream.physics import air, sun

MIN_QUARTER_HOURS = 4
INDEPENDENT_PER_DAY = 12  # the quarter-hours share their errors, and together count as so many
CONSTANT_LOSS = 0.1  # one standard deviation of the loss that is fitted along with it
STEP_S = 10  # for the derivative
LINEAR_S, ITERATIONS = 120, 6
LOWEST_ZENITH_DEG = 88


class Timing(NamedTuple):
    ahead_s: float
    sigma_s: float
    loss_per_s: Floats  # by quarter-hour and channel: the loss that each second of error would feign


def true_air_mass(zenith_deg: Floats, azimuth_deg: Floats, latitude: Floats, ahead_s: Floats | float) -> Floats:
    return air.air_mass(np.minimum(sun.zenith_after(zenith_deg, azimuth_deg, latitude, -ahead_s), LOWEST_ZENITH_DEG))


def _lasting_errors(precision: Floats, stated: Floats, air_mass: Floats) -> tuple[Floats, Floats]:
    """Errors of each channel that last all day: one in its response, and one in its AOD, as the witness states it.

    Returns their weighted patterns, by quarter-hour, and the covariance of their fit.
    """
    channels, mass = precision.shape[1], air_mass[:, None, None]
    patterns = np.concatenate([precision, mass * precision], axis=2)
    information = (
        np.concatenate([patterns.sum(axis=0), (mass * patterns).sum(axis=0)]) + np.eye(2 * channels) / CONSTANT_LOSS**2
    )
    information[channels:, channels:] += (mass**2 * stated).mean(axis=0)
    return patterns, np.asarray(np.linalg.inv(information), float)


@lru_cache(maxsize=1)
def estimate(day: Day) -> Timing | None:
    sky, outside = day.clear_sky, reference.estimate(day)
    covers = outside is not None and (~np.isnan(outside.loss)).any(axis=1).sum() >= 2 * MIN_QUARTER_HOURS
    witness = outside if covers else spectrum.estimate(day, with_film=True)
    if sky is None or witness is None or len(sky.start) < MIN_QUARTER_HOURS:
        return None
    loss, precision = filled(witness.loss), witness.precision * min(INDEPENDENT_PER_DAY / len(sky.start), 1)
    depth = day.rayleigh + (filled(sky.aod - loss / sky.air_mass[:, None]) if covers else 0)
    rows = sky.rows[sky.starts]
    place = day.results["zenith_deg"][rows], day.results["azimuth_deg"][rows], day.results["latitude"][rows]
    lasting, explained = _lasting_errors(precision, witness.precision, sky.air_mass)

    ahead_s, stamped = 0.0, None
    for _ in range(ITERATIONS):
        mass, later = true_air_mass(*place, np.array([[ahead_s], [ahead_s + STEP_S]]))
        stamped = mass if stamped is None else stamped
        lever = ((later - mass) / STEP_S)[:, None] * depth
        residual = loss - (mass - stamped)[:, None] * depth
        pull = (precision @ lever[:, :, None])[:, :, 0]
        pull -= lasting @ (explained @ (lasting.transpose(0, 2, 1) @ lever[:, :, None]).sum(axis=0))[:, 0]
        information = max(float((pull * lever).sum()), 1e-12)
        step_s = float((pull * residual).sum()) / information
        ahead_s += step_s
        if abs(step_s) < max(LINEAR_S, information**-0.5):
            break
    return Timing(ahead_s, information**-0.5, lever)
