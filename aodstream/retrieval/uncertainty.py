"""The standard uncertainty (k = 1) of an AOD, as independent terms that are added in quadrature."""

from typing import NamedTuple

import numpy as np

from aodstream.arrays import Floats, Ints
from aodstream.config.instrument import Instrument
from aodstream.model.bodies import BODIES
from aodstream.model.flags import Source
from aodstream.retrieval.atmosphere import Atmosphere
from aodstream.retrieval.optics import Optics

# Assumed: each input's relative uncertainty, by `Source`: climatology, fallback, measured, retrieved, humidity, model.
PRESSURE = np.array([0.01, 0.008, 0.001, np.nan, np.nan, 0.002])
OZONE = np.array([0.10, 0.10, 0.03, 0.01, np.nan, 0.05])
NO2 = np.array([1.5, 0.6, 0.1, np.nan, np.nan, 0.5])
WATER = np.array([0.7, 0.5, 0.1, 0.1, 0.25, 0.2])

COLUMN_TEMPERATURE_ERROR_K = 5.0  # assumed: of the air below a station, when it is guessed from that at the ground
# Published (International Standard Atmosphere):
SEA_LEVEL_K, LAPSE_K_PER_M, GRAVITY_M_S2, DRY_AIR_J_KG_K = 288.15, 0.0065, 9.80665, 287.05

AIR_MASS_PER_UNIT = 0.001  # assumed: relative error per air mass above 1, from aerosol height, refraction and timing
CIRCUMSOLAR = 0.5  # assumed: the relative uncertainty of the circumsolar correction
BROADBAND_MODEL = (0.02, 0.08)  # published: the absolute and relative error, rounded from Kannel 2012, table 3


class Terms(NamedTuple):
    """What a retrieval's uncertainty depends on, by observation and channel. The last two are by observation only."""

    aod: Floats
    rayleigh: Floats
    scan_scatter: Floats
    circumsolar: Floats
    v0_uncertainty: Floats
    air_mass: Floats
    altitude_m: Floats


def relative_pressure(source: Ints, altitude_m: Floats) -> Floats:
    """Return the relative uncertainty of each pressure, from its source and its altitude.

    A weather service derives a station's pressure from that at sea level, as p = p0 exp(-g h / R T), where T is the
    mean temperature of the air between. An error δT in it gives δp / p = g h δT / (R T²), which is added in
    quadrature to the uncertainty of p0. Pressures from other sources do not depend on the altitude.
    """
    column_k = SEA_LEVEL_K - LAPSE_K_PER_M * altitude_m / 2
    reduction = GRAVITY_M_S2 * altitude_m * COLUMN_TEMPERATURE_ERROR_K / (DRY_AIR_J_KG_K * column_k**2)
    return np.asarray(np.hypot(PRESSURE[source], np.where(source == Source.MODEL.value, reduction, 0)))


def combined(terms: Terms, gases: Atmosphere, optics: Optics, instrument: Instrument, body: str) -> Floats:
    """Return the standard uncertainty of AOD, by observation and aerosol channel.

    The errors of V0, of the signal and of the body's brightness are divided by the air mass. To them are added those of
    the pressure, the air mass, the circumsolar correction and the gas columns, and the scatter of the scans.
    """
    aod, rayleigh, scan_scatter, circumsolar, v0_uncertainty, air_mass, altitude_m = terms
    mass, columns = air_mass[:, None], optics.aerosol
    response = v0_uncertainty**2 + (instrument.noise_pct / 100) ** 2 + BODIES[body].brightness_uncertainty ** 2
    variance = (
        response / mass**2
        + (rayleigh * relative_pressure(gases.pressure_hpa.source, altitude_m)[:, None]) ** 2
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
