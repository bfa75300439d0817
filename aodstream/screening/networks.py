"""The cloud tests of SKYNET, of GAW-PFR, and of two papers."""

import numpy as np

from aodstream.arrays import Mask, log, median
from aodstream.model.flags import Flag
from aodstream.model.times import DAY_S
from aodstream.physics import spectra
from aodstream.screening.aeronet import triplet_ranges
from aodstream.screening.registry import Stage, cloud_test
from aodstream.screening.scene import Scene, Verdict

SMIRNOV_LIMIT, SMIRNOV_STEADY_AOD = 16, 0.015  # published: HARMONIA 2024, section 2.5.2
THICK_AOD, NOON_AIR_MASS = 2, 2  # published: HARMONIA 2024, section 2.1.3
NEIGHBOURS = 20  # published: HARMONIA 2024, section 2.2
TUKEY_FENCE = 1.5  # published (Garrido et al. 2021): in interquartile ranges

# Assumed: the triplet's limits and the time between samples in Smirnov et al. 2000, as recalled.
SMIRNOV_RANGE, SMIRNOV_RANGE_SHARE, SMIRNOV_STEP_S = 0.02, 0.03, 900

# Assumed: our own choices for `air_mass_derivative`.
DARKER_BY = 0.01
COMPARED_S, COMPARED_AT_NOON_S = 1800, 600
COMPARED_ROWS = (1, 2, 3, 5, 8, 13, 21, 30, 55, 89)  # points so many rows apart are compared, which suits any cadence

FEWEST_POINTS = 6  # assumed: of a day, for the tests that compare each point with the rest


@cloud_test(Flag.SMIRNOV_TRIPLET)
def smirnov_triplet(scene: Scene, clear: Mask) -> Verdict:
    """Fail a triplet whose range of AOD exceeds max(0.02, 0.03 AOD) in any channel (Smirnov et al. 2000)."""
    ranges, widening = triplet_ranges(scene)
    limit = np.maximum(SMIRNOV_RANGE, SMIRNOV_RANGE_SHARE * scene.aod) * widening[:, None] + 3 * scene.noise[:, None]
    return Verdict((ranges > limit).any(axis=1), ~np.isnan(limit).all(axis=1))


@cloud_test(Flag.SMIRNOV_SMOOTHNESS, Stage.SERIES, whole_day=True)
def smirnov_smoothness(scene: Scene, clear: Mask) -> Verdict:
    """Fail the worst point, and repeat, while the day's index D is over 16 (Smirnov et al. 2000).

    D is the RMS change between successive slopes of ln AOD500, in units of 1/day. Its limit suits samples that are 15
    minutes apart, and at one minute noise alone would exceed it. So closer samples count as 15 minutes apart. A day
    whose σ of AOD500 is under 0.015 is left alone.
    """
    ran = clear & (scene.aod500 > 0)
    kept = np.flatnonzero(ran)
    while len(kept) > 3 and scene.aod500[kept].std() >= SMIRNOV_STEADY_AOD:
        level = log(scene.aod500[kept])
        days = np.maximum(np.diff(scene.time[kept]), SMIRNOV_STEP_S) / DAY_S
        bend = np.diff(np.diff(level) / days)
        if np.sqrt((bend**2).mean()) <= SMIRNOV_LIMIT:
            break
        worst = int(np.abs(bend).argmax())
        kept = np.delete(kept, worst + level[worst : worst + 3].argmax())
    failed = ran.copy()
    failed[kept] = False
    return Verdict(failed, ran)


@cloud_test(Flag.THICK_CLOUD)
def thick_cloud(scene: Scene, clear: Mask) -> Verdict:
    """Fail an observation whose AOD500 is over 2, as GAW-PFR does."""
    return Verdict(scene.aod500 > THICK_AOD, ~np.isnan(scene.aod500))


