"""The Markov model of a fault of the whole instrument that has one size a day, such as a clock's error."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from aodstream.arrays import Floats
from aodstream.health import markov
from aodstream.health.day import Day
from aodstream.health.detector import Faults
from aodstream.health.markov import Chain, Measured, Passage, Rates
from aodstream.health.window import Reset, Window, onset
from aodstream.model.faults import Cause
from aodstream.model.verdict import FOREVER, Span

# Assumed: the probability that a note of each kind has mended the fault.
MENDED = {"maintenance": Passage(mended=0.7), "good": Passage(mended=0.99)}


@dataclass(frozen=True)
class Measurement:
    """One day's measurement of a fault's size. It is stored, so a change here is a new format."""

    start: float  # the time of the day's first observation
    size: float  # in the fault's own unit
    sigma: float  # its standard uncertainty


class Errors(NamedTuple):
    """The distribution of the errors of a day's `Measurement`."""

    freedom: float  # the degrees of freedom of Student's t
    lasting_share: float  # the share of the variance that is bias, as from a daily cycle of the aerosol


def _mended(reset: Reset) -> Passage | None:
    return MENDED.get(reset.reason)


@dataclass(frozen=True, eq=False)
class FollowedFault:
    """The size of one fault on each day of a window, and the alerts and spans that follow from it."""

    window: Window[Any]
    cause: Cause
    faults: Faults
    rates: Rates
    limit: float  # the smallest size that the model tells from zero, in the measurements' unit
    errors: Errors
    unchecked_s: float = FOREVER  # a measurement's verdict holds for this long, if no other follows
    measurements: Sequence[Measurement] = ()  # one for each step, unless the steps are measurements themselves
    per_cent: bool = False  # `Fault.size` is in per cent, while the measurements are fractions

    @cached_property
    def _measured(self) -> Measured:
        """Return the measurements in multiples of `limit`, ignoring the very uncertain and those off the Sun."""
        measurements = self.measurements or self.window.steps
        size = np.array([each.size for each in measurements]) / self.limit
        sigma = np.array([each.sigma for each in measurements]) / self.limit
        says_nothing = (sigma >= markov.SILENT_SIGMA) & (np.abs(size) < 2 * sigma)
        variance = np.where(says_nothing | self.window.during(self.faults.off_the_sun), markov.UNMEASURED, sigma**2)
        return Measured(size, variance, self.errors.lasting_share * variance, 0 * size)

    @cached_property
    def _chain(self) -> Chain:
        """Return the Markov chain, which starts afresh after any gap longer than `unchecked_s`."""
        window, measured = self.window, self._measured
        standing_sizes = [fault.size or 0 for fault in self.faults.present(self.cause) if fault.since < window.start[0]]
        return window.chain(
            markov.with_wild_days(markov.student(measured, self.errors.freedom), measured),
            self.rates,
            _mended,
            measured.variance < markov.SILENT_SIGMA**2,
            standing=sum(standing_sizes) / self.limit / (100 if self.per_cent else 1),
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
        """Return the present fault's onset, which is never before the end of an earlier fault of the same cause."""
        ends = (fault.until or 0 for fault in self.faults.lately([self.cause]) if fault.ended)
        return max(float(self.window.start[self.onset]), *ends, 0)

    @property
    def size(self) -> float:
        """Return the fault's mean size at the latest step."""
        return float(self._chain.mean_size(self._measured)[-1]) * self.limit

    def holds(self, day: Day, recovery: str) -> bool:
        """Tell whether today's step finds the fault to be certain.

        A standing fault that has become unlikely is ended, with `recovery` as the reason. So is one that no day could
        check for `unchecked_s`.
        """
        window, firing = self.window, bool(self.faults.present(self.cause))
        checked_until = float(window.start[max(window.today - 1, 0)]) + self.unchecked_s
        if firing and day.start > checked_until:
            self.faults.end(self.cause, checked_until, day.start, "no day could check it for weeks")
            firing = False
        if window.today == len(window.steps):
            return False
        if firing and not self._chain.filtered.possible[-1]:
            gone = onset(self._median == 0, len(self._median) - 1)
            self.faults.end(
                self.cause, max(window.start[gone], self.faults.present(self.cause)[0].since), day.end, recovery
            )
        return not self._chain.is_sound and bool(self._chain.filtered.certain[-1])

    def spans(self) -> list[Span]:
        """Return spans that flag the days on which an alerted fault was likely, and add uncertainty on the others."""
        if self._chain.is_sound:
            return []
        flagged = self.window.alerted(self._median != 0, self.faults.lately([self.cause]))
        posterior = self._chain.hindsight
        if not (flagged.any() or posterior.uncertainty.any()):
            return []
        # The chain lags behind a growing fault. So a day that clearly measured a larger size is given that size.
        sign, size, sigma = np.sign(self._median), self._measured.size, np.sqrt(self._measured.variance)
        at_most = np.maximum(sign * posterior.quantile(markov.COVERED), sign * posterior.quantile(1 - markov.COVERED))
        at_most = np.maximum(at_most, (sign * size + sigma) * (sign * size > 2 * sigma))
        sizes = np.where(flagged, sign * at_most, posterior.uncertainty) * self.limit
        verdicts = [
            (self.cause, step_size, is_flagged) if step_size else None
            for step_size, is_flagged in zip(sizes.tolist(), flagged.tolist(), strict=True)
        ]
        return self.window.spans("", verdicts, self.unchecked_s)
