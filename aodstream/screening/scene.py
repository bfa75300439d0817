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
    """A cloud test's answer: which observations failed, and on which it ran. It runs only where the data suit it."""

    failed: Mask | np.bool
    ran: Mask | np.bool


@dataclass(frozen=True)
class Scene:
    """Consecutive observations of one instrument, with all that a cloud test may judge them by.

    The arrays are by observation, and by aerosol channel where they have two axes, as in `Retrieval`. `aod` is NaN
    where a channel has a flag that makes it no guide to cloud.
    """

    body: str
    time: Floats
    air_mass: Floats
    wavelength_nm: Floats
    aod: Floats
    range: Floats
    deviation: Floats
    variability: Floats
    rayleigh: Floats
    scans: Ints  # the number of scans in each burst
    angstrom: Floats  # from 440 to 870 nm
    instrument: Instrument
    station: Station
    ancillary: Mapping[str, Series]
    uncertainty: Floats
    readings: Mapping[str, Floats]  # those that the instrument sent
    aureoles: Sequence[Aureole]  # of the whole day, and only once it settles

    @cached_property
    def counted(self) -> list[bool]:
        """Tell which channels the tests of bursts take into account: those that are `in_cloud_tests`."""
        return [self.instrument.channels[name].in_cloud_tests for name in self.instrument.aerosol_channels]

    @cached_property
    def nothing(self) -> Mask:
        """Return a mask that is false for every observation. It is shared, so copy it before changing it."""
        return np.zeros(len(self.time), bool)

    @property
    def stand_aside(self) -> Verdict:
        """Return the verdict of a test that could not run on any observation."""
        return Verdict(self.nothing, self.nothing)

    @cached_property
    def noise(self) -> Floats:
        """Return the standard deviation that the instrument's noise gives each observation's AOD."""
        return self.instrument.noise_pct / 100 / self.air_mass

    @cached_property
    def aod500(self) -> Floats:
        """Return AOD at the instrument's wavelength nearest to 500 nm. Of several sensors there, it is the median.

        A gap is filled by interpolating the other channels. If that leaves no value at all, as under a partial
        calibration, the nearest channel that has values stands in.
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
        """Select the channels from 675 to 1020 nm, where cloud stands out from fine aerosol.

        If none of them has a value, select all channels.
        """
        red = (self.wavelength_nm > 660) & (self.wavelength_nm < 1100)
        red &= np.array(self.counted) | (red.sum() < 2)
        return red if (red & self.has_values).any() else np.ones(len(red), bool)


CloudTest = Callable[[Scene, Mask], Verdict]
"""A cloud test takes the scene and a mask of the observations that are still clear. It changes neither."""
