"""The V0 of a water channel, whose band transmits exp(−a (m u)^b) for precipitable water u.

That is the Beer-Lambert law again, with m^b as the air mass and a u^b as the optical depth. So the modified Langley (ln
V against m^b) and the transfer are those of the aerosol channels, applied to results restated in these terms.
"""

from dataclasses import replace

import numpy as np

from aodstream.arrays import Floats
from aodstream.calibration import langley
from aodstream.calibration.estimate import Estimate
from aodstream.calibration.matching import MAX_AIR_MASS
from aodstream.calibration.transfer import MIN_PAIRS, from_single_values
from aodstream.config.instrument import Water
from aodstream.model.results import Results
from aodstream.physics import air, spectra

UNSTEADINESS = 0.01  # assumed, in ln V: water varies more than aerosol does, so its lines may scatter more


def absorption(day: Results, channel: str, band: Water, windows: list[str]) -> Results:
    """Return the results of one water channel, with m^b as their `air_mass` and a u^b as their `aod`.

    In `day`, that channel must have been retrieved like an aerosol channel. The aerosol in its band is extrapolated
    from the channels that `windows` names, and subtracted.
    """
    column, others = day.channels.index(channel), [day.channels.index(name) for name in windows]
    depth = np.where(day.measured, day["aod"] - day["circumsolar"], np.nan)
    wavelength_nm = np.array(day.wavelength_nm)
    aerosol = spectra.interpolate(depth[:, others], wavelength_nm[others], wavelength_nm[column])
    path = air.water_air_mass(day["zenith_deg"]) ** band.b
    vapour = day["air_mass"] * (depth[:, column] - aerosol) / path
    alone = day.having(air_mass=path, aod=vapour[:, None], channel_flags=day.channel_flags[:, [column]])
    return replace(alone, channels=(channel,), wavelength_nm=(day.wavelength_nm[column],))


def half_days(absorbed: Results, band: Water, criteria: langley.Criteria) -> list[langley.Line]:
    """Fit the modified Langley to each half-day, over the same heights of the Sun as the plain Langley."""
    least = criteria.min_air_mass
    restated = langley.Criteria(
        min_air_mass=least**band.b,
        max_air_mass=criteria.max_air_mass**band.b,
        min_span=(least + criteria.min_span) ** band.b - least**band.b,
        max_aod=np.inf,
        noise=max(criteria.noise, UNSTEADINESS),
    )
    return langley.half_days(absorbed, restated)


def transfer(absorbed: Results, band: Water, v0: float, reference_cm: Floats, noise: float) -> Estimate:
    """Return the V0 with which the channel gives the reference's water. `absorbed` was computed with `v0`."""
    path = absorbed["air_mass"]
    rows = absorbed.clear & absorbed.measured[:, 0] & (path <= MAX_AIR_MASS**band.b) & (reference_cm > 0)
    if rows.sum() < MIN_PAIRS:
        return Estimate(refusal=f"{rows.sum()} pairs with the reference's precipitable water, and it needs {MIN_PAIRS}")
    excess = absorbed["aod"][rows, 0] - band.a * reference_cm[rows] ** band.b
    higher_sun = path[rows] <= np.median(path[rows])
    return from_single_values(absorbed.time[rows], np.log(v0) - path[rows] * excess, higher_sun, noise)
