"""The ozone column that one instrument retrieves, as a measurement for the others at its station."""

from collections.abc import Iterable

import numpy as np

from aodstream.config.instrument import Station
from aodstream.model.bodies import SUN
from aodstream.model.messages import Ancillary, Observation
from aodstream.physics import air, sun

# The Brewer network's limits for direct-sun ozone (as recalled): cloud, and stray light at low sun.
MAX_DEVIATION_DU, MAX_OZONE_AIR_MASS = 2.5, 3.5


def measured_ozone(observations: Iterable[Observation], station: Station) -> list[Ancillary]:
    steady = [
        (each.time, each.readings["retrieved_ozone_du"])
        for each in observations
        if each.body == SUN
        and each.readings
        and "retrieved_ozone_du" in each.readings
        and each.readings.get("ozone_deviation_du", 0) <= MAX_DEVIATION_DU
    ]
    if not steady:
        return []
    zenith_deg = sun.position(np.array(steady)[:, 0], station.latitude, station.longitude).zenith_deg
    high = (zenith_deg < 90) & (air.ozone_air_mass(zenith_deg, station.altitude_m) <= MAX_OZONE_AIR_MASS)
    return [
        Ancillary(time, {"ozone_du": ozone_du}) for (time, ozone_du), kept in zip(steady, high, strict=True) if kept
    ]
