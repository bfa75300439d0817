"""Pairs an instrument's observations with a reference's, and measures their agreement."""

from typing import NamedTuple

import numpy as np

from aodstream.arrays import Floats, matched
from aodstream.model.results import Results
from aodstream.model.series import Spectra
from aodstream.physics import spectra

WITHIN_S = 300
MAX_AIR_MASS = 5  # assumed: of the pairs that a calibration or a clock's error rests on


def as_spectra(results: Results) -> Spectra:
    """An instrument's valid values, to serve as a reference for another."""
    aod = np.where(results.valid, results["aod"], np.nan)
    some = ~np.isnan(aod).all(axis=1)
    return Spectra(results.time[some], np.array(results.wavelength_nm), aod[some])


def expected_aod(reference: Spectra, times: Floats, wavelength_nm: Floats, within_s: float = WITHIN_S) -> Floats:
    """The reference's nearest spectrum at each time, carried to these wavelengths by Ångström's law."""
    aod = matched(reference.time, reference.aod, times, within_s)
    return np.column_stack([spectra.interpolate(aod, reference.wavelength_nm, nm) for nm in wavelength_nm])


class Agreement(NamedTuple):
    """Differences are ours minus the reference's; the relative ones are means of ratios, in per cent."""

    n: int
    mbd: float
    rmsd: float
    mae: float
    rmbe_pct: float
    rmabe_pct: float
    within_wmo_pct: float


def wmo_limit(air_mass: Floats) -> Floats:
    """Traceability asks for 95 % of differences within this."""
    return 0.005 + 0.010 / air_mass


def agreement(aod: Floats, reference: Floats, air_mass: Floats) -> Agreement:
    """Of one or more pairs, none of them NaN."""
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
