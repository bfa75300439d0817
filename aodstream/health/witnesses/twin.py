"""The `twin` witness: channels of the same wavelength must agree. It is blind to a loss that they all share."""

import numpy as np

from aodstream.arrays import median
from aodstream.health.day import Day
from aodstream.health.witnesses.witness import DAILY_SHARE, Estimate, Witness, own_error, with_errors
from aodstream.physics.spectra import TYPICAL_ANGSTROM
from aodstream.screening.channels import twins

# All of these are assumed.
AOD_ERROR, AOD_SHARE = 0.0005, 0.01  # twins' bands and temperatures make them differ by AOD_ERROR + AOD_SHARE × AOD
OF_OWN_ERROR = 0.3  # twins are calibrated together, so only this share of a channel's error differs between them
UNKNOWN_AEROSOL = 100  # an error so large that what they have in common says nothing


def estimate(day: Day) -> Estimate | None:
    """Return each channel's loss against the median of the channels at its wavelength."""
    sky = day.clear_sky
    if sky is None or not twins(day.instrument):
        return None
    nominal = np.array([day.instrument.channels[name].wavelength_nm for name in day.results.channels])
    mass, at_nominal = sky.air_mass[:, None], sky.aod * (day.wavelength_nm / nominal) ** TYPICAL_ANGSTROM
    bias = np.diag((OF_OWN_ERROR * own_error(day)) ** 2)
    independent = np.hypot(DAILY_SHARE * own_error(day), mass * (AOD_ERROR + AOD_SHARE * np.abs(sky.aod)))
    loss, precision = np.full(at_nominal.shape, np.nan), np.zeros((*at_nominal.shape, len(nominal)))
    for group in twins(day.instrument):
        apart = np.full(at_nominal.shape, np.nan)
        apart[:, group] = mass * (at_nominal[:, group] - median(at_nominal[:, group], axis=1)[:, None])
        loss[:, group] = apart[:, group]
        precision += with_errors(apart, independent, np.full(at_nominal.shape, UNKNOWN_AEROSOL), bias).precision
    return Estimate(loss, independent, precision, bias)


WITNESS = Witness("twin", "its twin channels", estimate)
