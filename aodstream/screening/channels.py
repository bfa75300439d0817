"""Finds the one bad channel of an observation, so that it does not pass for cloud in the others."""

import numpy as np

from aodstream.arrays import Floats, Mask, median
from aodstream.config.instrument import Instrument
from aodstream.physics import spectra
from aodstream.screening.aeronet import ANGSTROM_RANGE

GROSS_ERROR = 0.15  # in m × AOD


def twin_mismatch(aod: Floats, air_mass: Floats, wavelength_nm: Floats, instrument: Instrument) -> Mask:
    """Of three or more sensors at one wavelength, those that the others outvote."""
    outvoted = np.zeros(aod.shape, bool)
    nominal = np.array([instrument.channels[name].wavelength_nm for name in instrument.aerosol_channels])
    for group in spectra.twin_groups(nominal):
        if len(group) > 2:
            alike = aod[:, group] * (wavelength_nm[group] / nominal[group]) ** spectra.TYPICAL_ANGSTROM
            apart = np.abs(alike - median(alike, axis=1)[:, None]) * air_mass[:, None]
            outvoted[:, group] = apart > max(3 * instrument.noise_pct / 100, instrument.drift_limit)
    return outvoted


def off_spectrum(aod: Floats, air_mass: Floats, wavelength_nm: Floats, angstrom: Floats) -> Mask:
    """Where the Ångström exponent is impossible, the one channel without which the rest lie on a line."""
    culprit = np.zeros(aod.shape, bool)
    low, high = ANGSTROM_RANGE
    rows = np.flatnonzero((angstrom < low) | (angstrom > high))
    columns = np.flatnonzero((wavelength_nm > 400) & (wavelength_nm < 890))
    if not len(rows) or len(columns) < 4:
        return culprit
    for column in columns:
        others = columns[columns != column]
        rest = aod[rows][:, others]
        alpha = spectra.angstrom(rest, wavelength_nm[others])
        moved = rest * (wavelength_nm[others] / wavelength_nm[column]) ** np.clip(alpha, -5, 5)[:, None]
        error = np.abs(aod[rows, column] - median(moved, axis=1))
        consistent = np.ptp(moved, axis=1) < 0.1 * error
        culprit[rows, column] = (alpha > low) & (alpha < high) & consistent & (error * air_mass[rows] > GROSS_ERROR)
    return np.asarray(culprit & (culprit.sum(axis=1, keepdims=True) == 1))
