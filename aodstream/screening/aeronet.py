"""AERONET Version 3's cloud tests (Giles et al. 2019, as summarised in HARMONIA 2024, section 2.1.1)."""

import numpy as np

from aodstream.arrays import Floats, Mask
from aodstream.model.flags import Flag
from aodstream.physics import spectra
from aodstream.screening.registry import Stage, cloud_test
from aodstream.screening.scene import Scene, Verdict

ANGSTROM_RANGE = (-1, 4)  # HARMONIA says 3, but AERONET's screened files keep exponents up to 3.99
# AERONET's screened files keep lone points, and days of one or two, only where the spectrum is this steep.
SURELY_AEROSOL_ANGSTROM = 1
ROLLING_SPAN_S = 120  # three one-minute samples; a longer span widens the limit in proportion
ROLLING_MAX_SPAN_S = 1260


@cloud_test(Flag.AIR_MASS)
def air_mass(scene: Scene, clear: Mask) -> Verdict:
    return Verdict(scene.air_mass > scene.instrument.max_air_mass, ~np.isnan(scene.air_mass))


@cloud_test(Flag.SIGNAL_VARIABILITY)
def signal_variability(scene: Scene, clear: Mask) -> Verdict:
    """A burst's signals vary by more than 16 % in some channel. The InGaAs twin does not count."""
    return Verdict((scene.variability[:, scene.counted] > 0.16).any(axis=1), scene.scans > 1)


def triplet_ranges(scene: Scene) -> tuple[Floats, Floats]:
    """The range of AOD in each triplet, and the factor by which its span widens the limit (NaN: none).

    A burst is its own triplet. A single sample makes one with its neighbours, as SKYNET does; the first and
    last of a stretch take the two on their one side.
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
    """The range exceeds max(0.01, 0.015 AOD) at 675, 870 and 1020 nm together."""
    ranges, widening = triplet_ranges(scene)
    aod = scene.aod[:, scene.cloud_channels]
    limit = np.maximum(0.01, 0.015 * aod) * widening[:, None] + 3 * scene.noise[:, None]
    ran = ~np.isnan(limit).all(axis=1)
    return Verdict(ran & ~(ranges[:, scene.cloud_channels] <= limit).any(axis=1), ran)


@cloud_test(Flag.ANGSTROM)
def angstrom(scene: Scene, clear: Mask) -> Verdict:
    low, high = ANGSTROM_RANGE
    return Verdict((scene.angstrom < low) | (scene.angstrom > high), ~np.isnan(scene.angstrom))


@cloud_test(Flag.SMOOTHNESS, Stage.SERIES)
def smoothness(scene: Scene, clear: Mask) -> Verdict:
    """Where AOD500 moves by more than 0.01 a minute, the higher point goes, until it nowhere does.

    Samples less than a minute apart are allowed a minute's change.
    """
    ran = clear & ~np.isnan(scene.aod500)
    kept = np.flatnonzero(ran)
    while len(kept) > 1:
        change = np.diff(scene.aod500[kept])
        limit = 0.01 * np.maximum(np.diff(scene.time[kept]) / 60, 1) + 3 * scene.noise[kept[1:]]
        higher = np.concatenate([change < -limit, [False]]) | np.concatenate([[False], change > limit])
        if not higher.any():
            break
        kept = kept[~higher]
    failed = ran.copy()
    failed[kept] = False
    return Verdict(failed, ran if ran.sum() > 1 else scene.nothing)


@cloud_test(Flag.STAND_ALONE, Stage.REMAINDER, whole_day=True)
def stand_alone(scene: Scene, clear: Mask) -> Verdict:
    """More than an hour from any other clear point. A steep spectrum is no cloud, and stays."""
    gaps = np.diff(scene.time[clear], prepend=-np.inf, append=np.inf)
    failed = scene.nothing.copy()
    failed[clear] = np.minimum(gaps[:-1], gaps[1:]) > 3600
    return Verdict(failed & ~(scene.angstrom > SURELY_AEROSOL_ANGSTROM), clear)


@cloud_test(Flag.THREE_SIGMA, Stage.REMAINDER, whole_day=True)
def three_sigma(scene: Scene, clear: Mask) -> Verdict:
    """On a day whose AOD500 varies by more than 0.015: beyond 3σ in it or in the Ångström exponent."""
    failed = scene.nothing.copy()
    level = scene.aod500[clear & ~np.isnan(scene.aod500)]
    if len(level) > 2 and level.std(ddof=1) > 0.015:
        for values in (scene.aod500, scene.angstrom):
            sample = values[clear & ~np.isnan(values)]
            if len(sample) > 2:
                failed |= np.abs(values - sample.mean()) > 3 * sample.std(ddof=1) + 1e-4
    return Verdict(failed & clear, clear)


@cloud_test(Flag.FEW_POINTS, Stage.REMAINDER, whole_day=True)
def few_points(scene: Scene, clear: Mask) -> Verdict:
    """Fewer than three points are left, or under a tenth of those made with the body high enough. Steep ones stay."""
    possible = (scene.air_mass <= scene.instrument.max_air_mass).sum()
    few = clear.sum() < max(3, 0.1 * possible)
    return Verdict(clear & few & ~(scene.angstrom > SURELY_AEROSOL_ANGSTROM), clear)


def is_smoke(scene: Scene) -> Mask:
    """AOD870 over 0.5 with an Ångström exponent (675 to 1020 nm) over 1.2: too steep for any cloud."""
    red = scene.cloud_channels & (scene.wavelength_nm > 660)
    near_870 = np.abs(scene.wavelength_nm - 870) < 20
    thick = (scene.aod[:, near_870] > 0.5).any(axis=1)
    if not thick.any():
        return scene.nothing
    return np.asarray(thick & (spectra.angstrom(scene.aod[:, red], scene.wavelength_nm[red]) > 1.2))
