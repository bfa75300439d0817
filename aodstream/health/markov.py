"""A hidden Markov model of one fault's size from day to day (Rabiner 1989).

The hidden state z is the fault's size, which takes one of the values in SIZES. Sizes are multiples of a *limit*, such
as the instrument's drift limit. Each *step* t, which is a day or a part of one, gives a likelihood ℓ_t(z). The matrix
A_t holds the probabilities of going from one size to another between steps t − 1 and t.

    forward:   α_t(z) ∝ ℓ_t(z) Σ_y α_t−1(y) A_t(y, z)
    backward:  β_t(z) ∝ Σ_y A_t+1(z, y) ℓ_t+1(y) β_t+1(y)

The probability of each size is α given the steps so far, and α β given all the steps. Alerts use the first, and the
flags and uncertainties of values use the second.

A witness may have a bias b, which is the same on every day. So both passes run for each of the five BIASES, and the
results are summed. Each bias thereby counts by how well it explains the steps.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import log
from typing import NamedTuple

import numpy as np

from aodstream.arrays import Floats, Mask

# Assumed: the sizes that a fault can have, in limits. A negative one is a gain, or a clock that is slow.
# With wider gaps between the rungs, the rounding of a large fault would be mistaken for the witnesses' bias.
RUNGS = np.array([1, 2, 3, 4, 5, 6.5, 8, 10, 12.5, 15, 17.5, *np.geomspace(20, 200, 16).round()])
SIZES = np.concatenate([-RUNGS[::-1], [0], RUNGS])
SOUND = len(RUNGS)  # the index of size zero
TOLERANCE = np.gradient(SIZES) / 12**0.5  # the standard deviation of rounding a true size to each rung
RARER_BEYOND = 20  # assumed: beyond this size, the probability of a new fault falls as 1 / size²

# Assumed: the witnesses' bias in standard deviations, and its prior, which has longer tails than a normal one.
BIASES, BIAS_PRIOR = np.array([-3, -1.5, 0, 1.5, 3]), np.array([0.04, 0.19, 0.54, 0.19, 0.04])
BETWEEN_BIASES = 1.5**2 / 12  # the variance of rounding the bias to that grid, as a share of the bias's variance

# Tuned on AERONET skies: the largest odds that one day can give its measured size against a smaller one (the aerosol
# may be feigning a fault), and against any other (it may be hiding one).
FEIGNING_ODDS, HIDING_ODDS = 3000, 250

UNMEASURED = 1e9  # the variance of a size that a step says nothing about
SILENT_SIGMA = 10  # assumed: a step whose standard error exceeds this many limits has no evidence
FAULTY_FROM = 2  # assumed: the smallest size, in limits, that raises an alert
CERTAIN, VERY_LIKELY = 0.99, 0.95  # assumed: an alert needs these probabilities; see `Posterior.certain`
PROBABLE, OVER = 0.8, 0.1  # assumed: the probability from which a value is flagged, and below which an alert ends
UNNOTICED_DAYS = 3  # assumed: the mean time from a fault's onset to its alert
COVERED = 0.95  # assumed: twice the stated uncertainty covers the size with this probability
TINY = 1e-20  # A pass rescales its numbers when they fall below this, long before they could underflow.


class Rates(NamedTuple):
    """How often one kind of fault begins, changes and ends. The first six fields are probabilities per day."""

    step: float  # a sound instrument gets the fault suddenly, at any size
    creep: float  # a sound instrument gets it at the smallest size
    grow: float  # the fault grows by one rung
    shrink: float  # it shrinks by one rung
    leap: float  # it jumps to any size
    recover: float  # it goes away by itself
    at_first: float  # the probability that it is there on the first day, or after a calibration
    gains: float  # the probability of a negative size, relative to that of a positive one
    frequency: float = 1  # multiplies `step` and `creep`, for a fault that is less common than another


class Passage(NamedTuple):
    """What happened between one step and the next, which decides the transition matrix."""

    days: float = 0  # the time for which the daily rates act
    change: float = 0  # the probability of a new size, where the day's own quarter-hours show a change
    mended: float = 0  # the probability that the operator has mended the fault
    afresh: bool = False  # the size is as unknown as on the first day

    def with_also(self, other: "Passage") -> "Passage":
        """Return this passage combined with one more action of the operator, which may mend the fault independently."""
        return self._replace(mended=1 - (1 - self.mended) * (1 - other.mended), afresh=self.afresh or other.afresh)


class Measured(NamedTuple):
    """The size of one fault as the witnesses measured it, in limits. Each array has one value for each step."""

    size: Floats
    variance: Floats
    lasting: Floats  # the part of that variance which is bias, and so the same on every day
    misfit: Floats  # the χ² that no size of this fault explains
    dimensions: int = 1  # how many numbers each step measured

    @property
    def daily(self) -> Floats:
        """Return the variance that remains for a given one of the BIASES."""
        return self.variance - (1 - BETWEEN_BIASES) * self.lasting

    @property
    def jumps(self) -> list[int]:
        """Return the steps whose size differs from that of the step before by over two standard deviations."""
        return [*1 + np.flatnonzero(np.diff(self.size) ** 2 > 2**2 * (self.daily[1:] + self.daily[:-1]))]


def student(measured: Measured, freedom: float) -> Floats:
    """Return the log-likelihood ln ℓ by step, bias b and size z, for errors that follow Student's t.

        ln ℓ(z, b) = −(ν + n) / 2 × ln(1 + [χ² + (x − b σ_B − z)² / v] / ν) − ½ ln(v / d)

    Here ν is `freedom`. From `measured`, x is `size`, σ_B² `lasting`, χ² `misfit`, n `dimensions` and d `daily`. The
    variance v is d + TOLERANCE². Because of the long tails, a step that no size explains favours none strongly.
    """
    size, daily, lasting, misfit = (
        by_step[:, None, None] for by_step in (measured.size, measured.daily, measured.lasting, measured.misfit)
    )
    variance = daily + TOLERANCE**2
    terms = size - BIASES[:, None] * np.sqrt(lasting) - SIZES
    terms *= terms  # This and what follows work in place, since the array is large and is made five times a day.
    terms *= 1 / (freedom * variance)
    terms += 1 + misfit / freedom
    np.log(terms, out=terms)
    terms *= -(freedom + measured.dimensions) / 2
    terms -= np.log(variance / daily) / 2
    return np.asarray(terms)


def _highest(log_likelihood: Floats) -> Floats:
    """Return each step's largest log-likelihood, in a shape that can be subtracted from them all."""
    return np.asarray(log_likelihood.reshape(len(log_likelihood), -1).max(axis=1)[:, None, None])


