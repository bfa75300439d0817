"""The `floor` witness: zero is a floor for AOD, which sets a *ceiling* on the loss.

A loss L adds L / m to AOD, and the true AOD is never negative, so L ≤ m × AOD. One clean noon therefore refutes a large
loss, and a negative AOD shows a gain.
"""

import numpy as np

from aodstream.arrays import Floats, filled
from aodstream.health.day import BINS_PER_HOUR, Day
from aodstream.health.witnesses import timing
from aodstream.health.witnesses.witness import Witness, own_error

# All of these are assumed.
AOD_ERROR = 0.003  # the error in AOD from the gases
RAYLEIGH_SHARE = 0.015  # the error from the pressure and the filter's wavelength, as a share of the Rayleigh depth
BROADBAND_ERROR = 0.05  # a pyrheliometer's further error in AOD, since its formula was fitted at one site
NO_CEILING = 10  # a loss too large to limit anything, for a channel that measured nothing


def ceiling(day: Day, rows: slice = slice(None)) -> Floats:
    """Return the largest loss that the quarter-hours `rows` allow in each channel, plus one standard error.

    If there are four or more, the cleanest is left out, since one stray reading proves nothing.
    """
    assert day.clear_sky is not None
    mass, aod = day.clear_sky.air_mass[rows, None], day.clear_sky.aod[rows]
    error = AOD_ERROR + RAYLEIGH_SHARE * day.rayleigh + (BROADBAND_ERROR if day.instrument.broadband else 0)
    largest = filled(mass * aod + np.hypot(own_error(day), mass * error), NO_CEILING)
    if timing.mistimed(day):  # the air masses are wrong
        largest[:] = NO_CEILING
    return np.asarray(np.sort(largest, axis=0)[int(len(largest) >= BINS_PER_HOUR)])


# This witness gives no estimate. It exists so that results and alerts can name it.
WITNESS = Witness("floor", "the rule that AOD is never negative", lambda day: None)
