"""Each channel's loss through the steps, as a sum of a few patterns that each follow a hidden Markov model.

The pattern with most support is taken first, and the next is sought in what it leaves unexplained (matching pursuit).
Then each is fitted once more, with the others taken out. Losses are in drift limits throughout.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from aodstream.arrays import Floats, Mask
from aodstream.config.instrument import Instrument
from aodstream.health import markov
from aodstream.health.markov import SIZES, TOLERANCE, Chain, Habits, Measured, Passage
from aodstream.health.response.evidence import Evidence, Step
from aodstream.health.response.patterns import Pattern, Patterns, patterns
from aodstream.health.window import Reset, Window
from aodstream.health.witnesses.floor import NO_CEILING
from aodstream.health.witnesses.witness import loss_of, outer, times
from aodstream.model.faults import Fault
from aodstream.model.verdict import FOREVER

# Tuned on AERONET skies, and MISCALIBRATED on the faulty channels at Ames and Waskesiu.
AGEING = Habits(step=0.012, creep=0.004, grow=0.1, shrink=0.05, leap=0.01, recover=0.009, at_first=0.03, gains=0)
MISCALIBRATED = 0.3  # times a pattern's rarity, up to `at_first`: how often a calibration errs in that pattern
FREEDOM = 30  # of Student's t, for a step's errors
CEILING_SIGMA = 1  # above the ceiling, the log-likelihood falls like the tail of a normal with this width
MOST_REFUTED = 12  # and by no more than this

# Assumed.
AFTER = {
    "cleaned": Passage(mended=0.7),
    "maintenance": Passage(mended=0.7),
    "good": Passage(mended=0.99),
    "calibration": Passage(afresh=True),
}
OUTLASTED = Passage(mended=0.02)  # a cleaning, for a loss that the cleaning before it did not mend
MOST_PATTERNS = 4  # at one time
LATEST_STEPS = 7  # they give each channel's small departure from the patterns
SCREENED_SIZES = np.array([-9, -3, 3, 9])  # at which all patterns are tried, to choose a few for the full model
SCREENED_BEST, SCREENED_STEPS = 3, 5  # so many are chosen from all the steps, and again from so many of the latest
MOST_PER_STEP = 8  # one step's support is damped beyond this


def _habits(pattern: Pattern) -> Habits:
    at_first = min(MISCALIBRATED * pattern.rarity, AGEING.at_first)
    return AGEING._replace(gains=pattern.gains, rarity=pattern.rarity, at_first=at_first)


class Stack(NamedTuple):
    """One kind of `Evidence` of all the steps, with the step as the first axis, and in drift limits."""

    score: Floats
    information: Floats
    lasting: Floats
    misfit: Floats

    @classmethod
    def of(cls, evidence: Sequence[Evidence], counts: Mask, limit: float) -> "Stack":
        """Stack the steps' evidence. That of a step which does not count is set to nothing."""
        score, information, lasting, misfit = map(np.array, zip(*evidence, strict=True))
        weight = counts[:, None, None] * limit**2
        return cls(score * counts[:, None] * limit, information * weight, lasting * weight, misfit * counts)

    def beyond(self, loss: Floats) -> "Stack":
        """Return the evidence for a further loss, once this one is taken out. It is by step and channel."""
        left = self.score - times(self.information, loss)
        return self._replace(score=left, misfit=self.misfit - ((self.score + left) * loss).sum(axis=1))

    def measured(self, shape: Floats) -> Measured:
        """Return each step's least-squares size of one pattern."""
        variance = 1 / np.maximum(self.information @ shape @ shape, 1 / markov.UNMEASURED)
        size = self.score @ shape * variance
        lasting = np.minimum(np.maximum(self.lasting @ shape @ shape * variance**2, 0), variance)
        return Measured(size, variance, lasting, np.maximum(self.misfit - size**2 / variance, 0), len(shape))


@dataclass(frozen=True, eq=False)
class Part:
    """One pattern's share of the losses."""

    pattern: Pattern
    chain: Chain
    measured: Measured

    @cached_property
    def shape(self) -> Floats:
        return np.array(self.pattern.shape)

    @cached_property
    def size(self) -> Floats:
        """Return the pattern's mean size by step, with hindsight."""
        return self.chain.mean_size(self.measured)

    @property
    def loss(self) -> Floats:
        """Return that size as a loss by step and channel."""
        return self.size[:, None] * self.shape

    @property
    def is_likely(self) -> bool:
        """Tell whether the pattern was likelier there than not, at some step."""
        return bool(self.chain.hindsight.quantile(0.5).any())


