"""AERONET Version 3's cloud tests (Giles et al. 2019, as summarised in HARMONIA 2024, section 2.1.1)."""

import numpy as np

from aodstream.arrays import Floats, Mask
from aodstream.model.flags import Flag
from aodstream.physics import spectra
from aodstream.screening.registry import Stage, cloud_test
from aodstream.screening.scene import Scene, Verdict

# Published: HARMONIA 2024, section 2.1.1.
MAX_VARIABILITY = 0.16
TRIPLET_RANGE, TRIPLET_SHARE = 0.01, 0.015
MAX_CHANGE_PER_MIN = 0.01
STAND_ALONE_S = 3600
STEADY_DAY_SIGMA = 0.015
FEWEST_POINTS, FEWEST_SHARE = 3, 0.1
SMOKE_AOD, SMOKE_ANGSTROM = 0.5, 1.2

# Tuned: on AERONET's screened files.
ANGSTROM_RANGE = (-1, 4)  # HARMONIA gives 3, but the files keep exponents up to 3.99
SURELY_AEROSOL_ANGSTROM = 1  # the files keep lone points, and days of one or two, only above this exponent

# Assumed, for a triplet that is made of single samples.
ROLLING_SPAN_S = 120  # that of three one-minute samples. A longer span widens the limit in proportion
ROLLING_MAX_SPAN_S = 1260  # samples that span more make no triplet


@cloud_test(Flag.AIR_MASS)
def air_mass(scene: Scene, clear: Mask) -> Verdict:
    """Fail an observation whose air mass is over the instrument's `max_air_mass`."""
    return Verdict(scene.air_mass > scene.instrument.max_air_mass, ~np.isnan(scene.air_mass))


@cloud_test(Flag.SIGNAL_VARIABILITY)
def signal_variability(scene: Scene, clear: Mask) -> Verdict:
    """Fail a burst whose σ / mean is over 16 % in any channel that is `in_cloud_tests`."""
    return Verdict((scene.variability[:, scene.counted] > MAX_VARIABILITY).any(axis=1), scene.scans > 1)


def triplet_ranges(scene: Scene) -> tuple[Floats, Floats]:
    """Return the range of AOD in each triplet, and the factor by which the triplet's span widens its limit.

    A burst is its own triplet. A single sample makes one with its two neighbours, as in SKYNET, and the first and last
    samples of a run take the two on their one side. The factor is NaN where there is no triplet.
    """
    single = scene.scans == 1
    if not single.any() or len(single) < 3:
        return scene.range, np.where(single, np.nan, 1.0)
    windows = np.stack([scene.aod[:-2], scene.aod[1:-1], scene.aod[2:]])
    ranges = np.fmax.reduce(windows) - np.fmin.reduce(windows)
    # Darkness beside a lit sample is the edge of a cloud.
    ranges[np.isnan(windows).all(axis=2).any(axis=0) & ~np.isnan(scene.air_mass[:-2] + scene.air_mass[2:])] = np.inf
    spans = scene.time[2:] - scene.time[:-2]
    options = np.clip(np.arange(len(single)) + np.array([[-1], [0], [-2]]), 0, len(spans) - 1)
    cost = spans[options] * np.array([[1], [2], [2]])  # the centred window, unless it straddles a gap
    chosen = options[cost.argmin(axis=0), np.arange(len(single))]
    widening = np.where(spans <= ROLLING_MAX_SPAN_S, np.maximum(spans / ROLLING_SPAN_S, 1), np.nan)[chosen]
    return np.where(single[:, None], ranges[chosen], scene.range), np.where(single, widening, 1.0)


@cloud_test(Flag.TRIPLET)
def triplet(scene: Scene, clear: Mask) -> Verdict:
    """Fail a triplet whose range of AOD exceeds max(0.01, 0.015 AOD) at 675, 870 and 1020 nm together."""
    ranges, widening = triplet_ranges(scene)
    aod = scene.aod[:, scene.cloud_channels]
    limit = np.maximum(TRIPLET_RANGE, TRIPLET_SHARE * aod) * widening[:, None] + 3 * scene.noise[:, None]
    ran = ~np.isnan(limit).all(axis=1)
    return Verdict(ran & ~(ranges[:, scene.cloud_channels] <= limit).any(axis=1), ran)


