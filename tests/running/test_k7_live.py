"""A folder that fills with a Cimel's downloads, through real Mosquitto, the daemon and InfluxDB."""

import shutil

import numpy as np
import pytest

import aodstream
from tests.support.daemon import COMMAND
from tests.support.data import real
from tests.support.equal import assert_influx_equals
from tests.support.forks import launch
from tests.support.run import read, run_items
from tests.support.servers import wait_until

# Nominal: no calibration of this instrument is known.
V0 = {"1020": 9000, "1640": 14000, "870": 16000, "675": 21000, "440": 9000, "500": 15000, "1020i": 12000}


@pytest.mark.filterwarnings("ignore:.*(not used|holds no measurement)")
def test_downloads_reach_influxdb_as_process_gives_them(daemon_for, influx, database, tmp_path):
    instrument = {"station": "beijing", "model": "cimel-ce318", "calibrations": [{"time": "2013-06-01", "v0": V0}]}
    table = {"stations": {"beijing": {"latitude": 39.8, "longitude": 116.47}}, "instruments": {"cimel": instrument}}
    daemon = daemon_for(table | {"influxdb": {"url": influx.url, "api": "v1", "bucket": database}}).start()
    first, *others = downloads = sorted(real("k7/beijing").glob("*_2013010[34]*.K7"))
    folder = tmp_path / "downloads"
    folder.mkdir()
    newer, cut, *others = others
    (folder / "daily.K7").write_bytes(first.read_bytes())
    (folder / "cut.K7").write_bytes(cut.read_bytes()[:-40])
    publisher = launch([*COMMAND, "publish", "-c", daemon.path, "--follow", folder])
    try:
        wait_until(lambda: daemon.api("status")["daemon"]["received"])
        (folder / "daily.K7").write_bytes(newer.read_bytes() + first.read_bytes()[256:])
        (folder / "cut.K7").write_bytes(cut.read_bytes())
        for path in others:
            shutil.copy(path, folder)
        expected = aodstream.process_files(daemon.path, downloads)
        wait_until(lambda: influx.count(database, "clear", "observation WHERE settled = true") == len(expected), 90)
    finally:
        publisher.terminate()
    assert publisher.wait(30) == 0
    daemon.wait_idle(len(expected))

    page = daemon.api("instruments/cimel/days/latest")
    assert len(expected) > 200
    assert expected["clear"].any()
    assert_influx_equals(influx, database, expected, page["channels"])
    results = run_items(table, read(table, *downloads)[0]).results()
    for name in ("battery_v", "temperature_c", "clock_error_s"):
        stored = [row[name] for row in influx.query(database, f"SELECT {name} FROM observation")]
        assert stored == results[name][~np.isnan(results[name])].tolist() != []
        assert any(value is not None for value in page[name])
