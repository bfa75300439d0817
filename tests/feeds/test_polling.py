"""What all feeds share: bad replies, limits, catching up, and the configuration."""

import asyncio
import gzip
import time
from contextlib import asynccontextmanager
from email.utils import formatdate

import pytest

from aodstream.config.settings import config_from
from aodstream.feeds.polled import client
from aodstream.feeds.polled.poller import Poller
from aodstream.feeds.polled.temis import Temis
from aodstream.model.errors import ConfigError
from aodstream.services.clock import Clock
from tests.feeds.outside import Outside, reply
from tests.support import sky
from tests.support.servers import HOST, free_port, until
from tests.support.sky import NOON

DAY = 86400
FEEDS = ("aeronet", "pandora", "temis", "open_meteo")


def trickle(handler):
    reply(Content_Length=None)(handler)
    for _ in range(100):
        handler.wfile.write(b" ")
        time.sleep(0.05)


def endless(handler):
    reply(Content_Length=None)(handler)
    while True:
        handler.wfile.write(b"1,2\n" * 100_000)


@pytest.mark.parametrize("name", FEEDS)
async def test_a_bad_reply_is_named_and_costs_nothing(station, outside, name, monkeypatch):
    outside.aod = {NOON: 0.1, NOON + 60: 0.2}
    outside.issue("rnvs3", {NOON: (0.4, 10)})
    station.use(name)
    await station.poll()
    good = outside.answer(f"{outside.requests[0][0]}?" + "&".join(map("=".join, outside.requests[0][1].items())))
    whole = good.body
    station.use(name, past_days=8)
    for complaint, bad in [
        ("the reply is empty", reply()),
        ("the web page 'Sign in to the network'", reply(body=b"<html><h1>Sign in</h1> to the network</html>\n")),
        ("it sent the text", reply(body=bytes(range(256)))),
        ("cut off", reply(body=whole[:-9], Content_Length=len(whole))),
        ("cut off" if name in ("aeronet", "temis") else "whole JSON", reply(body=whole[:-9], Content_Length=None)),
        ("larger than the limit", endless),
        ("larger than the limit", reply(body=gzip.compress(bytes(17 << 20), 1), Content_Encoding="gzip")),
        ('HTTP 400, with the text \'{"reason": "no"}\'', reply(400, b'{"reason": "no"}')),
        ("no answer", lambda handler: None),
        ("too long", trickle),
    ]:
        monkeypatch.setattr(client, "TIMEOUT_S", 0.2 if bad is trickle else 30)
        outside.next.extend([bad, bad])  # aiohttp asks again if the server hangs up
        assert await station.poll(after_s=0) == []
        assert complaint in station.state["error"]
        outside.next.clear()
    monkeypatch.undo()
    await station.poll()
    assert (station.state["state"], station.state["error"]) == ("ok", None)


async def test_a_redirect_is_followed_on_its_host_alone(station, outside):
    station.use("temis")
    outside.next.append(reply(301, Location="/temis?moved=1"))
    assert await station.poll()
    assert outside.asked()[1] == {"moved": "1"}
    outside.next.append(reply(301, Location=outside.url.replace(HOST, "localhost") + "/temis"))
    await station.poll()
    assert ("redirects to 'http://localhost" in station.state["error"], len(outside.requests)) == (True, 3)
    outside.next.extend([reply(302, Location="/temis")] * 9)
    await station.poll()
    assert "redirects more than 3 times" in station.state["error"]


async def test_a_defect_of_ours_does_not_stop_the_polling(station, monkeypatch):
    monkeypatch.setattr(Temis, "modelled", lambda *_: 1 / 0)
    station.use("temis")
    await station.poll()
    assert "ZeroDivisionError" in station.state["error"]


async def test_it_catches_up_after_downtime_an_outage_and_a_new_name(station, outside):
    outside.aod = {NOON + day * DAY: 0.1 for day in range(-20, 61)}
    station.use("aeronet", "open_meteo", past_days=2)
    await station.poll()
    assert list(station.reference()) == [NOON - DAY, NOON, NOON + DAY]
    outside.next.extend([None, reply(500)])  # in the midst of it
    await station.poll(after_s=30 * DAY)
    assert station.state["state"] == "failing"
    station.restart()
    await station.poll(after_s=DAY)
    assert list(station.reference()) == [NOON + day * DAY for day in range(-1, 33)]
    hours = list(station.series("model_pressure_hpa"))
    assert hours == list(range(int(NOON - 1.5 * DAY), int(hours[-1]) + 1, 3600))
    assert hours[-1] > station.now

    station.table["stations"] = {"there": station.place | {"former_names": ["here"]}}
    station.table["instruments"]["one"]["station"] = "there"
    station.restart()
    fetched = await station.poll(after_s=20 * DAY)
    assert sum(body["feed"] == "aeronet" for body in fetched) == 20


