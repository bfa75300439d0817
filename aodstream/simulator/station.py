"""The messages that a simulated station sends.

The forward model shares no code with the retrieval: the Sun comes from pvlib's `ephemeris`, the molecules
from its SPECTRL2, and the broadband beam from its Bird model. Channels sit on SPECTRL2's own wavelengths.
Every constant here is assumed: it is chosen to be typical, and is not measured.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from pvlib import atmosphere, clearsky, irradiance, solarposition, spectrum

from aodstream.arrays import Floats
from aodstream.model.times import DAY_S, HOUR_S, SECONDS_PER_DEGREE
from aodstream.simulator.faults import Fault
from aodstream.simulator.weather import Sky, Weather

STATION, PHOTOMETER = "simulated", "photometer"
LATITUDE, LONGITUDE, ALTITUDE_M = 39.5, -6.3, 400
CHANNELS = {"380": 380.0, "440": 440.0, "500": 500.0, "668": 667.6, "860": 860.0, "937": 937.0, "1040": 1040.0}
TWIN = {"1040i": 1040.0}  # a second sensor at one wavelength, as a Cimel has
GAIN = 5e5  # counts for 1 W/m²/nm
SCAN_NOISE = 0.0008  # the relative standard deviation of one scan
DARK_COUNTS, DARK_NOISE = 3, 1.5  # the mean and standard deviation of the signal without light
BURST_S = (0, 30, 60)  # the times of a burst's scans
MAX_ZENITH_DEG = 84  # the station does not measure a lower Sun
ANCILLARY_STEP_S = 2 * HOUR_S

# The witnesses: the other sensors with which the detectors can compare the photometer.
REFERENCE_NM = np.array([380.0, 440, 500, 675, 870, 1020])
REFERENCE_STEP_S = 300
REFERENCE_BIAS, REFERENCE_NOISE = 0.003, 0.001  # relative errors of its V0 and of one signal
REFERENCE_SEES_CLOUD, CAMERA_SEES_CLOUD = 0.005, 0.1  # the least optical depth of cloud that each notices
PYRHELIOMETER_NOISE = 0.002

Witness = Literal["reference", "neighbour", "pyrheliometer", "twin", "camera"]


class Sent(NamedTuple):
    """One message with its source and the true time at which it was sent. The stamp in its body may be wrong."""

    time: float
    source: str
    body: dict[str, Any]


class _Air(NamedTuple):
    """The pressure and the columns of gas, which are constant through a day."""

    pressure_hpa: float
    ozone_du: float
    water_cm: float


class _Scans(NamedTuple):
    """The times of one day's scans while the Sun is high enough, with the Sun's position and the sky at each."""

    time: Floats
    zenith_deg: Floats
    azimuth_deg: Floats
    air_mass: Floats
    sky: Sky
    firsts: range  # the rows that begin a burst
    day_of_year: int


def _sent(time: float, source: str, **values: Any) -> Sent:
    return Sent(float(time), source, {"time": float(time), **values})


def _pyrheliometer(scans: _Scans, air: _Air, rng: np.random.Generator) -> list[Sent]:
    """Return a pyrheliometer's messages: the direct normal irradiance in W/m², by the Bird model."""
    aod380, aod500 = scans.sky.aod(np.array([380.0, 500])).T
    mass, top = scans.air_mass, irradiance.get_extra_radiation(scans.day_of_year)
    ozone_cm, pressure_pa = air.ozone_du / 1000, 100 * air.pressure_hpa
    clear = clearsky.bird(scans.zenith_deg, mass, aod380, aod500, air.water_cm, ozone_cm, pressure_pa, top)["dni"]
    dni = (clear * np.exp(-mass * scans.sky.cloud) * rng.normal(1, PYRHELIOMETER_NOISE, len(mass))).round(1).tolist()
    return [_sent(scans.time[row], "pyrheliometer", signals={"dni": dni[row]}) for row in scans.firsts]


