"""Finds a single bad channel in an observation, so that its error is not taken for cloud."""

from functools import lru_cache

import numpy as np

from aodstream.arrays import Floats, Mask, median
from aodstream.config.instrument import Instrument
from aodstream.physics import spectra
from aodstream.screening.aeronet import ANGSTROM_RANGE

GROSS_ERROR = 0.15  # assumed: the least error in m × AOD that puts a channel off the spectrum
AGREEMENT = 0.1  # assumed: the other channels must lie on their line to within this share of that error
EXPONENT_NM = (400, 890)  # the channels behind the exponent from 440 to 870 nm
# Assumed: a burst's AODs may range over 0.03 + 0.2 AOD in one channel. That is Giles et al. 2019, as recalled.
BAD_SCAN_RANGE, BAD_SCAN_SHARE = 0.03, 0.2
BAD_SCAN_RATIO = 5  # assumed: that range must also be so many times the median channel's, which cloud would raise too

# Assumed: twins lie within 4 nm of each other, and within two band widths, which rules out a spectrometer's slits.
TWIN_NM, TWIN_WIDTHS = 4, 2


@lru_cache(maxsize=256)
def _twin_groups(bands_nm: tuple[tuple[float, float], ...]) -> list[list[int]]:
    groups: list[list[int]] = []
    reach_nm = 0.0
    for column in sorted(range(len(bands_nm)), key=lambda column: bands_nm[column][0]):
        centre_nm, width_nm = bands_nm[column]
        if centre_nm >= reach_nm:
            groups.append([])
            reach_nm = centre_nm + min(TWIN_NM, TWIN_WIDTHS * width_nm)
        groups[-1].append(column)
    return [group for group in groups if len(group) > 1]


def twins(instrument: Instrument) -> list[list[int]]:
    """Return each set of two or more aerosol channels that share a nominal wavelength, as a list of columns."""
    channels = (instrument.channels[name] for name in instrument.aerosol_channels)
    return _twin_groups(tuple((channel.wavelength_nm, channel.fwhm_nm) for channel in channels))


def bad_scan(aod: Floats, burst_range: Floats, noise: Floats) -> Mask:
    """Tell, by observation and channel, where a channel's scans disagree while most other channels are steady."""
    burst_range = np.where(np.isnan(aod), np.nan, burst_range)
    wide = burst_range > BAD_SCAN_RANGE + BAD_SCAN_SHARE * np.maximum(aod, 0) + 3 * noise[:, None]
    if not wide.any():
        return wide
    return np.asarray(wide & (burst_range > BAD_SCAN_RATIO * median(burst_range, axis=1)[:, None]))


def twin_mismatch(aod: Floats, air_mass: Floats, wavelength_nm: Floats, instrument: Instrument) -> Mask:
    """Tell, by observation and channel, where one of three or more twins lies far from their median."""
    outvoted = np.zeros(aod.shape, bool)
    for group in twins(instrument):
        if len(group) > 2:
            nominal = np.array([instrument.channels[name].wavelength_nm for name in instrument.aerosol_channels])
            alike = aod[:, group] * (wavelength_nm[group] / nominal[group]) ** spectra.TYPICAL_ANGSTROM
            apart = np.abs(alike - median(alike, axis=1)[:, None]) * air_mass[:, None]
            outvoted[:, group] = apart > max(3 * instrument.noise_pct / 100, instrument.drift_limit)
    return outvoted


def off_spectrum(aod: Floats, air_mass: Floats, wavelength_nm: Floats, angstrom: Floats) -> Mask:
    """Tell, by observation and channel, where a single channel is to blame for an impossible Ångström exponent.

    It is to blame if the other channels lie on a line with a possible exponent, and it lies far from that line.
    """
    stray = np.zeros(aod.shape, bool)
    low, high = ANGSTROM_RANGE
    rows = np.flatnonzero((angstrom < low) | (angstrom > high))
    columns = np.flatnonzero((wavelength_nm > EXPONENT_NM[0]) & (wavelength_nm < EXPONENT_NM[1]))
    if not len(rows) or len(columns) < 4:
        return stray
    for column in columns:
        others = columns[columns != column]
        rest = aod[rows][:, others]
        alpha = spectra.angstrom(rest, wavelength_nm[others])
        moved = rest * (wavelength_nm[others] / wavelength_nm[column]) ** np.clip(alpha, low, high)[:, None]
        error = np.abs(aod[rows, column] - median(moved, axis=1))
        consistent = np.ptp(moved, axis=1) < AGREEMENT * error
        stray[rows, column] = (alpha > low) & (alpha < high) & consistent & (error * air_mass[rows] > GROSS_ERROR)
    return np.asarray(stray & (stray.sum(axis=1, keepdims=True) == 1))
