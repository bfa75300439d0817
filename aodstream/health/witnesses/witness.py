"""The types that all witnesses share, the errors that they all allow for, and their matrix helpers."""

from collections.abc import Callable
from math import expm1, log1p
from typing import NamedTuple

import numpy as np

from aodstream.arrays import Floats, filled
from aodstream.health.day import BINS_PER_HOUR, Day, once_a_day

# Assumed: below this wavelength, errors grow as 1/λ². That matches AERONET's published uncertainty of 0.01 in the
# visible and 0.02 in the UV (Eck 1999).
ERRORS_GROW_BELOW_NM = 500
INGAAS_FROM_NM, INGAAS_FACTOR = 1100, 2  # assumed: beyond it, water, CO2 and CH4 absorb, and errors are twice as large
DAILY_SHARE = 0.4  # assumed: the share of a channel's own error that changes from day to day, as with temperature
FILM_AT_NM = 500  # assumed: a film's loss falls as 1/λ, and its size is the loss at this wavelength


class Estimate(NamedTuple):
    """One witness's losses, by quarter-hour of clear sky and by channel. An estimate for the whole day has one row."""

    loss: Floats  # NaN where the witness has nothing to say
    sigma: Floats  # its standard uncertainty
    precision: Floats  # the inverse covariance of each row. It is zero for any pattern that the witness is blind to
    bias: Floats  # between channels: the covariance of the error that the witness may make alike on every day


class Witness(NamedTuple):
    """One source of evidence about the response."""

    name: str  # in results and alerts
    description: str  # completes an alert's sentence "Against …"
    estimate: Callable[[Day], Estimate | None]
    losses_only: bool = False  # ignore a gain against this witness, which may just as well be the witness's own loss


def per_cent(loss: float, decimals: int = 1) -> float:
    """Return the change of response in per cent, 100 (e^−L − 1), for the loss L."""
    return round(100 * expm1(min(-loss, 10)), decimals)


def loss_of(change_pct: float) -> float:
    """Return the loss L = −ln(1 + change / 100) for a change of response in per cent."""
    return -log1p(max(change_pct, -99.9) / 100)


def error_factor(wavelength_nm: Floats) -> Floats:
    """Return how many times a channel's errors exceed those in the visible."""
    in_the_ultraviolet = np.maximum(ERRORS_GROW_BELOW_NM / wavelength_nm, 1) ** 2
    return np.asarray(np.where(wavelength_nm > INGAAS_FROM_NM, INGAAS_FACTOR, in_the_ultraviolet))


@once_a_day
def own_error(day: Day) -> Floats:
    """Return how far each sound channel strays from its calibration, as one standard deviation of its loss.

    That is half of the drift limit, or half of the calibration's uncertainty if that is larger. An instrument without a
    calibration block relies on a lamp and a solar spectrum, and errs by its whole `calibration_uncertainty_pct`.
    """
    factor = error_factor(day.wavelength_nm)
    usual = day.instrument.drift_limit / 2 * factor
    from_a_lamp = day.instrument.calibration_uncertainty_pct / 100 * factor
    return np.fmax(usual, from_a_lamp if np.isnan(day.calibration.time).all() else day.calibration.uncertainty / 2)


def diagonal(values: Floats) -> Floats:
    """Return a diagonal matrix for each row of values."""
    return values[..., None] * np.eye(values.shape[-1])


def outer(vectors: Floats) -> Floats:
    """Return each vector's outer product with itself."""
    return vectors[..., :, None] * vectors[..., None, :]


def matvec(matrices: Floats, vectors: Floats) -> Floats:
    """Return each matrix's product with the vector of the same row."""
    return np.asarray((matrices @ vectors[..., None])[..., 0])


def with_errors(loss: Floats, independent: Floats, shared: Floats, bias: Floats) -> Estimate:
    """Return an estimate of `loss`, given two standard errors of each value and the covariance `bias`.

    The `independent` errors d are uncorrelated, and the `shared` error s moves all channels together. So each
    quarter-hour's precision is the inverse of diag(d²) + s sᵀ.
    """
    weight, shared = np.where(np.isnan(loss), 0, independent**-2), filled(shared)
    pull = weight * shared
    precision = diagonal(weight) - outer(pull) / (1 + (pull * shared).sum(axis=1))[:, None, None]  # Sherman-Morrison
    return Estimate(loss, np.hypot(independent, shared), precision, bias)


def best_split(scores: Floats, precision: Floats) -> tuple[int, float]:
    """Return the quarter-hour at which two constant losses fit better than one, and the χ² that they save.

    `scores` and `precision` hold each quarter-hour's P L and P. This is one step of binary segmentation (Scott and
    Knott 1974). Each side needs an hour, so under two hours there is no split, and the result is (0, 0).
    """
    count, ridge = len(scores), np.eye(scores.shape[1])  # the ridge is a prior of 0 ± 1 on the loss
    if count < 2 * BINS_PER_HOUR:
        return 0, 0
    splits = np.arange(BINS_PER_HOUR, count - BINS_PER_HOUR + 1)
    score, information = scores.cumsum(axis=0), precision.cumsum(axis=0)
    score = np.concatenate([score[splits - 1], score[-1] - score[splits - 1], score[-1:]])
    information = np.concatenate([information[splits - 1], information[-1] - information[splits - 1], information[-1:]])
    explained = (score * np.linalg.solve(information + ridge, score[:, :, None])[:, :, 0]).sum(axis=1)
    gain = explained[:-1].reshape(2, -1).sum(axis=0) - explained[-1]
    return int(splits[gain.argmax()]), float(gain.max())