@cloud_test(Flag.AIR_MASS_DERIVATIVE)
def air_mass_derivative(scene: Scene, clear: Mask) -> Verdict:
    """Fail a point that is darker than one at a greater air mass, since a clear sky only dims as the path grows.

    This follows Harrison and Michalsky 1994. The other point must lie within half an hour, and be brighter by more than
    1 % and the noise. Below air mass 2 the path changes too slowly for that. There a point is compared with those
    within ten minutes on either side, and fails if it is darker than their aerosol and twice the Rayleigh scattering
    can explain (after Wehrli 2008).
    """
    column = np.abs(scene.wavelength_nm - 500).argmin()
    mass, rayleigh = scene.air_mass, scene.rayleigh[:, column]
    darkness = mass * (scene.aod500 + rayleigh)
    margin = DARKER_BY + 4 * scene.instrument.noise_pct / 100
    failed, ran = scene.nothing.copy(), scene.nothing.copy()
    for lag in COMPARED_ROWS:
        early, late = slice(None, -lag), slice(lag, None)
        near = (scene.time[late] - scene.time[early] <= COMPARED_S) & ~np.isnan(darkness[early] + darkness[late])
        for own, other in ((early, late), (late, early)):
            path, excess = mass[other] - mass[own], darkness[own] - darkness[other]
            allowed = np.abs(path) * (2 * rayleigh[own] + scene.aod500[other])
            at_noon = (excess > margin + allowed) & (np.abs(scene.time[own] - scene.time[other]) <= COMPARED_AT_NOON_S)
            failed[own] |= near & np.where(mass[own] < NOON_AIR_MASS, at_noon, (path > 0) & (excess > margin))
            ran[own] |= near
    return Verdict(failed, ran)


@cloud_test(Flag.NEAREST_NEIGHBOURS, Stage.SERIES, whole_day=True)
def nearest_neighbours(scene: Scene, clear: Mask) -> Verdict:
    """Fail a point that lies far from its 20 nearest of the day, since clear points cluster and cloudy ones scatter.

    This follows Schenzinger and Kreuter 2021. The distance has four coordinates: AOD500, its change in five minutes, a
    tenth of the Ångström exponent α, and a tenth of the curvature γ = α′ / 2.
    """
    from scipy.spatial import KDTree

    ran = clear & ~np.isnan(scene.aod500)
    if ran.sum() < FEWEST_POINTS:
        return scene.stand_aside
    level, minutes = scene.aod500[ran], scene.time[ran] / 60
    visible = spectra.in_smooth_range(scene.wavelength_nm)
    _, alpha, alpha_prime = spectra.curvature(scene.aod[ran][:, visible], scene.wavelength_nm[visible])
    rate = 5 * np.gradient(level) / np.maximum(np.gradient(minutes), 1)
    features = np.column_stack([level, rate, alpha / 10, alpha_prime / 20])
    features = np.nan_to_num(np.where(np.isnan(features), median(features), features))
    # Sparse sampling thins the cluster, so fewer neighbours are asked for.
    count = int(np.clip(NEIGHBOURS / max(median(np.diff(minutes)), 1), 3, min(NEIGHBOURS, len(level) - 1)))
    distances, _ = KDTree(features).query(features, k=count + 1)
    failed = scene.nothing.copy()
    failed[ran] = distances[:, 1:].mean(axis=1) > scene.instrument.knn_threshold + 2 * scene.noise[ran]
    return Verdict(failed, ran)


@cloud_test(Flag.SLOPE_OUTLIER, Stage.SERIES, whole_day=True)
def slope_outlier(scene: Scene, clear: Mask) -> Verdict:
    """Fail a point at which the slope of AOD500 changes by more than the day's Tukey fences (Garrido et al. 2021)."""
    rows = np.flatnonzero(clear & ~np.isnan(scene.aod500))
    if len(rows) < FEWEST_POINTS:
        return scene.stand_aside
    bend = np.diff(np.diff(scene.aod500[rows]) / np.diff(scene.time[rows]))
    low, high = np.quantile(bend, [0.25, 0.75])
    failed, ran = scene.nothing.copy(), scene.nothing.copy()
    failed[rows[1:-1]] = (bend < low - TUKEY_FENCE * (high - low)) | (bend > high + TUKEY_FENCE * (high - low))
    ran[rows[1:-1]] = True
    return Verdict(failed, ran)
