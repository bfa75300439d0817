"""Calibration against a reference that saw the same sky (Garrido et al. 2021, eq. 8, with r² added)."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from aodstream.arrays import Floats, Mask, median, spread
from aodstream.calibration.estimate import Estimate, outliers
from aodstream.calibration.molecules import depth_in_band
from aodstream.model.results import Results
from aodstream.model.series import Spectra
from aodstream.model.times import DAY_S
from aodstream.physics import spectra

# All of these are assumed.
MIN_PAIRS = 20
MIN_SPAN = 1.0  # the range of air mass that is needed to tell the wavelength from V0
WAVELENGTH_RANGE = 0.08  # a fitted wavelength may depart from the one in use by this share
REFERENCE_UNCERTAINTY = 0.005  # relative, of the reference's own V0
LEAST_LOSS_SCALE = 0.005  # of ln V0: the Cauchy loss discounts the residuals beyond this, or beyond the noise
MOST_OUTLIERS = 0.3  # as a share of the pairs: with more, the response is erratic


class Pairs(NamedTuple):
    """One channel's clear observations, each beside the reference's spectrum."""

    results: Results
    column: int  # of that channel in the results
    v0: float  # with which its AOD was computed
    reference: Spectra  # with a row for each observation


def transfer(pairs: Pairs, fwhm_nm: float, fit_wavelength: bool, noise: float) -> Estimate:
    """Return the V0 with which a channel gives the reference's AOD, and if asked, the wavelength that fits best.

    Each pair gives ln V0 = ln V0′ − m (τ − τ_reference), where V0′ is the one in use and τ is the total optical depth.
    An error in the wavelength makes that vary with m, so the fitted wavelength is the one at which it varies least.
    `noise` is the relative scatter of the instrument's signal.
    """
    results, nm = pairs.results, pairs.results.wavelength_nm[pairs.column]
    if not len(results):
        return Estimate(refusal="no clear observation within five minutes of the reference")
    mass, total = results["air_mass"], results["aod"][:, pairs.column] + depth_in_band(results, nm, fwhm_nm)

    def ln_v0_at(trial_nm: float) -> Floats:
        aerosol = spectra.interpolate(pairs.reference.aod, pairs.reference.wavelength_nm, trial_nm)
        expected = aerosol + depth_in_band(results, trial_nm, fwhm_nm)
        ln_v0: Floats = np.log(pairs.v0) - mass * (total - expected)
        return ln_v0

    ln_v0 = ln_v0_at(nm)
    is_paired = ~np.isnan(ln_v0)
    if not is_paired.any():
        return Estimate(refusal=f"the reference has no wavelength near {nm:.0f} nm")
    if is_paired.sum() < MIN_PAIRS:
        return Estimate(refusal=f"{is_paired.sum()} pairs with the reference, and it needs {MIN_PAIRS}")
    if fit_wavelength:
        if np.ptp(np.quantile(mass[is_paired], [0.05, 0.95])) < MIN_SPAN:
            return Estimate(refusal="too little range of air mass to fit the wavelength")
        solution = least_squares(
            lambda x: np.nan_to_num(ln_v0_at(x[1]) - x[0]),
            [median(ln_v0), nm],
            bounds=([-np.inf, nm * (1 - WAVELENGTH_RANGE)], [np.inf, nm * (1 + WAVELENGTH_RANGE)]),
            loss="cauchy",
            f_scale=max(noise, LEAST_LOSS_SCALE),
            x_scale=[0.01, 1],
        )
        if abs(solution.x[1] / nm - 1) > 0.99 * WAVELENGTH_RANGE:
            return Estimate(refusal=f"no wavelength within {WAVELENGTH_RANGE:.0%} of {nm:.0f} nm fits")
        nm = round(float(solution.x[1]), 1)
        ln_v0 = ln_v0_at(nm)

    # An error in AOD is magnified by the air mass, so the half of the pairs with the higher Sun gives V0.
    deciding = is_paired if fit_wavelength else mass <= np.median(mass[is_paired])
    estimate = from_single_values(pairs.reference.time[is_paired], ln_v0[is_paired], deciding[is_paired], noise)
    return replace(estimate, wavelength_nm=nm if fit_wavelength else None)


def erratic_scatter(noise: float) -> float:
    """Return the scatter of ln V0 beyond which a response is too erratic to calibrate. The figures are assumed."""
    return max(0.05, 5 * noise)


def from_single_values(time: Floats, ln_v0: Floats, deciding: Mask, noise: float) -> Estimate:
    """Combine the values of ln V0 that single pairs give. V0 is the median of the `deciding` ones.

    The uncertainty comes from all pairs. It holds the scatter between days, the standard error, and the reference's
    own.
    """
    scatter, stray = spread(ln_v0), outliers(ln_v0)
    days = time // DAY_S
    daily = np.array([median(ln_v0[days == day]) for day in np.unique(days)])
    between = spread(daily) if len(daily) > 2 else scatter
    erratic = scatter > erratic_scatter(noise) or stray.mean() > MOST_OUTLIERS
    return Estimate(
        float(np.exp(median(ln_v0[deciding]))),
        100 * float(np.linalg.norm([between, scatter / np.sqrt(len(daily)), REFERENCE_UNCERTAINTY])),
        basis=f"{len(time)} pairs on {len(daily)} days; scatter {100 * scatter:.1f} %; {stray.sum()} outliers",
        refusal="its response is too erratic" if erratic else "",
        points=(time, np.exp(ln_v0)),
    )
