"""What a station sends, once it has been read and checked. A missing number is NaN."""

from enum import IntEnum
from math import nan
from typing import Literal, NamedTuple

ANCILLARY = "ancillary"
REFERENCE = "reference"

# Each ancillary quantity, with the assumed range outside which a value is a fill value or has a wrong unit.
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
HEAD_TEMPERATURE_C = (-80.0, 90.0)  # assumed: the plausible range of an instrument's own temperature

MODELLED = "model_"  # the prefix of a quantity's name, for values from a forecast or reanalysis
POLLED = "polled_"  # the prefix for a copy of each measurement that the daemon's own Pandora feed fetched


class Sending(IntEnum):
    """How a message came, which decides how it is read. The journal stores it."""

    OWN = 0  # on one of our topics
    LOGGER = 1  # on a logger's topic
    LATE = 2  # on a logger's topic, but retained or queued by the broker, so that its arrival does not tell its time


class Reading(NamedTuple):
    """A number that some instruments send with their signals. It becomes a column of their results."""

    low: float
    high: float
    unit: str
    description: str


CLOCK_CORRECTION = "clock_correction_s"  # no message gives this one: it is added where the message is read
READINGS = {
    "battery_v": Reading(0, 100, "V", "Battery voltage"),
    "clock_error_s": Reading(-1e9, 1e9, "s", "How far the instrument's clock was ahead of its computer's"),
    CLOCK_CORRECTION: Reading(
        -1e12, 1e12, "s", "What the configuration's clock blocks added to the instrument's stamp"
    ),
    "filter": Reading(0, 99, "1", "Number of the attenuation filter"),
    "scan_step_s": Reading(0, 600, "s", "Time between the scans of the burst"),
    "retrieved_ozone_du": Reading(50, 800, "DU", "Ozone column from the instrument's own channels"),
    "ozone_deviation_du": Reading(0, 1e4, "DU", "Standard deviation of the scans' ozone columns"),
    "wavelength_steps": Reading(-1e4, 1e4, "1", "Motor steps by which the next wavelength check corrected the grating"),
    "lamp_ratio": Reading(-1e6, 1e6, "1", "Ozone ratio of the latest standard lamp test, in 1e-4 of a decade"),
}


class Aureole(NamedTuple):
    """A scan of the sky near the Sun."""

    time: float
    channel: str
    angle_deg: tuple[float, ...]  # scattering angles
    radiance: tuple[float, ...]  # µW/cm²/sr/nm


class Observation(NamedTuple):
    """One scan, or one burst of scans, of an instrument."""

    time: float  # of the first scan, with the instrument's clock corrections applied
    body: str
    signals: bytes  # float64, scan by scan, each with every channel in the configuration's order
    scans: int
    temperature_c: float = nan
    pressure_hpa: float = nan
    latitude: float = nan
    longitude: float = nan
    altitude_m: float = nan
    remarks: int = 0  # Remark bits
    readings: dict[str, float] | None = None  # any of READINGS
    star: str = ""
    aureole: Aureole | None = None  # if its message held a scan of the sky as well


class Ancillary(NamedTuple):
    """A station's values of some of the `QUANTITIES` at one time."""

    time: float
    values: dict[str, float]  # NaN withdraws an earlier issue's value
    issued: float = 0  # of two values for one time, the later issue stands


class Reference(NamedTuple):
    """The AOD spectrum of a reference, such as an AERONET site, at one time."""

    time: float
    aod: dict[float, float]  # by wavelength in nm; empty to withdraw an earlier issue
    screened: bool = True  # if not, it can be compared with, but is no witness of a clear sky
    issued: float = 0
    km: float = 0  # from the station
    water_cm: float | None = None  # for the calibration of water channels only


Message = Observation | Aureole | Ancillary | Reference

NoteKind = Literal["cleaned", "maintenance", "bad", "remark", "good"]


class Note(NamedTuple):
    """A logbook entry. `cleaned`, `maintenance` and `bad` flag their period, and `good` lifts the detectors' flags."""

    instrument: str
    kind: NoteKind
    start: float
    end: float
    text: str = ""
    channels: tuple[str, ...] = ()  # none means all
