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

from aodstream.arrays import Floats, Mask, stacked
from aodstream.config.instrument import Instrument
from aodstream.health import markov
from aodstream.health.markov import SIZES, TOLERANCE, Chain, Measured, Passage, Rates
from aodstream.health.response.evidence import Evidence, Step
from aodstream.health.response.patterns import Pattern, Patterns, patterns
from aodstream.health.window import Reset, Window
from aodstream.health.witnesses.floor import NO_CEILING
from aodstream.health.witnesses.witness import loss_of, matvec
from aodstream.model.faults import Fault
from aodstream.model.verdict import FOREVER

# Tuned on AERONET skies, and MISCALIBRATED on the faulty channels at Ames and Waskesiu.
AGEING = Rates(step=0.012, creep=0.004, grow=0.1, shrink=0.05, leap=0.01, recover=0.009, at_first=0.03, gains=0)
MISCALIBRATED = 0.3  # a calibration errs in a pattern with this probability times its frequency, up to `at_first`
FREEDOM = 30  # the degrees of freedom of Student's t, for a step's errors
CEILING_SIGMA = 1  # above the ceiling, the log-likelihood falls like the tail of a normal with this width
MOST_REFUTED = 12  # the ceiling lowers a log-likelihood by this much at most

# Assumed.
AFTER = {  # what each reason for a reset does to a loss
    "cleaned": Passage(mended=0.7),
    "maintenance": Passage(mended=0.7),
    "good": Passage(mended=0.99),
    "calibration": Passage(afresh=True),
}
OUTLASTED = Passage(mended=0.02)  # replaces AFTER["cleaned"] for a loss that the previous cleaning did not mend
MOST_PATTERNS = 4  # the most that are fitted together
LATEST_STEPS = 7  # a channel's small departure from the patterns is averaged over this many steps
SCREENED_SIZES = np.array([-9, -3, 3, 9])  # every pattern is tried at these sizes, to choose a few for the full model
SCREENED_BEST = 3  # this many are chosen by their support in all the steps, and as many by that in the latest steps
SCREENED_STEPS = 5  # the number of those latest steps
MOST_PER_STEP = 8  # in that screening, one step's support is damped beyond this


def _rates(pattern: Pattern) -> Rates:
    at_first = min(MISCALIBRATED * pattern.frequency, AGEING.at_first)
    return AGEING._replace(gains=pattern.gains, frequency=pattern.frequency, at_first=at_first)


def _largest_run(values: Floats) -> Floats:
    """Return the largest sum of consecutive values along the first axis, or 0."""
    total = values.cumsum(axis=0)
    return np.asarray((total - np.minimum(np.minimum.accumulate(total), 0)).max(axis=0))


class Stack(NamedTuple):
    """The `Evidence` of all the steps, with the step as the first axis, for losses in drift limits."""

    score: Floats
    information: Floats
    lasting: Floats
    misfit: Floats

    @classmethod
    def of(cls, evidence: Sequence[Evidence], counts: Mask, limit: float) -> "Stack":
        """Stack the steps' evidence, and scale it to the drift `limit`. It is zero where `counts` is false."""
        *by_step, misfit = zip(*evidence, strict=True)
        score, information, lasting = map(stacked, by_step)
        weight = counts[:, None, None] * limit**2
        return cls(score * counts[:, None] * limit, information * weight, lasting * weight, np.array(misfit) * counts)

    def without(self, loss: Floats) -> "Stack":
        """Return the evidence for a further loss, after subtracting the `loss` L, which is by step and channel.

        g' = g − W L
        χ₀²' = χ₀² − (g + g')·L
        """
        left = self.score - matvec(self.information, loss)
        return self._replace(score=left, misfit=self.misfit - ((self.score + left) * loss).sum(axis=1))

    def measured(self, shape: Floats) -> Measured:
        """Return each step's least-squares size x of the pattern with this `shape` s, and its variance σ².

        x = g·s / (s·W s)
        σ² = 1 / (s·W s)
        """
        variance = 1 / np.maximum(self.information @ shape @ shape, 1 / markov.UNMEASURED)
        size = self.score @ shape * variance
        lasting = np.minimum(np.maximum(self.lasting @ shape @ shape * variance**2, 0), variance)
        return Measured(size, variance, lasting, np.maximum(self.misfit - size**2 / variance, 0), len(shape))


