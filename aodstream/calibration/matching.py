"""Pairs an instrument's observations with a reference's, and measures their agreement."""

from typing import NamedTuple

import numpy as np

from aodstream.arrays import Floats, matched
from aodstream.model.results import Results
from aodstream.model.series import Spectra
from aodstream.physics import spectra

WITHIN_S = 300  # assumed: the most time between the two observations of a pair
MAX_AIR_MASS = 5  # assumed: of the pairs that a calibration or a clock's error rests on


def as_spectra(results: Results) -> Spectra:
    """Return an instrument's valid values in the form of a reference, to serve another instrument."""
    aod = np.where(results.valid, results["aod"], np.nan)
    some = ~np.isnan(aod).all(axis=1)
    return Spectra(results.time[some], np.array(results.wavelength_nm), aod[some])


def expected_aod(reference: Spectra, times: Floats, wavelength_nm: Floats, within_s: float = WITHIN_S) -> Floats:
    """Return the reference's AOD by time and wavelength, from its nearest spectrum and by Ångström's law.

    It is NaN where no spectrum is near enough in time, or has values near enough in wavelength.
    """
    aod = matched(reference.time, reference.aod, times, within_s)
    return np.column_stack([spectra.interpolate(aod, reference.wavelength_nm, nm) for nm in wavelength_nm])


class Agreement(NamedTuple):
    """The statistics of the differences, ours minus the reference's. The relative ones are means of ratios."""

    n: int  # the number of pairs
    mbd: float  # mean bias difference
    rmsd: float  # root mean square difference
    mae: float  # mean absolute error
    rmbe_pct: float  # relative mean bias error
    rmabe_pct: float  # relative mean absolute bias error
    within_wmo_pct: float  # the share of pairs within `wmo_limit`


def wmo_limit(air_mass: Floats) -> Floats:
    """Return the difference in AOD within which the WMO asks 95 % of pairs to lie, for traceability."""
    return 0.005 + 0.010 / air_mass


def agreement(aod: Floats, reference: Floats, air_mass: Floats) -> Agreement:
    """Return the statistics of one or more pairs, none of which may be NaN."""
    difference = aod - reference
    positive = reference > 0
    relative = 100 * difference[positive] / reference[positive] if positive.any() else np.array([np.nan])
    return Agreement(
        len(difference),
        float(difference.mean()),
        float(np.sqrt((difference**2).mean())),
        float(np.abs(difference).mean()),
        float(relative.mean()),
        float(np.abs(relative).mean()),
        100 * float((np.abs(difference) <= wmo_limit(air_mass)).mean()),
    )
