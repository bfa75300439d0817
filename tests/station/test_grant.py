"""`broker.sh grant`, against real Mosquitto with the shipped configuration."""

import aiomqtt
import pytest

from tests.support.shipped_broker import ShippedMosquitto, next_payload

FILTER, TOPIC = "cs/v1/data/cr1000x/24833/#", "cs/v1/data/cr1000x/24833/Sun/cj"
OWN = "aodstream/simulated/photometer"
SESSION = {"identifier": "daemon", "clean_session": False}


@pytest.fixture
def broker(tmp_path):
    with ShippedMosquitto(tmp_path / "root") as server:
        yield server


@pytest.fixture(scope="module")
def staged(tmp_path_factory):
    """Its files, for the tests that change none of them."""
    return ShippedMosquitto(tmp_path_factory.mktemp("root"))


async def test_a_grant_lets_that_station_alone_write_the_topic(broker):
    async with broker.client("aodstream") as daemon:
        await daemon.subscribe("#", 1)
        broker.publish("simulated", [(TOPIC, "before")])
        broker.grant("simulated", FILTER, "my weather/+/loop")
        for user in ("other", "aodstream"):
            broker.publish(user, [(TOPIC, "forged")])
        broker.publish("simulated", [("cs/v1/data/cr6/1/Sun/cj", "beside"), (TOPIC, "1"), ("my weather/a/loop", "2")])
        assert [await next_payload(daemon), await next_payload(daemon)] == [b"1", b"2"]


@pytest.mark.parametrize(("right", "first"), [("as granted", b"while away"), ("in a user section", b"later")])
async def test_granted_messages_wait_for_the_daemon_through_a_restart_and_a_reload(broker, right, first):
    broker.grant("simulated", FILTER)
    if right == "in a user section":  # which shows why the grant is a pattern
        broker.acl.write_text(broker.acl.read_text().replace("pattern read cs", "user aodstream\ntopic read cs"))
    async with broker.client("aodstream", **SESSION) as daemon:
        await daemon.subscribe(FILTER, 1)
    broker.stop()
    broker.start()
    broker.grant("other", "weather/loop")
    broker.publish("simulated", [(TOPIC, "while away")])
    async with broker.client("aodstream", **SESSION) as daemon:
        broker.publish("simulated", [(TOPIC, "later")])
        assert await next_payload(daemon) == first


async def test_every_user_reads_a_granted_topic_unless_it_is_denied_as_the_manual_says(broker):
    broker.grant("simulated", FILTER, "weather/loop")
    broker.acl.write_text(f"{broker.acl.read_text()}user other\ntopic deny {FILTER}\n")
    broker.reload()
    async with broker.client("other") as other:
        await other.subscribe("#", 1)
        broker.publish("simulated", [(OWN, "private"), (TOPIC, "denied"), ("weather/loop", "open")])
        assert await next_payload(other) == b"open"


@pytest.mark.parametrize("version", [aiomqtt.ProtocolVersion.V311, aiomqtt.ProtocolVersion.V5])
async def test_a_campbell_logger_stays_connected_with_a_grant_of_its_data_alone(broker, version):
    broker.grant("simulated", FILTER)
    will = aiomqtt.Will("cs/v1/state/cr1000x/24833/", "offline", 1)
    async with broker.client("aodstream") as daemon, broker.client("simulated", will=will, protocol=version) as logger:
        await daemon.subscribe("#", 1)
        assert not (await logger.subscribe("cs/v1/cc/cr1000x/24833/#", 1))[0].is_failure
        for topic in ("cs/v1/state/cr1000x/24833/", "cs/v1/metadata/cr1000x/24833/Sun", TOPIC):
            await logger.publish(topic, topic, 1)
        assert await next_payload(daemon) == TOPIC.encode()


def test_a_second_grant_changes_nothing_and_a_shared_topic_is_warned_of(tmp_path):
    broker = ShippedMosquitto(tmp_path)
    broker.acl.write_text(broker.acl.read_text().rstrip())  # as some editors leave it
    broker.grant("simulated", FILTER, FILTER, "-n", r"back\nslash", "aodstream/simulated/logger/table")
    granted = broker.acl.read_text()
    assert {"pattern read %u/+/+", r"topic write back\nslash"} <= set(granted.splitlines())
    assert granted.count(FILTER) == 2
    assert broker.script("grant", "simulated", "-n", r"back\nslash", FILTER).stderr == ""
    assert broker.acl.read_text() == granted
    assert f"simulated may write {FILTER}" in broker.script("grant", "other", TOPIC).stderr
    assert f"user other\ntopic write {TOPIC}\n" in broker.acl.read_text()


@pytest.mark.parametrize(
    ("topic", "reason"),
    [
        *[(topic, "first level") for topic in ("#", "+/#", "+/other/photometer", "/#")],
        *[(f"aodstream/{rest}", "own topics") for rest in ("#", "+/x", "other/x", "other/x/y", "simulated/#")],
        *[(topic, "control character") for topic in ("a\ntopic readwrite b", "a\r", "a\tb", " a", "a ", "")],
        *[(topic, "whole level") for topic in ("a/#/b", "a#", "a/b+", "a/+b", "a/++")],
        ("%u/#", "meaning of its own"),
        ("$SYS/#", "broker's own"),
        pytest.param("a" * 1001, "1000 characters", id="long"),
    ],
)
def test_a_bad_topic_is_refused_with_its_reason_and_nothing_is_granted(staged, topic, reason):
    before, done = staged.acl.read_text(), staged.script("grant", "simulated", "good/topic", topic)
    assert (done.returncode, staged.acl.read_text()) == (1, before)
    assert reason in done.stderr


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        (("nobody", "a"), "add nobody"),
        (("aodstream", "a"), "daemon's user"),
        (("simulated\nuser other", "a"), "station's name"),
        (("simulated",), "in quotes"),
    ],
)
def test_a_grant_needs_a_stations_user_and_a_topic(staged, arguments, reason):
    before, done = staged.acl.read_text(), staged.script("grant", *arguments)
    assert (done.returncode, staged.acl.read_text()) == (1, before)
    assert reason in done.stderr


def test_the_stations_topics_are_guarded_under_another_prefix_too(tmp_path):
    broker = ShippedMosquitto(tmp_path)
    broker.acl.write_text(broker.acl.read_text().replace("write aodstream/", "write site/sun/"))
    assert "own topics" in broker.script("grant", "simulated", "site/#").stderr
    broker.grant("simulated", "site/weather/#")
