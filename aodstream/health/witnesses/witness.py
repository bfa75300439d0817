"""What a witness returns."""

from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import GetPydanticSchema
from pydantic_core import core_schema

from aodstream.arrays import Floats, filled
from aodstream.health.day import Day

UNKNOWN_VARIANCE = 1e4  # of a value that is missing
UV_FROM_NM = 500  # below it, a channel's own errors grow as 1/λ²: AERONET states 0.01 in the visible and 0.02 in the UV
INGAAS_FROM_NM, INGAAS_FACTOR = 1100, 2  # there, water, CO2 and CH4 absorb
DAILY_SHARE = 0.4  # of a channel's own error: what changes from day to day, as with temperature

# An array in stored state, which is nested lists in JSON.
Stored = Annotated[
    Floats,
    GetPydanticSchema(
        lambda _, handler: core_schema.no_info_after_validator_function(
            lambda lists: np.array(lists, float),
            handler(list[Any]),
            serialization=core_schema.plain_serializer_function_ser_schema(np.ndarray.tolist),
        )
    ),
]


class Estimate(NamedTuple):
    """By quarter-hour of clear sky, or in one row for the whole day; then by channel."""

    loss: Floats  # NaN where the witness has nothing to say
    sigma: Floats
    precision: Floats  # the inverse covariance of each row. It is zero for any pattern that the witness is blind to
    bias: Floats  # between channels: the covariance of the error that it may make alike on every day
    cycle: Floats | float = 0  # and of what a site's daily cycle may add to that, however steady its days


class Witness(NamedTuple):
    name: str
    description: str
    estimate: Callable[[Day], Estimate | None]
    whole_day: bool = False
    losses_only: bool = False  # a gain against it is as likely its own loss


def error_factor(wavelength_nm: Floats) -> Floats:
    """By how much a channel's errors exceed those in the visible."""
    return np.asarray(
        np.where(wavelength_nm > INGAAS_FROM_NM, INGAAS_FACTOR, np.maximum(UV_FROM_NM / wavelength_nm, 1) ** 2)
    )


def own_error(day: Day) -> Floats:
    """By channel: how far a sound channel strays from its calibration, one standard deviation."""
    error = day.instrument.drift_limit / 2
    if np.isnan(day.calibration.time).all():  # a lamp and a solar spectrum err by more, band by band
        error = max(error, day.instrument.calibration_uncertainty_pct / 100)
    return error * error_factor(day.wavelength_nm)


def diagonal(values: Floats) -> Floats:
    return values[..., None] * np.eye(values.shape[-1])


def outer(vectors: Floats) -> Floats:
    return vectors[..., :, None] * vectors[..., None, :]


def with_errors(loss: Floats, own: Floats, shared: Floats, bias: Floats) -> Estimate:
    """From an error of each channel's own, and one that moves all channels together."""
    weight, shared = np.where(np.isnan(loss), 0, own**-2), filled(shared)
    pull = weight * shared
    precision = diagonal(weight) - outer(pull) / (1 + (pull * shared).sum(axis=1))[:, None, None]  # Sherman-Morrison
    return Estimate(loss, np.hypot(own, shared), precision, bias)


def of_one_mode(loss: Floats, sigma: Floats, bias: float, shape: Floats, weights: Floats) -> Estimate:
    """From a witness that sees one weighted sum of the channels' losses, and would give it this spectral shape."""
    precision = np.where(np.isnan(loss), 0, filled(sigma, 1) ** -2)[:, None, None] * outer(weights)
    return Estimate(loss[:, None] * shape, sigma[:, None] * shape, precision, outer(bias * shape))


def without(score: Floats, information: Floats, channel: int) -> tuple[Floats, Floats]:
    """What evidence says of the other channels, whatever this one's loss was."""
    column = information[..., channel]
    share = column / np.maximum(column[..., channel, None], 1e-9)
    return score - share * score[..., channel, None], information - share[..., :, None] * column[..., None, :]
