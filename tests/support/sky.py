"""A small made-up photometer under a sky that a test dictates."""

from functools import lru_cache

import numpy as np
import pandas as pd
import pvlib

from aodstream.physics import air, gases

NOON = pd.Timestamp("2024-06-21 12:00Z").timestamp()
WAVELENGTHS = {"440": 440.0, "500": 500.0, "675": 675.0, "870": 870.0, "1020": 1020.0}
V0 = 100_000.0


def config(station=None, **instrument):
    return {
        "stations": {
            "here": {"latitude": 40, "longitude": 0, "ozone_du": 300, "no2_du": 0, "water_cm": 1} | (station or {})
        },
        "instruments": {
            "one": {
                "station": "here",
                "model": "cimel-ce318",
                "channels": {name: {"wavelength_nm": nm} for name, nm in WAVELENGTHS.items()},
                "calibrations": [{"time": "2024-01-01T00:00:00Z", "v0": dict.fromkeys(WAVELENGTHS, V0)}],
            }
            | instrument
        },
    }


@lru_cache(256)
def _sun(times):
    """Return the air mass and the distance from the Sun at these times, by pvlib."""
    index = pd.to_datetime(np.array(times), unit="s", utc=True)
    zenith = pvlib.solarposition.spa_python(index, 40, 0)["apparent_zenith"].to_numpy()
    return pvlib.atmosphere.get_relative_airmass(zenith), pvlib.solarposition.nrel_earthsun_distance(index).to_numpy()


def observations(minutes, aod=0.1, alpha=0.8, cloud=0.0, scans=1):
    """At these minutes from noon. `aod` and `alpha` go by observation, `cloud` by observation and scan."""
    times = NOON + 60 * np.asarray(minutes, float)
    scanned = (times[:, None] + 30 * np.arange(scans)).ravel()
    mass, distance = (each.reshape(-1, 1, scans) for each in _sun(tuple(scanned.tolist())))
    nm = np.array(list(WAVELENGTHS.values()))
    clean = air.air_column_cm2(1013.25, 40, 0) * air.rayleigh_cross_section_cm2(nm) + 300 * gases.ozone_per_du(
        nm, np.full(len(nm), 10)
    )
    depth = clean + 0.0027 * (nm == 1020) + np.reshape(aod, (-1, 1)) * (nm / 500) ** -np.reshape(alpha, (-1, 1))
    cloud = np.asarray(cloud, float)
    cloud = cloud.reshape(len(cloud), 1, -1) if cloud.ndim else cloud
    signals = V0 / distance**2 * np.exp(-mass * (depth[:, :, None] + cloud))
    rows = (signals if scans > 1 else signals[:, :, 0]).tolist()
    return [
        ("here", "one", {"time": time, "signals": dict(zip(WAVELENGTHS, row, strict=True))})
        for time, row in zip(times.tolist(), rows, strict=True)
    ]