def _spectrl2(zenith_deg: Floats, pressure_hpa: float, water_cm: float, ozone_du: float, day_of_year: int) -> Any:
    """Return SPECTRL2's spectra, in W/m²/nm, for air without aerosol."""
    mass = atmosphere.get_relative_airmass(zenith_deg)
    return spectrum.spectrl2(
        zenith_deg, zenith_deg, 0, 0.2, 100 * pressure_hpa, mass, water_cm, ozone_du / 1000, 0, day_of_year
    )


@dataclass(frozen=True)
class SimulatedStation:
    """A photometer with its faults, and any witnesses beside it, under a simulated sky. Days count from 0."""

    weather: Weather
    first_day: datetime = datetime(2024, 5, 1, tzinfo=UTC)
    interval_s: int = 60
    bursts: bool = False
    witnesses: Sequence[Witness] = ()
    faults: Sequence[Fault] = ()

    @property
    def channels(self) -> dict[str, float]:
        """The wavelength of each of the photometer's channels, in nm."""
        return CHANNELS | (TWIN if "twin" in self.witnesses else {})

    @property
    def start(self) -> float:
        """The solar midnight that begins the first day, in Unix seconds."""
        return self.first_day.timestamp() - LONGITUDE * SECONDS_PER_DEGREE

    def config(self) -> dict[str, Any]:
        """Return the configuration's tables `stations` and `instruments`, with the true calibration."""
        top = _spectrl2(np.array([0.0]), 1000, 1, 300, 1)
        at_1_au = top["dni_extra"][:, 0] / irradiance.get_extra_radiation(1, solar_constant=1, method="spencer")
        v0 = GAIN * np.interp(list(self.channels.values()), top["wavelength"], at_1_au)
        channels: dict[str, Any] = {name: {"wavelength_nm": nm} for name, nm in self.channels.items()}
        channels["937"]["water"] = {"a": 0.76, "b": 0.58}  # a power law close to SPECTRL2's band
        photometer = {
            "station": STATION,
            "model": "cimel-ce318",
            "channels": channels,
            "calibrations": [{"time": self.first_day, "v0": dict(zip(self.channels, v0.tolist(), strict=True))}],
        }
        others = {"neighbour": photometer, "pyrheliometer": {"station": STATION, "model": "pyrheliometer"}}
        place = {"latitude": LATITUDE, "longitude": LONGITUDE, "altitude_m": ALTITUDE_M, "no2_du": 0}
        return {
            "stations": {STATION: place},
            "instruments": {PHOTOMETER: photometer}
            | {name: settings for name, settings in others.items() if name in self.witnesses},
        }

    def truth(self, day: int, times: Floats) -> Sky:
        """Return the true sky at these Unix times, which lie within the given day."""
        return self.weather.sky(day, times - self.start - day * DAY_S)

    def day(self, day: int) -> list[Sent]:
        """Return all the messages of one day, in time order."""
        rng = np.random.default_rng([self.weather.seed, day, 1])
        air = _Air(966 + rng.normal(0, 4), 310 + rng.normal(0, 15), 1.5 * rng.lognormal(0, 0.3))
        scans = self._scans(day)
        beam = self._beam(scans, air)
        measured = {"pressure_hpa": round(air.pressure_hpa, 1), "ozone_du": round(air.ozone_du, 1)}
        sent = [
            _sent(time, "ancillary", **measured) for time in np.arange(scans.time[0], scans.time[-1], ANCILLARY_STEP_S)
        ]
        sent += self._observations(PHOTOMETER, scans, beam, self.faults, rng)
        if "neighbour" in self.witnesses:
            sent += self._observations("neighbour", scans, beam, (), rng)
        if "reference" in self.witnesses:
            sent += self._reference(scans, rng)
        if "pyrheliometer" in self.witnesses:
            sent += _pyrheliometer(scans, air, rng)
        if "camera" in self.witnesses:
            obscured = scans.sky.cloud > CAMERA_SEES_CLOUD
            sent += [_sent(scans.time[row], "ancillary", sun_obscured=bool(obscured[row])) for row in scans.firsts]
        return sorted(sent, key=lambda message: message.time)

    def _scans(self, day: int) -> _Scans:
        burst_s = BURST_S if self.bursts else (0,)
        times = (self.start + day * DAY_S + np.arange(0, DAY_S, self.interval_s))[:, None] + burst_s
        index = pd.to_datetime(times.ravel(), unit="s", utc=True)
        sun = solarposition.ephemeris(index, LATITUDE, LONGITUDE)
        zenith, azimuth = (sun[name].to_numpy().reshape(times.shape) for name in ("apparent_zenith", "azimuth"))
        up = zenith.max(axis=1) < MAX_ZENITH_DEG
        time, zenith, azimuth = (values[up].ravel() for values in (times, zenith, azimuth))
        return _Scans(
            time=time,
            zenith_deg=zenith,
            azimuth_deg=azimuth,
            air_mass=atmosphere.get_relative_airmass(zenith),
            sky=self.truth(day, time),
            firsts=range(0, len(time), len(burst_s)),
            day_of_year=int(index[len(index) // 2].day_of_year),
        )

    def _beam(self, scans: _Scans, air: _Air) -> Floats:
        """Return a faultless instrument's counts, by scan and channel."""
        wavelength_nm = np.array(list(self.channels.values()))
        # The air's transmission depends on the zenith angle alone, so a table of it serves the day.
        table_deg = np.degrees(np.arccos(1 / np.linspace(1, 10, 80)))
        table_mass = atmosphere.get_relative_airmass(table_deg)
        clean = _spectrl2(table_deg, air.pressure_hpa, air.water_cm, air.ozone_du, scans.day_of_year)
        by_channel = clean["dni"][np.searchsorted(clean["wavelength"], wavelength_nm)]
        beam = np.exp([np.interp(scans.air_mass, table_mass, np.log(row)) for row in by_channel]).T
        depth = scans.sky.aod(wavelength_nm) + scans.sky.cloud[:, None]
        return np.asarray(GAIN * beam * np.exp(-scans.air_mass[:, None] * depth))

    def _observations(
        self, source: str, scans: _Scans, beam: Floats, faults: Sequence[Fault], rng: np.random.Generator
    ) -> list[Sent]:
        """Return a photometer's messages: the beam with the faults, the noise and the dark signal applied."""
        days, counts, stamps = (scans.time - self.start) / DAY_S, beam, scans.time
        for fault in faults:
            counts = counts * fault.transmission(days, scans.azimuth_deg, self.channels)
            stamps = stamps + fault.clock_error_s(days)
        counts = counts * rng.normal(1, SCAN_NOISE, counts.shape) + rng.normal(DARK_COUNTS, DARK_NOISE, counts.shape)
        counts = np.maximum(counts, 0).round(1)
        values = counts.reshape(-1, len(BURST_S), len(self.channels)).transpose(0, 2, 1) if self.bursts else counts
        signals = (dict(zip(self.channels, by_channel, strict=True)) for by_channel in values.tolist())
        return [
            Sent(float(scans.time[row]), source, {"time": float(stamps[row]), "signals": measured})
            for row, measured in zip(scans.firsts, signals, strict=True)
        ]

    def _reference(self, scans: _Scans, rng: np.random.Generator) -> list[Sent]:
        """Return a reference's messages: the true AOD with a bias and noise, wherever it notices no cloud."""
        bias = np.random.default_rng(self.weather.seed).normal(0, REFERENCE_BIAS, len(REFERENCE_NM))
        noise = rng.normal(0, REFERENCE_NOISE, (len(scans.time), len(REFERENCE_NM)))
        aod = (scans.sky.aod(REFERENCE_NM) + (bias + noise) / scans.air_mass[:, None]).round(5)
        return [
            _sent(scans.time[row], "reference", aod=dict(zip(map(str, REFERENCE_NM), aod[row].tolist(), strict=True)))
            for row in scans.firsts[:: max(REFERENCE_STEP_S // self.interval_s, 1)]
            if scans.sky.cloud[row] < REFERENCE_SEES_CLOUD
        ]
