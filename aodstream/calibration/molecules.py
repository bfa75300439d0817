"""The optical depths of air and gases above a table of results, for the fits that need the total optical depth."""

from functools import lru_cache

import numpy as np

from aodstream.arrays import Floats, Ints
from aodstream.model.results import Results
from aodstream.physics import air, gases

NARROW_FWHM_NM = 1  # assumed: for ozone's absorption, where the channels' own widths are not at hand


def rayleigh_depth(results: Results, wavelength_nm: Floats, rows: Ints | slice = slice(None)) -> Floats:
    """Return the Rayleigh optical depth by observation and wavelength, at each observation's pressure and place."""
    place = (results[name][rows] for name in ("pressure_hpa", "latitude", "altitude_m"))
    return air.rayleigh_depth(air.rayleigh_cross_section_cm2(wavelength_nm), *place)


@lru_cache(maxsize=256)
def _ozone_per_du(wavelength_nm: tuple[float, ...]) -> Floats:
    """Return the optical depth of one Dobson unit of ozone, in a narrow band at each wavelength."""
    return gases.ozone_per_du(np.array(wavelength_nm), np.full(len(wavelength_nm), NARROW_FWHM_NM))


def air_and_ozone_depth(results: Results, rows: Ints | slice = slice(None)) -> Floats:
    """Return the optical depth of Rayleigh scattering and ozone together, by observation and channel."""
    ozone = np.outer(results["ozone_du"][rows], _ozone_per_du(results.wavelength_nm))
    return np.asarray(rayleigh_depth(results, np.array(results.wavelength_nm), rows) + ozone)


def depth_in_band(results: Results, wavelength_nm: float, fwhm_nm: float) -> Floats:
    """Return, by observation, the optical depth of Rayleigh scattering, ozone and NO2 together in one band."""
    centre, width = np.array([wavelength_nm]), np.array([fwhm_nm])
    return (
        rayleigh_depth(results, centre)[:, 0]
        + results["ozone_du"] * gases.ozone_per_du(centre, width)
        + results["no2_du"] * gases.no2_per_du(centre, width)
    )
