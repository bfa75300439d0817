"""Channels of one wavelength, which must agree. They are blind to a loss in all of them."""

import numpy as np

from aodstream.arrays import median
from aodstream.health.day import Day
from aodstream.health.witnesses.witness import DAILY_SHARE, Estimate, Witness, own_error, with_errors
from aodstream.physics.spectra import TYPICAL_ANGSTROM
from aodstream.screening.channels import twins

# All of these are assumed.
AOD_ERROR, AOD_SHARE = 0.0005, 0.01  # from their differing bands and temperature responses
OF_OWN_ERROR = 0.3  # twins are calibrated together, and most of their error is the same
UNKNOWN_AEROSOL = 100  # an error so large that what they have in common says nothing


def estimate(day: Day) -> Estimate | None:
    """Return each channel's loss against the median of the channels at its wavelength."""
    sky = day.clear_sky
    if sky is None or not twins(day.instrument):
        return None
    nominal = np.array([day.instrument.channels[name].wavelength_nm for name in day.results.channels])
    mass, alike = sky.air_mass[:, None], sky.aod * (day.wavelength_nm / nominal) ** TYPICAL_ANGSTROM
    bias = np.diag((OF_OWN_ERROR * own_error(day)) ** 2)
    own = np.hypot(DAILY_SHARE * own_error(day), mass * (AOD_ERROR + AOD_SHARE * np.abs(sky.aod)))
    loss, precision = np.full(alike.shape, np.nan), np.zeros((*alike.shape, len(nominal)))
    for group in twins(day.instrument):
        apart = np.full(alike.shape, np.nan)
        apart[:, group] = mass * (alike[:, group] - median(alike[:, group], axis=1)[:, None])
        loss[:, group] = apart[:, group]
        precision += with_errors(apart, own, np.full(alike.shape, UNKNOWN_AEROSOL), bias).precision
    return Estimate(loss, own, precision, bias)


WITNESS = Witness("twin", "its twin channels", estimate)