@dataclass(frozen=True, eq=False)
class Part:
    """One pattern with its fitted size at each step. The channels' losses are a sum of such parts."""

    pattern: Pattern
    chain: Chain
    measured: Measured

    @cached_property
    def shape(self) -> Floats:
        """Return each channel's loss for a size of 1."""
        return np.array(self.pattern.shape)

    @cached_property
    def size(self) -> Floats:
        """Return the pattern's mean size by step, with hindsight."""
        return self.chain.mean_size(self.measured)

    @property
    def loss(self) -> Floats:
        """Return the mean loss by step and channel, with hindsight."""
        return self.size[:, None] * self.shape

    @property
    def is_likely(self) -> bool:
        """Tell whether the pattern's median size differs from zero at any step."""
        return not self.chain.is_sound and bool(self.chain.hindsight.quantile(0.5).any())


@dataclass(frozen=True, eq=False)
class Fitter:
    """One window of evidence, with the methods that fit patterns to it."""

    window: Window[Step]
    channels: Sequence[str]
    patterns: Patterns
    sky: Stack  # the evidence without the `history` witness
    total: Stack  # the evidence with it
    ceiling: Floats  # by step and channel: the largest loss that the `floor` witness allows
    standing: Floats  # by channel: the loss of a fault that began before the first step
    outlasted: Mapping[Reset, set[str]]  # by cleaning: the channels whose fault had outlasted the cleaning before it

    def _standing_pattern(self, parts: Sequence[Part]) -> tuple[Pattern | None, float]:
        """Return the pattern and size that best describe the standing faults which these parts do not cover."""
        left = self.standing
        for part in parts:
            left = left * (part.shape == 0)
        if not left.any():
            return None, 0
        overlap, norm = self.patterns.shapes @ left, (self.patterns.shapes**2).sum(axis=1)
        best = int((overlap**2 / norm).argmax())
        return self.patterns.listed[best], float(overlap[best] / norm[best])

    def total_loss(self, parts: Sequence[Part]) -> Floats:
        """Return the mean loss of these parts together, by step and channel."""
        return sum((part.loss for part in parts), np.zeros(self.ceiling.shape))

    def _unexplained(self, evidence: Stack, parts: Sequence[Part]) -> Stack:
        """Return the evidence that is left once these parts are subtracted."""
        return evidence.without(self.total_loss(parts)) if parts else evidence

    def promising(self, others: Sequence[Part]) -> list[Pattern]:
        """Choose the few patterns that are worth the full Markov model, once the `others` are subtracted.

        A size z has the support z g·s − z² s·W s / 2 at each step. Patterns are ranked by their largest sum of it over
        any run of steps, plus the logarithm of their frequency. The pattern of a standing fault, and dirt in all
        channels, are always chosen.
        """
        listed, shapes, products, log_frequency = self.patterns
        score = (self._unexplained(self.total, others).score @ shapes.T)[:, None]
        information = (self.total.information.reshape(len(score), -1) @ products.T)[:, None]
        sizes = SCREENED_SIZES[:, None]
        support = np.maximum(sizes * score - sizes**2 / 2 * information, -MOST_PER_STEP)  # by step, size and pattern
        is_positive = support > 0
        support[is_positive] = MOST_PER_STEP * np.log1p(support[is_positive] / MOST_PER_STEP)  # as Student's t damps it
        chosen = [self._standing_pattern(others)[0]]
        # No run has more support than all the positive steps together, which rules out most patterns at once.
        hopeful = np.flatnonzero(support.sum(axis=0, where=is_positive).max(axis=0) + log_frequency > 0)
        for steps in (support, support[-SCREENED_STEPS:]) if len(hopeful) else ():
            best = _largest_run(steps[:, :, hopeful]).max(axis=0) + log_frequency[hopeful]
            chosen += [listed[hopeful[index]] for index in np.argsort(-best)[:SCREENED_BEST] if best[index] > 0]
        used = {None, *(part.pattern for part in others)}
        candidates = dict.fromkeys([listed[0], *chosen])
        return [pattern for pattern in candidates if pattern and pattern not in used]

    def fit(self, pattern: Pattern, others: Sequence[Part]) -> Part:
        """Run the Markov model for one pattern, on the evidence that the `others` leave unexplained."""
        taken, shape = self.total_loss(others), np.array(pattern.shape)
        sky, total = (self._unexplained(evidence, others).measured(shape) for evidence in (self.sky, self.total))
        ceiling = ((self.ceiling - taken)[:, shape > 0] / shape[shape > 0]).min(axis=1)
        above = np.maximum(SIZES - ceiling[:, None], 0) / np.hypot(CEILING_SIGMA, TOLERANCE)
        log_likelihood = (
            markov.with_wild_days(markov.student(total, FREEDOM), total, markov.student(sky, FREEDOM))
            - np.minimum(above**2 / 2, MOST_REFUTED)[:, None, :]
        )
        standing_pattern, standing_size = self._standing_pattern(others)
        channels = {name for name, share in zip(self.channels, shape, strict=True) if share}
        chain = self.window.chain(
            log_likelihood,
            _rates(pattern),
            lambda reset: OUTLASTED if channels <= self.outlasted.get(reset, set()) else AFTER.get(reset.reason),
            (total.variance < markov.SILENT_SIGMA**2) | (ceiling < 0),
            channels=channels,
            standing=standing_size if pattern == standing_pattern else 0,
            changes=[step for step in sky.jumps if self.window.steps[step].follows_change],
        )
        return Part(pattern, chain, total)

    def parts(self) -> list[Part]:
        """Return the likely parts, followed by up to two unlikely ones that still add to the uncertainty.

        Those two are the best of the remaining patterns, and dirt in all channels.
        """
        parts: list[Part] = []
        tried: list[Part] = []
        while len(parts) < MOST_PATTERNS:
            tried = [self.fit(pattern, parts) for pattern in self.promising(parts)]
            tried.sort(key=lambda part: -part.chain.support)
            if not (tried and tried[0].is_likely):
                break
            parts, tried = [*parts, tried[0]], []
        for index, part in enumerate(parts if len(parts) > 1 else ()):
            parts[index] = self.fit(part.pattern, parts[:index] + parts[index + 1 :])
        return parts + [part for part in tried if part is tried[0] or part.pattern is self.patterns.listed[0]]


