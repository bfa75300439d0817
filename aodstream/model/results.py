"""Results for one instrument over part or all of a day or night, as columns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from aodstream.arrays import Floats, Ints, Mask, as_texts
from aodstream.model.flags import UNMEASURED, Flag, Remark, Source, names
from aodstream.model.messages import READINGS

DECIMALS = 6  # results are rounded to so many decimals
OWN_UNCERTAINTY = "own_uncertainty"  # the uncertainty before the detectors added to it; a column only if they did


class Variable(NamedTuple):
    """A numeric column of the results, as the outputs describe it."""

    name: str
    unit: str
    description: str


OBSERVATION_VARIABLES = (
    Variable("air_mass", "1", "Relative air mass, mean of the scans"),
    Variable("angstrom_440_870", "1", "Ångström exponent, 440 to 870 nm"),
    Variable("water_cm", "cm", "Precipitable water, where retrieved or measured"),
    Variable("aod550", "1", "AOD interpolated to 550 nm"),
    Variable("angstrom_380_500", "1", "Ångström exponent, 380 to 500 nm"),
    Variable("angstrom_440_675", "1", "Ångström exponent, 440 to 675 nm"),
    Variable("angstrom_500_870", "1", "Ångström exponent, 500 to 870 nm"),
    Variable("fine_mode_fraction", "1", "Fine mode's share of AOD at 500 nm"),
    Variable("fine_aod500", "1", "Fine mode AOD at 500 nm"),
    Variable("coarse_aod500", "1", "Coarse mode AOD at 500 nm"),
    Variable("zenith_deg", "degree", "Apparent zenith angle, mean of the scans"),
    Variable("azimuth_deg", "degree", "Azimuth at the first scan, clockwise from north"),
    Variable("hour_angle_deg", "degree", "Hour angle at the first scan"),
    Variable("pressure_hpa", "hPa", "Pressure used"),
    Variable("ozone_du", "DU", "Ozone column used"),
    Variable("no2_du", "DU", "NO2 column used"),
    Variable("ozone_age_h", "h", "Age of the measured ozone column"),
    Variable("no2_age_h", "h", "Age of the measured NO2 column"),
    Variable("temperature_c", "degC", "Sensor temperature"),
    Variable("latitude", "degrees_north", "Latitude of the observation"),
    Variable("longitude", "degrees_east", "Longitude of the observation"),
    Variable("altitude_m", "m", "Altitude of the observation"),
)
CHANNEL_VARIABLES = (
    Variable("aod", "1", "Aerosol optical depth, mean of the scans"),
    Variable("uncertainty", "1", "Standard uncertainty of the AOD"),
    Variable("range", "1", "Largest minus smallest AOD of the scans"),
    Variable("circumsolar", "1", "AOD added by the circumsolar correction"),
    Variable("signal", "1", "Mean signal, in the instrument's unit"),
)
READING_VARIABLES = tuple(Variable(name, each.unit, each.description) for name, each in READINGS.items())
_AXES = {each.name: 1 for each in (*OBSERVATION_VARIABLES, *READING_VARIABLES)}
_AXES |= {each.name: 2 for each in CHANNEL_VARIABLES} | {OWN_UNCERTAINTY: 2, "v0": 2, "next_calibration_time": 1}
SOURCE_COLUMNS = ("pressure_source", "ozone_source", "no2_source", "water_source")
_SOURCE_NAMES = [source.name.lower() for source in Source]


@dataclass(frozen=True)
class Results:
    """A table of one instrument's results, with a row for each observation, in time order.

    The column of a channel's variable has a second axis, by aerosol channel.
    Besides the variables above there are `time`, `flags`, `tests` (the cloud tests that ran), `remarks`,
    `channel_flags` and the source columns. `v0` is each value's V0. `calibration_time` is that of the oldest block that
    a channel is using, and `next_calibration_time` that of the latest block towards which a V0 is interpolated.
    A reading has a column only where the instrument sent it, and `star` holds a star photometer's targets.
    """

    station: str
    instrument: str
    body: str
    channels: tuple[str, ...]
    wavelength_nm: tuple[float, ...]
    settled: bool
    software: str
    columns: dict[str, NDArray[Any]]

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, name: str) -> Floats:
        """Return a column. A variable that these results lack, as those of an older version may, is all NaN."""
        if name in self.columns:
            return self.columns[name]
        return np.full((len(self), len(self.channels))[: _AXES[name]], np.nan)

    @property
    def time(self) -> Floats:
        """Return each observation's time, in Unix seconds."""
        return self.columns["time"]

    @property
    def flags(self) -> Ints:
        """Return each observation's bits of `Flag`."""
        return self.columns["flags"]

    @property
    def channel_flags(self) -> Ints:
        """Return the bits of `ChannelFlag`, by observation and channel."""
        return self.columns["channel_flags"]

    @property
    def own_uncertainty(self) -> Floats:
        """Return the uncertainty without what the detectors have added to it."""
        return np.fmin(self[OWN_UNCERTAINTY], self["uncertainty"])

    @property
    def clear(self) -> Mask:
        """Tell which observations have no flag, and so have passed the cloud screen."""
        return np.equal(self.flags, 0)

    @property
    def valid(self) -> Mask:
        """Tell, by observation and channel, which values are clear and have no flag of their own."""
        return self.clear[:, None] & np.equal(self.channel_flags, 0)

    @property
    def measured(self) -> Mask:
        """Tell, by observation and channel, which values measure the beam, even if they are cloudy or suspect."""
        return np.asarray(np.equal(self.channel_flags & UNMEASURED, 0) & ~np.isnan(self["aod"]))

    def rows(self, which: Mask | Ints | slice) -> Self:
        """Return the results of some observations only."""
        return replace(self, columns={name: column[which] for name, column in self.columns.items()})

    def having(self, **columns: NDArray[Any]) -> Self:
        """Return the results with these columns added or replaced."""
        return replace(self, columns=self.columns | columns)

    def texts(self) -> dict[str, list[str]]:
        """Return the flags, tests, remarks, sources and star of each observation as text, by column name."""
        kinds = {"flags": Flag, "tests": Flag, "remarks": Remark}
        bits = {name: as_texts(self.columns[name], partial(names, kind)) for name, kind in kinds.items()}
        sources = {name: as_texts(self.columns[name], _SOURCE_NAMES.__getitem__) for name in SOURCE_COLUMNS}
        return bits | sources | ({"star": self.columns["star"].tolist()} if "star" in self.columns else {})


