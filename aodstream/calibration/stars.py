"""A Langley line through many stars, with one slope, and an intercept for each group of stars that share a V0.

The stars with known magnitudes form one group, so a high and a low one span the air masses within minutes. A star
without a magnitude is a group by itself, and its span of air mass must come from the turning of the sky.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from aodstream.arrays import Floats, Ints, Mask, Texts
from aodstream.calibration.langley import MAX_SCATTER, MIN_POINTS, NOISE_TIMES, Criteria, Line, near_the_line, rejection
from aodstream.model.bodies import BODIES, STAR
from aodstream.model.results import Results
from aodstream.model.times import HOUR_S

BY_MAGNITUDE = ""  # the name of the group of all stars that have a magnitude

# All of these are assumed.
MIN_AIR_MASS, MIN_SPAN = 1, 0.5  # stars are observed higher than a Langley's Sun, and often for less of their path
AMPLE_SPAN, AMPLE_POINTS = 1, 2 * MIN_POINTS  # a line may end once it has these
GROUP_POINTS = 3  # the points that a group needs for an intercept
MOST_LEVERAGE = 5  # the largest standard error of an intercept, in units of the points' scatter
POINTS_PER_UNKNOWN = 3


def _stretches(time: Floats, mass: Floats, groups: Texts) -> list[Ints]:
    """Divide a night's points among lines, each of which ends once it has an hour, enough points and enough span.

    One line for a whole night would not do, since aerosol does not hold still through a polar night.
    """
    ends, start = [], 0
    low: dict[str, float] = {}
    high: dict[str, float] = {}
    for row, (group, each) in enumerate(zip(groups.tolist(), mass.tolist(), strict=True)):
        low[group], high[group] = min(low.get(group, each), each), max(high.get(group, each), each)
        ample = high[group] - low[group] >= AMPLE_SPAN and row + 1 - start >= AMPLE_POINTS
        if ample and time[row] - time[start] >= HOUR_S:
            start, low, high = row + 1, {}, {}
            ends.append(start)
    return np.split(np.arange(len(time)), ends[:-1])  # what is left at the end joins the last


def _slope_terms(time: Floats, mass: Floats, members: Mask) -> Floats:
    """Return the basis functions of AOD in time, by point and function. At each point they add up to 1.

    They are triangles an hour apart, so that AOD may change, if the stars' different heights still fix the intercepts
    then. Otherwise there is one function, and AOD is constant.
    """
    hours = (time - time[0]) / HOUR_S
    hourly = np.maximum(1 - np.abs(hours[:, None] - np.arange(np.ceil(hours[-1]) + 1)), 0)
    design = np.column_stack([members, mass[:, None] * hourly])
    variances = np.linalg.inv(design.T @ design + 1e-9 * np.eye(design.shape[1])).diagonal()[: members.shape[1]]
    well_fixed = variances.max() <= MOST_LEVERAGE**2 and len(time) >= POINTS_PER_UNKNOWN * design.shape[1]
    return hourly if well_fixed else np.ones((len(time), 1))


def _least_squares(design: Floats, y: Floats) -> tuple[Floats, float, Mask]:
    """Fit, drop the outliers and fit again. Return the solution, the scatter, and which points were kept."""
    used = np.ones(len(y), bool)
    for _ in range(2):
        kept = used
        solution, _, rank, _ = np.linalg.lstsq(design[kept], y[kept], rcond=None)
        residual = y - design @ solution
        scatter = float(np.sqrt((residual[kept] ** 2).sum() / max(kept.sum() - rank, 1)))
        used = near_the_line(residual, scatter)
    return np.asarray(solution, float), scatter, kept


def _fit(night: Results, rows: Ints, column: int, groups: Texts, criteria: Criteria) -> Iterator[tuple[str, Line]]:
    """Fit one line to these rows, and yield it for each group that has enough points, with that group's intercept."""
    mass, names = night["air_mass"][rows], np.unique(groups[rows])
    members = groups[rows, None] == names
    terms = _slope_terms(night.time[rows], mass, members)
    design = np.column_stack([members, -mass[:, None] * terms])
    solution, scatter, kept = _least_squares(design, -mass * night["aod"][rows, column])
    intercepts, aod = solution[: len(names)], (terms @ solution[len(names) :])[kept].mean()
    span = max(np.ptp(mass[its_points]) for its_points in members.T)
    magnitudes = BODIES[STAR].brightness_uncertainty if BY_MAGNITUDE in names else 0
    rejected = rejection(
        is_sparse=bool(kept.sum() < MIN_POINTS + len(names) - 1),
        is_short=span < criteria.min_span,
        is_crooked=bool(scatter > np.linalg.norm([MAX_SCATTER, NOISE_TIMES * criteria.noise, magnitudes])),
        is_hazy=aod > criteria.max_aod * max(500 / night.wavelength_nm[column], 1) ** 2,
    )
    for name, intercept, its_points in zip(names.tolist(), intercepts, members.T, strict=True):
        if (its_points & kept).sum() >= GROUP_POINTS:
            used = np.isin(np.arange(len(night)), rows[its_points & kept])
            ln_factor, depth, sigma = np.array([[intercept], [aod], [scatter]])
            yield name, Line(float(night.time[rows[0]]), "night", ln_factor, depth, sigma, [rejected], used)


def lines(nights: list[Results], column: int, with_magnitude: list[str], criteria: Criteria) -> dict[str, list[Line]]:
    """Return one channel's lines, by group of stars. Each line holds that channel alone, as its column 0."""
    by_group = defaultdict(list)
    for night in nights:
        mass, stars = night["air_mass"], night.columns["star"]
        groups = np.where(np.isin(stars, with_magnitude), BY_MAGNITUDE, stars)
        inside = (mass >= criteria.min_air_mass) & (mass <= criteria.max_air_mass)
        usable = np.flatnonzero(inside & night.clear & night.measured[:, column])
        for stretch in _stretches(night.time[usable], mass[usable], groups[usable]) if len(usable) else ():
            for group, line in _fit(night, usable[stretch], column, groups, criteria):
                by_group[group].append(line)
    return by_group
