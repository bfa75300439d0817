"""The other photometers nearby."""

import numpy as np

from aodstream.arrays import filled
from aodstream.health.day import Day
from aodstream.health.witnesses import reference
from aodstream.health.witnesses.witness import Estimate, Witness


def estimate(day: Day) -> Estimate | None:
    """Return each quarter-hour's loss against the neighbour that shows the least.

    A fault of ours shows against every neighbour, so one dirty neighbour can hide it, but none can feign it. Where the
    reference speaks, the neighbours are not asked.
    """
    photometers = [each for each in day.witnesses.neighbours if not each.instrument.broadband]
    found = (reference.against(day, each.spectra, each.km, each.instrument.drift_limit / 2) for each in photometers)
    estimates = [] if day.instrument.broadband else [each for each in found if each]
    if not estimates:
        return None
    loss, sigma, precision, bias = (np.array(part) for part in zip(*estimates, strict=True))
    disagreement = filled(np.fmax.reduce(np.maximum(loss, 0) / sigma, axis=2), np.inf)
    chosen = disagreement.argmin(axis=0), np.arange(loss.shape[1])
    loss, sigma, precision = loss[chosen], sigma[chosen], precision[chosen]
    if better := reference.estimate(day):
        covered = ~np.isnan(better.loss).all(axis=1)
        loss[covered], precision[covered] = np.nan, 0
    return Estimate(loss, sigma, precision, bias.max(axis=0))


WITNESS = Witness("neighbour", "the neighbouring instruments", estimate, losses_only=True)
