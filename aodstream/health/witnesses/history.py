"""The `history` witness: the history of the AOD within one day.

A loss L adds L / m to AOD. That is a hump at noon, which aerosol seldom makes. So each channel is fitted with AOD = a +
L / m. This is a Langley regression, but one that allows for aerosol that wanders during the day.

The errors of L are correlated between channels, with the spectrum of that wandering. The prior spectrum is that of a
fine and a coarse mode in proportion to their amounts, and the day's own residuals update it. Therefore a city's daily
cycle in the fine mode does not hide dirt, whose spectrum differs.
"""

from typing import NamedTuple

import numpy as np

from aodstream.arrays import Floats, Ints, filled
from aodstream.health.day import BINS_PER_HOUR, Day, once_a_day
from aodstream.health.witnesses import shape
from aodstream.health.witnesses.witness import DAILY_SHARE, Estimate, Witness, outer, own_error
from aodstream.model.times import HOUR_S

# Tuned on AERONET skies. Each pair holds standard deviations for the coarse and the fine mode, as shares of its amount.
MEMORY_S = 6 * HOUR_S  # the correlation time of the aerosol's wandering
FLICKER = 0.2  # the share of the wandering that changes from one quarter-hour to the next
WANDER = np.array([0.17, 0.22])  # the wandering within a day
HUMP = np.array([0.09, 0.08])  # the loss that one day's aerosol may feign however smooth its course is
CYCLE = np.array([0.02, 0.1])  # the loss that the site's daily cycle may feign on every day alike
OWN_BIAS = 1.4  # a channel's bias, in units of `own_error`. AERONET calibrates to 1 %, and to 2 % in the UV
CLEANEST = 0.02  # is added to a mode's amount, since even clean air varies
PRIOR_POINTS = 4  # the prior wandering weighs as much as this many of the day's own quarter-hours
CHANGE_SHARE = 0.3  # an arriving plume feigns half a hump, so this share of the day's net change counts as an error
LOW_QUANTILE = 0.3  # a mode's amount is taken from the cleaner part of the day, which a loss raises least


class DayHistory(NamedTuple):
    """One day's AOD and the model of its wandering, ready to be fitted.

    It holds the *usual* channels, which measured in over half of the clear quarter-hours, and the quarter-hours in
    which all of those measured.
    """

    used: Ints  # the indices of those quarter-hours in `Day.clear_sky`
    columns: Ints  # the indices of the usual channels
    air_mass: Floats
    aod: Floats  # by quarter-hour and usual channel
    precision: Floats  # between quarter-hours: the inverse correlation of the wandering
    amounts: Floats  # each mode's AOD
    spectra: Floats  # by mode, and between usual channels: the covariance of AOD for a change of 1 in that mode
    own_error: Floats

    def covariance(self, shares: Floats) -> Floats:
        """Return the covariance of AOD between channels, if each mode's amount varies by its entry in `shares`."""
        return np.asarray(self.spectra.T @ (shares[-len(self.amounts) :] * self.amounts) ** 2)

    def fit(self, profiles: Floats) -> tuple[Floats, Floats]:
        """Fit AOD = a + Σ_k L_k f_k / m to each channel, by generalised least squares.

        Column k of `profiles` is f_k: the share of the loss L_k that is present in each quarter-hour. Return L_0 for
        each channel, and its covariance between channels.
        """
        design = np.column_stack([np.ones(len(self.used)), profiles / self.air_mass[:, None]])
        pull = design.T @ self.precision
        unscaled = np.linalg.inv(pull @ design + 1e-6 * np.eye(len(pull)))  # a profile may be zero all day
        sizes = unscaled @ pull @ self.aod
        residual, daily = self.aod - design @ sizes, np.diag((DAILY_SHARE * self.own_error) ** 2)
        scatter = PRIOR_POINTS * (self.covariance(WANDER) + daily) + residual.T @ self.precision @ residual
        wander = scatter / (PRIOR_POINTS + len(residual) - len(sizes))
        change = outer(CHANGE_SHARE * (residual[-1] - residual[0]))
        return sizes[1], unscaled[1, 1] * wander + self.covariance(HUMP) + change + daily


@once_a_day
def of_day(day: Day) -> DayHistory | None:
    """Return the `DayHistory` of a day that has closed, or None if it had less than an hour of clear sky."""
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
    return DayHistory(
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
    """Return the loss that the day's history of AOD shows, in one row for the whole day."""
    if (history := of_day(day)) is None:
        return None
    sizes, covariance = history.fit(np.ones((len(history.used), 1)))
    count, pairs = len(day.results.channels), np.ix_(history.columns, history.columns)
    (loss, sigma), (precision, bias) = np.full((2, count), np.nan), np.zeros((2, count, count))
    loss[history.columns], sigma[history.columns] = sizes, np.sqrt(covariance.diagonal())
    precision[pairs], bias[pairs] = (
        np.linalg.inv(covariance),
        history.covariance(CYCLE) + np.diag((OWN_BIAS * history.own_error) ** 2),
    )
    return Estimate(loss[None], sigma[None], precision[None], bias)


WITNESS = Witness("history", "the course of its AOD through the day", estimate)
