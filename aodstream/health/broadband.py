"""A photometer against a pyrheliometer, in either direction."""

import numpy as np

from aodstream.arrays import Floats, filled, matched, median
from aodstream.health.day import NOT_CLOUD, Day, Neighbour
from aodstream.model.results import Results
from aodstream.physics import broadband, gases, spectra

KEY_NM = 700  # broadband AOD is about the AOD here, whatever the size of the particles
MAX_AIR_MASS = 2.8


def _against_broadband(beam: Neighbour, spectral: Neighbour, times: Floats) -> tuple[Floats, Floats]:
    """At each time: the spectral AOD minus the broadband one, and the doubt about that, in AOD."""
    site, station = beam.instrument.broadband, beam.station
    assert site is not None

    def at_times(results: Results, values: Floats) -> Floats:
        steady = results.flags & ~NOT_CLOUD == 0
        return matched(results.time[steady], values[steady], times, 150)

    # Where the photometer measured the water, that replaces what the pyrheliometer had to assume.
    assumed = station.water_cm or float(gases.climatological_water_cm(station.latitude, station.altitude_m))
    used, water = (at_times(each.results, each.results["water_cm"]) for each in (beam, spectral))
    water, used = np.where(np.isnan(water), used, water), filled(used, assumed)
    measured = at_times(beam.results, np.where(beam.results.measured, beam.results["aod"], np.nan)[:, 0])
    depth = broadband.from_aod500(measured, site.quadratic, site.linear)
    depth += filled(broadband.water_depth(used) - broadband.water_depth(water))

    wavelength = np.array(spectral.results.wavelength_nm)
    aod = at_times(spectral.results, np.where(spectral.results.measured, spectral.results["aod"], np.nan))
    at_key, relative = spectra.interpolate(aod, wavelength, KEY_NM), 0.2
    if np.isnan(at_key).all():  # it has no red channel, so the particles' size is a guess
        at_key, relative = median(aod * (wavelength / KEY_NM) ** spectra.TYPICAL_ANGSTROM, axis=1), 0.5
    least = np.abs(np.minimum(at_key, depth))  # a fault raises one of the two, and must not excuse itself
    return np.where(least < 0.2, at_key - depth, np.nan), np.where(np.isnan(water), 0.035, 0.02) + relative * least


def broadband_excess(day: Day) -> tuple[Floats, Floats] | None:
    """By bin: this instrument's AOD minus that of the other kind, and the doubt about it."""
    own = Neighbour(day.results, 0, day.instrument, day.station)
    other = next((each for each in day.witnesses.neighbours if each.broadband != own.broadband), None)
    if other is None:
        return None
    excess, doubt = _against_broadband(*((own, other) if own.broadband else (other, own)), day.results.time)
    excess = np.where(day.cloudless & (day.results["air_mass"] < MAX_AIR_MASS), excess, np.nan)
    return day.binned(-excess if own.broadband else excess), day.binned(doubt + 0.003 * other.km)
