"""The `pyrheliometer` witness: a photometer's AOD and a pyrheliometer's broadband depth check each other."""

import numpy as np

from aodstream.arrays import Floats, filled, matched
from aodstream.health.day import NOT_CLOUD, Day, Neighbour
from aodstream.health.witnesses.witness import Estimate, Witness, outer
from aodstream.model.results import Results
from aodstream.physics import broadband, gases, spectra

# Assumed: the broadband formula errs by AOD_ERROR plus this share of the AOD. Kannel 2012 (table 3) gives 7 to 9 %
# for an AOD over 0.4, and 0.022 at 500 nm for one under 0.2, which is where this witness works.
AOD_SHARE = 0.08

# Assumed.
KEY_NM = 700  # the broadband AOD is close to the AOD at this wavelength, whatever the size of the particles
KEY_WIDTH = 0.2  # the channels within this distance of KEY_NM in ln λ are compared
KEY_TIE = 0.05  # so are those within this distance of the nearest channel
AOD_SHARE_WITHOUT_RED = 0.25  # replaces AOD_SHARE where no channel is within KEY_WIDTH
WITHIN_S = 150  # the longest time between two observations that are compared
MAX_AIR_MASS, MAX_AOD = 2.8, 0.2  # the formula is for air mass 2, and in thick aerosol it depends on the kind
BIAS = 0.05  # the loss that the formula may feign, since it has the constants of one site
AOD_ERROR, AOD_ERROR_WITHOUT_WATER, AOD_ERROR_PER_KM = 0.008, 0.015, 0.001  # standard errors of the comparison


def _at(results: Results, values: Floats, times: Floats) -> Floats:
    """Return the `values` of the cloudless observations that match these times, or NaN where none does."""
    steady = results.flags & ~NOT_CLOUD == 0
    return matched(results.time[steady], values[steady], times, WITHIN_S)


def _measured_aod(results: Results, times: Floats) -> Floats:
    """Return the cloudless AOD at these times, by channel, whatever the detectors have flagged."""
    return _at(results, np.where(results.measured, results["aod"], np.nan), times)


def _broadband_depth(beam: Neighbour, water_cm: Floats, times: Floats) -> Floats:
    """Return a pyrheliometer's broadband aerosol depth, corrected to the photometer's `water_cm` where it has one."""
    site, station = beam.instrument.broadband, beam.station
    assert site is not None
    assumed = station.water_cm or float(gases.climatological_water_cm(station.latitude, station.altitude_m))
    used = filled(_at(beam.results, beam.results["water_cm"], times), assumed)
    depth = broadband.from_aod500(_measured_aod(beam.results, times)[:, 0], site.quadratic, site.linear)
    return depth + filled(broadband.water_depth(used) - broadband.water_depth(water_cm))


def estimate(day: Day) -> Estimate | None:
    """Return this instrument's loss, from the excess of its AOD at 700 nm over that of the other instrument.

    A photometer is compared with a neighbouring pyrheliometer, and a pyrheliometer with a neighbouring photometer.
    """
    this, sky = Neighbour(day.results, 0, day.instrument, day.station), day.clear_sky
    others = (
        neighbour
        for neighbour in day.witnesses.neighbours
        if bool(neighbour.instrument.broadband) != bool(this.instrument.broadband)
    )
    if (other := next(others, None)) is None or sky is None:
        return None
    beam, photometer = (this, other) if this.instrument.broadband else (other, this)
    times, wavelength_nm = day.results.time[sky.rows], np.array(photometer.results.wavelength_nm)
    distance = np.abs(np.log(wavelength_nm / KEY_NM))
    compared = (distance <= max(KEY_WIDTH, distance.min() + KEY_TIE)) & (day.sound if photometer is this else True)
    if not compared.any():
        return None
    weights = compared * (wavelength_nm / KEY_NM) ** spectra.TYPICAL_ANGSTROM / compared.sum()
    at_key = _measured_aod(photometer.results, times)[:, compared] @ weights[compared]
    water_cm = _at(photometer.results, photometer.results["water_cm"], times)
    depth = _broadband_depth(beam, water_cm, times)

    least = np.abs(np.minimum(at_key, depth))  # a fault raises one of the two
    excess = np.where(least < MAX_AOD, depth - at_key if beam is this else at_key - depth, np.nan)
    error = np.where(np.isnan(water_cm), AOD_ERROR_WITHOUT_WATER, AOD_ERROR) + AOD_ERROR_PER_KM * other.km
    error += least * (AOD_SHARE if distance.min() <= KEY_WIDTH else AOD_SHARE_WITHOUT_RED)
    mass = np.where(sky.air_mass < MAX_AIR_MASS, sky.air_mass, np.nan)
    weights = np.eye(len(day.results.channels))[0] if beam is this else weights  # a pyrheliometer has one channel
    shape = np.full(len(weights), 1 / weights.sum())
    loss, sigma = mass * sky.mean(excess), mass * sky.mean(error)
    precision = np.where(np.isnan(loss), 0, filled(sigma, 1) ** -2)[:, None, None] * outer(weights)
    return Estimate(loss[:, None] * shape, sigma[:, None] * shape, precision, outer(BIAS * shape))


WITNESS = Witness("pyrheliometer", "the broadband beam", estimate, losses_only=True)
