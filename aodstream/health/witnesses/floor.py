"""AOD is never negative, and a loss L adds L / m to it. So m × AOD is the most that a channel can have lost.

One clean noon therefore refutes a large loss, and a negative AOD shows a gain.
"""

import numpy as np

from aodstream.arrays import Floats, filled
from aodstream.health.day import BINS_PER_HOUR, Day
from aodstream.health.witnesses import timing
from aodstream.health.witnesses.witness import Witness, own_error

# All of these are assumed.
AOD_ERROR, RAYLEIGH_SHARE = 0.003, 0.015  # from the gases, the pressure and the filter's wavelength
BROADBAND_ERROR = 0.05  # a pyrheliometer's formula has the constants of one site
NO_CEILING = 10  # of a channel that measured nothing


def ceiling(day: Day, rows: slice = slice(None)) -> Floats:
    """Return the largest loss that these quarter-hours allow in each channel, with one standard error to spare.

    Given an hour of them, the cleanest is left out, since one stray reading proves nothing.
    """
    assert day.clear_sky is not None
    mass, aod = day.clear_sky.air_mass[rows, None], day.clear_sky.aod[rows]
    error = AOD_ERROR + RAYLEIGH_SHARE * day.rayleigh + (BROADBAND_ERROR if day.instrument.broadband else 0)
    most = filled(mass * aod + np.hypot(own_error(day), mass * error), NO_CEILING)
    if timing.mistimed(day):  # the air masses are wrong
        most[:] = NO_CEILING
    return np.asarray(np.sort(most, axis=0)[int(len(most) >= BINS_PER_HOUR)])


# It sets a limit, and gives no estimate.
WITNESS = Witness("floor", "the rule that AOD is never negative", lambda day: None)
