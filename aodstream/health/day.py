"""One instrument's day as the detectors see it: its results, the other witnesses of its sky, and quarter-hour means."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, wraps
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from aodstream.arrays import Floats, Ints, Mask
from aodstream.calibration.history import Constants
from aodstream.calibration.matching import as_spectra
from aodstream.config.instrument import Instrument, Station
from aodstream.health.light import Light, light
from aodstream.health.starlight import each_star_steady
from aodstream.model.bodies import STAR
from aodstream.model.flags import DIAGNOSED, ChannelFlag, Flag
from aodstream.model.results import Results
from aodstream.model.series import Series, Spectra
from aodstream.physics import air
from aodstream.retrieval.optics import Optics

BIN_S, BINS_PER_HOUR = 900, 4  # assumed: evidence is gathered by quarter-hour
MAX_AIR_MASS = 6  # assumed: at larger air masses, the aerosol's height and stray light bias the AOD
# A fault can set off these flags under a cloudless sky, so the detectors do not take them as a sign of cloud.
NOT_CLOUD = int(Flag.ANGSTROM | Flag.THREE_SIGMA | Flag.STAND_ALONE | Flag.FEW_POINTS | Flag.CIRRUS)

Findings = dict[Callable[["Day"], Any], Any]  # the results of functions of one day, by function
Found = TypeVar("Found")


class Neighbour(NamedTuple):
    """Another instrument under the same sky, with its results of the same day."""

    results: Results
    km: float
    instrument: Instrument
    station: Station

    @property
    def spectra(self) -> Spectra:
        """Return the neighbour's AOD without its detectors' flags, since those may depend on this instrument's AOD."""
        return as_spectra(self.results.having(channel_flags=self.results.channel_flags & ~DIAGNOSED))


class Witnesses(NamedTuple):
    """The outside measurements that an instrument's day may be compared with."""

    reference: Spectra
    reference_km: float
    neighbours: Sequence[Neighbour]
    ancillary: Mapping[str, Series]


class ClearSky(NamedTuple):
    """The means of each quarter-hour that had a cloudless observation. A second axis, if any, is the channel."""

    rows: Ints  # the indices of the cloudless observations among the day's results
    starts: Ints  # the index in `rows` of each quarter-hour's first one
    start: Floats  # the time of that observation
    end: Floats  # the time of each quarter-hour's last one
    air_mass: Floats
    aod: Floats  # NaN where a channel measured no beam

    def mean(self, values: Floats) -> Floats:
        """Average `values`, which has one row for each of `rows`, over each quarter-hour. NaN is left out."""
        present = values == values
        count = np.add.reduceat(present, self.starts, dtype=np.int64)
        return np.add.reduceat(np.where(present, values, 0), self.starts) / np.where(count, count, np.nan)


def _quarter_hour_starts(time: Floats) -> Ints:
    """Return the index of the first of these times in each quarter-hour. There is at least one time."""
    quarter_hour = time // BIN_S
    return np.concatenate([[True], quarter_hour[1:] != quarter_hour[:-1]]).nonzero()[0]


@dataclass(frozen=True, eq=False)
class Day:
    """One instrument's observations of one solar day, with all that the detectors may compare them with.

    For a star photometer, it is one night.
    """

    instrument: Instrument
    station: Station
    results: Results
    calibration: Constants  # by aerosol channel, at the day's end
    optics: Optics
    witnesses: Witnesses
    closed: bool  # no more observations will come
    broken: frozenset[str] = frozenset()  # channels with a `channel_fault`, which later detectors ignore
    findings: Findings = field(default_factory=dict, init=False)  # filled by `once_a_day`

    @property
    def of_stars(self) -> bool:
        """Tell whether the observations jump between stars, and so follow no one path across the sky."""
        return self.results.body == STAR

    @cached_property
    def starts(self) -> Ints:
        """Return the index of the first observation in each quarter-hour that has any."""
        return _quarter_hour_starts(self.results.time)

    @cached_property
    def bin_start(self) -> Floats:
        """Return the time of each quarter-hour's first observation."""
        return self.results.time[self.starts]

    @cached_property
    def bin_end(self) -> Floats:
        """Return the time of each quarter-hour's last observation."""
        return np.asarray(self.results.time[np.append(self.starts[1:], len(self.results)) - 1])

    def count(self, rows: Mask) -> Ints:
        """Count the selected observations in each quarter-hour."""
        return np.add.reduceat(rows, self.starts, dtype=np.int64)

    @cached_property
    def start(self) -> float:
        """Return the time of the first observation."""
        return float(self.results.time[0])

    @cached_property
    def end(self) -> float:
        """Return the time of the last observation with the body above the horizon, or else of the very last one."""
        up = self.results.time[self.results["air_mass"] > 0]
        return float(up[-1] if len(up) else self.results.time[-1])

    @cached_property
    def wavelength_nm(self) -> Floats:
        """Return each aerosol channel's wavelength."""
        return np.array(self.results.wavelength_nm)

    @cached_property
    def sound(self) -> Mask:
        """Tell which channels are not among the `broken` ones."""
        return np.array([channel not in self.broken for channel in self.results.channels])

    @cached_property
    def light(self) -> Light:
        """Return which observations saw the direct beam, judged by the sound channels."""
        return light(self.results, self.instrument, self.sound)

    @cached_property
    def cloudless(self) -> Mask:
        """Tell which observations saw the beam at a usable air mass, and have no flag other than NOT_CLOUD."""
        steady = self.results.flags & ~NOT_CLOUD == 0
        if self.of_stars and not self.instrument.by_pairs:
            steady |= each_star_steady(self.results, self.aod)
        return np.asarray(steady & (self.results["air_mass"] <= MAX_AIR_MASS) & ~self.light.dark)

    @cached_property
    def aod(self) -> Floats:
        """Return every observation's AOD. It is NaN where a channel saw no beam, is broken, or saturates today."""
        saturates = (self.results.channel_flags & ChannelFlag.SATURATED.value).any(axis=0)
        return np.where(self.results.measured & (self.sound & ~saturates), self.results["aod"], np.nan)

    @cached_property
    def clear_sky(self) -> ClearSky | None:
        """Return the quarter-hours of clear sky, if there were any."""
        rows = np.flatnonzero(self.cloudless & ~np.isnan(self.aod).all(axis=1))
        if not len(rows):
            return None
        time = self.results.time[rows]
        starts = _quarter_hour_starts(time)
        sky = ClearSky(rows, starts, time[starts], np.maximum.reduceat(time, starts), time, time)
        return sky._replace(air_mass=sky.mean(self.results["air_mass"][rows]), aod=sky.mean(self.aod[rows]))

    @cached_property
    def rayleigh(self) -> Floats:
        """Return each channel's Rayleigh optical depth, at the pressure of the day's first observation."""
        first = {name: self.results[name][:1] for name in ("pressure_hpa", "latitude", "altitude_m")}
        return np.asarray(air.rayleigh_depth(self.optics.rayleigh_cm2[self.optics.aerosol], **first)[0])


def once_a_day(function: Callable[[Day], Found]) -> Callable[[Day], Found]:
    """Make a function of a day keep its result on that day, so that several detectors can ask for it."""

    @wraps(function)
    def remembered(day: Day) -> Found:
        if remembered not in day.findings:
            day.findings[remembered] = function(day)
        return cast(Found, day.findings[remembered])

    return remembered
