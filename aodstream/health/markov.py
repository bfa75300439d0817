"""A hidden Markov model of one fault's size from day to day (Rabiner 1989).

The hidden state is the size, on a ladder of multiples of the instrument's limit. Each step, which is a day or a part of
one, gives a likelihood for every size. The forward pass turns those into the probabilities that were known at each
step, and raises alerts. The backward pass adds what later steps showed, and judges the values.

A witness may err alike on every day. So both passes run for five values of that bias, and each counts by how well it
explains all the steps. The manual's page "Detectors" has the equations.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from aodstream.arrays import Floats, Mask

# Assumed: the sizes, in limits. A negative one is a gain, or a clock that is slow.
# With wider gaps, the rounding of a large fault would pass for the witnesses' bias.
RUNGS = np.array([1, 2, 3, 4, 5, 6.5, 8, 10, 12.5, 15, 17.5, *np.geomspace(20, 200, 16).round()])
SIZES = np.concatenate([-RUNGS[::-1], [0], RUNGS])
SOUND = len(RUNGS)  # the index of size zero
TOLERANCE = np.gradient(SIZES) / 12**0.5  # how far a true size lies from its rung: the standard deviation of rounding
RARER_BEYOND = 20  # assumed: a step of more limits than this grows rarer as the square of its size

# Assumed: the witnesses' lasting error, in its standard deviations, with longer tails than a normal error has.
BIASES, BIAS_PRIOR = np.array([-3, -1.5, 0, 1.5, 3]), np.array([0.04, 0.19, 0.54, 0.19, 0.04])
BETWEEN_BIASES = 1.5**2 / 12  # the share of the lasting variance that this grid leaves to each day: that of rounding

# Tuned on AERONET skies: the most by which one day can favour a size over a smaller one, and over a larger one.
FEIGNING_ODDS, HIDING_ODDS = 3000, 250

UNMEASURED = 1e9  # the variance of a size that a step says nothing about
SILENT_SIGMA = 10  # assumed: a step that cannot measure a size to within so many limits counts as idle
FAULTY_FROM = 2  # assumed: the smallest size that is a fault
CERTAIN, VERY_LIKELY = 0.99, 0.95  # assumed: the probabilities that begin an alert
PROBABLE, OVER = 0.8, 0.1  # assumed: those at which a value is flagged, and an alert ends
UNNOTICED_DAYS = 3  # assumed: for so long, on average, a fault stands before its alert
COVERED = 0.95  # assumed: twice the stated uncertainty covers the size with this probability


class Habits(NamedTuple):
    """How one kind of fault comes and goes. All but the last three are probabilities for one day."""

    step: float  # that a sound instrument gets it, at any size
    creep: float  # that it begins at the smallest size
    grow: float  # by one rung
    shrink: float
    leap: float  # that it takes any other size
    recover: float
    at_first: float  # the probability that it is there on the first day, or after a calibration
    gains: float  # how common a negative size is, beside a positive one
    rarity: float = 1  # multiplies `step` and `creep`


class Passage(NamedTuple):
    """What lies between one step and the next."""

    days: float = 0
    change: float = 0  # the probability of a new size besides, where the day's own evidence shows a change
    mended: float = 0  # the probability that the operator has put it right
    afresh: bool = False  # the size is as unknown as on the first day

    def with_also(self, other: "Passage") -> "Passage":
        """Return this passage with the effect of one more thing that the operator did."""
        return self._replace(mended=1 - (1 - self.mended) * (1 - other.mended), afresh=self.afresh or other.afresh)


class Measured(NamedTuple):
    """What some witnesses make of one fault's size, in limits. Each array is by step."""

    size: Floats
    variance: Floats
    lasting: Floats  # the part of that variance which is the same on every day
    misfit: Floats  # the χ² that no size of this fault explains
    dimensions: int = 1  # how many numbers each step measured

    @property
    def daily(self) -> Floats:
        """Return the variance that is left once the witnesses' bias is known."""
        return self.variance - (1 - BETWEEN_BIASES) * self.lasting

    @property
    def jumps(self) -> list[int]:
        """Return the steps whose size differs from that of the step before by over two standard deviations."""
        return [*1 + np.flatnonzero(np.diff(self.size) ** 2 > 2**2 * (self.daily[1:] + self.daily[:-1]))]


