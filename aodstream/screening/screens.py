"""Runs an instrument's screen. Each test sees what the earlier ones left clear."""

from functools import cache
from importlib import import_module
from pkgutil import iter_modules
from typing import NamedTuple

import numpy as np

from aodstream import screening
from aodstream.arrays import Ints, Mask
from aodstream.config.screens import DAILY, SCREENS
from aodstream.model.flags import Flag
from aodstream.screening import aeronet
from aodstream.screening.registry import REGISTERED, Test
from aodstream.screening.scene import Scene


@cache
def all_tests() -> list[Test]:
    """Return the tests of every module in this package, in the order in which they run."""
    for module in iter_modules(screening.__path__):
        import_module(f"{screening.__name__}.{module.name}")
    return sorted(REGISTERED, key=lambda test: (test.stage, test.flag))


# Smoke can set off these tests. An observation that failed no other is restored, if its spectrum is that of smoke.
_NOT_IN_SMOKE = int(Flag.TRIPLET | Flag.SMOOTHNESS | DAILY)


class Screening(NamedTuple):
    """The outcome of a screen, by observation."""

    flags: Ints
    tests: Ints  # the flags of the tests that ran
    smoke: Mask  # where the flags were lifted, because the spectrum is that of smoke


def screen(scene: Scene, flags: Ints, whole_day: bool) -> Screening:
    """Run the instrument's cloud tests, and add their flags to the `flags` that the retrieval has set.

    The tests that need a whole day run only if the scene is a `whole_day`.
    """
    instrument = scene.instrument
    chosen = int(SCREENS[instrument.screen] | Flag.AIR_MASS)
    chosen |= sum({int(Flag[name.upper()]) for name in instrument.extra_tests})
    tests = np.zeros(len(flags), np.int64)
    for test in all_tests():
        bit = test.flag.value
        if chosen & bit and (whole_day or not test.whole_day):
            verdict = test.run(scene, flags == 0)
            flags = flags | verdict.failed * bit
            tests |= verdict.ran * bit
    smoke = scene.nothing
    if chosen & Flag.TRIPLET:
        smoke = (flags != 0) & (flags & ~_NOT_IN_SMOKE == 0) & aeronet.is_smoke(scene)
    return Screening(np.where(smoke, 0, flags), tests, smoke)
