"""The ways in which a real Mosquitto stops messages reaching the daemon or leaving the publisher. None is silent."""

import asyncio
from contextlib import asynccontextmanager

import pytest

from aodstream.config.settings import config_from
from aodstream.daemon import receiver
from aodstream.daemon.disk import DiskWatch
from aodstream.daemon.service_faults import ServiceFaults
from aodstream.daemon.setup import Setup
from aodstream.feeds import publisher
from aodstream.model.errors import ServiceError
from aodstream.operations.check import findings
from aodstream.services import mqtt_probe
from aodstream.services.clock import Clock
from aodstream.store.database import Database
from aodstream.store.relay import Relay
from tests.support import sky
from tests.support.data import ROOT
from tests.support.servers import HOST, Mosquitto, until

SHIPPED_ACL = (ROOT / "deploy/mosquitto/acl").read_text()
WRITE_ONLY_ACL = "pattern write aodstream/%u/+\n"
HERE, THERE = "aodstream/here/one", "aodstream/there/two"


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr(receiver, "SHORTEST_QUIET_S", 0.1)
    monkeypatch.setattr(mqtt_probe, "RETURN_S", 0.5)
    monkeypatch.setattr(publisher, "RETRY_S", 0.1)


def configured(broker, publish=None, **mqtt):
    table = sky.config() | {
        "state_dir": broker.folder / "state",
        "mqtt": {"host": HOST, "port": broker.port, "username": "aodstream"} | mqtt,
        "alerts": {"delivery_after_s": 0},
    }
    table["stations"] = {"there": {"latitude": 1, "longitude": 1}} | table["stations"]
    return config_from(table | ({"publish": {"username": publish}} if publish else {}))


@asynccontextmanager
async def receiving(config, client_id="daemon"):
    setup, faults = Setup.of(config), ServiceFaults(Clock())
    with Database(config.state_dir, "own") as db:
        running = receiver.Receiver(db, lambda: setup, faults, DiskWatch(faults), lambda: None)
        task = asyncio.create_task(running.run(client_id))
        try:
            await until(lambda: running.listening_since)
            yield running
        finally:
            task.cancel()
            await asyncio.wait([task])


def causes(running):
    return {fault.cause for fault in running.faults.alarming()}


async def test_a_forgotten_session_is_a_fault_but_neither_a_first_one_nor_a_restart_is(broker):
    async with receiving(configured(broker)) as running:
        assert causes(running) == set()
        for _ in range(receiver.DROPS_OF_A_RIVAL):
            broker.stop()
            await until(lambda: "refused" in running.faults.current().get("broker", ""))
            broker.start()
            await until(lambda: running.listening_since)
        assert causes(running) == set()
    broker.forget_sessions()
    async with receiving(configured(broker)) as running:
        assert causes(running) == {"session"}
        assert "may not have arrived" in running.faults.current()["session"]
    async with receiving(configured(broker), "a-new-id") as running:
        assert causes(running) == set()


async def test_a_backup_that_is_started_beside_the_daemon_is_a_fault_of_both(broker, tmp_path, monkeypatch):
    monkeypatch.setattr(receiver, "STEADY_S", 1.5)
    config = configured(broker)
    async with receiving(config) as first:
        first.db.backup(tmp_path / "backup")
        async with receiving(config.model_copy(update={"state_dir": tmp_path / "backup"})) as second:
            await until(lambda: "client_id" in causes(first) & causes(second))
        await until(lambda: not causes(first))


async def test_a_user_who_may_read_nothing_is_a_fault_until_the_acl_is_mended(tmp_path):
    with Mosquitto(tmp_path, WRITE_ONLY_ACL) as broker:
        async with receiving(configured(broker)) as running:
            await until(lambda: causes(running) == {"unreadable"})
            (tmp_path / "acl").write_text(SHIPPED_ACL)
            broker.reload()
            await until(lambda: not causes(running))
            assert running.db.get("received", 0) == 0  # test messages are no data


