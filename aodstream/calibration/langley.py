"""Calibration from the Sun alone: Langley lines by half-days or by hours, and KCICLO lines by whole days.

All work on results that were computed with some V0, and find the factor by which it is wrong: ln(true V0 / V0 in use)
is the intercept of −m × AOD against m. The retrieval has already removed Rayleigh scattering and the gases, each with
its own air mass.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from aodstream.arrays import Floats, Mask
from aodstream.config.instrument import Instrument
from aodstream.model.bodies import SUN
from aodstream.model.results import Results

# Published: HARMONIA 2024, section 4.2.2.5.
MAX_SCATTER = 0.006  # the standard deviation of ln V about the line
MIN_SHARE = 1 / 3  # of the points, which must be left after screening

# Assumed.
MIN_POINTS = 6
SIDE_DEG = 20  # a whole day needs clear points at this hour angle before noon, and after it
NOISE_TIMES = 1.3  # the scatter of a few points may exceed the instrument's noise by so much
OUTLIER_SIGMAS, LEAST_OUTLIER = 2.5, 1e-4
WHOLE_DAY_SCATTER = 0.005  # what aerosol may add over a day, beyond a half-day's limit


@dataclass(frozen=True)
class Criteria:
    """Which points a line is fitted to, and what it must meet. The defaults are assumed."""

    min_air_mass: float = 2
    max_air_mass: float = 5.2
    min_span: float = 1.5  # of air mass
    max_aod: float = 0.3  # in the channel nearest 500 nm. HARMONIA asks for 0.025 at a mountain observatory
    noise: float = 0  # the relative noise of the instrument's signal, which widens the accepted scatter


class Line(NamedTuple):
    """One Langley line. `ln_factor`, `aod`, `scatter` and `rejected` are by channel."""

    time: float  # of its first point
    label: str  # "am", "pm", "day" or "night"
    ln_factor: Floats  # the intercept: ln(true V0 / V0 in use)
    aod: Floats  # minus the slope
    scatter: Floats  # the standard deviation of the residuals
    rejected: list[str]  # the reason, or "" where it is accepted
    rows: Mask  # the observations of its day that it covers

    @property
    def accepted(self) -> Floats:
        """Return `ln_factor` in the channels in which the line is accepted, and NaN in the others."""
        return np.where([not reason for reason in self.rejected], self.ln_factor, np.nan)


def suits(instrument: Instrument) -> bool:
    """Tell whether an instrument can give Langley lines by half-days: it must follow the Sun, in narrow bands."""
    return instrument.body == SUN and not instrument.broadband


def rejection(*, is_sparse: bool, is_short: bool, is_crooked: bool, is_hazy: bool) -> str:
    """Return the first reason for rejecting a line, in the words that the user sees, or "" if it is accepted."""
    if is_sparse:
        return "too few clear points"
    if is_short:
        return "too little range of air mass"
    if is_crooked:
        return "not a straight line"
    return "too much aerosol" if is_hazy else ""


def near_the_line(residual: Floats, scatter: Floats | float) -> Mask:
    """Tell which residuals are no outliers."""
    return np.abs(residual) <= OUTLIER_SIGMAS * scatter + LEAST_OUTLIER


def _straight_line(x: Floats, y: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """Return each channel's intercept and slope, by weighted least squares."""
    total = np.maximum(weight.sum(axis=0), 1e-12)
    x_mean, y_mean = (weight * x).sum(axis=0) / total, (weight * y).sum(axis=0) / total
    lever = weight * (x - x_mean)
    slope = (lever * y).sum(axis=0) / np.maximum((lever * x).sum(axis=0), 1e-12)
    return y_mean - slope * x_mean, slope


def fit(results: Results, rows: Mask, label: str, criteria: Criteria, power: int = 0) -> Line:
    """Fit a line to the clear points among `rows`, drop its outliers, and fit again. Points weigh m^-power."""
    mass = results["air_mass"][rows, None]
    used = (results.measured & results.clear[:, None])[rows]
    y = np.where(used, -mass * results["aod"][rows], 0)
    for _ in range(2):
        kept = used
        intercept, slope = _straight_line(mass, y, kept * mass**-power)
        residual = (y - intercept - slope * mass) * kept
        count = kept.sum(axis=0)
        scatter = np.sqrt((residual**2).sum(axis=0) / np.maximum(count - 2, 1))
        used = kept & near_the_line(residual, scatter)
    span = np.where(kept, mass, 0).max(axis=0) - np.where(kept, mass, 99).min(axis=0)
    green = np.abs(np.array(results.wavelength_nm) - 500) + 1e4 * (count < MIN_POINTS)
    hazy = -slope[green.argmin()] > criteria.max_aod
    scatter_limit = np.hypot(MAX_SCATTER, NOISE_TIMES * criteria.noise)
    fewest = max(MIN_POINTS, MIN_SHARE * len(mass))
    reasons = [
        rejection(
            is_sparse=points < fewest,
            is_short=covered < criteria.min_span,
            is_crooked=sigma > scatter_limit,
            is_hazy=hazy,
        )
        for points, covered, sigma in zip(count.tolist(), span.tolist(), scatter.tolist(), strict=True)
    ]
    return Line(float(results.time[rows][0]), label, intercept, -slope, scatter, reasons, rows)


def _halves(results: Results, criteria: Criteria) -> Iterator[tuple[str, Mask]]:
    """Yield the label and the rows of the morning and of the afternoon, within the criteria's range of air mass."""
    mass, morning = results["air_mass"], results["hour_angle_deg"] < 0
    inside = (mass >= criteria.min_air_mass) & (mass <= criteria.max_air_mass)
    for label, rows in (("am", inside & morning), ("pm", inside & ~morning)):
        if rows.any():
            yield label, rows


def half_days(results: Results, criteria: Criteria) -> list[Line]:
    """Fit one line to a day's morning and one to its afternoon."""
    return [fit(results, rows, label, criteria) for label, rows in _halves(results, criteria)]


def hours(results: Results, criteria: Criteria) -> list[Line]:
    """Fit one line to each clock hour, for skies that hold still no longer (Russo 2023, section 2.4)."""
    hour = results.time // 3600
    return [
        fit(results, rows & (hour == each), label, criteria)
        for label, rows in _halves(results, criteria)
        for each in np.unique(hour[rows])
    ]


def kciclo(results: Results, criteria: Criteria) -> list[Line]:
    """Fit AOD against 1/m over a whole day, which must be clear on both sides of noon.

    That is the same as a Langley line whose points are weighted by 1/m².
    """
    rows = results["air_mass"] <= criteria.max_air_mass
    if not rows.any():
        return []
    line = fit(results, rows, "day", criteria, power=2)
    hour_angle = results["hour_angle_deg"][rows & results.clear]
    if not ((hour_angle < -SIDE_DEG).any() and (hour_angle > SIDE_DEG).any()):
        return [line._replace(rejected=["clear on one side of noon only"] * len(line.rejected))]
    return [line]
