"""The star photometers' screens of Granada, Eureka and Ny-Ålesund, as HARMONIA 2024 gives them in section 2.5.2.

Each is applied to AOD at 500 nm, or as near to it as the instrument measures.
"""

import numpy as np

from aodstream.arrays import Floats, Mask
from aodstream.model.flags import Flag
from aodstream.model.times import DAY_S, HOUR_S
from aodstream.physics import spectra
from aodstream.screening.registry import Stage, cloud_test
from aodstream.screening.scene import Scene, Verdict

# Published: HARMONIA 2024, section 2.5.2.
GRANADA_AIR_MASS = 3
GRANADA_JUMP, GRANADA_NEIGHBOUR_S = 0.03, 360
GRANADA_SIGMAS = 3
GRANADA_LOST_SHARE, GRANADA_NIGHT_S = 1 / 3, 2 * HOUR_S

EUREKA_AOD = (0, 0.35)
EUREKA_SLOPE_PER_MIN = 0.001
EUREKA_SIGMAS = 2.5
FINE_AOD, FINE_FRACTION = 0.01, 0.3

NY_ALESUND_AOD = 1
NY_ALESUND_RANGE = 0.02
NY_ALESUND_NIGHT_S, NY_ALESUND_SLOT_S = 1200, 300  # a measurement there takes five minutes

# Assumed: our own limits, which keep the rules meaningful for dense, sparse or very steady data.
NY_ALESUND_STEP_S = (240, 600)  # the least and the most time from a point to the two others of its triplet
FEWEST_OTHERS = 5  # for a standard deviation
SHORTEST_FIT_S = 900  # for a slope
LEAST_SIGMA = 1e-4


def _sums_around(time: Floats, window_s: float, *columns: Floats) -> Floats:
    """Return, by column and point, the column's sum over the window of time that is centred on the point."""
    totals = np.cumsum(np.pad(np.array(columns), ((0, 0), (1, 0))), axis=1)
    first, after = np.searchsorted(time, time - window_s / 2), np.searchsorted(time, time + window_s / 2, side="right")
    return np.asarray(totals[:, after] - totals[:, first])


def _without_outliers(scene: Scene, points: Mask, sigmas: float, window_s: float) -> Mask:
    """Return the points that are left once none lies so many σ from the mean of the others in its window.

    σ is never taken to be smaller than the instrument's noise.
    """
    kept = points.copy()
    while kept.any():
        level = scene.aod500[kept]
        powers = np.array([np.ones(len(level)), level, level**2])
        count, total, squares = _sums_around(scene.time[kept], window_s, *powers) - powers
        mean = total / np.maximum(count, 1)
        variance = (squares - total * mean) / np.maximum(count - 1, 1)
        sigma = np.sqrt(np.maximum(variance, scene.noise[kept] ** 2 + LEAST_SIGMA**2))
        outlier = (count >= FEWEST_OTHERS) & (np.abs(level - mean) > sigmas * sigma)
        if not outlier.any():
            break
        kept[kept] = ~outlier
    return kept


def _has_aod(scene: Scene) -> Mask:
    return ~np.isnan(scene.aod500)


@cloud_test(Flag.GRANADA_RANGE)
def granada_range(scene: Scene, clear: Mask) -> Verdict:
    """Fail a point at an air mass of 3 or more, or whose AOD is below its uncertainty (Pérez-Ramírez et al. 2012)."""
    uncertainty = scene.uncertainty[:, np.abs(scene.wavelength_nm - 500).argmin()]
    return Verdict(
        _has_aod(scene) & (scene.air_mass >= GRANADA_AIR_MASS) | (scene.aod500 < uncertainty), _has_aod(scene)
    )


@cloud_test(Flag.GRANADA_JUMP, Stage.SERIES)
def granada_jump(scene: Scene, clear: Mask) -> Verdict:
    """Fail the higher of two neighbours within six minutes that differ by over 0.03, and repeat until none do."""
    ran = clear & _has_aod(scene)
    kept = ran.copy()
    while kept.sum() > 1:
        change = np.where(np.diff(scene.time[kept]) <= GRANADA_NEIGHBOUR_S, np.diff(scene.aod500[kept]), 0)
        higher = np.append(change < -GRANADA_JUMP, False) | np.append(False, change > GRANADA_JUMP)
        if not higher.any():
            break
        kept[kept] = ~higher
    return Verdict(ran & ~kept, ran)


@cloud_test(Flag.GRANADA_OUTLIER, Stage.SERIES, whole_day=True)
def granada_outlier(scene: Scene, clear: Mask) -> Verdict:
    """Fail a point beyond 3σ from the mean of the others: first over the whole night, then over the hour around it."""
    kept = ran = clear & _has_aod(scene)
    for window_s in (2 * DAY_S, HOUR_S):
        kept = _without_outliers(scene, kept, GRANADA_SIGMAS, window_s)
    return Verdict(ran & ~kept, ran)


