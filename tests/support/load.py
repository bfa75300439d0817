"""Cheap ten-channel triplets in bulk, for load and fault runs. Their values matter only in being plausible."""

import time

import numpy as np
import orjson

from aodstream.config.presets import PRESETS
from aodstream.physics import air, sun

CHANNELS = PRESETS["cimel-ce318"]["channels"]
WAVELENGTH_NM = np.array([channel["wavelength_nm"] for channel in CHANNELS.values()], float)
V0 = 800_000.0


def noon_longitude():
    """Where it is solar noon now, so that the current day is open and the sun is up."""
    return round((360 - time.time() % 86400 / 240) % 360 - 180, 2)


def network(count, longitude=0.0):
    """So many stations, each with one Cimel, and too far apart to witness each other."""
    block = {"time": "2010-01-01T00:00:00Z", "v0": dict.fromkeys(CHANNELS, V0)}
    return {
        "stations": {
            f"s{n}": {"latitude": n % 100 * 0.3 - 15, "longitude": (longitude + n // 100 * 0.3 + 180) % 360 - 180}
            for n in range(count)
        },
        "instruments": {
            f"i{n}": {
                "station": f"s{n}",
                "model": "cimel-ce318",
                "calibrations": [block],
                "calibration_max_age_days": 0,
            }
            for n in range(count)
        },
    }


def triplets(station, times, seed=0):
    """Bodies for the times at which the sun is up, with cloud in about a fifth of them."""
    rng = np.random.default_rng(seed)
    scans = times[:, None] + [0, 30, 60]
    sky = sun.position(scans, station["latitude"], station["longitude"])
    up = sky.zenith_deg.max(axis=1) < 83
    mass, distance = air.air_mass(sky.zenith_deg[up])[:, None], sky.distance_au[up][:, None]
    times = times[up]
    rayleigh = air.air_column_cm2(1013.25, 0, 0) * air.rayleigh_cross_section_cm2(WAVELENGTH_NM)
    gases = np.array([0.007, 0.019, 0, 0.011, 0.004, 0.010, 0.007, 0.9, 0.003, 0.009])
    aerosol = (0.12 + 0.04 * np.sin(times / 40_000))[:, None] * (WAVELENGTH_NM / 500) ** -1.2
    cloudy = np.sin(times / 1500) * np.sin(times / 23_000) > 0.45
    cloud = cloudy[:, None, None] * rng.exponential(0.3, (len(times), 1, 3))
    signals = V0 / distance**2 * np.exp(-mass * ((rayleigh + gases + aerosol)[:, :, None] + cloud))
    signals = (signals * rng.normal(1, 0.0005, signals.shape)).round(1)
    stamps = np.datetime_as_string(times.astype("datetime64[s]"))
    return [
        {"time": f"{stamp}Z", "signals": dict(zip(CHANNELS, own, strict=True)), "temperature_c": 24.5}
        for stamp, own in zip(stamps.tolist(), signals.tolist(), strict=True)
    ]


def interleaved(table, times):
    """Topics and payloads of every instrument, in time order."""
    each = [
        [
            (body["time"], f"aodstream/s{n}/i{n}", orjson.dumps(body))
            for body in triplets(table["stations"][f"s{n}"], times, n)
        ]
        for n in range(len(table["stations"]))
    ]
    return [(topic, payload) for _, topic, payload in sorted(message for own in each for message in own)]


def as_lines(messages):
    """For a .jsonl file."""
    for topic, payload in messages:
        _, station, source = topic.split("/")
        yield f'{{"station":"{station}","source":"{source}",'.encode() + payload[1:] + b"\n"


def days(start, count, interval_s):
    return np.arange(start, start + count * 86400, interval_s, dtype=float)
