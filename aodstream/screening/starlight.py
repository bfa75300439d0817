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
NY_ALESUND_STEP_S = (240, 600)  # to either side: its triplet is three measurements of five minutes each
NY_ALESUND_NIGHT_S, NY_ALESUND_SLOT_S = 1200, 300

# Our own, so that the rules stay meaningful for sparse or very steady data.
FEWEST_OTHERS = 5  # for a standard deviation
SHORTEST_FIT_S = 900  # for a slope
LEAST_SIGMA = 1e-4


def _sums_around(time: Floats, window_s: float, *columns: Floats) -> Floats:
    """By column and point: the sum over the window that is centred on the point."""
    totals = np.cumsum(np.pad(np.array(columns), ((0, 0), (1, 0))), axis=1)
    first, after = np.searchsorted(time, time - window_s / 2), np.searchsorted(time, time + window_s / 2, side="right")
    return np.asarray(totals[:, after] - totals[:, first])


def _without_outliers(scene: Scene, points: Mask, sigmas: float, window_s: float) -> Mask:
    """Drop those that lie so far from the mean of the others in their window, until none does.

    A deviation is never taken for smaller than the instrument's noise.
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
    """The air mass is 3 or more, or AOD is below its uncertainty (Pérez-Ramírez et al. 2012)."""
    uncertainty = scene.uncertainty[:, np.abs(scene.wavelength_nm - 500).argmin()]
    return Verdict(
        _has_aod(scene) & (scene.air_mass >= GRANADA_AIR_MASS) | (scene.aod500 < uncertainty), _has_aod(scene)
    )


@cloud_test(Flag.GRANADA_JUMP, Stage.SERIES)
def granada_jump(scene: Scene, clear: Mask) -> Verdict:
    """Of neighbours within six minutes that differ by over 0.03, the higher goes, until none do."""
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
    """Beyond 3σ from the others' mean: first over the whole night, then over the hour around each point."""
    kept = ran = clear & _has_aod(scene)
    for window_s in (2 * DAY_S, HOUR_S):
        kept = _without_outliers(scene, kept, GRANADA_SIGMAS, window_s)
    return Verdict(ran & ~kept, ran)


@cloud_test(Flag.GRANADA_NIGHT, Stage.REMAINDER, whole_day=True)
def granada_night(scene: Scene, clear: Mask) -> Verdict:
    """The night has lost over a third of its points below air mass 3, or they span under two hours."""
    measured = _has_aod(scene) & (scene.air_mass < GRANADA_AIR_MASS)
    if not measured.any():
        return scene.stand_aside
    lost = (measured & ~clear).sum() > GRANADA_LOST_SHARE * measured.sum()
    return Verdict(clear & (lost or np.ptp(scene.time[measured]) < GRANADA_NIGHT_S), clear)


@cloud_test(Flag.EUREKA_RANGE)
def eureka_range(scene: Scene, clear: Mask) -> Verdict:
    """AOD lies outside the Arctic's 0 to 0.35 (Baibakov et al. 2015)."""
    low, high = EUREKA_AOD
    return Verdict((scene.aod500 <= low) | (scene.aod500 >= high), _has_aod(scene))


@cloud_test(Flag.EUREKA_SLOPE, Stage.SERIES, whole_day=True)
def eureka_slope(scene: Scene, clear: Mask) -> Verdict:
    """The line through the hour around a point rises or falls by over 0.001 a minute."""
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
    """Beyond 2.5σ from the night's mean, until no point is."""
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
    """Arctic aerosol is fine, and cloud is not: fine AOD is under 0.01, or under 0.3 of all (O'Neill et al. 2016)."""
    total, fraction = spectra.modes(scene.aod, scene.wavelength_nm)
    return Verdict((fraction * total <= FINE_AOD) | (fraction <= FINE_FRACTION), ~np.isnan(fraction))


@cloud_test(Flag.NY_ALESUND_RANGE)
def ny_alesund_range(scene: Scene, clear: Mask) -> Verdict:
    """AOD over 1. Below −0.01 a channel is flagged under every screen."""
    return Verdict(scene.aod500 > NY_ALESUND_AOD, _has_aod(scene))


@cloud_test(Flag.NY_ALESUND_TRIPLET)
def ny_alesund_triplet(scene: Scene, clear: Mask) -> Verdict:
    """A point and its neighbours about five minutes to either side range over 0.02 or more."""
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
    """Under twenty minutes are left, counted in the five-minute slots that have a clear point."""
    slots = len(np.unique(scene.time[clear] // NY_ALESUND_SLOT_S))
    return Verdict(clear & (slots * NY_ALESUND_SLOT_S < NY_ALESUND_NIGHT_S), clear)
