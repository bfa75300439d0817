"""Absorption by O3, NO2, water vapour, CO2 and CH4, and the gas columns that are assumed when none is measured."""

from typing import NamedTuple

import numpy as np

from aodstream.arrays import Floats, Ints, Mask
from aodstream.physics import gas_tables

DU_PER_MOL_M2 = 2241.5  # published: Avogadro's number over the molecules in a Dobson unit
YEAR_S = 365.2425 * 86_400
CLIMATOLOGICAL_NO2_DU = 0.2  # assumed: the stratosphere and a lightly polluted troposphere

# Assumed: the edges of the bands of water vapour and oxygen. No term here corrects for those, so they give no AOD.
GAS_BANDS_NM = (
    (585, 600), (625, 634), (644, 660), (685, 745), (757, 773), (785, 850), (888, 1005), (1065, 1550), (1680, 1700),
)  # fmt: skip

_OFFSETS = np.linspace(-1.5, 1.5, 61)  # from a band's centre, in units of its FWHM
_GAUSSIAN = np.exp(-4 * np.log(2) * _OFFSETS**2)


def _band_mean(table: Floats, wavelength_nm: Floats, fwhm_nm: Floats) -> Floats:
    samples = wavelength_nm[:, None] + fwhm_nm[:, None] * _OFFSETS
    values = np.interp(samples, gas_tables.WAVELENGTH_NM[: len(table)], table, right=0)
    return np.asarray(values @ _GAUSSIAN / _GAUSSIAN.sum())


def ozone_per_du(wavelength_nm: Floats, fwhm_nm: Floats) -> Floats:
    """Return the optical depth of one Dobson unit of O3 at 223 K, averaged over a Gaussian band."""
    return _band_mean(gas_tables.OZONE_PER_DU, wavelength_nm, fwhm_nm)


def no2_per_du(wavelength_nm: Floats, fwhm_nm: Floats) -> Floats:
    """Return the optical depth of one Dobson unit of NO2 at 294 K, averaged over a Gaussian band."""
    return _band_mean(gas_tables.NO2_PER_DU, wavelength_nm, fwhm_nm)


class InfraredTerms(NamedTuple):
    """The gases' optical depths in an infrared window. Water's is a straight line in the precipitable water."""

    water_per_cm: float = 0.0
    water_offset: float = 0.0
    co2_and_ch4: float = 0.0  # at 1013.25 hPa


def infrared_terms(wavelength_nm: float) -> InfraredTerms:
    """Return AERONET Version 3's gas terms for the windows at 1020 and 1640 nm, and zeros at any other wavelength."""
    if 1005 <= wavelength_nm <= 1065:
        return InfraredTerms(0.002259, 0.000426)
    if 1550 <= wavelength_nm <= 1680:
        return InfraredTerms(0.001925, -0.000033, 0.01337)
    return InfraredTerms()


def in_gas_band(wavelength_nm: Floats) -> Mask:
    """Tell which wavelengths lie in a band of water vapour or oxygen."""
    return np.asarray(np.any([(wavelength_nm > low) & (wavelength_nm < high) for low, high in GAS_BANDS_NM], axis=0))


def climatological_ozone_du(times: Floats, latitude: Floats | float) -> Floats:
    """Return the zonal monthly mean of ozone (Fortuin and Kelder 1998), interpolated in latitude and season."""
    # The table has a column every 10° from 80° S to 80° N, and a row for the middle of each month.
    band, northward = np.divmod(np.minimum(np.maximum((latitude + 80) / 10, 0), 15.999), 1)
    month, onward = np.divmod((times / YEAR_S * 12 - 0.5) % 12, 1)
    south, earlier, table = band.astype(int), month.astype(int), gas_tables.OZONE_DU

    def in_month(row: Ints) -> Floats:
        return np.asarray(table[row % 12, south] * (1 - northward) + table[row % 12, south + 1] * northward)

    return np.asarray(in_month(earlier) * (1 - onward) + in_month(earlier + 1) * onward)


def climatological_water_cm(latitude: Floats | float, altitude_m: Floats | float) -> Floats:
    """Return a rough annual mean of precipitable water.

    Its figures are assumed: 4.3 cm at the equator and 0.4 cm at the poles, falling with a scale height of 2 km.
    """
    return np.asarray((0.4 + 3.9 * np.cos(np.radians(latitude)) ** 3.5) * np.exp(-altitude_m / 2000))


def vapour_pressure_hpa(temperature_c: Floats, relative_humidity_pct: Floats) -> Floats:
    """Return the pressure of water vapour, by Magnus's formula with the WMO's constants."""
    return relative_humidity_pct / 100 * 6.112 * np.exp(17.62 * temperature_c / (243.12 + temperature_c))
