"""The AOD's own course through the day. A loss L adds L / m to AOD: a hump at noon, which aerosol seldom makes.

This is a Langley plot that knows how aerosol wanders. Each channel is fitted with a constant and a term in 1 / m. The
errors of those terms have the spectrum of the day's wandering: that of a fine and a coarse mode in proportion to their
amounts, corrected by what the day itself shows. So a city's daily cycle in the fine mode hides no dirt.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from aodstream.arrays import Floats, Ints, filled
from aodstream.health.day import BINS_PER_HOUR, Day
from aodstream.health.witnesses import shape
from aodstream.health.witnesses.witness import DAILY_SHARE, Estimate, Witness, outer, own_error
from aodstream.model.times import HOUR_S

# Tuned on AERONET skies. A pair is for the coarse and the fine mode, as shares of the mode's amount.
MEMORY_S = 6 * HOUR_S  # of the aerosol's wandering
FLICKER = 0.2  # the share of the wandering that changes from one quarter-hour to the next
WANDER = np.array([0.17, 0.22])  # within a day
HUMP = np.array([0.09, 0.08])  # the loss that one day's aerosol may feign however smooth its course is
CYCLE = np.array([0.02, 0.1])  # and that the site's daily cycle may feign on every day alike
OWN_BIAS = 1.4  # times a channel's own error: AERONET's field instruments are calibrated to 1 %, and 2 % in the UV
CLEANEST = 0.02  # is added to a mode's amount, since even clean air varies
PRIOR_POINTS = 4  # the wandering that is assumed weighs as much as so many of the day's own quarter-hours
CHANGE_SHARE = 0.3  # of the change from the day's start to its end: a plume that arrives feigns half a hump
LOW_QUANTILE = 0.3  # a mode's amount is taken from the cleaner part of the day, which a loss raises least


class Course(NamedTuple):
    """The quarter-hours of clear sky in which all the day's usual channels measured."""

    used: Ints  # among the day's quarter-hours of clear sky
    columns: Ints  # the usual channels
    air_mass: Floats
    aod: Floats  # by quarter-hour and usual channel
    precision: Floats  # between quarter-hours: the inverse correlation of the wandering
    amounts: Floats  # by mode
    spectra: Floats  # by mode, and between usual channels: the covariance of AOD for a change of 1 in that mode
    own_error: Floats

    def covariance(self, shares: Floats) -> Floats:
        """Return the covariance between channels, if each mode varies by this share of its amount."""
        return np.asarray(np.tensordot((shares[-len(self.amounts) :] * self.amounts) ** 2, self.spectra, 1))

    def fit(self, losses: Floats) -> tuple[Floats, Floats]:
        """Fit some courses of loss together, which are by quarter-hour, by generalised least squares.

        Return the first one's size in each channel, and the covariance of those sizes.
        """
        design = np.column_stack([np.ones(len(self.used)), losses / self.air_mass[:, None]])
        pull = design.T @ self.precision
        unscaled = np.linalg.inv(pull @ design + 1e-6 * np.eye(len(pull)))  # a course may be absent today
        sizes = unscaled @ pull @ self.aod
        residual, daily = self.aod - design @ sizes, np.diag((DAILY_SHARE * self.own_error) ** 2)
        scatter = PRIOR_POINTS * (self.covariance(WANDER) + daily) + residual.T @ self.precision @ residual
        wander = scatter / (PRIOR_POINTS + len(residual) - len(sizes))
        change = outer(CHANGE_SHARE * (residual[-1] - residual[0]))
        return sizes[1], unscaled[1, 1] * wander + self.covariance(HUMP) + change + daily


@lru_cache(maxsize=1)
def course(day: Day) -> Course | None:
    """Return the course of a day that has closed, if it had an hour of clear sky."""
    sky, spectrum = day.clear_sky, shape.fit(day)
    if sky is None or spectrum is None or not day.closed or day.instrument.broadband:
        return None
    present = ~np.isnan(sky.aod)
    columns = np.flatnonzero(2 * present.sum(axis=0) > len(present))
    used = np.flatnonzero(present[:, columns].all(axis=1))
    if len(used) < BINS_PER_HOUR or not len(columns):
        return None
    amounts = np.sort(filled(sky.aod[used]) @ spectrum.weights[used].mean(axis=0).T, axis=0)
    apart_s = np.abs(sky.start[used, None] - sky.start[used])
    return Course(
        used=used,
        columns=columns,
        air_mass=sky.air_mass[used],
        aod=sky.aod[np.ix_(used, columns)],
        precision=np.linalg.inv(np.exp(-apart_s / MEMORY_S) + FLICKER**2 * np.eye(len(used))).astype(float),
        amounts=np.maximum(amounts[int(LOW_QUANTILE * len(used))], 0) + CLEANEST,
        spectra=(outer(spectrum.modes.shapes.T) + spectrum.modes.covariances)[:, columns][:, :, columns],
        own_error=own_error(day)[columns],
    )


def estimate(day: Day) -> Estimate | None:
    """Return the loss that the day's course shows, in one row for the whole day."""
    if (found := course(day)) is None:
        return None
    sizes, covariance = found.fit(np.ones((len(found.used), 1)))
    count, pairs = len(day.results.channels), np.ix_(found.columns, found.columns)
    (loss, sigma), (precision, bias) = np.full((2, count), np.nan), np.zeros((2, count, count))
    loss[found.columns], sigma[found.columns] = sizes, np.sqrt(covariance.diagonal())
    precision[pairs], bias[pairs] = (
        np.linalg.inv(covariance),
        found.covariance(CYCLE) + np.diag((OWN_BIAS * found.own_error) ** 2),
    )
    return Estimate(loss[None], sigma[None], precision[None], bias)


WITNESS = Witness("history", "the course of its AOD through the day", estimate)
