"""A cumulative sum test (Page 1954), for a fault that is either present or absent.

A step's *support* is the log-likelihood ratio ln(P(measurement | fault) / P(measurement | no fault)). The total is

    S_t = clip(S_t−1 + clip(support − allowance, −cap, cap), 0, THRESHOLD)

and an alert begins when it reaches THRESHOLD. Real errors have longer tails than a normal distribution, and they
persist. The cap keeps one outlier from raising an alert, and the allowance keeps a small bias from doing so.
"""

from dataclasses import dataclass
from math import log
from typing import NamedTuple, Self

# Assumed: some 300 tests a day may raise one false alert in ten years. Each raises one in e^THRESHOLD days at most
# (Lorden 1971).
THRESHOLD = log(3650 * 300)


class Pace(NamedTuple):
    """The limits on how fast a tally can grow."""

    allowance: float  # is subtracted from each step's support
    cap: float  # the most that one step can add or take away


TWO_STEPS = Pace(allowance=0.5, cap=THRESHOLD / 1.9)  # assumed: an alert takes two days or tests at least


def support(measured: float, sigma: float, size: float) -> float:
    """Return the log-likelihood ratio of a fault of this `size` against none.

    The value `measured` has a normal error with the standard deviation `sigma`.
    """
    return (size * measured - size**2 / 2) / sigma**2


@dataclass(frozen=True)
class Tally:
    """The cumulative support for one fault. It is stored, so a change here is a new format."""

    total: float = 0
    since: float = 0  # the fault's likeliest onset: the step at which the total last left zero

    @property
    def enough(self) -> bool:
        """Tell whether the support suffices for an alert."""
        return self.total >= THRESHOLD

    def after(self, added: float, time: float, pace: Pace, *, firing: bool) -> Self:
        """Return the tally after a step at `time` with the support `added`.

        While the alert is `firing` there is no allowance, and the fault is over once the total is back at zero.
        """
        counted = min(max(added - (0 if firing else pace.allowance), -pace.cap), pace.cap)
        return type(self)(min(max(self.total + counted, 0), THRESHOLD), self.since if self.total else time)
