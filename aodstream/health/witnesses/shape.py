"""The `shape` witness: the shape of the AOD spectrum.

Aerosol is modelled as a fine and a coarse mode, and what those cannot fit is taken for a loss. So this witness is blind
to a loss that is equal in all channels, or that falls smoothly with wavelength.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from aodstream.arrays import Floats, filled
from aodstream.health.day import Day, once_a_day
from aodstream.health.witnesses.witness import (
    DAILY_SHARE,
    FILM_AT_NM,
    Estimate,
    Witness,
    diagonal,
    outer,
    own_error,
)
from aodstream.physics import spectra
from aodstream.retrieval import uncertainty
from aodstream.screening.channels import twins

# Published (O'Neill 2003): the fine mode's exponent at 500 nm, from aged smoke and fog to fresh pollution.
FINE_EXPONENTS = np.linspace(0.8, 2.6, 10)
AOD_BIAS = 0.001  # tuned on AERONET skies: a channel's lasting error in AOD, from all causes that are no loss

# Assumed.
FINE_CURVATURES = (0.3, 0.8, 1.3)  # multiples of O'Neill's curvature for each exponent
# The exponent and curvature of sea salt, dust, fine dust, and the large droplets of volcanic haze, at COARSE_AT_NM.
COARSE_SHAPES, COARSE_AT_NM = ((-0.3, 0), (0, 0), (0, 0), (0.3, 0), (0.6, 0.8)), 870
# Real spectra depart from two modes by these shares of the AOD: a smooth part, which is correlated over SMOOTH_WIDTH
# in ln λ, and a rough part, which is independent between channels.
SMOOTH_SHARE, SMOOTH_WIDTH, ROUGH_SHARE = 0.04, 0.4, 0.01
WAVELENGTH_ERROR_NM = 0.5  # the error of a filter's wavelength, which changes its Rayleigh depth by 4 Δλ/λ
AOD_ERROR = 0.001  # the error in AOD from gases that are not accounted for
UNKNOWN_VARIANCE = 1e4  # a variance so large that the value counts for nothing
FILM_SIZE = 1  # an error of this size, with a film's spectrum, is added to make the witness blind to a film
TWO_MODES_SPAN = 1.3  # over a smaller ratio of wavelengths, the modes cannot be told apart


class Modes(NamedTuple):
    """The spectra of the coarse and the fine mode, or of one mode if the channels span too few wavelengths."""

    shapes: Floats  # by channel and mode: the mean relative AOD
    covariances: Floats  # by mode: the covariance of its shape between channels


class Fit(NamedTuple):
    """The modes' fit to each quarter-hour of clear sky."""

    modes: Modes
    weights: Floats  # by mode and channel: they turn a spectrum into the modes' amounts
    estimate: Estimate


@lru_cache(maxsize=256)
def _modes(wavelength_nm: tuple[float, ...]) -> Modes:
    """Return each mode's mean spectrum and its covariance, over a family of plausible exponents and curvatures."""
    x, alpha = np.log(np.array(wavelength_nm) / 500), FINE_EXPONENTS[:, None]
    bend = spectra.fine_mode_curvature(alpha) * x**2 / 2
    fine = np.concatenate([np.exp(-alpha * x - share * bend) for share in FINE_CURVATURES])
    far = x - np.log(COARSE_AT_NM / 500)
    coarse = np.array([np.exp(-alpha * far - curvature * far**2 / 2) for alpha, curvature in COARSE_SHAPES])
    families = [coarse, fine]
    if np.ptp(x) < np.log(TWO_MODES_SPAN):
        both = np.concatenate(families)
        families = [both / both.mean(axis=1, keepdims=True)]
    shapes = np.array([family.mean(axis=0) for family in families])
    smooth = SMOOTH_SHARE**2 * np.exp(-((x[:, None] - x) ** 2) / (2 * SMOOTH_WIDTH**2))
    unmodelled = smooth + ROUGH_SHARE**2 * np.eye(len(x))
    spread = np.array([outer(family - shape).mean(axis=0) for family, shape in zip(families, shapes, strict=True)])
    return Modes(shapes.T, spread + unmodelled * outer(shapes))


