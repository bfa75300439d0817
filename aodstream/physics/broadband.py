"""AOD at 500 nm from a pyrheliometer's broadband irradiance. The equations are those of Kannel et al. 2012."""

import numpy as np

from aodstream.arrays import Floats, log
from aodstream.physics.air import STANDARD_PRESSURE_HPA

SOLAR_CONSTANT_WM2 = 1367.0  # published: the value that the paper uses
CLEAN_AIR_DEPTH = 0.1  # published (eq. 13): the broadband depth of clean dry air, at sea level and air mass 2


def transparency(transmittance: Floats, air_mass: Floats) -> Floats:
    """Return p2, Bouguer's coefficient of transparency reduced to air mass 2 (eqs. 2 and 10)."""
    ln_p = log(transmittance) / air_mass
    exponent = (ln_p / np.log(10) + 0.009) / (np.log10(air_mass) - 1.848)
    coefficient: Floats = np.exp(ln_p) * (2 / air_mass) ** exponent
    return coefficient


def water_depth(water_cm: Floats) -> Floats:
    """Return the broadband optical depth of water vapour at air mass 2 (eq. 12)."""
    return -0.5 * log(1 - 0.137 * water_cm**0.32)


def broadband_aod(p2: Floats, water_cm: Floats, pressure_hpa: Floats) -> Floats:
    """Return BAOD2, the broadband AOD at air mass 2 (eq. 13).

    The paper's depth of clean dry air holds at sea level, so it is scaled here by the pressure.
    """
    return np.asarray(-log(p2) - CLEAN_AIR_DEPTH * pressure_hpa / STANDARD_PRESSURE_HPA - water_depth(water_cm))


def from_aod500(aod: Floats, quadratic: float, linear: float) -> Floats:
    """Return the BAOD2 that gives this AOD at 500 nm. This is the inverse of `aod500`."""
    return np.asarray(2 * aod / (linear + np.sqrt(np.maximum(linear**2 + 4 * quadratic * np.maximum(aod, 0), 0))))


def aod500(baod2: Floats, quadratic: float = 1.7, linear: float = 1.3) -> Floats:
    """Return AOD at 500 nm from BAOD2 (eq. 17), continued as a straight line below zero.

    The default coefficients are the paper's, for Tõravere in Estonia.
    """
    return np.asarray(quadratic * np.maximum(baod2, 0) ** 2 + linear * baod2)
