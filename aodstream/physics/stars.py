"""A star's place in the sky, from ephem."""

from functools import cache
from importlib.util import find_spec
from typing import Any

import numpy as np

from aodstream.arrays import Floats
from aodstream.physics.moon import UNIX_EPOCH_EPHEM_DAYS
from aodstream.physics.sun import SkyPosition, refraction_deg


@cache
def available() -> bool:
    """Tell whether ephem is installed."""
    return find_spec("ephem") is not None


def by_name(name: str) -> Any:
    """Return the star of this name from ephem's catalogue of bright stars, or None if it has none."""
    import ephem

    try:
        return ephem.star(name.strip().title())
    except KeyError:
        return None


def by_coordinates(ra_deg: float, dec_deg: float) -> Any:
    """Return a star at this right ascension and declination, which are for the equinox J2000."""
    import ephem

    return ephem.readdb(f"star,f,{ra_deg / 15:.9f},{dec_deg:.9f},0,2000")


def position(star: Any, times: Floats, latitude: Floats, longitude: Floats) -> SkyPosition:
    """Return a star's apparent place at each Unix time, as seen from the latitude and longitude of that time."""
    import ephem

    site, rows = ephem.Observer(), []
    site.pressure = 0  # refraction is added as it is for the Sun
    for time, north, east in zip(times.tolist(), latitude.tolist(), longitude.tolist(), strict=True):
        site.lat, site.lon, site.date = np.radians(north), np.radians(east), time / 86400 + UNIX_EPOCH_EPHEM_DAYS
        star.compute(site)
        rows.append([star.alt, star.az, site.sidereal_time() - star.ra])
    elevation, azimuth, hour_angle = np.degrees(np.array(rows, float).T)
    zenith = 90 - elevation - refraction_deg(elevation)
    return SkyPosition(zenith, azimuth, (hour_angle + 180) % 360 - 180, np.ones(len(times)))
