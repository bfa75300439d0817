"""A made-up star photometer in Svalbard's polar night, under the simulator's weather.

Its stars' air masses come from the textbook formula for a fixed star, and not from ephem.
"""

import numpy as np
import pandas as pd
import pvlib

from aodstream.physics import air, gases
from aodstream.simulator.weather import Weather

LATITUDE, LONGITUDE = 78.92, 11.93
START = pd.Timestamp("2023-12-18T00:00Z").timestamp()
J2000 = pd.Timestamp("2000-01-01T12:00Z").timestamp()
DAY_S = 86_400
WAVELENGTHS = {"440": 440.0, "500": 500.0, "675": 675.0, "870": 870.0, "1020": 1020.0}
NM = np.array(list(WAVELENGTHS.values()))
V0, SKY, NOISE = 2e5, 400.0, 0.004
# Right ascension and declination in 2024, the magnitude at 500 nm, and its change for each factor e in wavelength.
STARS = {
    "Vega": (279.44, 38.81, 0.03, 0.0),
    "Capella": (79.62, 46.02, 0.3, -1.5),
    "Pollux": (116.70, 27.97, 1.4, -1.8),
    "Alpheratz": (2.41, 29.22, 2.05, 0.2),
    "Arcturus": (214.19, 19.06, 0.3, -2.4),
    "Aldebaran": (69.32, 16.56, 1.3, -3.0),
}
LOW_AIR_MASS = 2.7  # the low star is the one that is nearest to this


def magnitudes(star):
    *_, magnitude, colour = STARS[star]
    return {name: round(magnitude + colour * float(np.log(nm / 500)), 3) for name, nm in WAVELENGTHS.items()}


def config(**instrument):
    station = {"latitude": LATITUDE, "longitude": LONGITUDE, "ozone_du": 300, "no2_du": 0, "water_cm": 0}
    telescope = {
        "station": "svalbard",
        "model": "star-photometer",
        "channels": {name: {"wavelength_nm": nm} for name, nm in WAVELENGTHS.items()},
        "stars": {star: {"magnitudes": magnitudes(star)} for star in STARS},
        "calibrations": [{"time": "2023-12-01T00:00:00Z", "v0": dict.fromkeys(WAVELENGTHS, V0)}],
        "min_signal": 50,
    }
    return {"stations": {"svalbard": station}, "instruments": {"telescope": telescope | instrument}}


def air_masses(times):
    """By time and star."""
    ascension, declination = np.radians([each[:2] for each in STARS.values()]).T
    sidereal = np.radians(280.46061837 + 360.98564736629 * (times - J2000) / DAY_S + LONGITUDE)[:, None]
    phi = np.radians(LATITUDE)
    sine = np.sin(phi) * np.sin(declination) + np.cos(phi) * np.cos(declination) * np.cos(sidereal - ascension)
    elevation = np.degrees(np.arcsin(sine))
    refraction = 1.02 / 60 / np.tan(np.radians(elevation + 10.3 / (elevation + 5.11)))  # Sæmundsson 1986
    return pvlib.atmosphere.get_relative_airmass(90 - elevation - refraction)


def _light(magnitudes, air_mass, particles):
    """By observation and channel, as is the optical depth of the `particles`."""
    rayleigh = air.air_column_cm2(1013.25, LATITUDE, 0) * air.rayleigh_cross_section_cm2(NM)
    depth = rayleigh + 300 * gases.ozone_per_du(NM, np.full(len(NM), 10)) + particles
    return V0 * 10 ** (-0.4 * np.asarray(magnitudes)) * np.exp(-air_mass[:, None] * depth)


def _messages(time, stars, signals):
    sky, rows = dict.fromkeys(WAVELENGTHS, SKY), (dict(zip(WAVELENGTHS, row, strict=True)) for row in signals.tolist())
    return [
        ("svalbard", "telescope", {"time": moment, "star": star, "signals": row, "sky": sky})
        for moment, star, row in zip(time.tolist(), stars, rows, strict=True)
    ]


def one_star(star, time, aod500, cloud=0):
    """Messages without noise, under aerosol with an Ångström exponent of 1.5."""
    mass, particles = air_masses(time)[:, list(STARS).index(star)], aod500[:, None] * (NM / 500) ** -1.5 + cloud
    return _messages(time, [star] * len(time), _light(list(magnitudes(star).values()), mass, particles) + SKY)


class Nights:
    """A high and a low star in turn, around the clock. Cloud before the low one is that of ten minutes later."""

    def __init__(self, kinds, seed=1, step_s=300, window=lambda days: 1, magnitude_error=0.0):
        """`window` is the share of the light that passes it, by the days since the start."""
        weather, rng = Weather(kinds, seed), np.random.default_rng(seed)
        seconds = np.arange(0, DAY_S, step_s)
        low = np.arange(len(seconds)) % 2 == 1
        days = range(len(kinds))
        self.time = np.concatenate([START + day * DAY_S + seconds for day in days])
        self.aod = np.concatenate([weather.sky(day, seconds).aod(NM) for day in days])
        self.cloud = np.concatenate([weather.sky(day, seconds + 600 * low).cloud for day in days])

        masses = air_masses(self.time)
        target = np.where(np.tile(low, len(kinds)), np.abs(masses - LOW_AIR_MASS).argmin(axis=1), masses.argmin(axis=1))
        self.star = np.array(list(STARS))[target]
        self.air_mass = masses[np.arange(len(target)), target]

        listed = np.array([list(magnitudes(star).values()) for star in STARS])
        true = listed + magnitude_error * rng.normal(size=(len(STARS), 1))
        passed = np.reshape(window((self.time - START) / DAY_S), (-1, 1))
        light = passed * _light(true[target], self.air_mass, self.aod + self.cloud[:, None])
        self.signals = light * (1 + NOISE * rng.normal(size=light.shape)) + rng.normal(SKY, 10, light.shape)
        self.messages = _messages(self.time, self.star.tolist(), self.signals)
