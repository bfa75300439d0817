"""The LoCo-ASP at Santiago, calibrated by the command as a user would."""

import tomllib

import pandas as pd

from tests.support.daemon import aodstream
from tests.support.data import real
from tests.support.once import once_per_run
from tests.support.run import read, run_items


def at(text):
    return pd.Timestamp(text, tz="UTC").timestamp()


@once_per_run
def calibrated(first, last):
    station = real("santiago/station.toml")
    files = real("santiago/unit1.TXT"), real("santiago/aeronet")
    block = aodstream("calibrate", "transfer", "-c", station, *files, "--from", first, "--to", last).stdout
    return tomllib.loads(station.read_text() + block)


@once_per_run
def items():
    table = tomllib.loads(real("santiago/station.toml").read_text())
    return read(table, real("santiago/unit1.TXT"), real("santiago/aeronet"))[0]


def processed(table, first, last, reference):
    start, end = at(first), at(last)
    kept = (item for item in items() if start <= item.message.time < end)
    return run_items(table, (item for item in kept if reference or item.record.source != "reference"))
