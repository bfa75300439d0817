"""AOD cannot be negative. Where it seems to be, the channel has gained at least that much."""

import numpy as np

from aodstream.health.day import Day
from aodstream.health.witnesses.witness import Estimate, Witness, diagonal, own_error, with_errors

AOD_ERROR, RAYLEIGH_SHARE = 0.003, 0.015  # from the gases, the pressure and the filter's wavelength
BROADBAND_ERROR = 0.05  # a pyrheliometer's formula has the constants of one site


def estimate(day: Day) -> Estimate | None:
    sky = day.clear_sky
    if sky is None or not (sky.aod < 0).any():
        return None
    mass, calibration = sky.air_mass[:, None], own_error(day)
    error = mass * (AOD_ERROR + RAYLEIGH_SHARE * day.rayleigh + (BROADBAND_ERROR if day.instrument.broadband else 0))
    loss = np.where(sky.aod < 0, mass * sky.aod, np.nan)
    return with_errors(loss, np.hypot(calibration, error), error, diagonal(calibration**2))


WITNESS = Witness("floor", "the rule that AOD is never negative", estimate)