@dataclass(frozen=True, eq=False)
class Losses:
    """Each channel's loss as the sum of the fitted parts. Its arrays are by step and channel, in drift limits."""

    fitter: Fitter
    parts: Sequence[Part]
    _quantiles: dict[tuple[float, bool], Floats] = field(default_factory=dict)

    def quantile(self, share: float, *, hindsight: bool = True) -> Floats:
        """Return the quantile `share` of the loss, given all the steps or, without `hindsight`, those up to each.

        It is approximate: the parts' medians add up, and their quantiles' distances from them add in quadrature.
        """
        if (share, hindsight) not in self._quantiles:
            self._quantiles[share, hindsight] = self._quantile(share, hindsight)
        return self._quantiles[share, hindsight]

    def _quantile(self, share: float, hindsight: bool) -> Floats:
        posteriors = [(part.chain.hindsight if hindsight else part.chain.filtered, part.shape) for part in self.parts]
        medians = np.array([posterior.quantile(0.5)[:, None] * shape for posterior, shape in posteriors])
        departures = np.array([posterior.quantile(share)[:, None] * shape for posterior, shape in posteriors]) - medians
        return np.asarray(medians.sum(axis=0) + np.sign(share - 0.5) * np.sqrt((departures**2).sum(axis=0)))

    def ranges(self, share: float) -> tuple[Floats, Floats, Floats]:
        """Return the quantiles 1 − `share` and `share` of the loss, and the standard uncertainty that it adds."""
        uncertainty = markov.uncertainty(*(self.quantile(level) for level in (1 - markov.COVERED, 0.5, markov.COVERED)))
        return self.quantile(1 - share), self.quantile(share), uncertainty

    @property
    def is_sound(self) -> bool:
        """Tell whether every part is so unlikely that it adds no uncertainty at any step."""
        return all(part.chain.is_sound for part in self.parts)

    @cached_property
    def certain(self) -> Mask:
        """Tell where a channel belongs to a part that was certain enough for an alert at that step."""
        return np.asarray(np.any([np.outer(part.chain.filtered.certain, part.shape) for part in self.parts], axis=0))

    @cached_property
    def possible(self) -> Mask:
        """Tell where a channel belongs to a part that was still likely enough to keep its alert at that step."""
        return np.asarray(np.any([np.outer(part.chain.filtered.possible, part.shape) for part in self.parts], axis=0))

    @cached_property
    def stated(self) -> Floats:
        """Return the loss that alerts and summaries state: the mean loss, limited by the ceiling."""
        return np.minimum(self.fitter.total_loss(self.parts), self.fitter.ceiling)

    @cached_property
    def variance(self) -> Floats:
        """Return the variance of the loss, with hindsight."""
        by_part = ((part.chain.hindsight.probability * (SIZES - part.size[:, None]) ** 2, part) for part in self.parts)
        return np.asarray(sum(np.outer(terms.sum(axis=1), part.shape**2) for terms, part in by_part))

    def clearest_step(self, first: int) -> int:
        """Return the step with the most clear sky, among those from `first` on."""
        return first + int(np.argmax([step.quarter_hours for step in self.fitter.window.steps[first:]]))

    def at(self, step: int, own_error: Floats) -> tuple[Floats, Floats]:
        """Return one step's loss by channel, and its standard uncertainty.

        A channel may also depart slightly from every pattern. That departure has a normal prior with the standard
        deviation `own_error`. It is estimated from the mean evidence of the LATEST_STEPS, and added.
        """
        left = self.fitter.sky.without(self.stated)
        covariance = np.linalg.inv(left.information[-LATEST_STEPS:].mean(axis=0) + np.diag(own_error**-2.0))
        loss = self.stated[step] + covariance @ left.score[-LATEST_STEPS:].mean(axis=0)
        return np.minimum(loss, self.fitter.ceiling[step]), np.sqrt(self.variance[step] + own_error**2)


