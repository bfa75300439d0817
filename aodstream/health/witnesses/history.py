"""The day's own course against air mass: a loss L adds L / m to AOD, a hump at noon that aerosol seldom makes.

The daily cycle that bends a Langley line is nearly all in the fine mode. The coarse mode is steady, and a loss that is
equal in all channels passes for coarse aerosol, so that is where it shows. Each mode is taken to wander in proportion
to its amount, which keeps dust from looking like dirt.
"""

from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from aodstream.arrays import Floats, Ints, filled
from aodstream.health.day import Day
from aodstream.health.witnesses import shape
from aodstream.health.witnesses.witness import Estimate, Witness, of_one_mode, outer
from aodstream.model.times import HOUR_S

MIN_QUARTER_HOURS = 4
MEMORY_S = 6 * HOUR_S  # of the aerosol's wandering
NOISE_SHARE = 0.15  # of the wandering: what changes from one quarter-hour to the next
CLEANEST = 0.02  # added to a mode's amount, since even clean air varies
PRIOR_POINTS = 4  # the wandering assumed weighs as much as so many points of the day's own scatter
LEAST_ERROR = 0.004  # on the steadiest day, as of a Langley line on a mountain
CYCLE_SHARE = 0.4  # of a day's error: what the site's own daily cycle may feign on every day alike
COARSE_WANDER, FINE_WANDER = 0.2, 0.3  # within a day, as a share of the mode's amount
COARSE_CYCLE, FINE_CYCLE = 0.01, 0.1  # the loss that a city's daily cycle may feign in each mode
LEAK = 0.1  # the share of the fine mode's changes that may be taken for coarse
SIZE_ERROR = 0.1  # of the loss: a plume or a veil of cirrus around noon can feign a large one
CHANGE_SHARE = 0.3  # of the change from the day's start to its end: a plume that arrives feigns half a hump
LOW_QUANTILE = 0.3  # a mode's amount is taken from the cleaner part of the day, which a loss raises least


class Course(NamedTuple):
    """One mode's amount, by those quarter-hours of clear sky in which all the usual channels measured."""

    used: Ints
    air_mass: Floats
    amount: Floats
    precision: Floats  # the inverse covariance of its wandering
    shape: Floats
    weights: Floats
    is_coarse: bool

    def fit(self, patterns: Floats) -> tuple[Floats, Floats]:
        """The size and uncertainty of each of these patterns of loss, by quarter-hour and pattern, fitted together."""
        design = np.column_stack([np.ones(len(self.amount)), patterns / self.air_mass[:, None]])
        pull = design.T @ self.precision
        covariance = np.linalg.inv(pull @ design + 1e-6 * np.eye(len(pull)))  # a pattern may be absent today
        sizes = covariance @ (pull @ self.amount)
        residual = self.amount - design @ sizes
        scale = (PRIOR_POINTS + residual @ self.precision @ residual) / (PRIOR_POINTS + len(residual) - len(sizes))
        return sizes[1:], np.sqrt(scale * np.abs(covariance.diagonal()[1:]) + LEAST_ERROR**2)


@lru_cache(maxsize=2)
def course(day: Day, mode: int) -> Course | None:
    """Mode 0 is the coarse one, or all aerosol where the channels are of one colour. Mode 1 is the fine one."""
    sky, found = day.clear_sky, shape.fit(day)
    if sky is None or found is None or not day.closed or day.instrument.broadband:
        return None
    modes = found.shapes.shape[1]
    present = ~np.isnan(sky.aod)
    usual = 2 * present.sum(axis=0) > len(present)
    used = np.flatnonzero((present == usual).all(axis=1))
    if mode >= modes or len(used) < MIN_QUARTER_HOURS or usual.sum() < modes:
        return None
    weights = found.weights[used, mode].mean(axis=0)
    amount, time, mass = filled(sky.aod[used]) @ weights, sky.start[used], sky.air_mass[used]
    is_coarse = mode < modes - 1
    wander = (COARSE_WANDER if is_coarse else FINE_WANDER) * (
        max(np.sort(amount)[int(LOW_QUANTILE * len(used))], 0) + CLEANEST
    )
    noise = (NOISE_SHARE * wander) ** 2 + (day.instrument.noise_pct / 100 / mass) ** 2
    covariance = wander**2 * np.exp(-np.abs(time[:, None] - time) / MEMORY_S) + np.diag(noise)
    if is_coarse:
        fine = filled(sky.aod[used]) @ found.weights[used, 1].mean(axis=0)
        covariance += outer(LEAK * (fine - fine.mean()))
    return Course(
        used, mass, amount, np.asarray(np.linalg.inv(covariance), float), found.shapes[:, mode], weights, is_coarse
    )


def estimate(day: Day, mode: int) -> Estimate | None:
    found = course(day, mode)
    if found is None:
        return None
    loss, sigma = found.fit(np.ones((len(found.used), 1)))
    loss = np.minimum(loss, max((found.air_mass * found.amount).min(), 0) + sigma)  # it is part of every m × AOD
    aerosol = found.amount - loss / found.air_mass
    error = np.sqrt(sigma**2 + (SIZE_ERROR * loss) ** 2 + (CHANGE_SHARE * (aerosol[-1] - aerosol[0])) ** 2)
    said = of_one_mode(loss, error, CYCLE_SHARE * float(sigma[0]), found.shape, found.weights)
    return said._replace(cycle=outer((COARSE_CYCLE if found.is_coarse else FINE_CYCLE) * found.shape))


_DESCRIPTION = "the course of its AOD through the day"
COARSE = Witness("history", _DESCRIPTION, partial(estimate, mode=0), whole_day=True)
FINE = Witness("history_fine", _DESCRIPTION, partial(estimate, mode=1), whole_day=True)
