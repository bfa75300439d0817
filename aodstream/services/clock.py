"""The daemon's two times: the wall clock, which may step, and a steady one for waiting."""

import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Clock:
    now: Callable[[], float] = time.time
    steady: Callable[[], float] = time.monotonic
    simulated: bool = False  # it may leap, and that is no fault
