"""A photometer against a pyrheliometer, in either direction."""

import numpy as np

from aodstream.arrays import Floats, filled, matched
from aodstream.health.day import NOT_CLOUD, Day, Neighbour
from aodstream.health.witnesses.witness import Estimate, Witness, outer
from aodstream.model.results import Results
from aodstream.physics import broadband, gases, spectra

AOD_SHARE = 0.08  # published: the formula's error, as a share of the AOD (Kannel 2012, table 3)

# Assumed.
KEY_NM = 700  # broadband AOD is about the AOD here, whatever the size of the particles
KEY_WIDTH = 0.2  # in ln λ: the channels that are compared
AOD_SHARE_WITHOUT_RED = 0.25  # the error where there is no such channel, and the particles' size is a guess
WITHIN_S = 150  # between the two instruments' observations
MAX_AIR_MASS, MAX_AOD = 2.8, 0.2  # the formula is for air mass 2, and thick aerosol depends on its kind
BIAS = 0.05  # the loss that the formula may feign, since it has the constants of one site
AOD_ERROR, AOD_ERROR_WITHOUT_WATER, AOD_ERROR_PER_KM = 0.008, 0.015, 0.001


def _at(results: Results, values: Floats, times: Floats) -> Floats:
    steady = results.flags & ~NOT_CLOUD == 0
    return matched(results.time[steady], values[steady], times, WITHIN_S)


def _measured_aod(results: Results, times: Floats) -> Floats:
    return _at(results, np.where(results.measured, results["aod"], np.nan), times)


def _broadband_depth(beam: Neighbour, water_cm: Floats, times: Floats) -> Floats:
    """Return a beam's aerosol depth. Water that the photometer measured replaces what the beam had to assume."""
    site, station = beam.instrument.broadband, beam.station
    assert site is not None
    assumed = station.water_cm or float(gases.climatological_water_cm(station.latitude, station.altitude_m))
    used = filled(_at(beam.results, beam.results["water_cm"], times), assumed)
    depth = broadband.from_aod500(_measured_aod(beam.results, times)[:, 0], site.quadratic, site.linear)
    return depth + filled(broadband.water_depth(used) - broadband.water_depth(water_cm))


def estimate(day: Day) -> Estimate | None:
    """Return the loss by which this instrument's AOD at 700 nm exceeds that of one of the other kind."""
    own, sky = Neighbour(day.results, 0, day.instrument, day.station), day.clear_sky
    others = (
        each for each in day.witnesses.neighbours if bool(each.instrument.broadband) != bool(own.instrument.broadband)
    )
    if (other := next(others, None)) is None or sky is None:
        return None
    beam, photometer = (own, other) if own.instrument.broadband else (other, own)
    times, wavelength_nm = day.results.time[sky.rows], np.array(photometer.results.wavelength_nm)
    distance = np.abs(np.log(wavelength_nm / KEY_NM))
    compared = (distance <= max(KEY_WIDTH, distance.min() + 0.05)) & (day.sound if photometer is own else True)
    if not compared.any():
        return None
    weights = compared * (wavelength_nm / KEY_NM) ** spectra.TYPICAL_ANGSTROM / compared.sum()
    at_key = _measured_aod(photometer.results, times)[:, compared] @ weights[compared]
    water_cm = _at(photometer.results, photometer.results["water_cm"], times)
    depth = _broadband_depth(beam, water_cm, times)

    least = np.abs(np.minimum(at_key, depth))  # a fault raises one of the two
    excess = np.where(least < MAX_AOD, depth - at_key if beam is own else at_key - depth, np.nan)
    error = np.where(np.isnan(water_cm), AOD_ERROR_WITHOUT_WATER, AOD_ERROR) + AOD_ERROR_PER_KM * other.km
    error += least * (AOD_SHARE if distance.min() <= KEY_WIDTH else AOD_SHARE_WITHOUT_RED)
    mass = np.where(sky.air_mass < MAX_AIR_MASS, sky.air_mass, np.nan)
    weights = np.eye(len(day.results.channels))[0] if beam is own else weights  # a beam is its first channel
    shape = np.full(len(weights), 1 / weights.sum())
    loss, sigma = mass * sky.mean(excess), mass * sky.mean(error)
    precision = np.where(np.isnan(loss), 0, filled(sigma, 1) ** -2)[:, None, None] * outer(weights)
    return Estimate(loss[:, None] * shape, sigma[:, None] * shape, precision, outer(BIAS * shape))


WITNESS = Witness("pyrheliometer", "the broadband beam", estimate, losses_only=True)
