"""The Sun's place in the sky, from pvlib's Solar Position Algorithm (SPA, Reda and Andreas 2004).

A call of SPA takes milliseconds. Its geocentric part is the same for every station and changes slowly, so that part is
computed on a fixed grid of times and interpolated. As the grid is fixed, the answer for one time does not depend on
which other times are asked for with it.
"""

from functools import cache, lru_cache
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from typing import Any, NamedTuple

import numpy as np

from aodstream.arrays import Floats

GRID_STEP_S = 6 * 3600
BLOCK_STEPS = 512  # so many steps of the grid are computed, and cached, together
PARALLAX_DEG = 8.794 / 3600  # published (SPA): the Sun's parallax at 1 AU
DELTA_T_S = 67.0  # published (pvlib's default): terrestrial time less universal time
SUNSET_DEG = -0.8334  # published (SPA): the true elevation below which no refraction is applied


class SkyPosition(NamedTuple):
    """Where a body stands in the sky."""

    zenith_deg: Floats  # apparent
    azimuth_deg: Floats  # clockwise from north
    hour_angle_deg: Floats  # negative before noon
    distance_au: Floats  # of the Earth from the Sun. For the Moon it is the Moon's from the Sun, and for a star 1


@cache
def _spa() -> Any:
    """Load the module pvlib.spa alone. It needs only numpy, whereas pvlib loads 100 MB of pandas and scipy."""
    package = find_spec("pvlib")
    spec = PathFinder.find_spec("spa", package.submodule_search_locations) if package else None
    if spec is None or spec.loader is None:
        raise ImportError("pvlib.spa cannot be found")
    module = module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@lru_cache(maxsize=16)
def _geocentric(block: int) -> Floats:
    """Return the Sun's Greenwich hour angle (unwrapped), declination and distance on one block of the grid."""
    times = (block * BLOCK_STEPS + np.arange(BLOCK_STEPS + 1.0)) * GRID_STEP_S
    arguments = (times, 0, 0, 0, 0, 0, DELTA_T_S, 0, 1)
    sidereal, ascension, declination = _spa().solar_position_numpy(*arguments, sst=True)
    (distance,) = _spa().solar_position_numpy(*arguments, esd=True)
    return np.stack([np.unwrap(sidereal - ascension, period=360), declination, distance])


def refraction_deg(elevation_deg: Floats) -> Floats:
    """Return the refraction at a true elevation (SPA's eq. 42), for 1013.25 hPa and 12 °C.

    These fixed conditions match AERONET's zenith angles better than the station's own pressure does.
    """
    above = np.maximum(elevation_deg, SUNSET_DEG)
    bend = (1013.25 / 1010) * (283 / 285) * 1.02 / (60 * np.tan(np.radians(above + 10.3 / (above + 5.11))))
    return np.where(elevation_deg >= SUNSET_DEG, bend, 0.0)


def true_zenith_deg(apparent_zenith_deg: Floats) -> Floats:
    """Return the zenith angle without refraction. It is good to 0.001° up to a zenith angle of 85°."""
    first_guess = apparent_zenith_deg + refraction_deg(90 - apparent_zenith_deg)
    return apparent_zenith_deg + refraction_deg(90 - first_guess)


def position(times: Floats, latitude: Floats | float, longitude: Floats | float) -> SkyPosition:
    """Return the Sun's apparent place at Unix `times`, which may have any shape."""
    steps, remainder = np.divmod(times, GRID_STEP_S)
    blocks, index = np.divmod(steps.astype(np.int64), BLOCK_STEPS)
    fraction = remainder / GRID_STEP_S
    place = np.empty((3, *times.shape))
    for block in (needed := set(blocks.ravel().tolist())):
        here = blocks == block if len(needed) > 1 else ...  # `...` selects all times, faster than a mask.
        grid, at = _geocentric(block), index[here]
        before, after = grid.take(at, axis=1), grid.take(at + 1, axis=1)
        place[:, here] = before + (after - before) * fraction[here]
    hour_angle = (place[0] + longitude + 180) % 360 - 180
    hour, declination, phi = np.radians(hour_angle), np.radians(place[1]), np.radians(latitude)
    sin_phi, cos_phi, cos_hour = np.sin(phi), np.cos(phi), np.cos(hour)
    sine = sin_phi * np.sin(declination) + cos_phi * np.cos(declination) * cos_hour
    elevation = np.arcsin(np.minimum(np.maximum(sine, -1), 1))
    topocentric = np.degrees(elevation) - PARALLAX_DEG / place[2] * np.cos(elevation)
    azimuth = np.degrees(np.arctan2(np.sin(hour), cos_hour * sin_phi - np.tan(declination) * cos_phi)) + 180
    return SkyPosition(90 - topocentric - refraction_deg(topocentric), azimuth, hour_angle, place[2])


def zenith_after(zenith_deg: Floats, azimuth_deg: Floats, latitude: Floats, seconds: Floats | float) -> Floats:
    """Return a body's zenith angle after the Earth has turned for so many seconds. A negative time looks back."""
    zenith, azimuth, phi = np.radians(zenith_deg), np.radians(azimuth_deg), np.radians(latitude)
    up, north, east = np.cos(zenith), np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth)
    sin_phi, cos_phi, turn = np.sin(phi), np.cos(phi), 2 * np.pi * seconds / 86400
    polar, meridian = up * sin_phi + north * cos_phi, up * cos_phi - north * sin_phi
    up = polar * sin_phi + (meridian * np.cos(turn) + east * np.sin(turn)) * cos_phi
    return np.asarray(np.degrees(np.arccos(np.minimum(np.maximum(up, -1), 1))))
