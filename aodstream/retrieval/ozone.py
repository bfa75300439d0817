"""The ozone column that one instrument retrieves, as a measurement for the others at its station."""

from collections.abc import Iterable

import numpy as np

from aodstream.config.instrument import Station
from aodstream.model.bodies import SUN
from aodstream.model.messages import Ancillary, Observation
from aodstream.physics import air, sun
from aodstream.physics.brewer import MAX_OZONE_AIR_MASS, MAX_OZONE_DEVIATION_DU


def measured_ozone(observations: Iterable[Observation], station: Station) -> list[Ancillary]:
    """Return the ozone columns of these observations that are fit to serve a station, as ancillary messages.

    A column is fit if its scans agree, which they do not under cloud, and if the Sun was high enough.
    """
    steady = [
        (each.time, each.readings["retrieved_ozone_du"])
        for each in observations
        if each.body == SUN
        and each.readings
        and "retrieved_ozone_du" in each.readings
        and each.readings.get("ozone_deviation_du", 0) <= MAX_OZONE_DEVIATION_DU
    ]
    if not steady:
        return []
    zenith_deg = sun.position(np.array(steady)[:, 0], station.latitude, station.longitude).zenith_deg
    high = (zenith_deg < 90) & (air.ozone_air_mass(zenith_deg, station.altitude_m) <= MAX_OZONE_AIR_MASS)
    return [
        Ancillary(time, {"ozone_du": ozone_du}) for (time, ozone_du), kept in zip(steady, high, strict=True) if kept
    ]
