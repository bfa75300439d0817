"""Calibration against a reference that saw the same sky (Garrido et al. 2021, eq. 8, with r² added)."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from aodstream.arrays import Floats, Mask, median, spread
from aodstream.calibration.estimate import Estimate, outliers
from aodstream.model.series import Spectra
from aodstream.model.times import DAY_S
from aodstream.physics import air, gases, spectra

MIN_PAIRS = 20
MIN_SPAN = 1.0  # of air mass, to tell the wavelength from V0
WAVELENGTH_RANGE = 0.08
REFERENCE_UNCERTAINTY = 0.005


class Pairs(NamedTuple):
    """One channel's clear observations, each beside the reference's spectrum."""

    air_mass: Floats
    aod: Floats
    v0: float  # with which `aod` was computed
    wavelength_nm: float  # likewise
    air_column_cm2: Floats
    ozone_du: Floats
    no2_du: Floats
    reference: Spectra


def _molecular(pairs: Pairs, wavelength_nm: float, fwhm_nm: float) -> Floats:
    centre, width = np.array([wavelength_nm]), np.array([fwhm_nm])
    return (
        pairs.air_column_cm2 * air.rayleigh_cross_section_cm2(centre)
        + pairs.ozone_du * gases.ozone_per_du(centre, width)
        + pairs.no2_du * gases.no2_per_du(centre, width)
    )


def transfer(pairs: Pairs, fwhm_nm: float, fit_wavelength: bool, noise: float) -> Estimate:
    if not len(pairs.aod):
        return Estimate(refusal="no clear observation within five minutes of the reference")
    total = pairs.aod + _molecular(pairs, pairs.wavelength_nm, fwhm_nm)

    def ln_v0_at(nm: float) -> Floats:
        aerosol = spectra.interpolate(pairs.reference.aod, pairs.reference.wavelength_nm, nm)
        expected = aerosol + _molecular(pairs, nm, fwhm_nm)
        ln_v0: Floats = np.log(pairs.v0) - pairs.air_mass * (total - expected)
        return ln_v0

    nm = pairs.wavelength_nm
    ln_v0 = ln_v0_at(nm)
    known = ~np.isnan(ln_v0)
    if not known.any():
        return Estimate(refusal=f"the reference has no wavelength near {nm:.0f} nm")
    if known.sum() < MIN_PAIRS:
        return Estimate(refusal=f"{known.sum()} pairs with the reference, and it needs {MIN_PAIRS}")
    if fit_wavelength:
        if np.ptp(np.quantile(pairs.air_mass[known], [0.05, 0.95])) < MIN_SPAN:
            return Estimate(refusal="too little range of air mass to fit the wavelength")
        solution = least_squares(
            lambda x: np.nan_to_num(ln_v0_at(x[1]) - x[0]),
            [median(ln_v0), nm],
            bounds=([-np.inf, nm * (1 - WAVELENGTH_RANGE)], [np.inf, nm * (1 + WAVELENGTH_RANGE)]),
            loss="cauchy",
            f_scale=max(noise, 0.005),
            x_scale=[0.01, 1],
        )
        if abs(solution.x[1] / nm - 1) > 0.99 * WAVELENGTH_RANGE:
            return Estimate(refusal=f"no wavelength within {WAVELENGTH_RANGE:.0%} of {nm:.0f} nm fits")
        nm = round(float(solution.x[1]), 1)
        ln_v0 = ln_v0_at(nm)

    # An error in AOD is magnified by the air mass, so the higher half of the Sun's range decides.
    deciding = known if fit_wavelength else pairs.air_mass <= np.median(pairs.air_mass[known])
    found = from_single_values(pairs.reference.time[known], ln_v0[known], deciding[known], noise)
    return replace(found, wavelength_nm=nm if fit_wavelength else None)


def erratic_scatter(noise: float) -> float:
    """Return the scatter of ln V0 beyond which a response is too erratic to calibrate. The figures are assumed."""
    return max(0.05, 5 * noise)


def from_single_values(time: Floats, ln_v0: Floats, deciding: Mask, noise: float) -> Estimate:
    """Each pair with the reference gives a V0. The `deciding` ones give the value, and all its uncertainty."""
    scatter, stray = spread(ln_v0), outliers(ln_v0)
    days = time // DAY_S
    daily = np.array([median(ln_v0[days == day]) for day in np.unique(days)])
    between = spread(daily) if len(daily) > 2 else scatter
    erratic = scatter > erratic_scatter(noise) or stray.mean() > 0.3
    return Estimate(
        float(np.exp(median(ln_v0[deciding]))),
        100 * float(np.linalg.norm([between, scatter / np.sqrt(len(daily)), REFERENCE_UNCERTAINTY])),
        basis=f"{len(time)} pairs on {len(daily)} days; scatter {100 * scatter:.1f} %; {stray.sum()} outliers",
        refusal="its response is too erratic" if erratic else "",
        points=(time, np.exp(ln_v0)),
    )
