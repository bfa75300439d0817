"""The daemon's source of time, which tests and the demo replace."""

import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Clock:
    """Two clocks in seconds: `now` gives Unix time and may step, and `steady` never steps and serves for waiting."""

    now: Callable[[], float] = time.time
    steady: Callable[[], float] = time.monotonic
    simulated: bool = False  # a simulated clock leaps on purpose, so its steps are not reported as a fault
