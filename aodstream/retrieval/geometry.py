"""Where the Sun, the Moon or a star stood at each scan, and how bright it was."""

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
    """Return a geometry of NaN, for when the packages of the extra `moon` are not installed."""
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
    """Return the stars' places. Their brightness is 1, since each star's V0 already holds its magnitude."""
    if not stars.available():
        return _unknown(times)
    place = np.empty((len(SkyPosition._fields), *times.shape))
    for name in set(scans.stars):
        settings, rows = instrument.star(name), np.array(scans.stars) == name
        if settings.ra_deg is None or settings.dec_deg is None:
            star = stars.by_name(name)
        else:
            star = stars.by_coordinates(settings.ra_deg, settings.dec_deg)
        for scan, moments in enumerate(times):
            place[:, scan, rows] = stars.position(star, moments[rows], scans.latitude[rows], scans.longitude[rows])
    return SkyPosition(*place), np.ones((*times.shape, 1))


_BY_BODY: dict[str, Callable[[Scans, Floats, Instrument, Floats], Geometry]] = {SUN: _sun, MOON: _moon, STAR: _stars}


def geometry(scans: Scans, instrument: Instrument, wavelength_nm: Floats) -> Geometry:
    """Return the body's place at each scan, and the factor by which its light multiplies V0.

    That factor is 1/r² for the Sun, and for the Moon its irradiance over the Sun's times `moon_gain`. It includes the
    transmission of a fixed window, if the instrument has one.
    """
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
