"""What a station sends, once it has been read and checked. A missing number is NaN."""

from math import nan
from typing import Literal, NamedTuple

from aodstream.model.times import Body

ANCILLARY = "ancillary"
REFERENCE = "reference"

# Each ancillary quantity, with the range outside which a value is a fill value or a wrong unit.
QUANTITIES = {
    "ozone_du": (50.0, 800.0),
    "no2_du": (0.0, 30.0),
    "pressure_hpa": (300.0, 1100.0),
    "water_cm": (0.0, 12.0),
    "air_temperature_c": (-90.0, 65.0),
    "relative_humidity_pct": (0.0, 105.0),
    "dni_wm2": (-50.0, 1500.0),
    "ghi_wm2": (-50.0, 2200.0),
    "sun_obscured": (0.0, 1.0),
    "pandora_flag": (0.0, 22.0),
}


class Observation(NamedTuple):
    """One scan, or one burst of scans, of an instrument."""

    time: float  # of the first scan, with the instrument's offset applied
    body: Body
    signals: bytes  # float64, scan by scan, each with every channel in the configuration's order
    scans: int
    temperature_c: float = nan
    pressure_hpa: float = nan
    latitude: float = nan
    longitude: float = nan
    altitude_m: float = nan
    remarks: int = 0  # Remark bits


class Ancillary(NamedTuple):
    time: float
    values: dict[str, float]


class Reference(NamedTuple):
    time: float
    aod: dict[float, float]  # by wavelength in nm
    screened: bool = True  # if not, it can be compared with, but is no witness of a clear sky


Message = Observation | Ancillary | Reference

NoteKind = Literal["cleaned", "maintenance", "bad", "remark"]


class Note(NamedTuple):
    """A logbook entry. All but a remark flag their period; cleaning and maintenance reset detectors."""

    instrument: str
    kind: NoteKind
    start: float
    end: float
    text: str = ""
    channels: tuple[str, ...] = ()  # none means all