def with_wild_days(log_likelihood: Floats, measured: Measured, without_aerosol: Floats | None = None) -> Floats:
    """Return the log-likelihood with a lower bound, since one day's aerosol may feign a fault or hide one.

        ℓ'(z, b) = max(ℓ(z, b), max ℓ / odds × r(z, b))

    The odds are FEIGNING_ODDS for sizes from zero to the measured one, and HIDING_ODDS for the others.
    `without_aerosol` is the log-likelihood from those witnesses alone that the aerosol's daily course cannot mislead.
    It still holds on such a day: r is that likelihood divided by its maximum, or 1 if there is none.
    """
    hidden = SIZES * (SIZES - measured.size[:, None]) > 0  # the sizes that do not lie between zero and the measured one
    floor = _highest(log_likelihood) - np.where(hidden, log(HIDING_ODDS), log(FEIGNING_ODDS))[:, None]
    if without_aerosol is not None:
        floor = floor - _highest(without_aerosol) + without_aerosol
    return np.asarray(np.maximum(log_likelihood, floor))


@lru_cache(maxsize=64)
def _new_sizes(gains: float) -> Floats:
    """Return the probability of each size for a fault that appears suddenly. `gains` weights the negative sizes."""
    weight = np.where(SIZES < 0, gains, SIZES > 0) / np.maximum(np.abs(SIZES) / RARER_BEYOND, 1) ** 2
    return np.asarray(weight / weight.sum())


def first_day(rates: Rates) -> Floats:
    """Return each size's prior probability on an instrument's first day, or after a calibration.

    A calibration can err in either direction, so gains are more common here than later.
    """
    return np.asarray(rates.at_first * _new_sizes(rates.gains**0.5) + (1 - rates.at_first) * (SIZES == 0))