@cloud_test(Flag.GRANADA_NIGHT, Stage.REMAINDER, whole_day=True)
def granada_night(scene: Scene, clear: Mask) -> Verdict:
    """Fail a night that has lost over a third of its points below air mass 3, or in which they span under two hours."""
    measured = _has_aod(scene) & (scene.air_mass < GRANADA_AIR_MASS)
    if not measured.any():
        return scene.stand_aside
    lost = (measured & ~clear).sum() > GRANADA_LOST_SHARE * measured.sum()
    return Verdict(clear & (lost or np.ptp(scene.time[measured]) < GRANADA_NIGHT_S), clear)


@cloud_test(Flag.EUREKA_RANGE)
def eureka_range(scene: Scene, clear: Mask) -> Verdict:
    """Fail a point whose AOD lies outside the Arctic's range of 0 to 0.35 (Baibakov et al. 2015)."""
    low, high = EUREKA_AOD
    return Verdict((scene.aod500 <= low) | (scene.aod500 >= high), _has_aod(scene))


@cloud_test(Flag.EUREKA_SLOPE, Stage.SERIES, whole_day=True)
def eureka_slope(scene: Scene, clear: Mask) -> Verdict:
    """Fail a point if the line through the hour around it rises or falls by over 0.001 a minute."""
    points = clear & _has_aod(scene)
    time, level = scene.time[points], scene.aod500[points]
    minutes = (time - scene.time[0]) / 60
    count, x, y, xx, xy = _sums_around(time, HOUR_S, np.ones(len(time)), minutes, level, minutes**2, minutes * level)
    lever = xx - x**2 / count
    long_enough = lever / count >= (SHORTEST_FIT_S / 60) ** 2 / 12  # the variance of times spread evenly over it
    failed, ran = scene.nothing.copy(), scene.nothing.copy()
    failed[points] = long_enough & (np.abs(xy - x * y / count) > EUREKA_SLOPE_PER_MIN * lever)
    ran[points] = long_enough
    return Verdict(failed, ran)


@cloud_test(Flag.EUREKA_OUTLIER, Stage.SERIES, whole_day=True)
def eureka_outlier(scene: Scene, clear: Mask) -> Verdict:
    """Fail the points beyond 2.5σ from the night's mean, and repeat until none is."""
    ran = clear & _has_aod(scene)
    kept = ran.copy()
    while kept.sum() > FEWEST_OTHERS:
        level = scene.aod500[kept]
        sigma = np.maximum(level.std(ddof=1), np.hypot(scene.noise[kept], LEAST_SIGMA))
        outlier = np.abs(level - level.mean()) > EUREKA_SIGMAS * sigma
        if not outlier.any():
            break
        kept[kept] = ~outlier
    return Verdict(ran & ~kept, ran)


@cloud_test(Flag.FINE_MODE)
def fine_mode(scene: Scene, clear: Mask) -> Verdict:
    """Fail a point whose fine AOD is under 0.01, or under 0.3 of the total (O'Neill et al. 2016).

    Arctic aerosol is mostly fine, and cloud is coarse.
    """
    total, fraction = spectra.modes(scene.aod, scene.wavelength_nm)
    return Verdict((fraction * total <= FINE_AOD) | (fraction <= FINE_FRACTION), ~np.isnan(fraction))


@cloud_test(Flag.NY_ALESUND_RANGE)
def ny_alesund_range(scene: Scene, clear: Mask) -> Verdict:
    """Fail a point whose AOD is over 1. The lower limit of −0.01 is the channel flag `negative_aod`."""
    return Verdict(scene.aod500 > NY_ALESUND_AOD, _has_aod(scene))


@cloud_test(Flag.NY_ALESUND_TRIPLET)
def ny_alesund_triplet(scene: Scene, clear: Mask) -> Verdict:
    """Fail a point if it and its neighbours, about five minutes to either side, range over 0.02 or more."""
    points, (shortest_s, longest_s) = _has_aod(scene), NY_ALESUND_STEP_S
    time, level = scene.time[points], scene.aod500[points]
    before, after = np.searchsorted(time, time - shortest_s, side="right") - 1, np.searchsorted(time, time + shortest_s)
    sides = np.clip([before, after], 0, len(time) - 1)
    near = np.abs(time[sides] - time) <= longest_s
    triplet = np.vstack([level, np.where(near, level[sides], level)])
    failed, ran = scene.nothing.copy(), scene.nothing.copy()
    failed[points] = np.ptp(triplet, axis=0) >= NY_ALESUND_RANGE
    ran[points] = (near & (time[sides] != time)).any(axis=0)
    return Verdict(failed, ran)


@cloud_test(Flag.NY_ALESUND_NIGHT, Stage.REMAINDER, whole_day=True)
def ny_alesund_night(scene: Scene, clear: Mask) -> Verdict:
    """Fail a night of which under twenty minutes are left, counting each five-minute slot that has a clear point."""
    slots = len(np.unique(scene.time[clear] // NY_ALESUND_SLOT_S))
    return Verdict(clear & (slots * NY_ALESUND_SLOT_S < NY_ALESUND_NIGHT_S), clear)
