"""The encoder and the reply policy, against real InfluxDB; the v2 transport through a front."""

import itertools
import json
import math
import re

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from aodstream.config.services import Influx
from aodstream.config.settings import load_config
from aodstream.model.errors import ServiceError
from aodstream.operations.reprocess import reprocess
from aodstream.services.influx import InfluxError, InfluxWriter
from aodstream.services.lines import point, result_lines
from tests.support import sky
from tests.support.front import Front
from tests.support.run import run
from tests.support.servers import wait_until

LINES = [f"m v={number}.5 {number}" for number in range(40)]


@pytest.fixture(params=["v1", "v2"])
async def wired(request, influx, database):
    with Front(influx) as front:
        front.token = "hunter2"
        writer = InfluxWriter(Influx(url=front.url, api=request.param, bucket=database, token="hunter2"))
        yield front, writer
        await writer.close()
        assert {path for path, _ in front.writes} == {{"v1": "/write", "v2": "/api/v2/write"}[request.param]}


async def test_only_the_lines_at_fault_are_set_aside(wired, influx, database):
    bad = ["m v=oops 100", 'm v="a string where floats are" 101']
    await wired[1].write(LINES[:1])
    refused = await wired[1].write([*LINES[:7], bad[0], *LINES[7:], bad[1]])
    assert [line for _, line in refused] == bad
    assert influx.count(database, "v", "m") == 40


async def test_too_large_is_split(wired, influx, database):
    wired[0].largest = 100
    assert await wired[1].write(LINES) == []
    assert influx.count(database, "v", "m") == 40


@pytest.mark.parametrize(
    ("replies", "misconfigured", "wait_s"),
    [
        ([500], False, 0),
        ([(429, {"Retry-After": 7})], False, 7),
        ([403], True, 0),
        ([404], True, 0),
        ([400, 400], True, 0),
    ],
)
async def test_what_is_not_the_lines_fault_keeps_them(wired, replies, misconfigured, wait_s):
    wired[0].replies.extend(replies)
    with pytest.raises(InfluxError, match=str(replies[0])[-3:] if wait_s == 0 else "429") as failure:
        await wired[1].write(LINES)
    assert (failure.value.misconfigured, failure.value.wait_s) == (misconfigured, wait_s)


def beyond_retention(lines):
    """InfluxDB 2.7.12's answer, for a bucket that keeps nothing before time 2000."""
    old = [line for line in lines if line[-1].isdigit() and int(line.split()[-1]) < 2000]
    bound = "dropped because it violates a Retention Policy Lower Bound at 2025-05-20T19:06:17.612973Z"
    point = "aod,channel=500,instrument=one,station=here at 1970-01-01T00:00:01Z"
    message = (
        f"partial write: dropped {len(old)} points outside retention policy of duration 24h0m0s - oldest point "
        f"{point} {bound}, newest point {point} {bound} dropped={len(old)} for database: 1"
    )
    return (422, json.dumps({"code": "unprocessable entity", "message": message})) if old else (204, "")


@pytest.mark.parametrize(("count", "requests"), [(2000, 2), (3001, 26)])
async def test_lines_beyond_retention_cost_few_requests(wired, count, requests):
    front, writer = wired
    front.judge = beyond_retention
    lines = [f"m v=1 {number}" for number in range(count)]
    assert [line for _, line in await writer.write(lines)] == lines[:2000]
    assert len(front.writes) <= requests


async def test_a_field_of_the_wrong_type_in_every_other_line_costs_few_requests(wired, influx, database):
    front, writer = wired
    await writer.write(['a v="text" 0'])
    refused = await writer.write([f"{name} v=1.5 {number}" for number in range(1, 501) for name in "ab"])
    assert (len(refused), influx.count(database, "v", "b")) == (500, 500)
    assert len(front.writes) < 10


async def test_the_lines_that_cloud_rejects_under_201_are_found(wired):
    front, writer = wired
    partly = 201, '{"code": "invalid", "message": "partial write has occurred, errors encountered on line(s)"}'
    front.judge = lambda lines: partly if LINES[7] in lines else (204, "")
    assert [line for _, line in await writer.write(LINES)] == [LINES[7]]


async def test_a_token_that_the_server_echoes_is_not_repeated(wired):
    wired[0].token = "another"
    with pytest.raises(InfluxError, match=r"401: .*bad token Token …"):
        await wired[1].write(LINES)


async def test_a_first_null_does_not_fix_a_fields_type_and_a_revision_makes_no_second_point(influx, database):
    messages = sky.observations(range(3))
    writer = InfluxWriter(Influx(url=influx.url, api="v1", bucket=database))
    empty = [(station, source, body | {"signals": {"500": None}}) for station, source, body in messages]
    for version in (empty, messages):
        assert await writer.write(result_lines(run(sky.config(), version).results())) == []
    await writer.close()
    rows = influx.query(database, "SELECT aod, valid, flags FROM aod WHERE channel = '500'")
    assert [(round(row["aod"], 3), row["valid"], row["flags"]) for row in rows] == [(0.1, True, "")] * 3


TEXT = st.text(max_size=12) | st.text("\\ ,=\"\n'#", max_size=6)
STAMPS = itertools.count(1)


@settings(max_examples=80, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
@given(tag=TEXT, text=TEXT, number=st.floats(), count=st.integers(-(2**63), 2**63 - 1))
async def test_any_point_comes_back_as_it_went(influx, database, tag, text, number, count):
    stamp, writer = next(STAMPS), InfluxWriter(Influx(url=influx.url, api="v1", bucket=database))
    assert await writer.write([point("m", {"t": tag}, {"text": text, "number": number, "n": count}, stamp)]) == []
    await writer.close()
    (row,) = influx.query(database, f"SELECT t, text, number, n FROM m WHERE time = {stamp}s")
    plain = re.compile(r"[\x00-\x1f\x7f]")
    assert row["t"] == (plain.sub(" ", tag).replace("\\", "/") or "-")
    assert (row["text"], row["n"]) == (plain.sub(" ", text), count)
    assert float(row["number"]) == number if math.isfinite(number) else row["number"] is None
    assert influx.query(database, "SHOW MEASUREMENTS") == [{"name": "m"}]


def test_lines_that_influxdb_refuses_raise_delivery_and_fail_reprocess(daemon_for, broker, influx, database):
    noon_ms = int(sky.NOON * 1000)
    assert Front(influx).answer(f"/write?db={database}&precision=ms", {}, b'aod aod="text" %d' % noon_ms)[0] == 204
    daemon = daemon_for(sky.config() | {"influxdb": {"url": influx.url, "api": "v1", "bucket": database}}).start()
    broker.publish([(f"aodstream/{station}/{source}", body) for station, source, body in sky.observations(range(4))])
    daemon.wait_idle(4)
    firing = wait_until(lambda: [each for each in daemon.api("alerts")["firing"] if each["kind"] == "delivery"])
    assert "field type conflict" in firing[0]["evidence"]["seen"]
    for _ in ("through the daemon", "alone"):
        with pytest.raises(ServiceError, match=r"InfluxDB refused 20 lines.*field type conflict"):
            reprocess(load_config(daemon.path), {"one": (0, 1e11)}, lambda *_: None)
        daemon.stop()
