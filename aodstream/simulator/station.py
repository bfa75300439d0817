"""A simulated station's messages.

The forward model shares no code with the retrieval: the Sun comes from pvlib's `ephemeris`, the molecules
from its SPECTRL2, and the broadband beam from its Bird model. Channels sit on SPECTRL2's own wavelengths.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from pvlib import atmosphere, clearsky, irradiance, solarposition, spectrum

from aodstream.arrays import Floats
from aodstream.model.times import DAY_S, SECONDS_PER_DEGREE
from aodstream.simulator.faults import Fault
from aodstream.simulator.weather import Sky, Weather

STATION, PHOTOMETER = "simulated", "photometer"
LATITUDE, LONGITUDE, ALTITUDE_M = 39.5, -6.3, 400
CHANNELS = {"380": 380.0, "440": 440.0, "500": 500.0, "668": 667.6, "860": 860.0, "937": 937.0, "1040": 1040.0}
TWIN = {"1040i": 1040.0}
GAIN = 5e5  # counts for 1 W/m²/nm
NOISE = 0.0008
BURST_S = (0, 30, 60)
LOWEST_SUN_DEG = 84

Witness = Literal["reference", "neighbour", "pyrheliometer", "twin", "camera"]


class Sent(NamedTuple):
    time: float
    source: str
    body: dict[str, Any]


def _spectrl2(zenith_deg: Floats, pressure_hpa: float, water_cm: float, ozone_du: float, day_of_year: int) -> Any:
    mass = atmosphere.get_relative_airmass(zenith_deg)
    return spectrum.spectrl2(
        zenith_deg, zenith_deg, 0, 0.2, 100 * pressure_hpa, mass, water_cm, ozone_du / 1000, 0, day_of_year
    )


@dataclass(frozen=True)
class SimulatedStation:
    weather: Weather
    first_day: datetime = datetime(2024, 5, 1, tzinfo=UTC)
    interval_s: int = 60
    bursts: bool = False
    witnesses: Sequence[Witness] = ()
    faults: Sequence[Fault] = ()

    @property
    def channels(self) -> dict[str, float]:
        return CHANNELS | (TWIN if "twin" in self.witnesses else {})

    @property
    def start(self) -> float:
        """Solar midnight before the first day."""
        return self.first_day.timestamp() - LONGITUDE * SECONDS_PER_DEGREE

    def config(self) -> dict[str, Any]:
        """Stations and instruments, as in the configuration file, with the true calibration."""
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
            | {name: own for name, own in others.items() if name in self.witnesses},
        }

    def truth(self, day: int, times: Floats) -> Sky:
        return self.weather.sky(day, times - self.start - day * DAY_S)

    def day(self, day: int) -> list[Sent]:
        """In time order."""
        rng = np.random.default_rng([self.weather.seed, day, 1])
        pressure_hpa, ozone_du, water_cm = (
            966 + rng.normal(0, 4),
            310 + rng.normal(0, 15),
            1.5 * rng.lognormal(0, 0.3),
        )
        firsts = self.start + day * DAY_S + np.arange(0, DAY_S, self.interval_s)
        scans = firsts[:, None] + (BURST_S if self.bursts else (0,))
        index = pd.to_datetime(scans.ravel(), unit="s", utc=True)
        sun = solarposition.ephemeris(index, LATITUDE, LONGITUDE)
        up = np.repeat(
            sun["apparent_zenith"].to_numpy().reshape(scans.shape).max(axis=1) < LOWEST_SUN_DEG, scans.shape[1]
        )
        times, zenith, azimuth = (
            scans.ravel()[up],
            sun["apparent_zenith"].to_numpy()[up],
            sun["azimuth"].to_numpy()[up],
        )
        mass, sky, wavelength = (
            atmosphere.get_relative_airmass(zenith),
            self.truth(day, times),
            np.array(list(self.channels.values())),
        )

        # The air's transmission depends on the zenith angle alone, so a table of it serves the day.
        table_deg = np.degrees(np.arccos(1 / np.linspace(1, 10, 80)))
        day_of_year = int(index[len(index) // 2].day_of_year)
        clean = _spectrl2(table_deg, pressure_hpa, water_cm, ozone_du, day_of_year)
        rows = np.searchsorted(clean["wavelength"], wavelength)
        beam = np.exp(
            [np.interp(mass, atmosphere.get_relative_airmass(table_deg), np.log(row)) for row in clean["dni"][rows]]
        ).T
        beam = GAIN * beam * np.exp(-mass[:, None] * (sky.aod(wavelength) + sky.cloud[:, None]))

        def readings(source: str, faults: Sequence[Fault]) -> list[Sent]:
            days, counts, stamps = (times - self.start) / DAY_S, beam, times
            for fault in faults:
                counts, stamps = (
                    counts * fault.transmission(days, azimuth, self.channels),
                    stamps + fault.clock_error_s(days),
                )
            counts = np.maximum(
                counts * rng.normal(1, NOISE, counts.shape) + rng.normal(3, 1.5, counts.shape), 0
            ).round(1)
            values = counts.reshape(-1, len(BURST_S), len(wavelength)).transpose(0, 2, 1) if self.bursts else counts
            every = slice(None, None, scans.shape[1])
            return [
                Sent(time, source, {"time": stamp, "signals": dict(zip(self.channels, own, strict=True))})
                for time, stamp, own in zip(times[every].tolist(), stamps[every].tolist(), values.tolist(), strict=True)
            ]

        air = {"pressure_hpa": round(pressure_hpa, 1), "ozone_du": round(ozone_du, 1)}
        sent = [
            Sent(time, "ancillary", {"time": time, **air}) for time in np.arange(times[0], times[-1], 7200).tolist()
        ]
        sent += readings(PHOTOMETER, self.faults)
        if "neighbour" in self.witnesses:
            sent += readings("neighbour", ())
        rows = np.flatnonzero(np.isin(times, firsts))
        if "reference" in self.witnesses:
            seen = np.array([380.0, 440, 500, 675, 870, 1020])
            aod = (
                sky.aod(seen)
                + (np.random.default_rng(self.weather.seed).normal(0, 0.003, 6) + rng.normal(0, 0.001, (len(mass), 6)))
                / mass[:, None]
            )
            for row in rows[:: max(300 // self.interval_s, 1)].tolist():
                if sky.cloud[row] < 0.005:
                    sent.append(
                        Sent(
                            times[row],
                            "reference",
                            {
                                "time": float(times[row]),
                                "aod": dict(zip(map(str, seen), aod[row].round(5).tolist(), strict=True)),
                            },
                        )
                    )
        if "pyrheliometer" in self.witnesses:
            aod380, aod500 = sky.aod(np.array([380.0, 500])).T
            extra = irradiance.get_extra_radiation(day_of_year)
            dni = clearsky.bird(zenith, mass, aod380, aod500, water_cm, ozone_du / 1000, 100 * pressure_hpa, extra)[
                "dni"
            ]
            dni = (dni * np.exp(-mass * sky.cloud) * rng.normal(1, 0.002, len(mass))).round(1).tolist()
            sent += [
                Sent(times[row], "pyrheliometer", {"time": float(times[row]), "signals": {"dni": dni[row]}})
                for row in rows
            ]
        if "camera" in self.witnesses:
            sent += [
                Sent(times[row], "ancillary", {"time": float(times[row]), "sun_obscured": bool(sky.cloud[row] > 0.1)})
                for row in rows
            ]
        return sorted(sent, key=lambda each: each.time)
