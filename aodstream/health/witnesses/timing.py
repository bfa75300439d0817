"""How far one day's stamps run ahead, by the fit in `calibration.clock`.

The error shows against the reference, or else as too much or too little of Rayleigh's spectrum. A loss on one side of
noon, such as dew, would pass for it against the reference. There only the spectrum is asked, which is blind to that.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from aodstream.arrays import Floats, filled, median, spread
from aodstream.calibration import clock
from aodstream.calibration.molecules import air_and_ozone_depth
from aodstream.health.day import BINS_PER_HOUR, ClearSky, Day
from aodstream.health.witnesses import reference, shape
from aodstream.health.witnesses.witness import Estimate, best_split, times

# All of these are assumed.
FEWEST_QUARTER_HOURS = 3
CONSISTENT = 4  # the most χ² for each quarter-hour and channel that a true correction leaves
ROUGHER, STEADY_AOD = 2, 0.005  # a true correction makes the AOD's scatter through the day no more than twice as large
SIGNIFICANT = 2  # standard deviations


class Timing(NamedTuple):
    """One day's clock error."""

    ahead_s: float
    sigma_s: float
    loss: Floats  # by quarter-hour and channel: the loss that it feigns
    consistent: bool  # with this correction, the day agrees with the witness
    is_a_step: bool = False  # one step in the response explains the day better still


def _fit(day: Day, sky: ClearSky, witness: Estimate, aerosol: Floats | float) -> Timing | None:
    """Fit the error. There is none if the correction would make the aerosol's own course implausible."""
    rows = sky.rows[(sky.starts + np.append(sky.starts[1:], len(sky.rows)) - 1) // 2]  # each quarter-hour's middle
    track, molecules = clock.Track.of(day.results, rows), air_and_ozone_depth(day.results, rows)
    found = clock.fit(track, filled(witness.loss), witness.precision, molecules + aerosol)
    corrected = (sky.aod + molecules) * (track.air_mass(0) / track.air_mass(found.ahead_s))[:, None] - molecules
    is_significant = abs(found.ahead_s) > SIGNIFICANT * found.sigma_s
    if is_significant and not median(spread(corrected) / np.hypot(spread(sky.aod), STEADY_AOD)) < ROUGHER:
        return None
    scores = times(witness.precision, found.uncorrected)
    left = (times(witness.precision, found.residual) * found.residual).sum()
    misfit = left / np.isfinite(witness.loss).sum()
    is_a_step = is_significant and best_split(scores, witness.precision)[1] > (scores * found.uncorrected).sum() - left
    return Timing(
        found.ahead_s, found.sigma_s * max(misfit, 1) ** 0.5, found.loss, bool(misfit < CONSISTENT), bool(is_a_step)
    )


@lru_cache(maxsize=1)
def estimate(day: Day) -> Timing | None:
    """Return the day's clock error, if any witness can measure it."""
    sky, outside = day.clear_sky, reference.estimate(day)
    if sky is None or len(sky.start) < FEWEST_QUARTER_HOURS or day.of_stars:
        return None
    if outside is not None and (~np.isnan(outside.loss)).any(axis=1).sum() >= 2 * BINS_PER_HOUR:
        found = _fit(day, sky, outside, filled(sky.aod - filled(outside.loss) / sky.air_mass[:, None]))
        if found and (found.consistent or abs(found.ahead_s) < found.sigma_s):
            return found
    own = shape.estimate(day, with_film=True)
    return own and _fit(day, sky, own, 0)


def mistimed(day: Day) -> Timing | None:
    """Return the day's clock error, if it is clearly beyond the instrument's limit and explains the day.

    A loss that begins in the morning resembles a clock error, but a step explains that day better.
    """
    found = estimate(day)
    if found is None or not found.consistent or found.is_a_step:
        return None
    return found if abs(found.ahead_s) > max(SIGNIFICANT * found.sigma_s, day.instrument.clock_limit_s) else None
