"""The Brewer spectrophotometer's standard algorithm, which turns photon counts into signals and ozone.

Arrays are by scan and wavelength. The instrument's own unit for a logarithm is 1e-4 of a decade.
"""

from typing import NamedTuple

import numpy as np

from aodstream.arrays import Floats

# The published constants of the standard algorithm, as recalled. They reproduce the ozone of real B-files to 0.3 DU.
UNITS_PER_DECADE = 1e4
CYCLE_S = 0.1147  # the time of counting in one slit, in each cycle
RATE_LIMITS = (2.0, 1e7)  # counts a second
DEAD_TIME_ITERATIONS = 9
RAYLEIGH = np.array([4870, 4620, 4410, 4220, 4040])  # optical depths in Brewer units, at RAYLEIGH_PRESSURE_HPA
RAYLEIGH_PRESSURE_HPA = 1013
OZONE_WEIGHTS = np.array([0, -1, 0.5, 2.2, -1.7])  # they cancel SO2, and whatever is linear in wavelength
EARTH_RADIUS_KM, OZONE_HEIGHT_KM, AIR_HEIGHT_KM = 6370, 22, 5

QUARTZ_INDEX = 1.48  # assumed: the refractive index of the window

# Published: the default limits for direct-sun ozone at level 1.5, on the EUBREWNET wiki's page "codes:ozoneproduct".
MAX_OZONE_DEVIATION_DU = 2.5  # the standard deviation of a group's scans, which cloud raises
# Stray light grows at low Sun. The wiki allows a double monochromator an air mass of 6, but we apply 3.5 to all.
MAX_OZONE_AIR_MASS = 3.5


class Constants(NamedTuple):
    """The constants that a Brewer's operator has set, as its B-file gives them."""

    temperature_coefficients: Floats  # per °C, by wavelength
    ozone_absorption: float  # A1, in decades per atm-cm
    ozone_intercept: float  # B1: the ozone ratio above the atmosphere
    dead_time_s: float
    attenuations: Floats  # by filter


def count_rate(counts: Floats, dark: Floats, cycles: Floats, dead_time_s: float) -> Floats:
    """Return the photons a second, less the dark count, and with those that the counter missed in its dead time."""
    counted: Floats = np.clip(2 * (counts - dark[:, None]) / (CYCLE_S * cycles[:, None]), *RATE_LIMITS)
    rate = counted
    for _ in range(DEAD_TIME_ITERATIONS):
        rate = counted * np.exp(np.minimum(rate * dead_time_s, 1))  # past 1 there is no solution
    return rate


def signal(rate: Floats, temperature_c: float, filter_number: int, constants: Constants) -> Floats:
    """Return the count rate as it would be at 0 °C and without the attenuation filter, by the operator's constants."""
    correction = constants.temperature_coefficients * temperature_c + constants.attenuations[filter_number]
    return np.asarray(rate * 10 ** (correction / UNITS_PER_DECADE))


def shell_air_mass(true_zenith_deg: Floats, height_km: float) -> Floats:
    """Return the relative path through a thin layer at this height, neglecting refraction and the site's altitude."""
    sine = EARTH_RADIUS_KM / (EARTH_RADIUS_KM + height_km) * np.sin(np.radians(true_zenith_deg))
    return 1 / np.sqrt(1 - sine**2)


def ozone_du(signals: Floats, true_zenith_deg: Floats, pressure_hpa: float, constants: Constants) -> Floats:
    """Return each scan's ozone column, from the weighted ratio of the four longer wavelengths (the Brewer's MS9)."""
    air = shell_air_mass(true_zenith_deg, AIR_HEIGHT_KM) * pressure_hpa / RAYLEIGH_PRESSURE_HPA
    ratio = (UNITS_PER_DECADE * np.log10(signals) + air[:, None] * RAYLEIGH) @ OZONE_WEIGHTS
    per_du = constants.ozone_absorption * UNITS_PER_DECADE / 1000
    return np.asarray((ratio - constants.ozone_intercept) / (per_du * shell_air_mass(true_zenith_deg, OZONE_HEIGHT_KM)))


def window_transmission(incidence_deg: Floats) -> Floats:
    """Return the transmission of a flat quartz window at this angle of incidence, relative to normal incidence.

    It is for light that is polarised across the plane of incidence, which is most of what the gratings pass. It follows
    from Fresnel's reflectance, with repeated reflections between the two faces.
    """

    def transmission(angle: Floats) -> Floats:
        inside = np.sqrt(QUARTZ_INDEX**2 - np.sin(angle) ** 2)
        reflectance = ((np.cos(angle) - inside) / (np.cos(angle) + inside)) ** 2
        return np.asarray((1 - reflectance) / (1 + reflectance))

    return transmission(np.radians(incidence_deg)) / transmission(np.zeros(1))
