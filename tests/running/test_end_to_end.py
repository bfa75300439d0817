"""Real Mosquitto, the real daemon, real InfluxDB."""

import tomllib

import aodstream
from tests.support.daemon import COMMAND
from tests.support.data import AMES, real
from tests.support.equal import assert_influx_equals
from tests.support.forks import launch
from tests.support.servers import wait_until


def test_ames_through_three_kills_ends_equal_to_process(daemon_for, influx, database):
    table = tomllib.loads(real("ames/station.toml").read_text())
    daemon = daemon_for(table | {"influxdb": {"url": influx.url, "api": "v1", "bucket": database}}).start()
    expected = aodstream.process_files(daemon.path, real(AMES))
    publisher = launch([*COMMAND, "publish", "-c", daemon.path, real(AMES), "--speed", "60000"])
    try:
        seen = 0
        for _ in range(2):  # while messages arrive
            wait_until(lambda seen=seen: daemon.api("status")["daemon"]["received"] > seen + 100)
            seen = daemon.api("status")["daemon"]["received"]
            daemon.kill()
            daemon.start()
        wait_until(lambda: influx.count(database, "valid", "aod WHERE settled = true"))
        daemon.kill()  # while days settle
        daemon.start()
        assert publisher.wait(60) == 0
    finally:
        publisher.kill()
    daemon.wait_idle(1543)
    assert len(expected) == 1543
    assert_influx_equals(influx, database, expected, daemon.api("instruments/cimel905/days/latest")["channels"])
    assert influx.count(database, "clear", "observation") == 1543
    assert daemon.stop() == 0
    assert "Traceback" not in daemon.log.read_text()
