"""Results for one instrument over part or all of a day or night, as columns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from aodstream.arrays import Floats, Ints, Mask
from aodstream.model.flags import UNMEASURED, Flag, Remark, Source, names
from aodstream.model.messages import READINGS

DECIMALS = 6
OWN_UNCERTAINTY = "own_uncertainty"  # a column only where the detectors have added to the uncertainty: what it was


class Variable(NamedTuple):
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
    """Every column has one row per observation, in time order; a channel's variable has a second axis.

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
        """A variable that these results lack, as those of an older version may, has no values."""
        if name in self.columns:
            return self.columns[name]
        return np.full((len(self), len(self.channels))[: _AXES[name]], np.nan)

    @property
    def time(self) -> Floats:
        return self.columns["time"]

    @property
    def flags(self) -> Ints:
        return self.columns["flags"]

    @property
    def channel_flags(self) -> Ints:
        return self.columns["channel_flags"]

    @property
    def own_uncertainty(self) -> Floats:
        """Return the uncertainty without what the detectors have added to it."""
        return np.fmin(self[OWN_UNCERTAINTY], self["uncertainty"])

    @property
    def clear(self) -> Mask:
        return np.equal(self.flags, 0)

    @property
    def valid(self) -> Mask:
        return self.clear[:, None] & np.equal(self.channel_flags, 0)

    @property
    def measured(self) -> Mask:
        """Where a channel's number is a measurement of the beam, be it cloudy or suspect."""
        return np.asarray(np.equal(self.channel_flags & UNMEASURED, 0) & ~np.isnan(self["aod"]))

    def rows(self, which: Mask | Ints | slice) -> Self:
        return replace(self, columns={name: column[which] for name, column in self.columns.items()})

    def having(self, **columns: NDArray[Any]) -> Self:
        return replace(self, columns=self.columns | columns)

    def texts(self) -> dict[str, list[str]]:
        """The observation-wide flags, remarks, sources and stars by name."""
        kinds = {"flags": Flag, "tests": Flag, "remarks": Remark}
        bits = {name: [names(kind, b) for b in self.columns[name].tolist()] for name, kind in kinds.items()}
        sources = {name: [_SOURCE_NAMES[c] for c in self.columns[name].tolist()] for name in SOURCE_COLUMNS}
        return bits | sources | ({"star": self.columns["star"].tolist()} if "star" in self.columns else {})


def merge(parts: Sequence[Results]) -> Results:
    """One table from successive versions of rows; of two rows with the same time, the later stands."""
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
    """Find the rows of `after` that `before` lacks, or has with any other value. The software's version is no value."""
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
