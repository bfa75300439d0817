"""Where the body stood at each scan, and how bright it was against what the calibration is made for."""

from collections.abc import Callable

import numpy as np

from aodstream.arrays import Floats
from aodstream.config.instrument import Instrument
from aodstream.model.bodies import MOON, STAR, SUN
from aodstream.physics import brewer, moon, stars, sun
from aodstream.physics.sun import SkyPosition
from aodstream.retrieval.scans import Scans

Geometry = tuple[SkyPosition, Floats]  # by scan and observation; the brightness by channel as well


def _unknown(times: Floats) -> Geometry:
    """Without the `moon` extra."""
    unknown = np.full(times.shape, np.nan)
    return SkyPosition(unknown, unknown, unknown, unknown), unknown[:, :, None]


def _sun(scans: Scans, times: Floats, instrument: Instrument, wavelength_nm: Floats) -> Geometry:
    sky = sun.position(times, scans.latitude, scans.longitude)
    return sky, sky.distance_au[:, :, None] ** -2


def _moon(scans: Scans, times: Floats, instrument: Instrument, wavelength_nm: Floats) -> Geometry:
    if not moon.available():
        return _unknown(times)
    sky, ratio = moon.observe(times, scans.latitude, scans.longitude, scans.altitude_m, wavelength_nm)
    return sky, ratio * instrument.moon_gain


def _stars(scans: Scans, times: Floats, instrument: Instrument, wavelength_nm: Floats) -> Geometry:
    """Each star has its own V0, so its brightness is 1."""
    if not stars.available():
        return _unknown(times)
    place = np.empty((len(SkyPosition._fields), *times.shape))
    for name in set(scans.stars):
        own, rows = instrument.star(name), np.array(scans.stars) == name
        if own.ra_deg is None or own.dec_deg is None:
            star = stars.by_name(name)
        else:
            star = stars.by_coordinates(own.ra_deg, own.dec_deg)
        for scan, moments in enumerate(times):
            place[:, scan, rows] = stars.position(star, moments[rows], scans.latitude[rows], scans.longitude[rows])
    return SkyPosition(*place), np.ones((*times.shape, 1))


_BY_BODY: dict[str, Callable[[Scans, Floats, Instrument, Floats], Geometry]] = {SUN: _sun, MOON: _moon, STAR: _stars}


def geometry(scans: Scans, instrument: Instrument, wavelength_nm: Floats) -> Geometry:
    step_s = (
        np.nan_to_num(scans.readings["scan_step_s"], nan=instrument.burst_step_s)
        if "scan_step_s" in scans.readings
        else instrument.burst_step_s
    )
    times = scans.time + step_s * np.arange(len(scans.signal))[:, None]
    sky, brightness = _BY_BODY[scans.body](scans, times, instrument, wavelength_nm)
    if instrument.window_zenith_deg is not None:
        incidence_deg = np.minimum(np.abs(sky.zenith_deg - instrument.window_zenith_deg), 89)
        brightness = brightness * brewer.window_transmission(incidence_deg)[:, :, None]
    return sky, brightness
