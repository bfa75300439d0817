"""The one measure of evidence, and how much of it raises an alert.

Support is a log-likelihood ratio: how much more likely the measurements are with a fault than without. It is summed
from the most likely onset (Page's CUSUM). Real skies have longer tails than any model, and their errors last, so each
step first pays an allowance, and can add no more than a cap.
"""

from dataclasses import dataclass
from math import log
from typing import Any, NamedTuple, Self

import numpy as np

FALSE_ALARM_DAYS = 3650  # the aim: a sound instrument raises one false alert in ten years
HYPOTHESES = 300  # about so many are tested each day
THRESHOLD = log(FALSE_ALARM_DAYS * HYPOTHESES)  # 13.9. Each is wrong at most once in e^THRESHOLD steps (Lorden 1971)


class Pace(NamedTuple):
    allowance: Any  # one figure, or one for each hypothesis
    cap: float

    def counted(self, support: Any) -> Any:
        return np.minimum(np.maximum(support - self.allowance, -self.cap), self.cap)


DAYS = Pace(allowance=0.5, cap=THRESHOLD / 1.9)  # it takes two days at least. A day's course errs anew each day
SPECTRA = DAYS._replace(allowance=1.5)  # an unusual kind of aerosol may stay for weeks
WEEKS = Pace(allowance=1, cap=THRESHOLD / 3.9)  # four days at least, for what a spell of weather can feign
QUARTER_HOURS = Pace(allowance=4, cap=THRESHOLD / 3.9)  # and an hour. Errors of under 2.8 σ may last all day


def support(measured: float, sigma: float, size: float) -> float:
    """For a fault of this size, from one measurement of it with a normal error."""
    return (size * measured - size**2 / 2) / sigma**2


@dataclass(frozen=True)
class Tally:
    """The support so far for a fault that has one size."""

    total: float = 0
    since: float = 0  # the most likely onset

    @property
    def enough(self) -> bool:
        return self.total >= THRESHOLD

    def after(self, day_support: float, day_start: float, pace: Pace, *, firing: bool) -> Self:
        """A fault that is firing pays no allowance, and is over when the total is back at zero."""
        counted = pace.counted(day_support + pace.allowance if firing else day_support)
        total = min(max(self.total + float(counted), 0), THRESHOLD)
        return type(self)(total, self.since if self.total else day_start)
