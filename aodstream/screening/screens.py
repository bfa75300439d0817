"""The screens: which tests, in which order. Each test sees what the earlier ones left clear."""

from typing import NamedTuple

import numpy as np

from aodstream.arrays import Ints, Mask
from aodstream.model.flags import Flag
from aodstream.screening import aeronet, cirrus, networks, outside
from aodstream.screening.scene import CloudTest, Scene


class Test(NamedTuple):
    run: CloudTest
    whole_day: bool = False  # it waits until the day settles


TESTS = {
    Flag.AIR_MASS: Test(aeronet.air_mass),
    Flag.SIGNAL_VARIABILITY: Test(aeronet.signal_variability),
    Flag.TRIPLET: Test(aeronet.triplet),
    Flag.SMIRNOV_TRIPLET: Test(networks.smirnov_triplet),
    Flag.THICK_CLOUD: Test(networks.thick_cloud),
    Flag.ANGSTROM: Test(aeronet.angstrom),
    Flag.SKY_CAMERA: Test(outside.sky_camera),
    Flag.PANDORA_QUALITY: Test(outside.pandora_quality),
    Flag.GHI_NOT_CLEAR: Test(outside.ghi_not_clear, whole_day=True),
    Flag.AIR_MASS_DERIVATIVE: Test(networks.air_mass_derivative),
    Flag.SMOOTHNESS: Test(aeronet.smoothness),
    Flag.SMIRNOV_SMOOTHNESS: Test(networks.smirnov_smoothness, whole_day=True),
    Flag.NEAREST_NEIGHBOURS: Test(networks.nearest_neighbours, whole_day=True),
    Flag.SLOPE_OUTLIER: Test(networks.slope_outlier, whole_day=True),
    Flag.CIRRUS: Test(cirrus.cirrus, whole_day=True),
    Flag.STAND_ALONE: Test(aeronet.stand_alone, whole_day=True),
    Flag.THREE_SIGMA: Test(aeronet.three_sigma, whole_day=True),
    Flag.FEW_POINTS: Test(aeronet.few_points, whole_day=True),
}

_ROLLING = Flag.SIGNAL_VARIABILITY | Flag.TRIPLET | Flag.ANGSTROM | Flag.SMOOTHNESS
_DAILY = Flag.STAND_ALONE | Flag.THREE_SIGMA | Flag.FEW_POINTS
SCREENS = {
    "aeronet-v3": _ROLLING | _DAILY,
    "hand-held": _ROLLING,  # a few scans are a full day's work
    "skynet": Flag.SMIRNOV_TRIPLET | Flag.SMIRNOV_SMOOTHNESS | _DAILY,
    "gaw-pfr": Flag.AIR_MASS_DERIVATIVE | Flag.THICK_CLOUD | Flag.SMIRNOV_TRIPLET,
    "knn": Flag.NEAREST_NEIGHBOURS,
    "garrido": Flag.SLOPE_OUTLIER,
    "none": Flag(0),
}
# Smoke can set off these, and its steep spectrum overrules them.
_NOT_IN_SMOKE = int(Flag.TRIPLET | Flag.SMOOTHNESS | _DAILY)


class Screening(NamedTuple):
    flags: Ints
    tests: Ints  # those that ran
    smoke: Mask  # restored


def screen(scene: Scene, flags: Ints, whole_day: bool) -> Screening:
    """Add the instrument's cloud tests to the `flags` that the retrieval set."""
    instrument = scene.instrument
    chosen = int(SCREENS[instrument.screen] | Flag.AIR_MASS)
    chosen |= sum({int(Flag[name.upper()]) for name in instrument.extra_tests})
    tests = np.zeros(len(flags), np.int64)
    for flag, test in TESTS.items():
        bit = flag.value
        if chosen & bit and (whole_day or not test.whole_day):
            verdict = test.run(scene, flags == 0)
            flags = flags | verdict.failed * bit
            tests |= verdict.ran * bit
    smoke = scene.nothing
    if chosen & Flag.TRIPLET:
        smoke = (flags != 0) & (flags & ~_NOT_IN_SMOKE == 0) & aeronet.is_smoke(scene)
    return Screening(np.where(smoke, 0, flags), tests, smoke)
