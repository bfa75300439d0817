"""The shipped Mosquitto configuration, as deploy/broker.sh lays it down, with only paths and ports rewritten."""

import json
import signal
import subprocess
from contextlib import suppress

import aiomqtt
import pytest

from aodstream.cli.demo_run import STATION_WEEK
from aodstream.model import limits
from tests.support.servers import HOST, wait_until
from tests.support.shipped_broker import DEPLOY, ShippedMosquitto, next_payload


@pytest.fixture
def broker(tmp_path):
    with ShippedMosquitto(tmp_path / "root", afresh=True) as server:
        yield server


@pytest.mark.parametrize("login", [{}, {"username": "simulated", "password": "wrong"}], ids=["anonymous", "wrong"])
async def test_both_listeners_refuse_a_client_without_the_password(broker, login):
    tls = {"tls_params": aiomqtt.TLSParameters(ca_certs=str(broker.certificate))}
    for port, options in ((broker.port, {}), (broker.tls_port, tls)):
        with pytest.raises(aiomqtt.MqttError, match="Not authorized"):
            async with aiomqtt.Client(HOST, port, timeout=30, **login, **options):
                pass


async def test_a_station_writes_only_to_its_own_topics_and_the_daemon_only_reads(broker):
    async with broker.client("aodstream") as daemon, broker.client("simulated") as station:
        await daemon.subscribe("#", 1)
        await daemon.publish("aodstream/simulated/photometer", "forged", 1)
        for topic in ("aodstream/other/photometer", "aodstream/simulated/too/deep", "elsewhere"):
            await station.publish(topic, "forged", 1)
        await station.publish("aodstream/simulated/photometer", "own", 1)
        assert await next_payload(daemon) == b"own"


async def test_a_station_cannot_read_another(broker):
    async with broker.client("other") as other, broker.client("simulated") as station:
        await other.subscribe("aodstream/#", 1)
        await station.publish("aodstream/simulated/photometer", "private", 1)
        await other.unsubscribe("aodstream/#")  # the reply would come after the message
        assert len(other.messages) == 0


async def test_the_packet_limit_lies_somewhat_above_the_message_limit(broker):
    topic = "aodstream/simulated/photometer"
    async with broker.client("aodstream") as daemon:
        await daemon.subscribe(topic, 1)
        with suppress(aiomqtt.MqttError):
            async with broker.client("simulated") as station:
                await station.publish(topic, bytes(3 * limits.MESSAGE_BYTES), 1, timeout=1)
        async with broker.client("simulated") as station:
            await station.publish(topic, bytes(limits.MESSAGE_BYTES + 1), 1)
        assert len(await next_payload(daemon)) == limits.MESSAGE_BYTES + 1


async def test_messages_wait_for_the_daemon_through_a_restart_of_the_broker(broker):
    session = {"identifier": "daemon", "clean_session": False}
    async with broker.client("aodstream", **session) as daemon:
        await daemon.subscribe("aodstream/+/+", 1)

    async def send(numbers):
        async with broker.client("simulated") as station:
            for number in numbers:
                await station.publish("aodstream/simulated/photometer", number, qos=number % 2)

    await send(range(2400))  # more than a queue of the default length and the messages in flight
    broker.stop()
    broker.start()
    await send(range(2400, 2410))
    async with broker.client("aodstream", **session) as daemon:
        async with broker.client("simulated") as station:
            await station.publish("aodstream/simulated/photometer", "end", 1)
        received = []
        while (payload := await next_payload(daemon)) != b"end":
            received.append(int(payload))
    assert received == list(range(2410))


RELEASED_ACL = "pattern write aodstream/%u/+\nuser aodstream\ntopic read aodstream/+/+\n"


@pytest.mark.parametrize("acl", ["shipped", "released, then upgraded"])
async def test_messages_wait_for_the_daemon_through_a_restart_and_a_reload(broker, acl):
    if acl != "shipped":
        (broker.folder / "etc/mosquitto/aodstream/acl").write_text(RELEASED_ACL)
    session = {"identifier": "daemon", "clean_session": False}
    async with broker.client("aodstream", **session) as daemon:
        await daemon.subscribe("aodstream/+/+", 1)
    broker.stop()
    broker.start()
    assert broker.script("upgrade").returncode == 0
    broker.reload()
    async with broker.client("simulated") as station:
        await station.publish("aodstream/simulated/photometer", "while away", 1)
        async with broker.client("aodstream", **session) as daemon:
            await station.publish("aodstream/simulated/photometer", "later", 1)
            assert await next_payload(daemon) == b"while away"


def test_a_publisher_feeds_the_daemon_over_tls_each_with_its_own_password(broker, daemon_for, tmp_path):
    env = {"CREDENTIALS_DIRECTORY": str(broker.credentials)}
    daemon = daemon_for(broker.over_tls("aodstream", "mqtt-password"), env).start()
    sent = STATION_WEEK.day(0)[:10]
    path = tmp_path / "messages.jsonl"
    path.write_text("".join(json.dumps(s.body | {"station": "simulated", "source": s.source}) + "\n" for s in sent))
    assert "Not authorized" in daemon.command("publish", path, ok=False).stderr  # as the daemon's user, who only reads
    daemon.table["publish"] = {"username": "simulated", "password": {"credential": "station-simulated"}}
    daemon.save()
    daemon.command("publish", path)
    wait_until(lambda: daemon.api("status")["daemon"]["received"] == len(sent))


def test_the_daemon_refuses_a_certificate_that_it_does_not_trust(broker, daemon_for, tmp_path):
    subprocess.run([DEPLOY / "mosquitto/certificate.sh", tmp_path / "other", "broker.example.org"], check=True)
    table = broker.over_tls("aodstream", "mqtt-password")
    table["mqtt"]["ca_file"] = tmp_path / "other/broker.crt"
    daemon = daemon_for(table, {"CREDENTIALS_DIRECTORY": str(broker.credentials)}).start(wait=False)
    wait_until(lambda: "CERTIFICATE_VERIFY_FAILED" in daemon.get("/healthz")[1], 60)
    assert daemon.get("/healthz")[0] != 200


async def test_a_station_can_be_added_to_the_running_broker_and_nothing_is_overwritten(broker):
    before = {path: path.read_bytes() for path in (broker.folder / "etc").rglob("*") if path.is_file()}
    assert broker.script("setup", "another.example.org").returncode == broker.script("add", "other").returncode == 0
    for name in ("aodstream", "a/b", "a:b", "+", "..", "a\nb", ""):
        assert broker.script("add", name).returncode != 0
    assert {path: path.read_bytes() for path in (broker.folder / "etc").rglob("*") if path.is_file()} == before

    assert broker.script("add", "new").returncode == 0
    assert (broker.credentials / "station-new").stat().st_mode & 0o077 == 0
    broker.process.send_signal(signal.SIGHUP)
    async with broker.client("aodstream") as daemon:
        await daemon.subscribe("aodstream/+/+", 1)
        async with broker.client("new") as station:
            await station.publish("aodstream/new/photometer", "hello", 1)
        assert await next_payload(daemon) == b"hello"
