"""How strongly the air and its gases attenuate the light in each of an instrument's channels."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from aodstream.arrays import Floats, Ints
from aodstream.config.instrument import Channel
from aodstream.physics import air, gases


@dataclass(frozen=True)
class Optics:
    """Each channel's attenuation, per molecule of air or per unit of gas, and its response to temperature."""

    wavelength_nm: Floats
    rayleigh_cm2: Floats
    ozone_per_du: Floats
    no2_per_du: Floats
    water_per_cm: Floats
    water_offset: Floats
    mixed_gases: Floats  # the optical depth of CO2 and CH4 at 1013.25 hPa
    temperature_coefficients: Floats  # A and B of the response 1 + A (T − 25 °C) + B (T − 25 °C)², as two rows
    aerosol: Ints  # the columns of the channels that yield AOD
    water: Ints  # the columns of those that yield precipitable water


@lru_cache(maxsize=2048)
def optics(channels: tuple[Channel, ...], wavelength_nm: tuple[float, ...]) -> Optics:
    """Return the optics of these channels at these wavelengths, which a calibration may have fitted.

    A channel's own `ozone_per_du` and `no2_per_du` take the place of those from our tables.
    """
    centre, width = np.array(wavelength_nm), np.array([channel.fwhm_nm for channel in channels])

    def configured_or(configured: list[float | None], computed: Floats) -> Floats:
        given = np.array(configured, float)
        return np.where(np.isnan(given), computed, given)

    water_per_cm, water_offset, mixed_gases = np.array([gases.infrared_terms(nm) for nm in wavelength_nm]).T
    is_water = np.array([channel.water is not None for channel in channels])
    return Optics(
        centre,
        air.rayleigh_cross_section_cm2(centre),
        configured_or([channel.ozone_per_du for channel in channels], gases.ozone_per_du(centre, width)),
        configured_or([channel.no2_per_du for channel in channels], gases.no2_per_du(centre, width)),
        water_per_cm,
        water_offset,
        mixed_gases,
        np.array([(*channel.temperature_coefficients, 0, 0)[:2] for channel in channels], float).T,
        np.flatnonzero(~is_water),
        np.flatnonzero(is_water),
    )
