"""The `reference` witness: the AOD of a calibrated instrument under the same sky."""

import numpy as np

from aodstream.calibration.matching import expected_aod
from aodstream.health.day import Day, once_a_day
from aodstream.health.witnesses.witness import DAILY_SHARE, Estimate, Witness, error_factor, own_error, with_errors
from aodstream.model.series import Spectra
from aodstream.physics.spectra import TYPICAL_ANGSTROM

# All of these are assumed.
REFERENCE_ERROR = 0.004  # the reference's calibration error. AERONET's are within 0.01 in AOD at air mass 1
GAS_ERROR = 0.002  # the error in AOD, because the two use different ozone, NO2 and pressure
INTERPOLATION_ERROR = 0.02  # a share of the AOD, from interpolating it to this instrument's wavelengths and times
BROADBAND_ERROR = 0.3  # a further share of the AOD, if this instrument is a pyrheliometer
# For each kilometre up to FAR_KM, the AOD of two places differs by APART_AOD + APART_SHARE × AOD.
APART_AOD, APART_SHARE, FAR_KM = 0.001, 0.02, 30


def against(day: Day, other: Spectra, km: float, other_error: float) -> Estimate | None:
    """Return the loss m × (AOD − the other instrument's AOD), or None if they have no clear sky in common.

    The other instrument is `km` away, and `other_error` is the relative standard error of its calibration.
    """
    sky = day.clear_sky
    if sky is None or not len(other.time):
        return None
    expected = expected_aod(other, day.results.time[sky.rows], day.wavelength_nm)
    mass = sky.air_mass[:, None]
    loss = mass * sky.mean(day.aod[sky.rows] - expected)
    if np.isnan(loss).all():
        return None
    aod, km = np.abs(np.fmin(sky.aod, sky.mean(expected))), min(km, FAR_KM)  # a fault raises one of the two
    daily = DAILY_SHARE * np.hypot(own_error(day), other_error)
    independent = np.hypot(daily, mass * (GAS_ERROR + INTERPOLATION_ERROR * aod))
    share = INTERPOLATION_ERROR + APART_SHARE * km + (BROADBAND_ERROR if day.instrument.broadband else 0)
    haze = (day.wavelength_nm / 500) ** -(TYPICAL_ANGSTROM / 2)
    shared = daily + mass * (share * aod + (GAS_ERROR + APART_AOD * km) * haze)
    return with_errors(loss, independent, shared, np.diag((other_error * error_factor(day.wavelength_nm)) ** 2))


@once_a_day
def estimate(day: Day) -> Estimate | None:
    """Return the loss against the station's reference."""
    return against(day, day.witnesses.reference, day.witnesses.reference_km, REFERENCE_ERROR)


WITNESS = Witness("reference", "the reference", estimate)
