"""The European Brewer Network's (EUBREWNET's) tests of a group of direct-sun scans. Steady thin cloud passes them."""

import numpy as np

from aodstream.arrays import Mask
from aodstream.model.flags import Flag
from aodstream.physics.brewer import MAX_OZONE_DEVIATION_DU
from aodstream.screening.registry import cloud_test
from aodstream.screening.scene import Scene, Verdict

GROUP_SCANS = 5  # published: the EUBREWNET wiki's page "codes:ozoneproduct"
AOD_DEVIATION = 0.02  # published: the same wiki's page "codes:aodaccess"
WAVELENGTH_STEPS = 2  # assumed: the limit of López-Solano et al. 2018, as recalled


@cloud_test(Flag.FEW_SCANS)
def few_scans(scene: Scene, clear: Mask) -> Verdict:
    """Fail a group that was broken off before its fifth scan."""
    return Verdict(scene.scans < GROUP_SCANS, ~scene.nothing)


@cloud_test(Flag.OZONE_DEVIATION)
def ozone_deviation(scene: Scene, clear: Mask) -> Verdict:
    """Fail a group whose scans disagree on the ozone column, or agree on an impossible one."""
    if "ozone_deviation_du" not in scene.readings:
        return scene.stand_aside
    deviation = scene.readings["ozone_deviation_du"]
    impossible = np.isnan(scene.readings.get("retrieved_ozone_du", np.nan))
    ran = ~np.isnan(deviation)
    return Verdict(ran & ((deviation > MAX_OZONE_DEVIATION_DU) | impossible), ran)


@cloud_test(Flag.AOD_DEVIATION)
def aod_deviation(scene: Scene, clear: Mask) -> Verdict:
    """Fail a group whose scans disagree on the AOD of any channel."""
    return Verdict((scene.deviation > AOD_DEVIATION).any(axis=1), scene.scans > 1)


@cloud_test(Flag.WAVELENGTH_SHIFT)
def wavelength_shift(scene: Scene, clear: Mask) -> Verdict:
    """Fail a group if the next check against the mercury lamp found the grating out of place."""
    if "wavelength_steps" not in scene.readings:
        return scene.stand_aside
    steps = scene.readings["wavelength_steps"]
    return Verdict(np.abs(steps) > WAVELENGTH_STEPS, ~np.isnan(steps))
