"""Whose a row of JSON Lines is, where it does not say."""

import json

import pytest

from tests.support import sky
from tests.support.run import read

OZONE, SIGNALS = {"source": "ancillary", "ozone_du": 300}, {"signals": {"500": 5000}}
TWO_STATIONS = sky.config() | {"stations": sky.config()["stations"] | {"there": {"latitude": 0, "longitude": 9}}}


def read_row(table, row, folder, **choice):
    (folder / "rows.jsonl").write_text(json.dumps({"time": sky.NOON} | row) + "\n")
    found, report = read(table, folder / "rows.jsonl", **choice)
    return [item.record[:2] for item in found], "".join(report.lines())


@pytest.mark.parametrize(
    ("table", "row", "choice", "address"),
    [
        (sky.config(), OZONE, {}, ("here", "ancillary")),
        (sky.config(), SIGNALS, {}, ("here", "one")),
        (TWO_STATIONS, OZONE, {"station": "there"}, ("there", "ancillary")),
    ],
)
def test_the_only_station_or_instrument_is_meant(table, row, choice, address, tmp_path):
    assert read_row(table, row, tmp_path, **choice) == ([address], "")


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        (OZONE, "needs 'station'"),
        ({"ozone_du": 300}, "needs 'source'"),
        ({"source": "onr"}, "unknown instrument 'onr'"),
    ],
)
def test_otherwise_the_report_names_what_is_missing(row, reason, tmp_path):
    found, report = read_row(TWO_STATIONS, row, tmp_path)
    assert not found
    assert reason in report
