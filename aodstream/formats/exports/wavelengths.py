"""Finds the exact wavelength of each value, which a new calibration or another head can change within an export."""

import numpy as np

from aodstream.arrays import Floats
from aodstream.calibration.history import History, Setting
from aodstream.config.instrument import Instrument
from aodstream.model.results import Results

EXACT_WAVELENGTH = "exact_wavelength"  # a column, by observation and channel, that only exports add to results


def exact_wavelengths(results: Results) -> Floats:
    """Return the wavelengths in nm, by observation and channel."""
    if EXACT_WAVELENGTH in results.columns:
        return results[EXACT_WAVELENGTH]
    return np.tile(results.wavelength_nm, (len(results), 1))


def with_exact_wavelengths(results: Results, instrument: Instrument, history: History) -> Results:
    """Add each observation's wavelengths to a whole day's results, which store only those of their last one.

    The wavelengths come from the calibrations. If those disagree with the stored ones, they did not make these results,
    and the stored ones are used throughout.
    """
    wavelengths = exact_wavelengths(results)
    if results.channels == instrument.aerosol_channels and any(each.wavelength_nm for each in instrument.calibrations):
        filters = [None if np.isnan(number) else int(number) for number in results["filter"].tolist()]
        stars = results.columns["star"].tolist() if "star" in results.columns else [None] * len(results)
        columns = [list(instrument.channels).index(name) for name in results.channels]
        calibrated_nm = history.of_each(results.time, list(map(Setting, filters, stars))).wavelength_nm[:, columns]
        if np.array_equal(calibrated_nm[-1], results.wavelength_nm):
            wavelengths = calibrated_nm
    return results.having(**{EXACT_WAVELENGTH: wavelengths})