def _molecular_covariance(day: Day) -> Floats:
    """Return the covariance of AOD that the pressure, the gases and the filters' wavelengths leave."""
    optics, columns, row = day.optics, day.results.columns, len(day.results) // 2
    ozone_du = columns["ozone_du"][row] * uncertainty.OZONE[columns["ozone_source"][row]]
    no2_du = columns["no2_du"][row] * uncertainty.NO2[columns["no2_source"][row]]
    rayleigh = day.rayleigh * uncertainty.relative_pressure(columns["pressure_source"][row], columns["altitude_m"][row])
    errors = np.array(
        [rayleigh, ozone_du * optics.ozone_per_du[optics.aerosol], no2_du * optics.no2_per_du[optics.aerosol]]
    )
    independent = AOD_ERROR**2 + (4 * day.rayleigh * WAVELENGTH_ERROR_NM / day.wavelength_nm) ** 2
    return np.asarray(errors.T @ errors + np.diag(independent))


@once_a_day
def fit(day: Day) -> Fit | None:
    """Fit the modes' amounts to each clear quarter-hour's m × AOD, by generalised least squares.

    An ordinary fit first gives rough amounts, which set the errors' covariance C. With S the modes' shapes, the weights
    are (Sᵀ C⁻¹ S)⁻¹ Sᵀ C⁻¹. The residual is the loss, and its precision is C⁻¹ − C⁻¹ S × weights.
    """
    sky = day.clear_sky
    if sky is None:
        return None
    modes, mass = _modes(day.results.wavelength_nm), sky.air_mass[:, None]
    shapes, covariances = modes
    present, slant, calibration = ~np.isnan(sky.aod), filled(mass * sky.aod), own_error(day)
    seen = present[:, :, None] * shapes
    ridge = np.eye(shapes.shape[1]) / UNKNOWN_VARIANCE  # for a quarter-hour with fewer channels than modes
    amounts = np.linalg.solve(shapes.T @ seen + ridge, (slant @ shapes)[:, :, None])[:, :, 0]
    covariance = (amounts**2 @ covariances.reshape(len(covariances), -1)).reshape(-1, *covariances.shape[1:])
    covariance += mass[:, :, None] ** 2 * _molecular_covariance(day)
    covariance += diagonal(np.where(present, (DAILY_SHARE * calibration) ** 2, UNKNOWN_VARIANCE**2))
    inverse = np.linalg.inv(covariance)
    pull = shapes.T @ inverse
    weights = np.asarray(np.linalg.solve(pull @ shapes + ridge, pull), float)
    precision = inverse - pull.transpose(0, 2, 1) @ weights
    residual = slant - (shapes @ (weights @ slant[:, :, None]))[:, :, 0]
    sigma = np.maximum(np.einsum("bii->bi", precision), 1 / UNKNOWN_VARIANCE) ** -0.5
    bias = np.diag(calibration**2 + (AOD_BIAS * mass.min()) ** 2)
    return Fit(modes, weights, Estimate(np.where(present, residual, np.nan), sigma, precision, bias))


def estimate(day: Day, *, with_film: bool = False) -> Estimate | None:
    """Return the loss that the modes leave unexplained, or None unless there are more wavelengths than modes.

    A loss with a film's spectrum is discounted, unless `with_film` is set.
    """
    distinct = len(day.results.channels) - sum(len(group) - 1 for group in twins(day.instrument))
    fitted = fit(day)
    if fitted is None or distinct <= fitted.modes.shapes.shape[1]:
        return None
    if with_film:
        return fitted.estimate
    # A film differs too little from the two modes for this witness to be trusted to name one.
    precision, film = fitted.estimate.precision, FILM_AT_NM / day.wavelength_nm
    pull = precision @ film
    return fitted.estimate._replace(precision=precision - outer(pull) / (pull @ film + FILM_SIZE**-2)[:, None, None])


WITNESS = Witness("shape", "the spectrum of the other channels", estimate)
