"""The feeds as an operator meets them: in the real daemon, in `status` and in `check`."""

import csv
import json
import signal
import time

import pytest
from typer.testing import CliRunner

from aodstream.cli.main import app
from aodstream.config.settings import config_from
from aodstream.daemon.feed_faults import feed_faults
from aodstream.daemon.housekeeping import Housekeeping
from aodstream.daemon.service_faults import ServiceFaults
from aodstream.operations.check import findings
from tests.feeds.outside import Outside, reply
from tests.support import sky
from tests.support.daemon import toml
from tests.support.servers import wait_until

DAY = 86400
FEEDS = ("aeronet", "pandora", "temis", "open_meteo")


def command(path, *arguments):
    done = CliRunner().invoke(app, [*map(str, arguments), "-c", str(path)])
    assert done.exit_code == 0, done.output
    return done.stdout


def test_a_station_without_fallbacks_gets_its_gases_and_a_reference_and_settles_again_when_they_come_late(
    daemon_for, broker, tmp_path
):
    noon = (time.time() // DAY - 2.5) * DAY
    observations = sky.observations([(noon - sky.NOON) / 60 + minute for minute in range(-60, 60, 5)])
    times = [body["time"] for _, _, body in observations]

    def exported(column):
        command(daemon.path, "export", "--out", tmp_path / "out.csv")
        with (tmp_path / "out.csv").open(encoding="utf-8-sig") as file:
            return [row[column] for row in csv.DictReader(file)]

    def settled_with(column, value):
        wait_until(lambda: exported(column) == [value] * len(times), 60, f"{column} = {value}")

    def reload_with(*feeds, **settings):
        place["feeds"] = outside.feeds(*feeds, **settings)
        daemon.save()
        daemon.process.send_signal(signal.SIGHUP)

    def against_the_reference():
        (day,) = daemon.api("instruments/one/days")
        return day["settled"] and day["response_pct"].get("reference")

    with Outside() as outside:
        outside.aod = dict.fromkeys(times, 0.1)
        outside.issue("rnvs3", dict.fromkeys(times, (1.5, 10)))
        outside.issue("rout2", dict.fromkeys(times, (300, 10)))
        outside.open.clear()
        place = {"latitude": 40, "longitude": 0, "feeds": outside.feeds("aeronet", "pandora", "open_meteo")}
        daemon = daemon_for(sky.config() | {"stations": {"here": place}}).start()
        broker.publish([(f"aodstream/here/{source}", body) for _, source, body in observations])
        daemon.wait_idle(len(times))
        for quantity in ("no2", "ozone", "pressure"):
            settled_with(f"{quantity}_source", "climatology")
        assert {feed["state"] for feed in daemon.api("status")["feeds"]} == {"waiting"}
        assert not against_the_reference()
        before = float(exported("aod_440")[0])

        outside.open.set()
        for quantity, source in (("no2", "measured"), ("ozone", "measured"), ("pressure", "model")):
            settled_with(f"{quantity}_source", source)
        assert float(exported("no2_du")[0]) == pytest.approx(1.5, rel=1e-3)
        assert 0.01 < before - float(exported("aod_440")[0]) < 0.03  # NO2 takes about 0.014 for each DU
        assert abs(wait_until(against_the_reference)["870"]) < 0.5  # per cent

        outside.next.append(reply(429, Retry_After=DAY))
        reload_with("open_meteo", past_days=1)
        (alert,) = wait_until(lambda: [each for each in daemon.api("status")["alerts"] if not each["instrument"]])
        assert (alert["kind"], alert["channels"]) == ("stale_input", ["open_meteo"])
        assert daemon.api("status")["feeds"][0]["state"] == "down"

        reload_with("temis")
        wait_until(lambda: all(each["instrument"] for each in daemon.api("status")["alerts"]))
        wait_until(lambda: [(f["name"], f["state"]) for f in daemon.api("status")["feeds"]] == [("temis", "ok")])
        assert daemon.api("status")["daemon"]["quarantine"] == 0
        assert daemon.stop() == 0


async def test_feeds_that_stay_down_make_one_alert_which_outlasts_a_restart_and_ends_with_them(station, outside):
    async def pages_after(hours, failing):
        for _ in range(hours):
            outside.next.extend(reply(500) if name in failing else None for name in ("temis", "open_meteo"))
            await station.poll()
            station.restart()
            housekeeping = Housekeeping(station.pipeline, ServiceFaults(station.pipeline.clock), "test")
            list(housekeeping.round(None, {}, feed_faults(station.poller.feeds)))
        return [title.removeprefix("aodstream: ").split(" since")[0] for title in station.page()]

    station.use("temis", "open_meteo")
    assert await pages_after(3, ["temis"]) == []
    assert await pages_after(2, ["temis"]) == ["no answer that can be used from temis"]
    assert (await pages_after(4, ["temis", "open_meteo"]))[1:] == ["no answer that can be used from open_meteo, temis"]
    assert len(await pages_after(1, ["open_meteo"])) == 2
    assert [title[:9] for title in (await pages_after(1, []))[2:]] == ["resolved:"]


async def test_status_shows_a_feed_that_fails(station, outside, tmp_path):
    station.use("temis", "open_meteo")
    outside.next.append(reply(503, b"Back soon"))
    await station.poll()
    (path := tmp_path / "aodstream.toml").write_text(toml(station.table))
    lines = [" ".join(line.split()) for line in command(path, "status").splitlines()]
    assert "temis here failing never -" in lines
    assert "open_meteo here ok 2024-06-22T13:00:00Z 2024-06-23T12:00:00Z" in lines
    assert lines[-1].startswith("temis of here has failed since 2024-06-22T13:00:00Z")
    assert lines[-1].endswith("HTTP 503, with the text 'Back soon'")
    assert [feed["state"] for feed in json.loads(command(path, "status", "--json"))["feeds"]] == ["failing", "ok"]


async def test_check_tries_each_feed_unless_it_is_offline(broker, tmp_path):
    async def found(offline):
        every = findings(config_from(table), offline=offline, notify=False)
        return [(level, text.split(": ", 1)[1]) async for level, text in every if text.startswith("feed ")]

    with Outside() as outside:
        outside.issue("rnvs3", {time.time() - DAY: (0.4, 10)})
        feeds = outside.feeds(*FEEDS)
        feeds["temis"]["url"] = feeds["open_meteo"]["url"] = f"{outside.url}/temis"
        table = sky.config({"feeds": feeds}) | {"state_dir": tmp_path, "mqtt": {"port": broker.port}}
        assert (await found(offline=True), outside.requests) == ([], [])
        levels, texts = zip(*await found(offline=False), strict=True)
    assert levels == ("note", "ok", "ok", "FAIL")
    assert "no value from the last 7 days" in texts[0]
    assert texts[3].startswith("in place of whole JSON, it sent the web page")
