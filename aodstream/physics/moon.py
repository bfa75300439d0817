"""The Moon's place, from ephem, and its brightness, from RIMO with the correction factors of Román et al. 2020."""

import warnings
from functools import cache
from importlib.util import find_spec

import numpy as np
from numpy.polynomial.polynomial import polyval

from aodstream.arrays import Floats
from aodstream.physics.sun import SkyPosition, refraction_deg

AU_KM = 149_597_870.7  # published: the IAU's definition
UNIX_EPOCH_EPHEM_DAYS = 25567.5  # ephem counts days from noon of 31 December 1899
MOON_SOLID_ANGLE_SR = 6.4177e-5  # published: RIMO's value, at its mean distance below
MEAN_DISTANCE_KM = 384_400
# Published (in rimopy): a, b and c of each detector's correction factor at 1020 nm, which is a + b g + c g² at a
# phase angle of g radians. rimopy itself applies only that of silicon.
SILICON_1020, INGAAS_1020 = (1.03533, 0.00555, 0.02790), (1.06318, 0.00340, 0.03036)


@cache
def available() -> bool:
    """Tell whether the packages of the extra `moon` are installed."""
    return all(find_spec(name) for name in ("ephem", "rimopy"))


def observe(
    times: Floats,
    latitude: Floats | float,
    longitude: Floats | float,
    altitude_m: Floats | float,
    wavelength_nm: Floats,
) -> tuple[SkyPosition, Floats]:
    """Return the Moon's apparent place at Unix `times`, and the ratio of its irradiance to the Sun's at 1 AU.

    The ratio has the shape of `times`, with wavelength as a further axis. If several channels lie at 1020 nm, the first
    is taken for a silicon detector and the others for InGaAs.
    """
    import ephem

    with warnings.catch_warnings():  # rimopy imports a deprecated SPICE wrapper, which is not used here
        warnings.simplefilter("ignore", FutureWarning)
        from rimopy import elref
        from rimopy.types import MissingRCFBehavior, MoonDatas

    site = ephem.Observer()
    site.pressure = 0
    rows = []
    for time, north, east, height_m in np.broadcast(times, latitude, longitude, altitude_m):
        site.lat, site.lon, site.elevation = np.radians(north), np.radians(east), height_m
        site.date = time / 86400 + UNIX_EPOCH_EPHEM_DAYS
        moon, sun = ephem.Moon(site), ephem.Sun(site)
        apart = float(ephem.separation(moon, sun))
        phase = np.arctan2(sun.earth_distance * np.sin(apart), moon.earth_distance - sun.earth_distance * np.cos(apart))
        sun_longitude = (1.5 * np.pi - moon.colong) % (2 * np.pi) - np.pi  # selenographic; positive waxing
        rows.append([
            moon.alt, moon.az, site.sidereal_time() - moon.ra, moon.libration_lat, moon.libration_long,
            -phase if moon.elong > 0 else phase, sun_longitude, moon.sun_distance, moon.earth_distance * AU_KM,
        ])  # fmt: skip
    table = np.array(rows, float).T
    elevation, azimuth, hour_angle, libration_lat, libration_lon, phase_deg = np.degrees(table[:6])
    sun_longitude, sun_au, distance_km = table[6:]
    reflectance = elref.get_reflectance(
        wavelength_nm,
        mds=MoonDatas(sun_au, distance_km, sun_longitude, libration_lat, libration_lon, phase_deg),
        apply_correction=True,
        missing_rcf=MissingRCFBehavior.NEAREST,
    )
    geometry = MOON_SOLID_ANGLE_SR / np.pi * (MEAN_DISTANCE_KM / distance_km / sun_au) ** 2
    brightness = np.reshape(reflectance, (times.size, -1)) * geometry[:, None]
    ingaas = np.flatnonzero(np.abs(wavelength_nm - 1020) < 10)[1:]
    if len(ingaas):
        ingaas_factor, silicon_factor = (polyval(np.radians(phase_deg), fit) for fit in (INGAAS_1020, SILICON_1020))
        brightness[:, ingaas] *= (ingaas_factor / silicon_factor)[:, None]
    place = (90 - elevation - refraction_deg(elevation), azimuth, (hour_angle + 180) % 360 - 180, sun_au)
    return SkyPosition(*(part.reshape(times.shape) for part in place)), brightness.reshape(*times.shape, -1)
