"""How a screen does where the truth is known."""

import tomllib
from functools import cache
from typing import NamedTuple

import numpy as np

from aodstream.simulator.station import SimulatedStation
from aodstream.simulator.weather import Weather
from tests.support import aeronet
from tests.support.data import AMES, real
from tests.support.run import read, run_items, simulate

MFRSR = "instruments/sgpmfrsr7nchE11.b1.20210329.070000.nc"
DROPOUT = (1617041660, 1617041880)  # 18:14:20 to 18:18:00 UTC
CLOUD = 0.015  # an optical depth above this should be caught; a sky without any should be kept


class Score(NamedTuple):
    missed: float  # the share of cloudy observations that passed
    rejected: float  # the share of cloudless ones that did not


def score(clear, cloudy, cloudless):
    return Score(clear[cloudy].mean() if cloudy.any() else np.nan, (~clear[cloudless]).mean())


def simulated_score(kind, settings, days=6):
    station = SimulatedStation(Weather([kind, "clear"] * days, seed=11))
    own = simulate(station, **settings).days[::2]
    cloud = np.concatenate([station.truth(2 * number, day.time).cloud for number, day in enumerate(own)])
    clear, high = (
        np.concatenate(parts) for parts in zip(*((day.clear, day["air_mass"] < 7) for day in own), strict=True)
    )
    return score(clear, high & (cloud > CLOUD), high & (cloud == 0))


@cache
def ames_sun():
    table = tomllib.loads(real("ames/station.toml").read_text())
    return table, [item for item in read(table, real(AMES))[0] if item.message.body == "sun"]


def with_settings(table, settings):
    ((name, instrument),) = table["instruments"].items()
    return table | {"instruments": {name: instrument | settings}}


def ames_score(settings):
    """AERONET's verdict stands for the truth."""
    table, items = ames_sun()
    kept = aeronet.ames().query("Type == 'sun'")["kept"].to_numpy()
    return score(run_items(with_settings(table, settings), items).results().clear, ~kept, kept)


def mfrsr_score(settings):
    station = {"latitude": 36.881, "longitude": -98.285, "altitude_m": 360}
    instrument = {"station": "sgp", "model": "mfrsr", "toa_spectrum": "astm-g173"} | settings
    table = {"stations": {"sgp": station}, "instruments": {"mfrsr": instrument}}
    results = run_items(table, read(table, real(MFRSR))[0]).results()
    dropout = (results.time >= DROPOUT[0]) & (results.time <= DROPOUT[1])
    return score(results.clear, dropout, ~dropout & (results["air_mass"] < 5))
