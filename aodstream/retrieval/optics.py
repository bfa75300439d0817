"""What each channel sees of the molecules in the air."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from aodstream.arrays import Floats, Ints
from aodstream.config.instrument import Channel
from aodstream.physics import air, gases


@dataclass(frozen=True)
class Optics:
    """One value per channel."""

    wavelength_nm: Floats
    rayleigh_cm2: Floats
    ozone_per_du: Floats
    no2_per_du: Floats
    water_per_cm: Floats
    water_offset: Floats
    mixed_gases: Floats  # CO2 and CH4 at 1013.25 hPa
    temperature_coefficients: Floats  # A and B, as two rows
    aerosol: Ints  # the columns of the channels that yield AOD
    water: Ints  # and of those that yield water


@lru_cache(maxsize=2048)
def optics(channels: tuple[Channel, ...], wavelength_nm: tuple[float, ...]) -> Optics:
    """The wavelengths are given apart, because a calibration may have fitted them."""
    centre, width = np.array(wavelength_nm), np.array([channel.fwhm_nm for channel in channels])

    def own_or(own: list[float | None], computed: Floats) -> Floats:
        given = np.array(own, float)
        return np.where(np.isnan(given), computed, given)

    water_per_cm, water_offset, mixed_gases = np.array([gases.infrared_terms(nm) for nm in wavelength_nm]).T
    is_water = np.array([channel.water is not None for channel in channels])
    return Optics(
        centre,
        air.rayleigh_cross_section_cm2(centre),
        own_or([channel.ozone_per_du for channel in channels], gases.ozone_per_du(centre, width)),
        own_or([channel.no2_per_du for channel in channels], gases.no2_per_du(centre, width)),
        water_per_cm,
        water_offset,
        mixed_gases,
        np.array([(*channel.temperature_coefficients, 0, 0)[:2] for channel in channels], float).T,
        np.flatnonzero(~is_water),
        np.flatnonzero(is_water),
    )
