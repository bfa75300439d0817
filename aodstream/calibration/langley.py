"""Calibration from the Sun alone: Langley half-days, KCICLO days, and their robust combination.

Both work on results computed with some V0, and find the factor by which it is wrong: ln(V0 true / V0 used)
is the intercept of −m × AOD against m. Rayleigh and the gases are already gone, each with its own air mass.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from aodstream.arrays import Floats, Mask
from aodstream.config.instrument import Instrument
from aodstream.model.bodies import SUN
from aodstream.model.results import Results

MAX_SCATTER = 0.006  # HARMONIA 2024, section 4.2.2.5
MIN_SHARE = 1 / 3  # the same
MIN_POINTS = 6
NOISE_TIMES = 1.3  # the scatter of a few points may exceed the instrument's noise by so much
OUTLIER_SIGMAS, LEAST_OUTLIER = 2.5, 1e-4
WHOLE_DAY_SCATTER = 0.005  # what aerosol may add over a day, beyond a half-day's limit


@dataclass(frozen=True)
class Criteria:
    min_air_mass: float = 2
    max_air_mass: float = 5.2
    min_span: float = 1.5  # of air mass
    max_aod: float = 0.3  # nearest 500 nm. A mountain observatory asks for 0.025
    noise: float = 0  # the instrument's own, which widens the accepted scatter


class Line(NamedTuple):
    """One fit, by channel."""

    time: float  # of its first point
    label: str
    ln_factor: Floats
    aod: Floats
    scatter: Floats
    rejected: list[str]  # the reason, or "" where it is accepted
    rows: Mask

    @property
    def accepted(self) -> Floats:
        return np.where([not reason for reason in self.rejected], self.ln_factor, np.nan)


def suits(instrument: Instrument) -> bool:
    """Tell whether an instrument's half-days make Langley lines, which takes the Sun and narrow bands."""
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
    return np.abs(residual) <= OUTLIER_SIGMAS * scatter + LEAST_OUTLIER


def _straight_line(x: Floats, y: Floats, weight: Floats) -> tuple[Floats, Floats]:
    total = np.maximum(weight.sum(axis=0), 1e-12)
    x_mean, y_mean = (weight * x).sum(axis=0) / total, (weight * y).sum(axis=0) / total
    lever = weight * (x - x_mean)
    slope = (lever * y).sum(axis=0) / np.maximum((lever * x).sum(axis=0), 1e-12)
    return y_mean - slope * x_mean, slope


def fit(results: Results, rows: Mask, label: str, criteria: Criteria, power: int = 0) -> Line:
    """Fit the clear points among `rows`, dropping outliers once. Residuals are weighted by m^-power."""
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
    mass, morning = results["air_mass"], results["hour_angle_deg"] < 0
    inside = (mass >= criteria.min_air_mass) & (mass <= criteria.max_air_mass)
    for label, rows in (("am", inside & morning), ("pm", inside & ~morning)):
        if rows.any():
            yield label, rows


def half_days(results: Results, criteria: Criteria) -> list[Line]:
    return [fit(results, rows, label, criteria) for label, rows in _halves(results, criteria)]


def hours(results: Results, criteria: Criteria) -> list[Line]:
    """One line per clock hour, for skies that hold still no longer (Russo 2023, section 2.4)."""
    hour = results.time // 3600
    return [
        fit(results, rows & (hour == each), label, criteria)
        for label, rows in _halves(results, criteria)
        for each in np.unique(hour[rows])
    ]


def kciclo(results: Results, criteria: Criteria) -> list[Line]:
    """AOD against 1/m over the whole day. Morning and afternoon must both be there."""
    rows = results["air_mass"] <= criteria.max_air_mass
    if not rows.any():
        return []
    line = fit(results, rows, "day", criteria, power=2)
    hour_angle = results["hour_angle_deg"][rows & results.clear]
    if not ((hour_angle < -20).any() and (hour_angle > 20).any()):
        return [line._replace(rejected=["clear on one side of noon only"] * len(line.rejected))]
    return [line]