def student(measured: Measured, freedom: float) -> Floats:
    """Return the log-likelihood by step, bias and size, for errors that follow Student's t.

    Its long tails let a step that no size explains say little about any.
    """
    size, daily, lasting, misfit = (
        each[:, None, None] for each in (measured.size, measured.daily, measured.lasting, measured.misfit)
    )
    variance = daily + TOLERANCE**2
    chi_square = misfit + (size - BIASES[:, None] * np.sqrt(lasting) - SIZES) ** 2 / variance
    return np.asarray(
        -(freedom + measured.dimensions) / 2 * np.log1p(chi_square / freedom) - np.log(variance / daily) / 2
    )


def with_wild_days(log_likelihood: Floats, measured: Measured, without_aerosol: Floats | None = None) -> Floats:
    """Limit what one day's aerosol can prove, since it may feign a fault or hide one.

    On such a wild day, only the log-likelihood `without_aerosol` holds: that of the witnesses which it cannot fool.
    """
    hidden = SIZES * (SIZES - measured.size[:, None]) > 0  # the sizes that do not lie between zero and the measured one
    floor = (
        log_likelihood.max(axis=(1, 2), keepdims=True) - np.log(np.where(hidden, HIDING_ODDS, FEIGNING_ODDS))[:, None]
    )
    if without_aerosol is not None:
        floor = floor + without_aerosol - without_aerosol.max(axis=(1, 2), keepdims=True)
    return np.asarray(np.maximum(log_likelihood, floor))


def _new_sizes(gains: float) -> Floats:
    """Return the probability of each size, for a fault that comes in one step."""
    weight = np.where(SIZES < 0, gains, SIZES > 0) / np.maximum(np.abs(SIZES) / RARER_BEYOND, 1) ** 2
    return np.asarray(weight / weight.sum())


def first_day(habits: Habits) -> Floats:
    """Return each size's probability on an instrument's first day, or after a calibration.

    A calibration errs either way, so gains are less rare here.
    """
    return np.asarray(habits.at_first * _new_sizes(habits.gains**0.5) + (1 - habits.at_first) * (SIZES == 0))


def in_mid_life(habits: Habits, standing: float) -> Floats:
    """Return each size's probability where earlier days are out of sight. `standing` is that of a known fault, or 0."""
    share = habits.step * habits.rarity * UNNOTICED_DAYS
    probability = share * _new_sizes(habits.gains) + (1 - share) * (SIZES == 0)
    return np.asarray(
        OVER * probability + (1 - OVER) * (SIZES[np.abs(SIZES - standing).argmin()] == SIZES)
        if standing
        else probability
    )


def _one_day(habits: Habits) -> Floats:
    rungs = np.arange(len(SIZES)) - SOUND
    outward = (rungs - rungs[:, None]) * np.sign(rungs)[:, None]  # by how many rungs each move leads away from zero
    new = _new_sizes(habits.gains)
    moves = habits.grow * (outward == 1) + habits.shrink * (outward == -1) + habits.leap * new
    moves[:, SOUND] += habits.recover
    smallest = new * (np.abs(rungs) == 1)
    moves[SOUND] = habits.rarity * (habits.step * new + habits.creep * smallest / smallest.sum())
    return np.asarray(moves + np.diag(1 - moves.sum(axis=1)))


@lru_cache(maxsize=1024)
def transition(habits: Habits, passage: Passage) -> Floats:
    """Return the probabilities of going from each size, by row, to each size, by column."""
    if passage.afresh:
        return np.tile(first_day(habits), (len(SIZES), 1))
    day, (whole, part) = _one_day(habits), divmod(passage.days, 1)
    moves = np.linalg.matrix_power(day, int(whole)) @ (part * day + (1 - part) * np.eye(len(SIZES)))
    change = passage.change * np.where(SIZES == 0, habits.rarity, 1)[:, None]
    moves = (1 - change) * moves + change * (_new_sizes(habits.gains) + (SIZES == 0)) / 2
    return np.asarray((1 - passage.mended) * moves + passage.mended * (SIZES == 0))