@dataclass(frozen=True, eq=False)
class Fitter:
    """Fits patterns to one window of evidence."""

    window: Window[Step]
    channels: Sequence[str]
    known: Patterns
    sky: Stack
    total: Stack
    ceiling: Floats  # by step and channel
    standing: Floats  # by channel: the loss of a fault that began before the first step
    outlasted: Mapping[Reset, set[str]]  # by cleaning: the channels whose fault had outlasted the cleaning before it

    def _stood(self, parts: Sequence[Part]) -> tuple[Pattern | None, float]:
        """Return the pattern and size that best describe the standing faults which these parts do not cover."""
        left = self.standing * np.prod([np.ones(len(self.standing)), *(part.shape == 0 for part in parts)], axis=0)
        if not left.any():
            return None, 0
        overlap, norm = self.known.shapes @ left, (self.known.shapes**2).sum(axis=1)
        best = int((overlap**2 / norm).argmax())
        return self.known.listed[best], float(overlap[best] / norm[best])

    def taken(self, parts: Sequence[Part]) -> Floats:
        """Return the mean loss of these parts together, by step and channel."""
        return sum((part.loss for part in parts), np.zeros(self.ceiling.shape))

    def promising(self, others: Sequence[Part]) -> list[Pattern]:
        """Choose the patterns worth the full model: those with most support in some run of steps, or lately."""
        taken, shapes = self.taken(others), self.known.shapes
        score = self.total.beyond(taken).score @ shapes.T
        information = np.tensordot(self.total.information, outer(shapes), ([1, 2], [1, 2]))
        support = score[..., None] * SCREENED_SIZES - information[..., None] * SCREENED_SIZES**2 / 2
        damped = MOST_PER_STEP * np.log1p(np.maximum(support, 0) / MOST_PER_STEP)  # as Student's t would damp it
        support = np.clip(support, -MOST_PER_STEP, 0) + damped
        chosen = [self._stood(others)[0]]
        for steps in (support, support[-SCREENED_STEPS:]):
            total = steps.cumsum(axis=0)
            best = (total - np.minimum(np.minimum.accumulate(total), 0)).max(axis=(0, 2))
            best += np.log([pattern.rarity for pattern in self.known.listed])
            chosen += [self.known.listed[index] for index in np.argsort(-best)[:SCREENED_BEST] if best[index] > 0]
        used = {None, *(part.pattern for part in others)}
        return [each for each in dict.fromkeys([self.known.listed[0], *chosen]) if each and each not in used]

    def fit(self, pattern: Pattern, others: Sequence[Part]) -> Part:
        """Follow one pattern through the steps, with the other parts taken out."""
        taken, shape = self.taken(others), np.array(pattern.shape)
        sky, total = self.sky.beyond(taken).measured(shape), self.total.beyond(taken).measured(shape)
        ceiling = ((self.ceiling - taken)[:, shape > 0] / shape[shape > 0]).min(axis=1)
        above = np.maximum(SIZES - ceiling[:, None], 0) / np.hypot(CEILING_SIGMA, TOLERANCE)
        log_likelihood = (
            markov.with_wild_days(markov.student(total, FREEDOM), total, markov.student(sky, FREEDOM))
            - np.minimum(above**2 / 2, MOST_REFUTED)[:, None, :]
        )
        stood, size = self._stood(others)
        channels = {name for name, share in zip(self.channels, shape, strict=True) if share}
        chain = self.window.chain(
            log_likelihood,
            _habits(pattern),
            lambda reset: OUTLASTED if channels <= self.outlasted.get(reset, set()) else AFTER.get(reset.reason),
            (total.variance < markov.SILENT_SIGMA**2) | (ceiling < 0),
            channels=channels,
            standing=size if pattern == stood else 0,
            changes=[step for step in sky.jumps if self.window.steps[step].follows_change],
        )
        return Part(pattern, chain, total)

    def parts(self) -> list[Part]:
        """Return the likely parts; then the best of the unlikely ones, and dirt, which both add to the uncertainty."""
        parts: list[Part] = []
        tried: list[Part] = []
        while len(parts) < MOST_PATTERNS:
            tried = [self.fit(each, parts) for each in self.promising(parts)]
            tried.sort(key=lambda part: -part.chain.support)
            if not (tried and tried[0].is_likely):
                break
            parts, tried = [*parts, tried[0]], []
        for index, part in enumerate(parts if len(parts) > 1 else ()):
            parts[index] = self.fit(part.pattern, parts[:index] + parts[index + 1 :])
        return parts + [part for part in tried if part is tried[0] or part.pattern is self.known.listed[0]]


