"""Follows a fault of the whole instrument that has one size, such as a clock's error, from its daily measurements."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from aodstream.arrays import Floats
from aodstream.health import markov
from aodstream.health.day import Day
from aodstream.health.detector import Faults
from aodstream.health.markov import Chain, Habits, Measured, Passage
from aodstream.health.window import Reset, Window, onset
from aodstream.model.faults import Cause
from aodstream.model.verdict import FOREVER, Span

MENDED = {"maintenance": Passage(mended=0.7), "good": Passage(mended=0.99)}  # assumed


@dataclass(frozen=True)
class Measurement:
    """One day's measurement of a fault's size. It is stored, so a change here is a new format."""

    start: float
    size: float
    sigma: float


class Errors(NamedTuple):
    """How a day's measurement errs."""

    freedom: float  # of Student's t
    lasting_share: float  # of its variance, which a daily cycle of the aerosol makes the same on every day


def _mended(reset: Reset) -> Passage | None:
    return MENDED.get(reset.reason)


@dataclass(frozen=True, eq=False)
class Course:
    """One fault's size through a window of days."""

    window: Window[Any]
    cause: Cause
    faults: Faults
    habits: Habits
    limit: float  # the size of the first rung
    errors: Errors
    unchecked_s: float = FOREVER  # for so long after a measurement, its verdict holds
    measurements: Sequence[Measurement] = ()  # by step, if the steps are not measurements themselves
    per_cent: bool = False  # its faults state their size in per cent

    @cached_property
    def _measured(self) -> Measured:
        size, sigma = (
            np.array([(each.size, each.sigma) for each in self.measurements or self.window.steps]).T / self.limit
        )
        says_nothing = (sigma >= markov.SILENT_SIGMA) & (np.abs(size) < 2 * sigma)
        variance = np.where(says_nothing | self.window.during(self.faults.off_the_sun), markov.UNMEASURED, sigma**2)
        return Measured(size, variance, self.errors.lasting_share * variance, 0 * size)

    @cached_property
    def _chain(self) -> Chain:
        window, measured = self.window, self._measured
        stood = [each.size or 0 for each in self.faults.present(self.cause) if each.since < window.start[0]]
        return window.chain(
            markov.with_wild_days(markov.student(measured, self.errors.freedom), measured),
            self.habits,
            _mended,
            measured.variance < markov.SILENT_SIGMA**2,
            standing=sum(stood) / self.limit / (100 if self.per_cent else 1),
            afresh=(np.flatnonzero(np.diff(window.start) > self.unchecked_s) + 1).tolist(),
        )

    @cached_property
    def _median(self) -> Floats:
        return self._chain.hindsight.quantile(0.5)

    @property
    def onset(self) -> int:
        """Return the step at which the present fault likeliest began."""
        return onset(self._median * self._median[-1] > 0, len(self._median) - 1)

    @property
    def since(self) -> float:
        """Return the time of that step, or the end of the fault before it."""
        ends = (each.until or 0 for each in self.faults.lately([self.cause]) if each.ended)
        return max(float(self.window.start[self.onset]), *ends, 0)

    @property
    def size(self) -> float:
        """Return the fault's mean size at the latest step."""
        return float(self._chain.mean_size(self._measured)[-1]) * self.limit

    def holds(self, day: Day, recovery: str) -> bool:
        """End the fault if it is over, for which `recovery` is the reason. Tell whether today finds it there."""
        window, firing = self.window, bool(self.faults.present(self.cause))
        checked_until = float(window.start[max(window.today - 1, 0)]) + self.unchecked_s
        if firing and day.start > checked_until:
            self.faults.end(self.cause, checked_until, day.start, "no day could check it for weeks")
            firing = False
        if window.today == len(window.steps):
            return False
        if firing and not self._chain.known.possible[-1]:
            gone = onset(self._median == 0, len(self._median) - 1)
            self.faults.end(
                self.cause, max(window.start[gone], self.faults.present(self.cause)[0].since), day.end, recovery
            )
        return bool(self._chain.known.certain[-1])

    def spans(self) -> list[Span]:
        """Flag the days on which an alerted fault likely held, and give the others their uncertainty."""
        flagged = self.window.alerted(self._median != 0, self.faults.lately([self.cause]))
        belief = self._chain.hindsight
        # The chain lags behind a fault that grows, so a day that clearly measured more is judged by that.
        sign, size, sigma = np.sign(self._median), self._measured.size, np.sqrt(self._measured.variance)
        at_most = np.maximum(sign * belief.quantile(markov.COVERED), sign * belief.quantile(1 - markov.COVERED))
        at_most = np.maximum(at_most, (sign * size + sigma) * (sign * size > 2 * sigma))
        sizes = np.where(flagged, sign * at_most, belief.doubt) * self.limit
        verdicts = [
            (self.cause, *each) if each[0] else None for each in zip(sizes.tolist(), flagged.tolist(), strict=True)
        ]
        return self.window.spans("", verdicts, self.unchecked_s)
