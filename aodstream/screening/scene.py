"""What a cloud test sees, and what it answers."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from aodstream.arrays import Floats, Ints, Mask, median
from aodstream.config.instrument import Instrument, Station
from aodstream.model.messages import Aureole
from aodstream.model.series import Series
from aodstream.physics import spectra


class Verdict(NamedTuple):
    """By observation. A test stands aside wherever the data do not suit it."""

    failed: Mask | np.bool
    ran: Mask | np.bool


@dataclass(frozen=True)
class Scene:
    """Consecutive observations of one instrument. `aod` is NaN where a channel measured no beam."""

    body: str
    time: Floats
    air_mass: Floats
    wavelength_nm: Floats
    aod: Floats
    range: Floats
    deviation: Floats
    variability: Floats
    rayleigh: Floats
    scans: Ints
    angstrom: Floats
    instrument: Instrument
    station: Station
    ancillary: Mapping[str, Series]
    uncertainty: Floats
    readings: Mapping[str, Floats]  # those that the instrument sent
    aureoles: Sequence[Aureole]  # of the whole day, and only once it settles

    @cached_property
    def counted(self) -> list[bool]:
        """By channel: the tests of bursts take it into account."""
        return [self.instrument.channels[name].in_cloud_tests for name in self.instrument.aerosol_channels]

    @cached_property
    def nothing(self) -> Mask:
        return np.zeros(len(self.time), bool)

    @property
    def stand_aside(self) -> Verdict:
        return Verdict(self.nothing, self.nothing)

    @cached_property
    def noise(self) -> Floats:
        """The instrument's own scatter in AOD, one standard deviation."""
        return self.instrument.noise_pct / 100 / self.air_mass

    @cached_property
    def aod500(self) -> Floats:
        """AOD at 500 nm, or as near to it as the instrument measures; of twin sensors, the median.

        Where no channel near it has any value, as under a partial calibration, the nearest that has one stands in.
        """
        distance = np.abs(np.log(self.wavelength_nm / 500))
        nearest_nm = self.wavelength_nm[distance.argmin()]
        twins = np.abs(self.wavelength_nm / nearest_nm - 1) < 0.045
        level: Floats = median(self.aod[:, twins], axis=1) if twins.sum() > 1 else self.aod[:, distance.argmin()]
        if np.isnan(level).any():
            level = np.where(np.isnan(level), spectra.interpolate(self.aod, self.wavelength_nm, nearest_nm), level)
            if np.isnan(level).all():
                return self.aod[:, np.where(self.has_values, distance, np.inf).argmin()]
        return level

    @cached_property
    def has_values(self) -> Mask:
        """Tell which channels have an AOD in some observation."""
        return np.asarray(~np.isnan(self.aod).all(axis=0))

    @cached_property
    def cloud_channels(self) -> Mask:
        """Those from 675 to 1020 nm, where cloud stands out from fine aerosol; if none of them has a value, all."""
        red = (self.wavelength_nm > 660) & (self.wavelength_nm < 1100)
        red &= np.array(self.counted) | (red.sum() < 2)
        return red if (red & self.has_values).any() else np.ones(len(red), bool)


CloudTest = Callable[[Scene, Mask], Verdict]
"""Takes the scene and which observations are still clear. It changes neither."""
