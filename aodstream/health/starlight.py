"""Clear sky for the detectors of a star photometer.

Under the one-star method a loss sets a high star's AOD apart from a low one's. A cloud screen takes that for cloud,
and would leave the detectors nothing to find the loss with. So here each star is also compared with itself alone.
"""

import numpy as np

from aodstream.arrays import Floats, Mask, median
from aodstream.model.flags import Flag
from aodstream.model.results import Results

STEADY_RANGE = 0.02  # published: Ny-Ålesund's triplet test allows this range of AOD in three observations of a star
STEADY_SPAN_S = 3600  # assumed: the longest time that those three may span
THICKEST_AOD = 1  # assumed: a larger optical depth is taken for cloud
# A loss of response cannot set off these flags, so they still rule an observation out.
_DISQUALIFYING = int(Flag.NO_BEAM | Flag.AIR_MASS | Flag.SKY_CAMERA | Flag.SIGNAL_VARIABILITY)


def each_star_steady(results: Results, aod: Floats) -> Mask:
    """Tell which observations agree in AOD with the previous and the next observation of the same star."""
    level, stars, steady = median(aod, axis=1), results.columns["star"], np.zeros(len(results), bool)
    for star in np.unique(stars):
        rows = np.flatnonzero(stars == star)
        threes = np.array([rows[:-2], rows[1:-1], rows[2:]])
        close = np.ptp(results.time[threes], axis=0) <= STEADY_SPAN_S
        steady[threes[1]] = close & (np.ptp(level[threes], axis=0) < STEADY_RANGE)
    return np.asarray(steady & (level < THICKEST_AOD) & (results.flags & _DISQUALIFYING == 0))