def merge(parts: Sequence[Results]) -> Results:
    """Join tables into one, in time order. Of two rows with the same time, that of the later table is kept.

    A table whose channels differ from those of the last one is left out.
    """
    last = parts[-1]
    parts = [part for part in parts if part.channels == last.channels]
    if len(parts) == 1:
        return last
    present = dict.fromkeys(name for part in reversed(parts) for name in part.columns)
    columns = {name: np.concatenate([part[name] for part in parts]) for name in present}
    _, from_end = np.unique(columns["time"][::-1], return_index=True)
    whole = replace(last, columns=columns, settled=all(part.settled for part in parts))
    return whole.rows(len(whole) - 1 - from_end)


def changed_rows(before: Results, after: Results) -> Mask:
    """Tell which rows of `after` are missing from `before`, or differ there. The software's version is ignored."""
    if replace(before, software="", columns={}) != replace(after, software="", columns={}):
        return np.ones(len(after), bool)
    if before.columns.keys() != after.columns.keys():
        return np.ones(len(after), bool)
    old = before.rows(np.searchsorted(before.time, after.time).clip(max=len(before) - 1))
    changed = np.zeros(len(after), bool)
    for name, new in after.columns.items():
        differs = (old[name] != new) & ((old[name] == old[name]) | (new == new))  # two NaNs are alike
        changed |= differs if differs.ndim == 1 else differs.any(axis=1)
    return changed
