"""Which channels leave the family of spectra that aerosol can have.

The family is any mixture of a fine and a coarse mode. Its second moments, a little smooth freedom and each
channel's own calibration error make a Gaussian model of one spectrum. The smallest set of channels whose
removal makes the rest likely is the suspect, and generalised least squares gives its error.
"""

from functools import lru_cache
from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np

from aodstream.arrays import Floats, Ints, Mask, filled, median
from aodstream.physics import spectra

MIN_WAVELENGTHS = 4
MAX_SUBSETS = 300
EVIDENCE = 7  # the drop in χ² that each suspect channel must earn
GAIN_PENALTY = 3  # optics lose light far more often than they gain it
SMOOTH_FREEDOM = 0.04
OWN_FREEDOM = 0.015  # of AOD: an inexact wavelength
GAS_ERROR = 0.0015


class ShapeFit(NamedTuple):
    """By bin and channel, in ln(response)."""

    response: Floats
    sigma: Floats
    quirk: Floats  # the likeliest error of each channel by itself: without these, the spectrum is aerosol's
    precision: Floats  # by bin, the inverse covariance of m × AOD


@lru_cache(maxsize=256)
def _family(wavelength_nm: tuple[float, ...]) -> tuple[Floats, Floats]:
    """The typical spectrum, and the second moments of all, for an AOD of 1 at 600 nm."""
    x = np.log(np.array([*wavelength_nm, 600]) / 500)
    alpha = np.linspace(0.7, 2.7, 9)[:, None]
    bend = spectra.fine_mode_curvature(alpha)
    fine = np.concatenate([np.exp(-alpha * x - share * bend * x**2 / 2) for share in (0.3, 0.8, 1.3)])
    coarse = np.exp(-np.array([[-0.3], [0.0], [0.4]]) * x)
    fine, coarse = (mode[:, :-1] / mode[:, -1:] for mode in (fine, coarse))
    shares = np.linspace(0, 1, 5)[:, None, None, None]
    members = (shares * fine[:, None] + (1 - shares) * coarse).reshape(-1, len(wavelength_nm))
    typical = members.mean(axis=0)
    smooth = np.exp(-((x[:-1, None] - x[:-1]) ** 2) / (2 * 0.4**2))
    freedom = (SMOOTH_FREEDOM**2 * smooth + OWN_FREEDOM**2 * np.eye(len(typical))) * np.outer(typical, typical)
    return typical, members.T @ members / len(members) + freedom


@lru_cache(maxsize=64)
def _subsets(channels: int, size: int) -> Ints:
    return np.array(list(combinations(range(channels), size)))


def _suspects(precision: Floats, slant: Floats, present: Mask) -> Mask:
    """By bin, the set of channels that best explains the misfit, if any earns its place."""
    bins, channels = slant.shape
    pull = np.einsum("bij,bj->bi", precision, slant)
    misfit = (pull * slant).sum(axis=1)
    suspect, best = np.zeros((bins, channels), bool), np.zeros(bins)
    most = (present.sum(axis=1) - 1) // 2
    for size in range(1, 5):
        # No larger set can do better than explain the whole misfit.
        rows = np.flatnonzero((misfit - EVIDENCE * size > best + 2) & (most >= size))
        if not len(rows) or comb(channels, size) > MAX_SUBSETS:
            break
        sets = _subsets(channels, size)
        pulls = pull[rows][:, sets]
        excess = np.linalg.solve(precision[rows][:, sets[:, :, None], sets[:, None, :]], pulls[..., None])[..., 0]
        score = (excess * pulls).sum(axis=2) - EVIDENCE * size - GAIN_PENALTY * (excess < 0).sum(axis=2)
        winner, top = score.argmax(axis=1), score.max(axis=1)
        better = top > best[rows]
        best[rows[better]] = top[better]
        suspect[rows[better]] = False
        suspect[rows[better][:, None], sets[winner[better]]] = True
    return suspect


def _blame_the_majority(response: Floats, suspect: Mask, slant: Floats, wavelength_nm: Floats) -> Floats:
    """Channels that all seem to gain alike, one of them over its twin, are the ones still clean.

    A web in a Cimel's silicon tube takes eight channels, and looks like coarse aerosol but for the other two.
    """
    twins = [column for group in spectra.twin_groups(wavelength_nm) for column in group]
    gains = np.where(suspect, response, np.nan)
    least, most = np.fmin.reduce(gains, axis=1), np.fmax.reduce(gains, axis=1)
    physical = ~(suspect & (slant < 0)).any(axis=1)
    clean = (least > 0.5 * most) & (least > 0) & (suspect.sum(axis=1) > 1) & suspect[:, twins].any(axis=1) & physical
    return np.where(clean[:, None], np.where(suspect, 0, -median(gains, axis=1)[:, None]), response)


def fit_shape(aod: Floats, air_mass: Floats, wavelength_nm: tuple[float, ...], limit: float) -> ShapeFit | None:
    """`limit` is the calibration error that counts as drift. None for an instrument with too few colours."""
    wavelength = np.array(wavelength_nm)
    if len(set((np.log(wavelength) / 0.06).round().tolist())) < MIN_WAVELENGTHS:
        return None
    typical, moments = _family(wavelength_nm)
    present = ~np.isnan(aod)
    present &= present.sum(axis=1, keepdims=True) >= MIN_WAVELENGTHS
    mass = filled(air_mass, 1)
    slant = np.where(present, mass * aod, 0)
    level = np.fmax(median(mass * aod / typical, axis=1), 0.01)
    own = np.where(present, (0.6 * limit) ** 2 + (GAS_ERROR * mass * typical) ** 2, 1e4)
    identity = np.eye(len(typical))
    covariance = level[:, None, None] ** 2 * moments + own[:, :, None] * identity
    precision = np.linalg.inv(covariance)
    suspect = _suspects(precision, slant, present)

    # Each channel against what the trusted others predict for it.
    trusted = np.linalg.inv(covariance + 1e4 * suspect[:, :, None] * identity) if suspect.any() else precision
    weight = np.einsum("bii->bi", trusted)
    excess = np.einsum("bij,bj->bi", trusted, slant) / weight
    sigma = np.sqrt(np.maximum(1 / weight - 1e4 * suspect, 0))
    response = _blame_the_majority(-excess, suspect, slant, wavelength) if suspect.any() else -excess
    # Beside a suspect, or with none, a channel is taken as sound: its residual only shows how sound.
    sound = ~suspect & (response == -excess)
    response = np.where(sound, np.clip(response, -2 * sigma, 2 * sigma), response)
    quirk = np.where(sound, -own * weight * excess, response)
    return ShapeFit(np.where(present, response, np.nan), sigma, np.where(present, quirk, np.nan), precision)
