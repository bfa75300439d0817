"""The `neighbour` witness: the AOD of other photometers nearby."""

import numpy as np

from aodstream.arrays import filled
from aodstream.health.day import Day
from aodstream.health.witnesses import reference
from aodstream.health.witnesses.witness import Estimate, Witness


def estimate(day: Day) -> Estimate | None:
    """Return each quarter-hour's loss against the neighbour that shows the least.

    A fault of this instrument shows against every neighbour. So one dirty neighbour can hide a fault, but no single
    neighbour can feign one. Quarter-hours that the reference covers are left out.
    """
    photometers = [other for other in day.witnesses.neighbours if not other.instrument.broadband]
    compared = (
        reference.against(day, other.spectra, other.km, other.instrument.drift_limit / 2) for other in photometers
    )
    estimates = [] if day.instrument.broadband else list(filter(None, compared))
    if not estimates:
        return None
    loss, sigma, precision, bias = (np.array(part) for part in zip(*estimates, strict=True))
    disagreement = filled(np.fmax.reduce(np.maximum(loss, 0) / sigma, axis=2), np.inf)
    chosen = disagreement.argmin(axis=0), np.arange(loss.shape[1])
    loss, sigma, precision = loss[chosen], sigma[chosen], precision[chosen]
    if by_reference := reference.estimate(day):
        covered = ~np.isnan(by_reference.loss).all(axis=1)
        loss[covered], precision[covered] = np.nan, 0
    return Estimate(loss, sigma, precision, bias.max(axis=0))


WITNESS = Witness("neighbour", "the neighbouring instruments", estimate, losses_only=True)
