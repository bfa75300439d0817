"""Page's cumulative sum (1954), for a fault that is either there or not.

Support is a log-likelihood ratio: how much likelier a day's measurements are with the fault than without. It is summed
from the likeliest onset. Real errors have longer tails than any model, and they last. So each day first pays an
allowance, and can add no more than a cap.
"""

from dataclasses import dataclass
from math import log
from typing import NamedTuple, Self

# Assumed: one false alert in ten years, of some 300 tests a day. A test errs once in e^THRESHOLD days (Lorden 1971).
THRESHOLD = log(3650 * 300)


class Pace(NamedTuple):
    """How fast support may gather."""

    allowance: float
    cap: float


TWO_STEPS = Pace(allowance=0.5, cap=THRESHOLD / 1.9)  # assumed: an alert takes two days or tests at least


def support(measured: float, sigma: float, size: float) -> float:
    """Return the support for a fault of this size, from one measurement of it with a normal error."""
    return (size * measured - size**2 / 2) / sigma**2


@dataclass(frozen=True)
class Tally:
    """The support so far for one fault."""

    total: float = 0
    since: float = 0  # its likeliest onset

    @property
    def enough(self) -> bool:
        """Tell whether the support suffices for an alert."""
        return self.total >= THRESHOLD

    def after(self, added: float, time: float, pace: Pace, *, firing: bool) -> Self:
        """Add one step's support. A fault that is firing pays no allowance, and is over once the total is zero."""
        counted = min(max(added - (0 if firing else pace.allowance), -pace.cap), pace.cap)
        return type(self)(min(max(self.total + counted, 0), THRESHOLD), self.since if self.total else time)
