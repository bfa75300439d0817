"""Finds the one bad channel of an observation, so that it does not pass for cloud in the others."""

from functools import lru_cache

import numpy as np

from aodstream.arrays import Floats, Mask, median
from aodstream.config.instrument import Instrument
from aodstream.physics import spectra
from aodstream.screening.aeronet import ANGSTROM_RANGE

GROSS_ERROR = 0.15  # in m × AOD
AGREEMENT = 0.1  # of that error: how well the other channels must lie on their line
EXPONENT_NM = (400, 890)  # the channels behind the exponent from 440 to 870 nm
# The range of a burst's AODs beyond which a channel is blanked: 0.03 + 0.2 AOD (Giles et al. 2019, as recalled).
BAD_SCAN_RANGE, BAD_SCAN_SHARE = 0.03, 0.2
BAD_SCAN_RATIO = 5  # to the typical channel's range, which cloud would raise as well

TWIN_NM, TWIN_WIDTHS = 4, 2  # twins lie closer together than both: a spectrometer's narrow slits are none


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
    """Sets of two or more aerosol channels with one nominal wavelength."""
    channels = (instrument.channels[name] for name in instrument.aerosol_channels)
    return _twin_groups(tuple((channel.wavelength_nm, channel.fwhm_nm) for channel in channels))


def bad_scan(aod: Floats, burst_range: Floats, noise: Floats) -> Mask:
    """A channel whose scans disagree, in a burst that is steady in most of the others."""
    burst_range = np.where(np.isnan(aod), np.nan, burst_range)
    wide = burst_range > BAD_SCAN_RANGE + BAD_SCAN_SHARE * np.maximum(aod, 0) + 3 * noise[:, None]
    if not wide.any():
        return wide
    return np.asarray(wide & (burst_range > BAD_SCAN_RATIO * median(burst_range, axis=1)[:, None]))


def twin_mismatch(aod: Floats, air_mass: Floats, wavelength_nm: Floats, instrument: Instrument) -> Mask:
    """Of three or more sensors at one wavelength, those that the others outvote."""
    outvoted = np.zeros(aod.shape, bool)
    for group in twins(instrument):
        if len(group) > 2:
            nominal = np.array([instrument.channels[name].wavelength_nm for name in instrument.aerosol_channels])
            alike = aod[:, group] * (wavelength_nm[group] / nominal[group]) ** spectra.TYPICAL_ANGSTROM
            apart = np.abs(alike - median(alike, axis=1)[:, None]) * air_mass[:, None]
            outvoted[:, group] = apart > max(3 * instrument.noise_pct / 100, instrument.drift_limit)
    return outvoted


def off_spectrum(aod: Floats, air_mass: Floats, wavelength_nm: Floats, angstrom: Floats) -> Mask:
    """Where the Ångström exponent is impossible, the one channel without which the rest lie on a line."""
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
