"""The standard uncertainty (k = 1) of an AOD: independent terms, added in quadrature."""

from typing import NamedTuple

import numpy as np

from aodstream.arrays import Floats
from aodstream.config.instrument import Instrument
from aodstream.model.bodies import BODIES
from aodstream.retrieval.atmosphere import Atmosphere
from aodstream.retrieval.optics import Optics

# Relative uncertainty of each input, by Source: climatology, fallback, measured, retrieved, humidity, model.
PRESSURE = np.array([0.01, 0.008, 0.001, np.nan, np.nan, 0.002])
OZONE = np.array([0.10, 0.10, 0.03, 0.01, np.nan, 0.05])
NO2 = np.array([1.5, 0.6, 0.1, np.nan, np.nan, 0.5])
WATER = np.array([0.7, 0.5, 0.1, 0.1, 0.25, 0.2])

AIR_MASS_PER_UNIT = 0.001  # relative, per air mass above 1: aerosol height, refraction, timing
CIRCUMSOLAR = 0.5  # of the correction
BROADBAND_MODEL = (0.02, 0.08)  # absolute and relative (Kannel 2012, table 3)


class Terms(NamedTuple):
    """By observation and channel, but for the air mass."""

    aod: Floats
    rayleigh: Floats
    scan_scatter: Floats
    circumsolar: Floats
    v0_uncertainty: Floats
    air_mass: Floats


def combined(terms: Terms, gases: Atmosphere, optics: Optics, instrument: Instrument, body: str) -> Floats:
    aod, rayleigh, scan_scatter, circumsolar, v0_uncertainty, air_mass = terms
    mass, columns = air_mass[:, None], optics.aerosol
    response = v0_uncertainty**2 + (instrument.noise_pct / 100) ** 2 + BODIES[body].brightness_uncertainty ** 2
    variance = (
        response / mass**2
        + (rayleigh * PRESSURE[gases.pressure_hpa.source][:, None]) ** 2
        + ((aod + rayleigh) * AIR_MASS_PER_UNIT * (mass - 1)) ** 2
        + (CIRCUMSOLAR * circumsolar) ** 2
        + scan_scatter**2
    )
    for amount, relative, per_unit in (
        (gases.ozone_du, OZONE, optics.ozone_per_du),
        (gases.no2_du, NO2, optics.no2_per_du),
        (gases.water_cm, WATER, optics.water_per_cm),
    ):
        variance += ((amount.value * relative[amount.source])[:, None] * per_unit[columns]) ** 2
    if instrument.broadband:
        variance += BROADBAND_MODEL[0] ** 2 + (BROADBAND_MODEL[1] * aod) ** 2
    return np.asarray(np.sqrt(variance))