def _outlasted(resets: Sequence[Reset], faults: Sequence[Fault]) -> dict[Reset, set[str]]:
    """Return, for each cleaning, the channels whose fault had already outlasted the cleaning before it."""
    cleanings = [reset for reset in resets if reset.reason == "cleaned"] if faults else []
    return {
        later: {
            fault.channel for fault in faults if fault.since < earlier.time and later.time <= (fault.until or FOREVER)
        }
        for earlier, later in pairwise(cleanings)
    }


def stated_by(channels: Sequence[str], faults: Iterable[Fault]) -> Floats:
    """Return the loss −ln T that these faults state for each channel, or 0 where they state none."""
    change_pct = {fault.channel: fault.size or 0 for fault in faults}
    return np.array([loss_of(change_pct.get(channel, 0)) for channel in channels])


def fitted(
    instrument: Instrument,
    wavelength_nm: tuple[float, ...],
    window: Window[Step],
    counts: Mask,
    faults: Sequence[Fault],
) -> Losses:
    """Fit the losses to the steps where `counts` is true. `faults` are the recently alerted faults of the response."""
    limit, channels, steps = instrument.drift_limit, instrument.aerosol_channels, window.steps
    standing = (fault for fault in faults if not fault.until and fault.since < window.start[0])
    fitter = Fitter(
        window,
        channels,
        patterns(wavelength_nm, tuple(instrument.channels[name].in_cloud_tests for name in channels)),
        sky=Stack.of([step.sky for step in steps], counts, limit),
        total=Stack.of([step.total for step in steps], counts, limit),
        ceiling=np.where(counts[:, None], stacked([step.ceiling for step in steps]), NO_CEILING) / limit,
        standing=stated_by(channels, standing) / limit,
        outlasted=_outlasted(window.resets, faults),
    )
    return Losses(fitter, fitter.parts())
