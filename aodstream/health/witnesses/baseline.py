"""What a witness usually says of this instrument at this site. Changes are measured from there."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from aodstream.arrays import Floats, filled
from aodstream.health.witnesses.witness import Estimate, Stored, without

MEMORY_DAYS = 100  # with evidence, over which it forgets, so that it follows the seasons
RESTLESS_DAYS = 10
OUTLIER = 3  # standard deviations, beyond which a day teaches it less
NO_INFORMATION = 1e-6


@dataclass(frozen=True)
class Baseline:
    """The evidence of the usual days, summed."""

    score: Stored
    information: Stored
    restless: Stored  # by channel: its variance within a day, beyond what the witness states
    days: float = 0

    @classmethod
    def unlearnt(cls, channels: int) -> Self:
        return cls(np.zeros(channels), np.zeros((channels, channels)), np.zeros(channels))

    def bias(self, stated: Floats) -> tuple[Floats, Floats]:
        """The witness's likeliest bias, given the covariance stated for it; and the errors that are left."""
        unknown = np.linalg.solve(np.eye(len(stated)) + stated @ self.information, stated)
        return unknown @ self.score, unknown + np.diag(self.restless)

    def after(self, found: Estimate, usual: Floats, share: float) -> Self:
        """A day of which each row counts for this share."""
        own = np.einsum("bii->bi", found.precision) + NO_INFORMATION
        scores = (found.precision @ filled(found.loss)[:, :, None])[:, :, 0]
        score, information = share * scores.sum(axis=0), share * found.precision.sum(axis=0)
        surprise = (score - information @ usual) ** 2 / (information.diagonal() + NO_INFORMATION)
        weight = min(OUTLIER**2 / max(surprise.max(), 1), 1)

        # Each channel's departure from the others, and how much more that varied than it should.
        variance = len(own) / own.sum(axis=0)
        varied = ((scores - own * scores.sum(axis=0) / own.sum(axis=0)) ** 2 / own).sum(axis=0) / len(own)
        excess = np.minimum(np.maximum(varied - 1, 0), OUTLIER**2) * np.minimum(variance, 1)
        kept = 1 - 1 / MEMORY_DAYS
        return type(self)(
            (kept * self.score + weight * score).round(4),
            (kept * self.information + weight * information).round(2),
            (self.restless + (excess - self.restless) / RESTLESS_DAYS).round(8),
            round(kept * self.days + weight, 3),
        )

    def without(self, channel: int) -> Self:
        restless = np.where(np.arange(len(self.restless)) == channel, 0, self.restless)
        return type(self)(*without(self.score, self.information, channel), restless, self.days)
