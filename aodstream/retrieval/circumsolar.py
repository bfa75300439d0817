"""The AOD that a wide field of view hides, found by iteration on the instrument's own AOD."""

import numpy as np

from aodstream.arrays import Floats
from aodstream.config.instrument import Instrument
from aodstream.physics.circumsolar import captured_fraction, circumsolar_ratio

ITERATIONS = 5  # each gains more than one digit
TABLE_AIR_MASS = 1.154  # that at a zenith angle of 30°, for which `circumsolar_table` is given


def _from_table(aod: Floats, air_mass: Floats, instrument: Instrument) -> Floats:
    """Return the circumsolar ratio from the instrument's table.

    The aureole depends on the slant optical depth, so the table is read at the AOD that gives the same m × AOD.
    """
    table = instrument.circumsolar_table
    assert table is not None
    slant = aod * air_mass / TABLE_AIR_MASS
    ratio = np.zeros(aod.shape)
    for column, name in enumerate(instrument.aerosol_channels):
        if name in table.ratio_pct:
            ratio[:, column] = np.interp(slant[:, column], (0, *table.aod), (0, *table.ratio_pct[name])) / 100
    return ratio


def circumsolar_correction(aod: Floats, air_mass: Floats, instrument: Instrument, wavelength_nm: Floats) -> Floats:
    """Return what must be added to the apparent AOD, by observation and channel (Russo 2023, eq. 10)."""
    correction = np.zeros(aod.shape)
    if instrument.circumsolar == "none" and not instrument.circumsolar_table:
        return correction
    mass = air_mass[:, None]
    if not instrument.circumsolar_table:
        fraction = captured_fraction(wavelength_nm, instrument.field_of_view_deg, instrument.circumsolar)
    for _ in range(ITERATIONS):
        if instrument.circumsolar_table:
            ratio = _from_table(aod + correction, mass, instrument)
        else:
            ratio = circumsolar_ratio(aod + correction, mass, fraction)
        correction = -np.log1p(-ratio) / mass
    return correction
