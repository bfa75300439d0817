"""`check` on loggers' topics, against real Mosquitto with the shipped configuration."""

import shlex

import pytest

from aodstream.config.settings import config_from
from aodstream.operations.check import findings
from aodstream.services import mqtt_probe
from tests.support import sky
from tests.support.shipped_broker import ShippedMosquitto, next_payload

FILTERS = ["cs/v1/data/cr1000x/24833/#", "tele/+/SENSOR", "it's hot/pressure"]


@pytest.fixture
def broker(tmp_path, monkeypatch):
    monkeypatch.setattr(mqtt_probe, "RETURN_S", 0.5)
    with ShippedMosquitto(tmp_path / "root", ["here", "there"]) as server:
        monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(server.credentials))
        yield server


def configured(broker, topics, **more):
    table = sky.config() | {"state_dir": broker.folder / "state", "mqtt": broker.settings()} | more
    next(iter(table["instruments"].values()))["topic"] = topics
    return table


async def checked(table, subject="topic"):
    found = [each async for each in findings(config_from(table), offline=False, notify=False)]
    return [(level, text) for level, text in found if text.startswith(subject)]


async def test_the_printed_commands_mend_each_topic_and_its_other_subscribers_get_no_test_message(broker):
    table = configured(broker, FILTERS)
    async with broker.client("there") as home:
        await home.subscribe([(topic, 1) for topic in FILTERS[1:]])
        found = await checked(table)
        assert [level for level, _ in found] == ["FAIL"] * 3
        for _, text in found:
            broker.grant(*shlex.split(text.partition("sudo deploy/broker.sh grant ")[2]))
        assert [level for level, _ in await checked(table, ("topic", "names"))] == ["ok"] * 4
        broker.publish("here", [(FILTERS[2], "1012")])
        assert await next_payload(home) == b"1012"


async def test_a_right_to_the_real_topic_alone_is_tested_there_openly_and_nothing_is_retained(broker):
    broker.acl.write_text(f"{broker.acl.read_text()}pattern read a/b\nuser here\ntopic write a/b\n")
    broker.reload()
    [(level, text)] = await checked(configured(broker, "a/b"))
    assert (level, "other subscribers got it too" in text) == ("ok", True)
    async with broker.client("there") as home:
        await home.subscribe("a/b", 1)
        broker.publish("here", [("a/b", "1012")])
        assert await next_payload(home) == b"1012"


@pytest.mark.parametrize(
    ("rights", "seen"),
    [("user here\ntopic write a/#", "does not deliver"), ("pattern readwrite a/+", "refuses")],
    ids=["unreadable", "only below"],
)
async def test_half_a_grant_fails(broker, rights, seen):
    broker.acl.write_text(f"{broker.acl.read_text()}{rights}\n")
    broker.reload()
    [(level, text)] = await checked(configured(broker, "a"))
    assert (level, seen in text) == ("FAIL", True)


async def test_without_the_stations_password_it_is_untested_until_publish_gives_it(broker, monkeypatch, tmp_path):
    broker.grant("here", "a/b")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    found = await checked(configured(broker, "a/b"), ("topic", "names"))
    assert [(level, "untested" in text) for level, text in found] == [("note", True)] * 2
    assert (await checked(configured(broker, "a/b", publish=broker.login("here"))))[0][0] == "ok"


async def test_a_topic_that_feeds_two_stations_need_only_pass_from_one(broker):
    table = configured(broker, "a/b")
    inputs = [{"topic": topic, "time": "received", "pressure_hpa": "p"} for topic in ("a/b", "c")]
    table["stations"]["there"] = {"latitude": 1, "longitude": 1, "inputs": inputs}
    broker.grant("there", "a/b")
    found = [(level, text.partition(":")[0]) for level, text in await checked(table)]
    assert found == [("ok", "topic a/b of there"), ("FAIL", "topic c of there")]


async def test_the_daemons_own_test_keeps_off_loggers_topics_and_check_leaves_its_session_alone(broker):
    broker.grant("here", "a/#")
    table = configured(broker, "a/#", publish=broker.login("here"))
    table["mqtt"]["client_id"] = "daemon"
    async with broker.client("aodstream", identifier="daemon", clean_session=False) as daemon:
        await daemon.subscribe("a/#", 1)
        assert (await mqtt_probe.reading(config_from(table))).delivered
        broker.publish("here", [("a/b", "first")])
        assert await next_payload(daemon) == b"first"
        await checked(table)
        assert (await next_payload(daemon)).startswith(mqtt_probe.PAYLOAD_START)
