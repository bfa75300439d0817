"""The encoder and the reply policy, against real InfluxDB; the v2 transport through a front."""

import itertools
import math
import re

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from aodstream.config.services import Influx
from aodstream.services.influx import InfluxError, InfluxWriter
from aodstream.services.lines import point, result_lines
from tests.support import sky
from tests.support.front import Front
from tests.support.run import run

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