async def test_more_past_days_are_fetched_as_far_as_retention_allows(station, outside):
    outside.aod = {NOON - day * DAY: 0.1 for day in range(30)}
    station.use("aeronet", past_days=1)
    assert len(await station.poll()) == 1
    station.table["retention_days"] = 20
    station.use("aeronet", past_days=25)
    assert len(await station.poll()) == 19


async def test_a_restart_polls_only_when_it_is_due_or_the_settings_or_the_clock_have_changed(station):
    def due_in_s():
        station.restart()
        return station.poller.feeds[0].due_in_s(station.now)

    station.use("temis", every_min=30)
    await station.poll()
    assert 1500 < due_in_s() < 1800
    station.place["altitude_m"] = 100
    assert due_in_s() == 0
    await station.poll()
    station.now -= DAY
    assert due_in_s() == 0


async def test_a_failing_feed_is_tried_less_and_less_often_and_is_down_after_three_intervals(station, outside):
    station.use("temis", url=f"http://{HOST}:{free_port()}")
    (feed,), waits_min, states = station.poller.feeds, [], []
    for _ in range(10):
        station.now += feed.progress.wait_s
        await station.poller.poll(feed)
        waits_min.append(feed.progress.wait_s / 60)
        states.append(station.state["state"])
    assert waits_min == [1, 1, 2, 4, 8, 16, 32, 60, 60, 60]
    assert states == ["failing"] * 9 + ["down"]


@pytest.mark.parametrize(
    ("status", "header", "wait_s"),
    [(429, "7200", 7200), (503, formatdate(NOON + DAY + 900), 900), (429, "soon", 600), (429, "9" * 400, DAY)],
    ids=["seconds", "date", "unreadable", "for ever"],
)
async def test_retry_after_outlasts_a_restart(station, outside, status, header, wait_s):
    station.use("temis")
    outside.next.append(reply(status, Retry_After=header))
    await station.poller.poll(station.poller.feeds[0])
    station.restart()
    assert station.poller.feeds[0].due_in_s(station.now) == wait_s


@asynccontextmanager
async def polling(station, stations):
    """On the real clock."""
    poller = Poller(station.db, Clock(), lambda: None)
    places = {f"s{number}": station.place | {"feeds": feeds} for number, feeds in enumerate(stations)}
    poller.adopt(config_from({"state_dir": station.folder, "stations": places}))
    task = asyncio.create_task(poller.run())
    yield poller
    task.cancel()
    await asyncio.wait([task])


async def test_stations_share_a_services_limit_and_its_retry_after(station, outside, monkeypatch):
    monkeypatch.setattr(Temis, "limit", client.RateLimit(2, 0.4))
    times = []
    outside.now = lambda: times.append(time.monotonic()) or time.time()
    outside.next.append(reply(429, Retry_After=1))
    began = time.monotonic()
    async with polling(station, [outside.feeds("temis")] * 6):
        await until(lambda: len(outside.requests) == 6)
        assert time.monotonic() - began > 1.8  # a second's pause, and then five requests at two in 0.4 s
    assert times[0] - began > 1


async def test_a_service_that_hangs_holds_up_no_other(station, outside):
    with Outside() as hanging:
        hanging.open.clear()
        async with polling(station, [hanging.feeds("aeronet") | outside.feeds("open_meteo")]) as poller:
            await until(lambda: poller.feeds[1].progress.succeeded_at and hanging.requests)
            assert poller.feeds[0].progress.succeeded_at is None


def test_feeds_and_former_names_make_no_stored_day_be_computed_again(station, settlings):
    station.receive(sky.observations([0, 1, 2]))
    station.finish()
    settlings.clear()
    station.place["former_names"] = ["old"]
    station.table["instruments"]["one"]["former_names"] = ["older"]
    station.use(*FEEDS)
    station.finish()
    assert settlings == []
    station.place["ozone_du"] = 280
    station.restart()
    station.finish()
    assert len(settlings) == 1


@pytest.mark.parametrize(
    ("feeds", "complaint"),
    [
        ({"open-meteo": {}}, "feeds: unknown key 'open-meteo'; the nearest valid one is 'open_meteo'"),
        ({"aeronet": {}}, "feeds.aeronet.site: is missing"),
        ({"pandora": {"site": "../x"}}, "feeds.pandora.site: '../x' is no valid name"),
        ({"temis": {"site": "x"}}, "feeds.temis: unknown key 'site'"),
        ({"temis": {"every_min": 0}}, "every_min: should be greater than 0"),
        ({"temis": {"url": "file:///x"}}, "url: should begin with https://"),
        ({"temis": {"url": f"http://{HOST}/?key=secret"}}, "url: should end before any"),
        ({"temis": True}, "feeds.temis: should be a valid dictionary"),
    ],
)
def test_a_wrong_setting_is_named(feeds, complaint):
    with pytest.raises(ConfigError, match=complaint):
        config_from(sky.config({"feeds": feeds}))
