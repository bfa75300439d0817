"""One day's clock error, measured with the fit in `calibration.clock`.

A wrong time gives a wrong air mass. That shows against the `reference`, or else to the `shape` witness as too much or
too little of Rayleigh's spectrum. Against the reference, a loss on one side of noon, such as dew, can resemble a clock
error. So if the fitted error leaves the day at odds with the reference, `shape` is used, which is blind to such a loss.
"""

from typing import NamedTuple

import numpy as np

from aodstream.arrays import Floats, filled, median, spread
from aodstream.calibration import clock
from aodstream.calibration.molecules import air_and_ozone_depth
from aodstream.health.day import BINS_PER_HOUR, ClearSky, Day, once_a_day
from aodstream.health.witnesses import reference, shape
from aodstream.health.witnesses.witness import Estimate, best_split, matvec

# All of these are assumed.
FEWEST_QUARTER_HOURS = 3  # of clear sky, for a fit
CONSISTENT = 4  # a true correction leaves at most this χ² per quarter-hour and channel
# A true correction multiplies the AOD's scatter through the day by less than ROUGHER. STEADY_AOD is added in
# quadrature to the uncorrected scatter.
ROUGHER, STEADY_AOD = 2, 0.005
SIGNIFICANT = 2  # a clock error is significant from this many standard deviations


class Timing(NamedTuple):
    """One day's clock error."""

    ahead_s: float  # by how much the stamps run ahead of the true time
    sigma_s: float  # its standard uncertainty
    loss: Floats  # by quarter-hour and channel: the loss that it feigns
    consistent: bool  # with this correction, the day agrees with the witness
    is_a_step: bool = False  # one step in the response explains the day better still


def _fit(day: Day, sky: ClearSky, witness: Estimate, aerosol: Floats | float) -> Timing | None:
    """Fit the clock's error to a witness's losses. `aerosol` is the true AOD, or 0 if the witness cannot see it.

    Return None if the correction would make the AOD implausibly variable through the day.
    """
    rows = sky.rows[(sky.starts + np.append(sky.starts[1:], len(sky.rows)) - 1) // 2]  # each quarter-hour's middle
    track, molecules = clock.Track.of(day.results, rows), air_and_ozone_depth(day.results, rows)
    fitted = clock.fit(track, filled(witness.loss), witness.precision, molecules + aerosol)
    if is_significant := abs(fitted.ahead_s) > SIGNIFICANT * fitted.sigma_s:
        corrected = (sky.aod + molecules) * (track.air_mass(0) / track.air_mass(fitted.ahead_s))[:, None] - molecules
        if not median(spread(corrected) / np.hypot(spread(sky.aod), STEADY_AOD)) < ROUGHER:
            return None
    scores = matvec(witness.precision, fitted.uncorrected)
    left = (matvec(witness.precision, fitted.residual) * fitted.residual).sum()
    misfit = left / np.isfinite(witness.loss).sum()
    is_a_step = is_significant and best_split(scores, witness.precision)[1] > (scores * fitted.uncorrected).sum() - left
    return Timing(
        fitted.ahead_s, fitted.sigma_s * max(misfit, 1) ** 0.5, fitted.loss, bool(misfit < CONSISTENT), bool(is_a_step)
    )


@once_a_day
def estimate(day: Day) -> Timing | None:
    """Return the day's clock error, if any witness can measure it."""
    sky, by_reference = day.clear_sky, reference.estimate(day)
    if sky is None or len(sky.start) < FEWEST_QUARTER_HOURS or day.of_stars:
        return None
    if by_reference is not None and (~np.isnan(by_reference.loss)).any(axis=1).sum() >= 2 * BINS_PER_HOUR:
        timing = _fit(day, sky, by_reference, filled(sky.aod - filled(by_reference.loss) / sky.air_mass[:, None]))
        if timing and (timing.consistent or abs(timing.ahead_s) < timing.sigma_s):
            return timing
    by_shape = shape.estimate(day, with_film=True)
    return by_shape and _fit(day, sky, by_shape, 0)


def mistimed(day: Day) -> Timing | None:
    """Return the day's clock error, if it is clearly beyond the instrument's limit and explains the day.

    A loss that begins in the morning resembles a clock error, but a step explains that day better.
    """
    timing = estimate(day)
    if timing is None or not timing.consistent or timing.is_a_step:
        return None
    return timing if abs(timing.ahead_s) > max(SIGNIFICANT * timing.sigma_s, day.instrument.clock_limit_s) else None
