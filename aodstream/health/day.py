"""One instrument's day as the detectors see it: results, witnesses, and quarter-hour means."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from aodstream.arrays import Floats, Ints, Mask
from aodstream.calibration import langley
from aodstream.calibration.matching import as_spectra, expected_aod
from aodstream.config.instrument import Instrument, Station
from aodstream.health.shape import ShapeFit, fit_shape
from aodstream.model.flags import DIAGNOSED, ChannelFlag, Flag
from aodstream.model.results import Results
from aodstream.model.series import Series, Spectra
from aodstream.physics import air

BIN_S = 900
MAX_AIR_MASS = 6
EARTH_DEG_PER_S = 360 / 86400
DARK_SLANT_DEPTH = 3  # under 5 % of the beam that clean air would let through
# A fault can set off these flags under a cloudless sky, so they do not cost a detector its evidence.
NOT_CLOUD = int(Flag.ANGSTROM | Flag.THREE_SIGMA | Flag.STAND_ALONE | Flag.FEW_POINTS | Flag.CIRRUS)


class Neighbour(NamedTuple):
    results: Results
    km: float
    instrument: Instrument
    station: Station

    @property
    def broadband(self) -> bool:
        return self.instrument.broadband is not None

    @property
    def spectra(self) -> Spectra:
        """Without what its own detectors concluded, which may rest on us."""
        return as_spectra(self.results.having(channel_flags=self.results.channel_flags & ~DIAGNOSED))


class Witnesses(NamedTuple):
    reference: Spectra
    neighbours: Sequence[Neighbour]
    ancillary: Mapping[str, Series]


def darkness(results: Results) -> tuple[Mask, Mask]:
    """Which observations saw no direct sun, and which did. The rest say nothing."""
    flags, mass = results.channel_flags, results["air_mass"]
    judged = (mass <= 5) & (flags & (ChannelFlag.MISSING | ChannelFlag.LOGBOOK).value == 0).any(axis=1)
    faint = flags & (ChannelFlag.MISSING | ChannelFlag.BAD_SIGNAL | ChannelFlag.LOW_SIGNAL).value != 0
    faint |= mass[:, None] * results["aod"] > DARK_SLANT_DEPTH
    dark = faint.all(axis=1) | (results.flags & Flag.NO_BEAM.value != 0)
    return judged & dark, judged & ~dark


@dataclass(frozen=True)
class Day:
    instrument: Instrument
    station: Station
    results: Results
    v0: Floats  # by channel
    witnesses: Witnesses
    closed: bool  # the tests that need a whole day may run

    @cached_property
    def starts(self) -> Ints:
        return np.flatnonzero(np.diff(self.results.time // BIN_S, prepend=-np.inf))

    @cached_property
    def bin_start(self) -> Floats:
        return self.results.time[self.starts]

    @cached_property
    def bin_end(self) -> Floats:
        return np.asarray(self.results.time[np.append(self.starts[1:], len(self.results)) - 1])

    @property
    def end(self) -> float:
        """The last observation in daylight: all that the day can tell was known then."""
        daylight = self.results.time[self.results["air_mass"] > 0]
        return float(daylight[-1] if len(daylight) else self.results.time[-1])

    def count(self, rows: Mask) -> Ints:
        return np.add.reduceat(rows, self.starts, dtype=np.int64)

    def binned(self, values: Floats) -> Floats:
        """Means of what is not NaN, by quarter-hour."""
        present = ~np.isnan(values)
        count = self.count(present)
        return np.add.reduceat(np.where(present, values, 0), self.starts) / np.where(count, count, np.nan)

    @cached_property
    def wavelength_nm(self) -> Floats:
        return np.array(self.results.wavelength_nm)

    @cached_property
    def light(self) -> tuple[Mask, Mask]:
        return darkness(self.results)

    @cached_property
    def cloudless(self) -> Mask:
        steady = self.results.flags & ~NOT_CLOUD == 0
        return np.asarray(steady & (self.results["air_mass"] <= MAX_AIR_MASS) & ~self.light[0])

    @cached_property
    def sample_aod(self) -> Floats:
        """By observation: NaN under cloud, and where a channel measured no beam."""
        return np.where(self.results.measured & self.cloudless[:, None], self.results["aod"], np.nan)

    @cached_property
    def aod(self) -> Floats:
        return self.binned(self.sample_aod)

    @cached_property
    def air_mass(self) -> Floats:
        """By bin, as a column."""
        return self.binned(np.where(self.cloudless, self.results["air_mass"], np.nan))[:, None]

    @cached_property
    def response_per_second(self) -> Floats:
        """By bin and channel: the apparent change in ln(response) for each second that stamps run ahead."""
        results, zenith = self.results, np.minimum(self.results["zenith_deg"], 89)
        mass_per_deg = (air.air_mass(zenith + 0.01) - air.air_mass(zenith)) / 0.01
        rising = np.cos(np.radians(results["latitude"])) * np.sin(np.radians(results["azimuth_deg"]))
        rate = self.binned(np.where(self.cloudless, -mass_per_deg * rising * EARTH_DEG_PER_S, np.nan))
        column = air.air_column_cm2(results["pressure_hpa"][:1], self.station.latitude, self.station.altitude_m)
        return rate[:, None] * (self.aod + column * air.rayleigh_cross_section_cm2(self.wavelength_nm))

    def response_against(self, other: Spectra) -> Floats:
        """ln(response) = −m × (AOD − expected), by bin and channel."""
        expected = expected_aod(other, self.results.time, self.wavelength_nm)
        return self.binned(-self.results["air_mass"][:, None] * (self.sample_aod - expected))

    @cached_property
    def reference_response(self) -> Floats | None:
        reference = self.witnesses.reference
        return self.response_against(reference) if len(reference.time) else None

    @cached_property
    def shape(self) -> ShapeFit | None:
        limit = self.instrument.drift_limit
        if np.isnan(self.results["calibration_time"][0]):  # a lamp and a solar spectrum err by more, band by band
            limit = max(limit, 2 * self.instrument.calibration_uncertainty_pct / 100)
        return fit_shape(self.aod, self.air_mass, self.results.wavelength_nm, limit)

    @cached_property
    def langleys(self) -> list[langley.Line]:
        if self.instrument.broadband:
            return []
        return langley.half_days(self.results, langley.Criteria(noise=self.instrument.noise_pct / 100))
