"""The decorator that makes a function a cloud test. The one list of tests is `Flag`, in model/flags.py."""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

from aodstream.model.flags import Flag
from aodstream.screening.scene import CloudTest


class Stage(IntEnum):
    """When a test runs. Tests run stage by stage, and within a stage in the order of their flags."""

    POINT = 1  # it does not ask which other points are clear
    SERIES = 2  # it compares the points that are still clear
    REMAINDER = 3  # it judges what is left at the end


class Test(NamedTuple):
    """A cloud test, with the flag that it sets and when it runs."""

    stage: Stage
    flag: Flag
    run: CloudTest
    whole_day: bool


REGISTERED: list[Test] = []


def cloud_test(flag: Flag, stage: Stage = Stage.POINT, *, whole_day: bool = False) -> Callable[[CloudTest], CloudTest]:
    """Register a function as the test that sets this flag. One that needs the `whole_day` waits until it settles."""

    def register(run: CloudTest) -> CloudTest:
        REGISTERED.append(Test(stage, flag, run, whole_day))
        return run

    return register