def in_mid_life(rates: Rates, standing: float) -> Floats:
    """Return each size's prior probability at the start of a window that leaves out the instrument's earlier days.

    `standing` is the size of an alerted fault that began before the window, or 0. The rung nearest to it gets the
    probability 1 − OVER.
    """
    share = rates.step * rates.frequency * UNNOTICED_DAYS
    probability = share * _new_sizes(rates.gains) + (1 - share) * (SIZES == 0)
    if standing:
        is_nearest = SIZES[np.abs(SIZES - standing).argmin()] == SIZES
        probability = OVER * probability + (1 - OVER) * is_nearest
    return np.asarray(probability)


def _one_day(rates: Rates) -> Floats:
    """Return the transition matrix for one day in which the operator does nothing."""
    rungs = np.arange(len(SIZES)) - SOUND
    outward = (rungs - rungs[:, None]) * np.sign(rungs)[:, None]  # by how many rungs each move leads away from zero
    new = _new_sizes(rates.gains)
    moves = rates.grow * (outward == 1) + rates.shrink * (outward == -1) + rates.leap * new
    moves[:, SOUND] += rates.recover
    smallest = new * (np.abs(rungs) == 1)
    moves[SOUND] = rates.frequency * (rates.step * new + rates.creep * smallest / smallest.sum())
    return np.asarray(moves + np.diag(1 - moves.sum(axis=1)))


@lru_cache(maxsize=1024)
def transition(rates: Rates, passage: Passage) -> Floats:
    """Return the matrix A, whose element (y, z) is the probability of going from size y to size z in a passage.

    It is the daily matrix to the power of `passage.days`, interpolated for a part of a day. With the probability
    `change` the size is then drawn anew, and is zero half of the time. With the probability `mended` it becomes zero.
    """
    if passage.afresh:
        return np.tile(first_day(rates), (len(SIZES), 1))
    day, (whole, part) = _one_day(rates), divmod(passage.days, 1)
    moves = np.linalg.matrix_power(day, int(whole)) @ (part * day + (1 - part) * np.eye(len(SIZES)))
    change = passage.change * np.where(SIZES == 0, rates.frequency, 1)[:, None]
    moves = (1 - change) * moves + change * (_new_sizes(rates.gains) + (SIZES == 0)) / 2
    return np.asarray((1 - passage.mended) * moves + passage.mended * (SIZES == 0))


@dataclass(frozen=True, eq=False)
class Posterior:
    """The probability of each of the SIZES at each step."""

    probability: Floats  # by step and size

    @classmethod
    def of(cls, weights: Floats) -> "Posterior":
        """Make a posterior from weights that are proportional to it at each step."""
        return cls(weights / weights.sum(axis=1, keepdims=True))

    @cached_property
    def _cumulative(self) -> Floats:
        return self.probability.cumsum(axis=1)

    def quantile(self, share: float) -> Floats:
        """Return, for each step, the smallest size whose cumulative probability reaches `share`."""
        return np.asarray(SIZES[(self._cumulative >= share).argmax(axis=1)])

    @property
    def certain(self) -> Mask:
        """Tell at which steps an alert may begin.

        The size must have one sign with the probability CERTAIN, and reach FAULTY_FROM with the probability
        VERY_LIKELY.
        """
        sizes = np.outer(SIZES, [1, -1])  # for a positive fault, and for a negative one
        has_the_sign, is_large = self.probability @ (sizes > 0), self.probability @ (sizes >= FAULTY_FROM)
        return np.asarray(((has_the_sign >= CERTAIN) & (is_large >= VERY_LIKELY)).any(axis=1))

    @property
    def possible(self) -> Mask:
        """Tell at which steps an alert goes on: the size reaches FAULTY_FROM with a probability of at least OVER."""
        return np.asarray(self.probability @ (np.abs(SIZES) >= FAULTY_FROM) >= OVER)

    @cached_property
    def uncertainty(self) -> Floats:
        """Return, for each step, the standard uncertainty that the fault adds to a value, in limits."""
        return uncertainty(*(self.quantile(share) for share in (1 - COVERED, 0.5, COVERED)))


