"""The Sun's place in the sky, from pvlib's SPA (Reda and Andreas 2004).

SPA costs milliseconds a call. Its geocentric part is the same for every station and changes slowly, so it
is computed on a fixed grid and interpolated: a time gives the same answer whatever it is batched with.
"""

from functools import cache, lru_cache
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from typing import Any, NamedTuple

import numpy as np

from aodstream.arrays import Floats

GRID_STEP_S = 6 * 3600
BLOCK_STEPS = 512
PARALLAX_DEG = 8.794 / 3600  # the Sun's, at 1 AU
DELTA_T_S = 67.0  # terrestrial time less universal time: pvlib's default
SUNSET_DEG = -0.8334  # the true elevation below which SPA applies no refraction


class SkyPosition(NamedTuple):
    zenith_deg: Floats  # apparent
    azimuth_deg: Floats  # clockwise from north
    hour_angle_deg: Floats  # negative before noon
    distance_au: Floats


@cache
def _spa() -> Any:
    """pvlib.spa by itself. It needs only numpy, while importing pvlib loads pandas and scipy: 100 MB."""
    package = find_spec("pvlib")
    spec = PathFinder.find_spec("spa", package.submodule_search_locations) if package else None
    if spec is None or spec.loader is None:
        raise ImportError("pvlib.spa cannot be found")
    module = module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@lru_cache(maxsize=16)
def _geocentric(block: int) -> Floats:
    """Greenwich hour angle (unwrapped), declination and distance on one block of the grid."""
    times = (block * BLOCK_STEPS + np.arange(BLOCK_STEPS + 1.0)) * GRID_STEP_S
    arguments = (times, 0, 0, 0, 0, 0, DELTA_T_S, 0, 1)
    sidereal, ascension, declination = _spa().solar_position_numpy(*arguments, sst=True)
    (distance,) = _spa().solar_position_numpy(*arguments, esd=True)
    return np.stack([np.unwrap(sidereal - ascension, period=360), declination, distance])


def refraction_deg(elevation_deg: Floats) -> Floats:
    """SPA's refraction (its eq. 42) at 1013.25 hPa and 12 °C, which matches AERONET best."""
    above = np.maximum(elevation_deg, SUNSET_DEG)
    bend = (1013.25 / 1010) * (283 / 285) * 1.02 / (60 * np.tan(np.radians(above + 10.3 / (above + 5.11))))
    return np.where(elevation_deg >= SUNSET_DEG, bend, 0.0)


def true_zenith_deg(apparent_zenith_deg: Floats) -> Floats:
    """Without refraction, to 0.001° up to a zenith angle of 85°."""
    first_guess = apparent_zenith_deg + refraction_deg(90 - apparent_zenith_deg)
    return apparent_zenith_deg + refraction_deg(90 - first_guess)


def position(times: Floats, latitude: Floats | float, longitude: Floats | float) -> SkyPosition:
    """The apparent Sun at Unix `times`, of any shape."""
    steps, remainder = np.divmod(times, GRID_STEP_S)
    blocks, index = np.divmod(steps.astype(np.int64), BLOCK_STEPS)
    fraction = remainder / GRID_STEP_S
    place = np.empty((3, *times.shape))
    for block in set(blocks.ravel().tolist()):
        here = blocks == block
        grid, at = _geocentric(block), index[here]
        place[:, here] = grid[:, at] + (grid[:, at + 1] - grid[:, at]) * fraction[here]
    hour_angle = (place[0] + longitude + 180) % 360 - 180
    hour, declination, phi = np.radians(hour_angle), np.radians(place[1]), np.radians(latitude)
    sin_phi, cos_phi, cos_hour = np.sin(phi), np.cos(phi), np.cos(hour)
    sine = sin_phi * np.sin(declination) + cos_phi * np.cos(declination) * cos_hour
    elevation = np.arcsin(np.minimum(np.maximum(sine, -1), 1))
    topocentric = np.degrees(elevation) - PARALLAX_DEG / place[2] * np.cos(elevation)
    azimuth = np.degrees(np.arctan2(np.sin(hour), cos_hour * sin_phi - np.tan(declination) * cos_phi)) + 180
    return SkyPosition(90 - topocentric - refraction_deg(topocentric), azimuth, hour_angle, place[2])


def zenith_after(zenith_deg: Floats, azimuth_deg: Floats, latitude: Floats, seconds: Floats | float) -> Floats:
    """Where any body stands once the Earth has turned for so long, which may be a negative time."""
    zenith, azimuth, phi = np.radians(zenith_deg), np.radians(azimuth_deg), np.radians(latitude)
    up, north, east = np.cos(zenith), np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth)
    sin_phi, cos_phi, turn = np.sin(phi), np.cos(phi), 2 * np.pi * seconds / 86400
    polar, meridian = up * sin_phi + north * cos_phi, up * cos_phi - north * sin_phi
    up = polar * sin_phi + (meridian * np.cos(turn) + east * np.sin(turn)) * cos_phi
    return np.asarray(np.degrees(np.arccos(np.minimum(np.maximum(up, -1), 1))))