@dataclass(frozen=True, eq=False)
class Losses:
    """The sum of the parts. Its arrays are by step and channel."""

    fitter: Fitter
    parts: Sequence[Part]
    _bounds: dict[tuple[float, bool], Floats] = field(default_factory=dict)

    def bound(self, share: float, *, hindsight: bool = True) -> Floats:
        """Return a quantile of the loss. The parts' departures from their medians add in quadrature."""
        if (share, hindsight) not in self._bounds:
            self._bounds[share, hindsight] = self._bound(share, hindsight)
        return self._bounds[share, hindsight]

    def _bound(self, share: float, hindsight: bool) -> Floats:
        beliefs = [(part.chain.hindsight if hindsight else part.chain.known, part.shape) for part in self.parts]
        medians = np.array([belief.quantile(0.5)[:, None] * shape for belief, shape in beliefs])
        departures = np.array([belief.quantile(share)[:, None] * shape for belief, shape in beliefs]) - medians
        return np.asarray(medians.sum(axis=0) + np.sign(share - 0.5) * np.sqrt((departures**2).sum(axis=0)))

    def ranges(self, share: float) -> tuple[Floats, Floats, Floats]:
        """Return the losses that are exceeded, and not exceeded, with this probability, and their uncertainty."""
        doubt = markov.doubt(*(self.bound(each) for each in (1 - markov.COVERED, 0.5, markov.COVERED)))
        return self.bound(1 - share), self.bound(share), doubt

    @cached_property
    def certain(self) -> Mask:
        """Tell where a part that was certain at the time touches the channel."""
        return np.asarray(np.any([np.outer(part.chain.known.certain, part.shape) for part in self.parts], axis=0))

    @cached_property
    def possible(self) -> Mask:
        """Tell where one that was still possible does."""
        return np.asarray(np.any([np.outer(part.chain.known.possible, part.shape) for part in self.parts], axis=0))

    @cached_property
    def stated(self) -> Floats:
        """Return the mean loss, but never more than the cleanest sky allows."""
        return np.minimum(self.fitter.taken(self.parts), self.fitter.ceiling)

    @cached_property
    def variance(self) -> Floats:
        """Return the variance of the loss, with hindsight."""
        by_part = ((part.chain.hindsight.probability * (SIZES - part.size[:, None]) ** 2, part) for part in self.parts)
        return np.asarray(sum(np.outer(terms.sum(axis=1), part.shape**2) for terms, part in by_part))

    def fullest(self, first: int) -> int:
        """Return the step, from this one on, that had the most clear sky."""
        return first + int(np.argmax([step.quarter_hours for step in self.fitter.window.steps[first:]]))

    def at(self, step: int, own_error: Floats) -> tuple[Floats, Floats]:
        """Return one step's loss by channel, with its uncertainty.

        The mean evidence of the latest steps adds what no pattern holds, of about the channel's `own_error`.
        """
        left = self.fitter.sky.beyond(self.stated)
        covariance = np.linalg.inv(left.information[-LATEST_STEPS:].mean(axis=0) + np.diag(own_error**-2.0))
        loss = self.stated[step] + covariance @ left.score[-LATEST_STEPS:].mean(axis=0)
        return np.minimum(loss, self.fitter.ceiling[step]), np.sqrt(self.variance[step] + own_error**2)


def _outlasted(resets: Sequence[Reset], faults: Sequence[Fault]) -> dict[Reset, set[str]]:
    """Return, for each cleaning, the channels whose fault had already outlasted the cleaning before it."""
    cleanings = [reset for reset in resets if reset.reason == "cleaned"] if faults else []
    return {
        later: {each.channel for each in faults if each.since < earlier.time and later.time <= (each.until or FOREVER)}
        for earlier, later in pairwise(cleanings)
    }


def stated_by(channels: Sequence[str], faults: Iterable[Fault]) -> Floats:
    """Return the losses that these faults state, by channel."""
    change_pct = {fault.channel: fault.size or 0 for fault in faults}
    return np.array([loss_of(change_pct.get(channel, 0)) for channel in channels])


def fitted(
    instrument: Instrument,
    wavelength_nm: tuple[float, ...],
    window: Window[Step],
    counts: Mask,
    faults: Sequence[Fault],
) -> Losses:
    """Fit the losses to those steps that count. `faults` are those of the response that were alerted lately."""
    limit, channels, steps = instrument.drift_limit, instrument.aerosol_channels, window.steps
    standing = (each for each in faults if not each.until and each.since < window.start[0])
    fitter = Fitter(
        window,
        channels,
        patterns(wavelength_nm, tuple(instrument.channels[name].in_cloud_tests for name in channels)),
        sky=Stack.of([step.sky for step in steps], counts, limit),
        total=Stack.of([step.total for step in steps], counts, limit),
        ceiling=np.where(counts[:, None], [step.ceiling for step in steps], NO_CEILING) / limit,
        standing=stated_by(channels, standing) / limit,
        outlasted=_outlasted(window.resets, faults),
    )
    return Losses(fitter, fitter.parts())
