"""Real Brewers' settings, and B-files of our own making."""

import numpy as np

from tests.support.data import real

CHANNELS = ("306", "310", "313", "317", "320")
IZANA = {"latitude": 28.3081, "longitude": -16.4992, "altitude_m": 2373, "pressure_hpa": 770}
ARENOSILLO = {"latitude": 37.1, "longitude": -6.73, "altitude_m": 41, "pressure_hpa": 1000}
# From sea-level Langleys, so its absolute level is unconfirmed.
LN_V0_OF_186 = {
    2: (19.686, 19.438, 19.931, 19.954, 20.039),
    3: (19.683, 19.418, 19.902, 19.917, 19.994),
    4: (20.105, 19.900, 20.429, 20.486, 20.602),
}


def blocks(ln_v0):
    return [
        {"time": "2019-01-01T00:00:00Z", "filter": n, "v0": dict(zip(CHANNELS, np.exp(row).tolist(), strict=True))}
        for n, row in ln_v0.items()
    ]


def config(station, **calibrations):
    instruments = {name: {"station": "s", "model": "brewer", "calibrations": own} for name, own in calibrations.items()}
    return {"stations": {"s": station}, "instruments": instruments}


def arenosillo(serial, days=range(170, 175)):
    return [real(f"brewer/arenosillo/B{day}19.{serial}") for day in days]


def record(*fields):
    return "\r".join(map(str, fields)) + "\r\r\n"


def top(day=11, month="01", year="19", west=" 16.4992 "):
    header = record("version=2", "dh", day, month, year, "A peak", " 28.3081 ", west, 2.7, "pr", 770)
    constants = (0, 0, 0, 0, 0, 0, 0.34, 2.35, 1.15, 1600, 80, "3E-08", 1000, 14, 2400)
    return header + record("inst", *constants, 0, 5000, 10000, 15000, 20000, 25000, 2972, "mkiii", 1)


def summary(kind, ratio=5000, on="12:00:00 JAN 11/ 19"):
    return record("summary", *on.split(), 52, 1.6, 20, kind, 3, 1, 2, 3, 4, 5, ratio, 0, 280)


def group(minute, position=192, scans=5, light=(1, 1, 1, 1, 1), counts=(90e3, 160e3, 400e3, 600e3, 700e3), **when):
    rows = (
        record(
            "ds",
            "a",
            position,
            f" {(minute + 0.65 * scan) % 1440:.2f}",
            0,
            6,
            20,
            900,
            0,
            *np.multiply(counts, share),
            "rat",
        )
        for scan, share in enumerate(light[:scans])
    )
    return "".join(rows) + summary("ds", **when) + summary("aode", **when)


def wavelength_check(steps):
    return record("hg", "12:30:00", 0.99, 1000.2, 1000, 190000, 20, steps)