class Belief(NamedTuple):
    """The probability of each size, by step."""

    probability: Floats

    def quantile(self, share: float) -> Floats:
        """Return the size that the true one stays at or below with this probability."""
        return np.asarray(SIZES[(self.probability.cumsum(axis=1)[:, :-1] < share).sum(axis=1)])

    @property
    def certain(self) -> Mask:
        """Tell where an alert may begin: the size is certainly not zero, and very likely that of a fault."""
        positive = (self.quantile(1 - CERTAIN) > 0) & (self.quantile(1 - VERY_LIKELY) >= FAULTY_FROM)
        return positive | (self.quantile(CERTAIN) < 0) & (self.quantile(VERY_LIKELY) <= -FAULTY_FROM)

    @property
    def possible(self) -> Mask:
        """Tell where a fault is still likely enough to keep its alert."""
        return np.asarray(self.probability @ (np.abs(SIZES) >= FAULTY_FROM) >= OVER)

    @property
    def doubt(self) -> Floats:
        """Return the standard uncertainty that covers the size."""
        return doubt(*(self.quantile(share) for share in (1 - COVERED, 0.5, COVERED)))


def doubt(low: Floats, median: Floats, high: Floats) -> Floats:
    """Return the standard uncertainty that covers a size: its median, or half of an outer quantile if that is more."""
    return np.asarray(np.maximum(np.abs(median), np.maximum(high, -low) / 2))


class Chain:
    """One fault's size through a run of steps."""

    def __init__(self, log_likelihood: Floats, start: Floats, transitions: Sequence[Floats]) -> None:
        """Run the forward pass. The likelihood is by step, bias and size, and a transition leads to each later step."""
        highest = log_likelihood.max(axis=(1, 2))
        self._likelihood, self._transitions = np.exp(log_likelihood - highest[:, None, None]), transitions
        self._forward, scales = np.empty(log_likelihood.shape), np.empty(len(highest))
        joint = BIAS_PRIOR[:, None] * start
        for step, likelihood in enumerate(self._likelihood):
            joint = (joint @ transitions[step - 1] if step else joint) * likelihood
            scales[step] = joint.sum()
            self._forward[step] = joint = joint / scales[step]
        stays_sound = np.log([start[SOUND], *(each[SOUND, SOUND] for each in transitions)]).sum()
        if_sound = np.logaddexp.reduce(np.log(BIAS_PRIOR) + log_likelihood[:, :, SOUND].sum(axis=0))
        # Minus the logarithm of the probability that the instrument was sound in every step.
        self.support = float((np.log(scales) + highest).sum() - if_sound - stays_sound)

    @cached_property
    def known(self) -> Belief:
        """Return what was known at each step, from it and the earlier ones."""
        return Belief(self._forward.sum(axis=1))

    @cached_property
    def hindsight(self) -> Belief:
        """Run the backward pass, and return what all the steps say about each."""
        backward = np.ones(self._forward.shape)
        for step in range(len(backward) - 1, 0, -1):
            later = (backward[step] * self._likelihood[step]) @ self._transitions[step - 1].T
            backward[step - 1] = later / later.max()
        joint = (self._forward * backward).sum(axis=1)
        return Belief(joint / joint.sum(axis=1, keepdims=True))

    def mean_size(self, measured: Measured) -> Floats:
        """Return the mean size by step. A precise step moves each rung a little towards what it measured."""
        pull = TOLERANCE**2 / (TOLERANCE**2 + measured.daily[:, None]) * (SIZES != 0)
        sizes = SIZES + pull * np.clip(measured.size[:, None] - SIZES, -2 * TOLERANCE, 2 * TOLERANCE)
        return np.asarray((self.hindsight.probability * sizes).sum(axis=1))
