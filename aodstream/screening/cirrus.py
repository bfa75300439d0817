"""Our own test for smooth thin cirrus, which passes every test of variability in time."""

import numpy as np

from aodstream.arrays import Mask, mean
from aodstream.model.flags import Flag
from aodstream.screening.registry import Stage, cloud_test
from aodstream.screening.scene import Scene, Verdict

# All of these are assumed.
MIN_RISE = 0.015  # of AOD in the infrared
ARRIVAL_S = 4500  # the layer arrives within this time
LONGEST_S = 4 * 3600  # after this long it is taken for a new aerosol
BLUE_TO_RED = (0.5, 1.5)  # the rise in the blue, over that in the red; fine aerosol gives 2.5 and more


@cloud_test(Flag.CIRRUS, Stage.SERIES, whole_day=True)
def cirrus(scene: Scene, clear: Mask) -> Verdict:
    """Fail the points from a quick rise of AOD that is about equal at all wavelengths, until AOD has fallen again.

    Dust that arrives as quickly looks the same, and is failed too.
    """
    blue = mean(scene.aod[:, (scene.wavelength_nm > 400) & (scene.wavelength_nm < 520)], axis=1)
    red = mean(scene.aod[:, (scene.wavelength_nm > 850) & (scene.wavelength_nm < 1100)], axis=1)
    ran = clear & ~np.isnan(blue + red)
    time, blue, red, noise = scene.time[ran], blue[ran], red[ran], scene.noise[ran]
    first = np.searchsorted(time, time - ARRIVAL_S)
    veiled = np.zeros(len(time), bool)
    row = 0
    while row < len(time):
        base = first[row] + red[first[row] : row + 1].argmin()
        rise = red[row] - red[base]
        if rise > MIN_RISE + 3 * noise[row] and BLUE_TO_RED[0] < (blue[row] - blue[base]) / rise < BLUE_TO_RED[1]:
            # The layer covers the points, before and after this one, that are raised by half of MIN_RISE.
            above = (red > red[base] + MIN_RISE / 2) & (time < time[row] + LONGEST_S)
            stop = row + int(np.argmin(np.append(above[row:], False)))
            veiled[base:stop] = above[base:stop]
            first = np.maximum(first, min(stop, len(time) - 1))
            row = stop
        else:
            row += 1
    failed = scene.nothing.copy()
    failed[ran] = veiled
    return Verdict(failed, ran)
