"""All witnesses together: the evidence about each channel's loss, the hypothesis that fits it best, and the estimate.

Evidence is kept as a score g and an information matrix H, which simply add up over witnesses and over time. The
support for losses L, by channel, is then g·L − L·H·L / 2.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations, pairwise
from typing import NamedTuple, Self

import numpy as np

from aodstream.arrays import Floats, Mask
from aodstream.health.evidence import DAYS, QUARTER_HOURS, SPECTRA, THRESHOLD
from aodstream.health.witnesses.witness import INGAAS_FROM_NM, Stored, error_factor, without

SIZES = np.array([2, 3, 4.5, 6.5, 10, 20])  # of the hypotheses, in drift limits
MOST_SUBSET_CHANNELS = 10  # with more channels, only ones, pairs and threes are tried
# What a pattern must earn, in support, to be chosen: minus the logarithm of how common it is.
COST_OF_ALL, COST_OF_FILM, COST_OF_DETECTOR, COST_PER_CHANNEL = 1, 2, 3, 2
COST_OF_ADJACENT = 1  # and 1 for each of some channels that are next to each other in wavelength
COST_OF_GAIN = 1  # optics lose light more often than they gain it
COST_OF_FURTHER = THRESHOLD / 2  # a second or third pattern
COST_OF_CHANGE = 3  # giving up the hypothesis that has held so far
FILM, SMOOTH_PATTERNS = 1, 2  # the list begins with all channels alike, and the film
FEIGNED_SIZE = 3  # drift limits: a site's daily cycle can feign about so much dirt for weeks
DIRT_HEAD_START = 2  # more dirt than that is the commonest fault, and gets e² times the others' share of false alarms
MOST_PATTERNS = 3
SHARED_UNCERTAINTY = 0.02  # of a loss in all channels, before any evidence


@dataclass(frozen=True)
class Evidence:
    """By step, which is a quarter-hour or a day, and then by channel."""

    start: Stored
    end: Stored
    score: Stored  # of the losses beyond the witnesses' baselines
    information: Stored
    baseline_score: Stored  # of the baselines themselves

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, steps: slice | Mask) -> Self:
        return type(self)(*(column[steps] for column in vars(self).values()))

    def then(self, later: Self) -> Self:
        pairs = zip(vars(self).values(), vars(later).values(), strict=True)
        return type(self)(*(np.concatenate(pair) for pair in pairs))

    def as_one(self, weight: float = 1) -> Self:
        sums = (
            weight * each.sum(axis=0, keepdims=True) for each in (self.score, self.information, self.baseline_score)
        )
        return type(self)(self.start[:1], self.end[-1:], *sums)

    def support(self, loss: Floats) -> float:
        return float((self.score @ loss - self.information @ loss @ loss / 2).sum())

    def most_support(self) -> float:
        """That any loss could have. Like the fits, it takes a loss of over 1 for unlikely."""
        score, information = self.score.sum(axis=0), self.information.sum(axis=0)
        return float(score @ np.linalg.solve(information + np.eye(len(score)), score) / 2)

    def without(self, channel: int) -> Self:
        score, information = without(self.score, self.information, channel)
        return type(self)(
            self.start, self.end, score, information, without(self.baseline_score, self.information, channel)[0]
        )


class Patterns(NamedTuple):
    """Ways in which channels lose light together, by pattern and channel."""

    shapes: Floats
    costs: Floats
    watched: int  # the first so many are watched for all the time; the rest only describe what those have found


@lru_cache(maxsize=256)
def patterns(wavelength_nm: tuple[float, ...], in_cloud_tests: tuple[bool, ...]) -> Patterns:
    """Dirt takes all channels alike, a film the blue most, a web one tube, and anything else some few channels."""
    nm, count = np.array(wavelength_nm), len(wavelength_nm)
    silicon = (nm < INGAAS_FROM_NM) & np.array(in_cloud_tests)
    named = [
        (np.ones(count), COST_OF_ALL),
        (500 / nm, COST_OF_FILM),
        (silicon, COST_OF_DETECTOR),
        (~silicon, COST_OF_DETECTOR),
    ]
    named = [(shape, cost) for shape, cost in named if shape.any()]
    ones = [(np.eye(count)[column] * error_factor(nm), COST_PER_CHANNEL) for column in range(count)]
    sizes = range(2, count if count <= MOST_SUBSET_CHANNELS else 4)
    subsets = [some for size in sizes for some in combinations(range(count), size)]
    # Filters of one batch age together, so three in a row are watched for too.
    rows = [tuple(np.argsort(nm)[first : first + 3].tolist()) for first in range(count - 2)] if count > 3 else []
    pairs = [(a, b) for a, b in pairwise(np.argsort(nm).tolist()) if nm[a] != nm[b]]  # twins need share no fate
    adjacent = [(np.isin(range(count), some), COST_OF_ADJACENT + len(some)) for some in (*rows, *pairs)]
    several = [(np.isin(range(count), some), COST_PER_CHANNEL * len(some)) for some in subsets]
    shapes, costs = zip(*named, *ones, *adjacent, *several, strict=True)
    return Patterns(np.array(shapes, float), np.array(costs, float), len(named) + count + len(rows))


class Change(NamedTuple):
    support: float
    onset: int
    known: int  # the step at which the support was enough, or else the last


def likeliest_change(evidence: Evidence, loss: Floats, known: Patterns, sizes: Floats, *, by_day: bool) -> Change:
    """From the present `loss`, by any watched pattern and size, or back to none.

    Over days, it is the one with most support at the end. Over quarter-hours, it is the first to reach the threshold.
    """
    watched = np.vstack([known.shapes[: known.watched], loss])  # the last stands for going back to no loss
    sizes = np.tile(np.concatenate([sizes, -sizes]), (len(watched), 1))
    sizes[-1] = -1
    score = (evidence.score - evidence.information @ loss) @ watched.T
    expected = ((watched @ evidence.information) * watched).sum(axis=2)[:, :, None] * (sizes**2 / 2)
    pace = QUARTER_HOURS
    if by_day:  # a day that could hardly have shown the change pays hardly any allowance
        most = np.full(sizes.shape, SPECTRA.allowance)
        # Dirt, and its going. The larger it is, the less a site's daily cycle can feign it.
        most[:SMOOTH_PATTERNS, : len(SIZES)], most[-1] = DAYS.allowance * (FEIGNED_SIZE / SIZES) ** 2, DAYS.allowance
        pace = DAYS._replace(allowance=most * np.minimum(expected, 1))
    totals = np.zeros((len(evidence) + 1, sizes.size))
    np.cumsum(pace.counted(score[:, :, None] * sizes - expected).reshape(len(evidence), -1), axis=0, out=totals[1:])
    gained = totals - np.minimum.accumulate(totals)
    if by_day:
        by_pattern = gained.reshape(-1, *sizes.shape)
        by_pattern[:, :SMOOTH_PATTERNS, : len(SIZES)] += DIRT_HEAD_START * (SIZES > FEIGNED_SIZE)
        # A film only takes light. A gain of its shape is what fine aerosol feigns where it thins out at noon.
        by_pattern[:, FILM, len(SIZES) :] = 0
    enough = np.flatnonzero(gained.max(axis=1) >= THRESHOLD).tolist() if not by_day else []
    end = enough[0] if enough else len(evidence)
    best = int(gained[end].argmax())
    return Change(float(gained[end, best]), int(totals[: end + 1, best].argmin()), end - 1)


def _fitted(score: Floats, information: Floats, known: Patterns) -> tuple[Floats, float]:
    """Add the pattern that earns most, while one earns its cost. Returns the loss, and the costs."""
    chosen: list[int] = []
    shapes, costs = known.shapes, known.costs
    loss, spent, covariance = np.zeros(len(score)), 0.0, np.zeros((0, 0))  # of the chosen patterns' sizes
    for _ in range(MOST_PATTERNS):
        taken, pull = shapes[chosen], shapes @ information
        cross = pull @ taken.T
        explained = (cross @ covariance * cross).sum(axis=1)
        left, own = shapes @ (score - information @ loss), np.maximum((pull * shapes).sum(axis=1) - explained, 1)
        cost = costs + np.where(left < 0, COST_OF_GAIN, 0) + (COST_OF_FURTHER if chosen else 0)
        earned = left**2 / own / 2 - cost
        if earned.max() <= 0:
            break
        chosen.append(int(earned.argmax()))
        taken, spent = shapes[chosen], spent + cost[chosen[-1]]
        covariance = np.asarray(np.linalg.inv(taken @ information @ taken.T + np.eye(len(chosen))), float)
        loss = covariance @ taken @ score @ taken
    return loss, float(spent)


def best_hypothesis(evidence: Evidence, loss: Floats, known: Patterns) -> Floats:
    """The loss by channel: the present one, resized or added to, unless a fresh one fits clearly better."""
    score, information = evidence.score.sum(axis=0), evidence.information.sum(axis=0)
    fresh, fresh_cost = _fitted(score, information, known)
    if not loss.any():
        return fresh
    resized = loss * (1 + (score - information @ loss) @ loss / (loss @ information @ loss + 1))
    _, cost = _fitted(information @ resized, information, known)  # of the patterns that describe it
    added, added_cost = _fitted(
        score - information @ resized, information, known._replace(costs=known.costs + COST_OF_FURTHER)
    )
    kept = evidence.support(resized + added) - cost - added_cost
    return fresh if evidence.support(fresh) - fresh_cost > kept + COST_OF_CHANGE else resized + added


def estimate(evidence: Evidence, loss: Floats, own_error: Floats, *, baselines: bool = True) -> tuple[Floats, Floats]:
    """Each channel's loss against its calibration, and its uncertainty: the hypothesis, and what the evidence adds."""
    information = evidence.information.sum(axis=0)
    covariance = np.linalg.inv(information + np.linalg.inv(np.diag((2 * own_error) ** 2) + SHARED_UNCERTAINTY**2))
    score = (evidence.score + evidence.baseline_score if baselines else evidence.score).sum(axis=0) - information @ loss
    return loss + covariance @ score, np.sqrt(covariance.diagonal() + own_error**2)