def uncertainty(low: Floats, median: Floats, high: Floats) -> Floats:
    """Return the standard uncertainty u for a size with this median, and these 5 % and 95 % quantiles.

        u = max(|median|, high / 2, −low / 2)

    So ±2u covers both quantiles.
    """
    return np.asarray(np.maximum(np.abs(median), np.maximum(high, -low) / 2))


def _pass(first: Floats, likelihoods: Floats, transitions: Sequence[Floats]) -> tuple[Floats, float]:
    """Return x by step, bias and size, where x_0 is `first` and x_t+1 = (x_t ℓ_t) A_t. Both passes have this form.

    Each step of x is right only up to a factor. The logarithm of the last step's factor is returned too.
    """
    by_step, log_factor = np.empty(likelihoods.shape), 0.0
    by_step[0] = first
    for before, likelihood, matrix, after in zip(by_step, likelihoods, transitions, by_step[1:], strict=False):
        joint = before * likelihood
        if joint.item(joint.size // 2) < TINY:  # One number is far quicker to test than the sum, and never exceeds it.
            log_factor += log(total := joint.sum())
            joint /= total
        joint.dot(matrix, out=after)
    return by_step, log_factor


class Chain:
    """The forward and backward passes for one fault through a run of steps."""

    def __init__(self, log_likelihood: Floats, start: Floats, transitions: Sequence[Floats]) -> None:
        """Run the forward pass.

        `log_likelihood` is ln ℓ by step, bias and size. `start` is each size's prior probability at the first step.
        `transitions[t]` is the matrix that leads from step t to step t + 1.
        """
        self._start, self._transitions = start, transitions
        self._log_likelihood = log_likelihood - _highest(log_likelihood)  # A factor on a whole step cancels.
        self._likelihood = np.exp(self._log_likelihood)
        self._forward, self._log_factor = _pass(BIAS_PRIOR[:, None] * start, self._likelihood, transitions)
        self._forward *= self._likelihood

    @cached_property
    def support(self) -> float:
        """Return −ln of the probability that the instrument was sound at every step, given all of them.

        The larger it is, the better this fault explains the evidence.
        """
        stays_sound = np.log([self._start[SOUND], *(matrix[SOUND, SOUND] for matrix in self._transitions)]).sum()
        if_sound = np.logaddexp.reduce(np.log(BIAS_PRIOR) + self._log_likelihood[:, :, SOUND].sum(axis=0))
        return float(self._log_factor + np.log(self._forward[-1].sum()) - if_sound - stays_sound)

    @property
    def is_sound(self) -> bool:
        """Tell whether the probability that no step had the fault is above COVERED.

        Every step's median and uncertainty are then zero in hindsight, so a caller can spare the backward pass.
        """
        return self.support < -log(COVERED)

    @cached_property
    def filtered(self) -> Posterior:
        """Return α: each size's probability at each step, given that step and the earlier ones."""
        return Posterior.of(np.einsum("tbz->tz", self._forward))

    @cached_property
    def hindsight(self) -> Posterior:
        """Run the backward pass, and return α β: each size's probability at each step, given all the steps."""
        reverse_transitions = [matrix.T for matrix in reversed(self._transitions)]
        backward, _ = _pass(np.ones(len(SIZES)), self._likelihood[::-1], reverse_transitions)
        return Posterior.of(np.einsum("tbz,tbz->tz", self._forward, backward[::-1]))

    def mean_size(self, measured: Measured) -> Floats:
        """Return the mean size at each step, with hindsight.

        The rungs are coarse, so each but zero is first moved towards the step's `measured` size: by the share
        TOLERANCE² / (TOLERANCE² + daily variance) of the distance, which counts as two TOLERANCE at most.
        """
        pull = TOLERANCE**2 / (TOLERANCE**2 + measured.daily[:, None]) * (SIZES != 0)
        sizes = SIZES + pull * np.clip(measured.size[:, None] - SIZES, -2 * TOLERANCE, 2 * TOLERANCE)
        return np.asarray((self.hindsight.probability * sizes).sum(axis=1))
