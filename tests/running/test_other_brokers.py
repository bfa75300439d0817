"""`check` and `publish` on brokers that lack MQTT 5, and cannot carry a '.' in a topic."""

import asyncio

import aiomqtt
import pytest
from structlog.testing import capture_logs

from aodstream.config.services import Mqtt
from aodstream.config.settings import config_from
from aodstream.feeds import hang_ups, publisher
from aodstream.model.errors import ServiceError
from aodstream.operations.check import findings
from aodstream.services import mqtt, mqtt_probe
from aodstream.store.relay import Relay
from tests.support import sky
from tests.support.old_broker import old_broker
from tests.support.servers import HOST, Mosquitto, until

GOOD, DOTTED = "aodstream/here/one", "aodstream/here/no.2"


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr(mqtt_probe, "RETURN_S", 0.5)
    monkeypatch.setattr(publisher, "RETRY_S", 0.1)


@pytest.fixture
def relay():
    with Relay(None) as queue:
        yield queue


async def checked(front, folder, **more):
    table = sky.config() | {"state_dir": folder, "mqtt": {"host": HOST, "port": front.port}}
    instrument = next(iter(table["instruments"].values()))
    table["stations"]["st.john"] = {"latitude": 1, "longitude": 1}
    table["instruments"] = {"one": instrument | {"topic": ["a.b/sun", "ab/sun"]}, "no.2": instrument}
    found = [each async for each in findings(config_from(table | more), offline=False, notify=False)]
    return {text.partition(":")[0]: (level, text) for level, text in found}


@pytest.mark.parametrize(("kind", "seen"), [("rabbitmq", "under another topic"), ("nats", "hangs up")])
async def test_check_names_each_dot_that_loses_messages(broker, tmp_path, kind, seen):
    async with old_broker(broker, kind) as front, asyncio.timeout(mqtt.TIMEOUT_S):  # no connection waits that out
        found = await checked(front, tmp_path)
    failed = {subject: text for subject, (level, text) in found.items() if level == "FAIL"}
    assert failed.keys() == {"station st.john", "instrument no.2", "topic a.b/sun of here"}
    assert all(seen in text and "cause is the '.'" in text for text in failed.values()), failed
    assert found["topic ab/sun of here"][0] == "ok"
    assert "names" not in found


async def test_check_passes_a_dot_that_the_broker_carries(broker, tmp_path):
    async with old_broker(broker, "nats") as front:
        front.strict = False
        found = await checked(front, tmp_path)
    assert found["names"] == ("ok", "names: a test message arrived for here, st.john, and for each instrument there")
    assert found["topic a.b/sun of here"][0] == "ok"


async def test_check_is_not_fooled_by_the_acknowledgement_of_a_dropped_message(tmp_path):
    with Mosquitto(tmp_path, "topic read #\npattern read #\n") as broker:
        async with old_broker(broker, "nats") as front:
            front.strict = False
            found = await checked(front, tmp_path, publish={"username": "here"})
    assert found["station here"][0] == found["topic ab/sun of here"][0] == "FAIL"
    assert "acknowledges it and does not deliver it" in found["station here"][1]
    assert found["names"][0] == "note"
    assert "untested for st.john" in found["names"][1]


def fill(relay):
    """The dotted topic has 30 messages, each shorter than the last, among the first of 300 others."""
    relay.add((5 * number, DOTTED, bytes(100 - number)) for number in range(30))
    relay.add((number, GOOD, b"%d" % number) for number in range(300))


async def test_a_topic_at_which_the_broker_hangs_up_is_named_and_kept_and_holds_up_no_other(broker, relay):
    fill(relay)
    async with old_broker(broker, "nats") as front, aiomqtt.Client(HOST, broker.port) as daemon, asyncio.timeout(20):
        await daemon.subscribe(GOOD, 1)
        with pytest.raises(ServiceError, match=rf"every message to {DOTTED}, likely for the '\.'.* 30 messages were"):
            await publisher.Publisher(Mqtt(host=HOST, port=front.port), relay).once()
        assert front.connections <= 10
        received = set()
        while len(received) < 300:
            received.add((await anext(daemon.messages)).payload)
    assert [row.topic for row in relay.oldest(100)] == [DOTTED] * 30


def test_a_message_is_held_only_when_a_connection_has_ended_with_no_other_under_way(relay):
    relay.add([(0, GOOD, b"first"), (1, DOTTED, b"second")])
    first, second = relay.oldest(2)
    watch = hang_ups.HangUps(relay)
    for _ in range(2):
        watch.ended_at([first, second])
    assert (watch.held_from, watch.reasons()) == ({}, [])
    watch.ended_at([first])
    assert watch.held_from == {GOOD: len(b"first")}


async def test_a_follower_says_so_once_and_sends_the_kept_messages_when_the_broker_takes_them(
    broker, relay, monkeypatch
):
    monkeypatch.setattr(hang_ups, "RETRY_S", 0.1)
    fill(relay)
    with capture_logs() as logs:
        async with old_broker(broker, "nats") as front:
            sending = asyncio.create_task(publisher.Publisher(Mqtt(host=HOST, port=front.port), relay).forever())
            await until(lambda: relay.count() == 30 and front.connections > 16, 10)
            relay.add([(1000, GOOD, b"later")])
            await until(lambda: relay.count() == 30, 10)
            front.strict = False
            await until(lambda: relay.count() == 0, 10)
            sending.cancel()
    assert [DOTTED in each["error"] for each in logs if "error" in each] == [True]


async def test_publish_keeps_what_the_broker_would_deliver_under_another_topic(broker, relay):
    fill(relay)
    async with old_broker(broker, "rabbitmq") as front:
        with pytest.raises(ServiceError, match=rf"misdeliver {DOTTED}, for the '\.'.* 30 messages were"):
            await publisher.Publisher(Mqtt(host=HOST, port=front.port), relay).once()
    assert [row.topic for row in relay.oldest(100)] == [DOTTED] * 30


async def test_a_publisher_that_may_not_read_warns_once_of_a_dotted_topic(tmp_path, relay):
    fill(relay)
    relay.add([(1000, DOTTED, b"in a later group")])
    with Mosquitto(tmp_path, "topic write #\n") as broker, capture_logs() as logs:
        async with old_broker(broker, "rabbitmq") as front:
            await publisher.Publisher(Mqtt(host=HOST, port=front.port), relay).once()
    assert [DOTTED in each["event"] for each in logs if "may be lost" in each["event"]] == [True]
