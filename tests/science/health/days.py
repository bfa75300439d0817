"""One made-up day as the detectors see it, with a fault that a test dictates."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pvlib

from aodstream.batch.api import engine_for
from aodstream.engine.archive import Inputs
from aodstream.health.day import Neighbour
from aodstream.model.series import Spectra
from tests.support import sky
from tests.support.run import as_config, items

MINUTES = np.arange(-360, 361, 15)  # from noon: one observation in each quarter-hour, up to air mass 3.9
NM = np.array(list(sky.WAVELENGTHS.values()))
AOD = 0.1 * (NM / 500) ** -0.8  # of the sky, by channel
TIMES = sky.NOON + 60.0 * MINUTES


def sun(times):
    """Return the Sun's position at the station, by pvlib."""
    return pvlib.solarposition.spa_python(pd.to_datetime(times, unit="s", utc=True), 40, 0)


def air_mass(times):
    return pvlib.atmosphere.get_relative_airmass(sun(times)["apparent_zenith"].to_numpy())


MASS = air_mass(TIMES)


def day_of(messages, **instrument):
    config = as_config(sky.config(**instrument))
    engine, inputs = engine_for(config), Inputs({})
    results = engine.settle("one", [message for _, message in items(config, messages)], inputs)
    return engine._day(engine.photometers["one"], results, inputs, [])


def day_with(loss=0.0, *, ahead_s=0, aod=0.1):
    """Return a clear day whose signals are dimmed by exp(−loss), which is by observation and channel."""
    messages = sky.observations(MINUTES - ahead_s / 60, aod)
    factors = np.exp(-np.broadcast_to(loss, (len(MINUTES), len(NM))))
    for (_, _, body), time, factor in zip(messages, TIMES.tolist(), factors.tolist(), strict=True):
        body["time"] = time
        body["signals"] = {name: each * by for (name, each), by in zip(body["signals"].items(), factor, strict=True)}
    return day_of(messages)


def with_reference(day, rows=slice(None), km=0):
    """Add a reference that reports the true AOD at some of the day's times."""
    reference = Spectra(TIMES[rows], NM, np.tile(AOD, (len(TIMES[rows]), 1)))
    return replace(day, witnesses=day.witnesses._replace(reference=reference, reference_km=km))


def with_neighbours(day, *others):
    neighbours = [Neighbour(other.results, 0, other.instrument, other.station) for other in others]
    return replace(day, witnesses=day.witnesses._replace(neighbours=neighbours))