@cloud_test(Flag.ANGSTROM)
def angstrom(scene: Scene, clear: Mask) -> Verdict:
    """Fail an observation whose Ångström exponent from 440 to 870 nm lies outside −1 to 4."""
    low, high = ANGSTROM_RANGE
    return Verdict((scene.angstrom < low) | (scene.angstrom > high), ~np.isnan(scene.angstrom))


@cloud_test(Flag.SMOOTHNESS, Stage.SERIES)
def smoothness(scene: Scene, clear: Mask) -> Verdict:
    """Fail the higher of two neighbours whose AOD500 differs by over 0.01 a minute, and repeat until none do.

    Samples that are less than a minute apart are allowed a whole minute's change.
    """
    ran = clear & ~np.isnan(scene.aod500)
    kept = np.flatnonzero(ran)
    while len(kept) > 1:
        change = np.diff(scene.aod500[kept])
        limit = MAX_CHANGE_PER_MIN * np.maximum(np.diff(scene.time[kept]) / 60, 1) + 3 * scene.noise[kept[1:]]
        higher = np.concatenate([change < -limit, [False]]) | np.concatenate([[False], change > limit])
        if not higher.any():
            break
        kept = kept[~higher]
    failed = ran.copy()
    failed[kept] = False
    return Verdict(failed, ran if ran.sum() > 1 else scene.nothing)


@cloud_test(Flag.STAND_ALONE, Stage.REMAINDER, whole_day=True)
def stand_alone(scene: Scene, clear: Mask) -> Verdict:
    """Fail a point that is over an hour from any other clear one, unless its spectrum is too steep for cloud."""
    gaps = np.diff(scene.time[clear], prepend=-np.inf, append=np.inf)
    failed = scene.nothing.copy()
    failed[clear] = np.minimum(gaps[:-1], gaps[1:]) > STAND_ALONE_S
    return Verdict(failed & ~(scene.angstrom > SURELY_AEROSOL_ANGSTROM), clear)


@cloud_test(Flag.THREE_SIGMA, Stage.REMAINDER, whole_day=True)
def three_sigma(scene: Scene, clear: Mask) -> Verdict:
    """Fail a point beyond 3σ in AOD500 or in the Ångström exponent, if the day's σ of AOD500 is over 0.015."""
    failed = scene.nothing.copy()
    level = scene.aod500[clear & ~np.isnan(scene.aod500)]
    if len(level) > 2 and level.std(ddof=1) > STEADY_DAY_SIGMA:
        for values in (scene.aod500, scene.angstrom):
            sample = values[clear & ~np.isnan(values)]
            if len(sample) > 2:
                failed |= np.abs(values - sample.mean()) > 3 * sample.std(ddof=1) + 1e-4
    return Verdict(failed & clear, clear)


@cloud_test(Flag.FEW_POINTS, Stage.REMAINDER, whole_day=True)
def few_points(scene: Scene, clear: Mask) -> Verdict:
    """Fail all that is left of a day if that is under three points, or under a tenth of those within `max_air_mass`.

    A point whose spectrum is too steep for cloud is spared.
    """
    possible = (scene.air_mass <= scene.instrument.max_air_mass).sum()
    few = clear.sum() < max(FEWEST_POINTS, FEWEST_SHARE * possible)
    return Verdict(clear & few & ~(scene.angstrom > SURELY_AEROSOL_ANGSTROM), clear)


def is_smoke(scene: Scene) -> Mask:
    """Tell where AOD870 is over 0.5 and the exponent from 675 to 1020 nm over 1.2, which is too steep for any cloud."""
    red = scene.cloud_channels & (scene.wavelength_nm > 660)
    near_870 = np.abs(scene.wavelength_nm - 870) < 20
    thick = (scene.aod[:, near_870] > SMOKE_AOD).any(axis=1)
    if not thick.any():
        return scene.nothing
    return np.asarray(thick & (spectra.angstrom(scene.aod[:, red], scene.wavelength_nm[red]) > SMOKE_ANGSTROM))
