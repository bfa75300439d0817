"""The `star_pairs` witness: a high and a low star must give the same AOD.

A loss L adds L / m, and so raises the high star's AOD more. This shows even a loss that is equal in all channels.
"""

import numpy as np

from aodstream.arrays import filled
from aodstream.health.day import Day
from aodstream.health.witnesses.witness import DAILY_SHARE, Estimate, Witness, outer, own_error, with_errors
from aodstream.model.bodies import BODIES, STAR
from aodstream.retrieval import two_star


def estimate(day: Day) -> Estimate | None:
    """Return the loss that would give a high and a low star the same AOD."""
    sky, results = day.clear_sky, day.results
    if sky is None or not day.of_stars:
        return None
    aod = np.where(day.cloudless[:, None], day.aod, np.nan)
    pairs = two_star.pairs(
        two_star.Stars(results.columns["star"], results.time, results["air_mass"], aod), day.instrument
    )
    loss = sky.mean(pairs.loss[sky.rows])
    if np.isnan(loss).all():
        return None
    # The line through the two stars is carried to zero air mass, which magnifies the error of either.
    lever = sky.mean((np.hypot(pairs.own_mass, pairs.other_mass) / pairs.gap)[sky.rows])
    uneven = np.sqrt(2) * two_star.UNEVEN_SKY * np.abs(pairs.aod) * pairs.own_mass * pairs.other_mass / pairs.gap
    magnitudes = BODIES[STAR].brightness_uncertainty * lever
    independent = np.hypot(DAILY_SHARE * own_error(day), day.instrument.noise_pct / 100 * filled(lever))
    bias = np.diag(own_error(day) ** 2) + outer(np.full(len(results.channels), np.nanmean(magnitudes)))
    return with_errors(loss, independent, np.hypot(magnitudes, sky.mean(uneven[sky.rows])), bias)


WITNESS = Witness("star_pairs", "its pairs of a high and a low star", estimate)
