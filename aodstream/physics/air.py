"""Air masses, pressure and Rayleigh scattering. Every air mass is NaN below the horizon."""

import numpy as np

from aodstream.arrays import Floats

EARTH_RADIUS_M = 6_371_229.0  # published: Russo 2023, eq. 6, as is the next
OZONE_HEIGHT_M = 22_000.0
STANDARD_PRESSURE_HPA = 1013.25  # published: the International Standard Atmosphere
CO2_FRACTION = 360e-6  # published: Bodhaine 1999, as are the next two
STANDARD_MOLECULES_CM3 = 2.546899e19  # at 288.15 K and 1013.25 hPa
AVOGADRO = 6.0221367e23


def _above_horizon(zenith_deg: Floats) -> Floats:
    return np.where(zenith_deg <= 90, zenith_deg, np.nan)


def air_mass(zenith_deg: Floats) -> Floats:
    """Return the path through the air, relative to the vertical, at an apparent zenith (Kasten and Young 1989)."""
    zenith = _above_horizon(zenith_deg)
    return 1 / (np.cos(np.radians(zenith)) + 0.50572 * (96.07995 - zenith) ** -1.6364)


def ozone_air_mass(zenith_deg: Floats, altitude_m: Floats | float) -> Floats:
    """Return the relative path through a thin ozone layer 22 km up (Komhyr 1989; Russo 2023, eq. 6)."""
    ratio = (EARTH_RADIUS_M + altitude_m) / (EARTH_RADIUS_M + OZONE_HEIGHT_M)
    return 1 / np.sqrt(1 - (ratio * np.sin(np.radians(_above_horizon(zenith_deg)))) ** 2)


def water_air_mass(zenith_deg: Floats) -> Floats:
    """Return the relative path through water vapour, which lies lower than the rest of the air (Kasten 1965)."""
    zenith = _above_horizon(zenith_deg)
    return 1 / (np.cos(np.radians(zenith)) + 0.0548 * (92.65 - zenith) ** -1.452)


def standard_pressure_hpa(altitude_m: Floats | float) -> Floats:
    """Return the pressure at this altitude in the International Standard Atmosphere."""
    return np.asarray(STANDARD_PRESSURE_HPA * (1 - 2.25577e-5 * np.asarray(altitude_m)) ** 5.25588)


def rayleigh_cross_section_cm2(wavelength_nm: Floats) -> Floats:
    """Return the scattering cross-section of one molecule of air (Bodhaine 1999, eqs. 4-6, 19, 22 and 23)."""
    wavenumber2 = (1000 / wavelength_nm) ** 2
    refractivity = 1e-8 * (8060.51 + 2480990 / (132.274 - wavenumber2) + 17455.7 / (39.32957 - wavenumber2))
    n2 = (1 + refractivity * (1 + 0.54 * (CO2_FRACTION - 0.0003))) ** 2
    nitrogen, oxygen = 1.034 + 3.17e-4 * wavenumber2, 1.096 + 1.385e-3 * wavenumber2 + 1.448e-4 * wavenumber2**2
    co2 = 100 * CO2_FRACTION
    king_factor = (78.084 * nitrogen + 20.946 * oxygen + 0.934 + 1.15 * co2) / (78.084 + 20.946 + 0.934 + co2)
    section: Floats = 24 * np.pi**3 * ((n2 - 1) / (n2 + 2) / STANDARD_MOLECULES_CM3) ** 2 / (wavelength_nm * 1e-7) ** 4
    return section * king_factor


def air_column_cm2(pressure_hpa: Floats, latitude: Floats | float, altitude_m: Floats | float) -> Floats:
    """Return the number of air molecules above a square centimetre (Bodhaine 1999, eq. 25).

    Gravity is taken at the station's latitude, and at the height of the column's centre of mass.
    """
    c = np.cos(2 * np.radians(latitude))
    z = 0.73737 * altitude_m + 5517.56
    gravity = (
        980.6160 * (1 - 0.0026373 * c + 0.0000059 * c**2)
        - (3.085462e-4 + 2.27e-7 * c) * z
        + (7.254e-11 + 1.0e-13 * c) * z**2
        - (1.517e-17 + 6e-20 * c) * z**3
    )
    grams_per_mole = 15.0556 * CO2_FRACTION + 28.9595
    column: Floats = pressure_hpa * 1000 * AVOGADRO / (grams_per_mole * gravity)
    return column


def rayleigh_depth(cross_section_cm2: Floats, pressure_hpa: Floats, latitude: Floats, altitude_m: Floats) -> Floats:
    """Return the Rayleigh optical depth by observation and wavelength: the column of air times its cross-section.

    The cross-sections are those of `rayleigh_cross_section_cm2`, which a caller may keep from one call to the next.
    """
    return air_column_cm2(pressure_hpa, latitude, altitude_m)[:, None] * cross_section_cm2