@pytest.mark.parametrize(
    ("acl", "publish", "expected"),
    [
        (SHIPPED_ACL, None, ["ok"]),
        (SHIPPED_ACL, "here", ["ok", "ok"]),
        (SHIPPED_ACL, "elsewhere", ["ok", "FAIL"]),
        (WRITE_ONLY_ACL, None, ["FAIL"]),
        ("user here\ntopic write aodstream/here/+\n", "here", ["FAIL", "ok"]),
        ("user aodstream\ntopic read aodstream/#\n", None, ["note"]),
    ],
    ids=["shipped", "publisher", "wrong publisher", "write only", "no right at all", "cannot be tested"],
)
async def test_check_tries_what_each_user_may_do(tmp_path, acl, publish, expected):
    with Mosquitto(tmp_path, acl) as broker:
        found = [each async for each in findings(configured(broker, publish), offline=False, notify=False)]
    assert [level for level, text in found if text.startswith(("broker", "publish"))] == expected, found


@pytest.fixture
def relay():
    with Relay(None) as queue:
        yield queue


def fill(relay, topics):
    relay.add((number, topic, b"%d" % number) for number, topic in enumerate(topics))


async def test_a_single_run_fails_if_nobody_is_subscribed(broker, relay):
    fill(relay, [HERE] * 119)
    with pytest.raises(ServiceError, match=r"no subscriber .* 119 messages were not published"):
        await publisher.Publisher(configured(broker).mqtt, relay).once()


async def test_what_the_broker_refuses_is_kept_and_holds_up_nothing_else(tmp_path, relay):
    relay.add([(-1, HERE, bytes(2000))])
    fill(relay, [THERE] * 300 + [HERE] * 300)
    with Mosquitto(tmp_path, SHIPPED_ACL, "max_packet_size 1000\n") as broker:
        config = configured(broker, "here")
        async with receiving(config) as running:
            with pytest.raises(ServiceError, match=r"refused aodstream/there.* 2000 bytes .* 301 messages were"):
                await publisher.Publisher(config.publisher_mqtt, relay).once()
            await until(lambda: running.db.get("received") == 300)

            sending = asyncio.create_task(publisher.Publisher(config.publisher_mqtt, relay).forever())
            await asyncio.sleep(0.2)
            (tmp_path / "acl").write_text(f"{SHIPPED_ACL}pattern write {THERE}\n")
            broker.reload()
            await until(lambda: running.db.get("received") == 600 and relay.count() == 1)
            sending.cancel()


PUBLISH, PUBACK = 3, 4


@asynccontextmanager
async def strict_front(broker, limit):
    """Ends a connection with more than `limit` unacknowledged messages, as HiveMQ does. Yields its port."""

    async def serve(from_client, to_client):
        from_broker, to_broker = await asyncio.open_connection(HOST, broker.port)
        in_flight = 0

        async def forward(reader, writer):
            nonlocal in_flight
            while True:
                header = await reader.readexactly(2)  # every packet here is under 128 bytes long
                in_flight += {PUBLISH: 1, PUBACK: -1}.get(header[0] >> 4, 0)
                if in_flight > limit:
                    return
                writer.write(header + await reader.readexactly(header[1]))

        tasks = [asyncio.create_task(forward(*ends)) for ends in ((from_client, to_broker), (from_broker, to_client))]
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        to_client.close()
        to_broker.close()
        await asyncio.gather(*tasks, return_exceptions=True)

    async with await asyncio.start_server(serve, HOST, 0) as server:
        yield server.sockets[0].getsockname()[1]


async def test_publish_keeps_to_receive_maximum_and_gives_up_on_a_broker_that_keeps_hanging_up(
    tmp_path, relay, monkeypatch
):
    monkeypatch.setattr(receiver, "SHORTEST_QUIET_S", 60)  # so that only the publisher connects
    fill(relay, [HERE] * 100)
    with Mosquitto(tmp_path, settings="max_inflight_messages 10\n") as broker:
        async with receiving(configured(broker)) as running:
            async with strict_front(broker, 0) as port:
                with pytest.raises(ServiceError, match=r"hangs up at every .* 100 messages were not published"):
                    await asyncio.wait_for(publisher.Publisher(configured(broker, port=port).mqtt, relay).once(), 20)
            connections = broker.log.read_text().count("New client")
            async with strict_front(broker, 10) as port:
                await publisher.Publisher(configured(broker, port=port).mqtt, relay).once()
            assert broker.log.read_text().count("New client") == connections + 1
            await until(lambda: running.db.get("received") == 100)
