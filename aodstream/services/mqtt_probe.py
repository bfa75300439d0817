"""Sends test messages, to find out what a broker really lets through.

Mosquitto grants every subscription and applies its access control list (ACL) on delivery, so a user who may read
nothing still seems subscribed. Under MQTT 3.1.1 a broker also acknowledges what it throws away. So only a message that
comes back proves anything.
"""

import asyncio
import secrets
from collections.abc import Sequence
from contextlib import suppress
from enum import Enum, auto
from typing import NamedTuple

from paho.mqtt.reasoncodes import ReasonCode

from aodstream.config.services import Mqtt
from aodstream.config.settings import Config
from aodstream.model.errors import ConfigError, ServiceError
from aodstream.services import mqtt

SOURCE = "~probe"  # no instrument can have this name
PAYLOAD_START = b"aodstream probe "  # marks a test message on any other topic
RETURN_S = 2  # assumed: how long a test message may take, once the broker has acknowledged it


class Fate(Enum):
    """What became of a test message."""

    DELIVERED = auto()
    RENAMED = auto()  # it arrived under another topic
    REFUSED = auto()  # the broker said that the writer may not send it
    HUNG_UP = auto()  # the broker ended the writer's connection
    WITHHELD = auto()  # the broker took it, and the reader did not get it
    VANISHED = auto()  # it did not arrive, and without MQTT 5 nothing tells whether the broker took it


class Reading(NamedTuple):
    """The topics on which a test message did, and did not, reach the daemon's user.

    Both lists are empty if the test could not be made.
    """

    delivered: list[str]
    withheld: list[str]

    def complaint(self, settings: Mqtt) -> str:
        """Say which topics the broker withholds from the daemon's user, and what to do about it."""
        topics = ", ".join(topic.replace(SOURCE, "+") for topic in self.withheld[:3])
        return f"the broker delivers nothing from {topics} to {user_of(settings)}: its ACL must allow reading them"


def user_of(settings: Mqtt) -> str:
    """Name the broker's user as messages do: "the user NAME", or "an anonymous client"."""
    return f"the user {settings.username}" if settings.username else "an anonymous client"


def is_probe(topic: str) -> bool:
    """Tell whether a topic is one of those that carry only test messages."""
    return topic.endswith(f"/{SOURCE}")


def station_topic(settings: Mqtt, station: str) -> str:
    """Return the topic of a station's test messages."""
    return f"{settings.topic_prefix}/{station}/{SOURCE}"


async def _send(writer: Mqtt, messages: Sequence[mqtt.Message]) -> dict[str, Fate]:
    """Send each message, and return by topic the fate that it has unless a reader then receives it.

    A broker may hang up at one message, or after refusing one. The next message is then sent alone, which shows whether
    it was the cause.
    """
    fates: dict[str, Fate] = {}
    alone = False
    while waiting := [message for message in messages if message[0] not in fates]:
        group, answers = waiting[:1] if alone else waiting, dict[int, ReasonCode]()
        try:
            async with mqtt.sender(writer) as sender:
                await sender.send(group, answers)
            alone = False
        except mqtt.ConnectionLostError:
            if alone:
                fates[group[0][0]] = Fate.HUNG_UP
            alone = not alone
        unseen = Fate.WITHHELD if sender.gives_reasons else Fate.VANISHED
        fates |= {group[number][0]: Fate.REFUSED if answer.is_failure else unseen for number, answer in answers.items()}
    return fates


async def writable(settings: Mqtt, stations: Sequence[str]) -> list[str] | None:
    """Return the stations to which this user may publish, or None if the broker does not say."""
    fates = await _send(settings, [(station_topic(settings, station), PAYLOAD_START) for station in stations])
    if Fate.VANISHED in fates.values():
        return None
    return [station for station in stations if fates[station_topic(settings, station)] is Fate.WITHHELD]


async def round_trip(reader: Mqtt, writer: Mqtt, topics: Sequence[str]) -> dict[str, Fate]:
    """Send a test message to each topic as `writer`, wait for it as `reader`, and return each topic's fate.

    The reader subscribes to these topics alone. With the daemon's filters it would take real messages from a
    publisher that is keeping them until the daemon has subscribed.
    """
    token = secrets.token_hex(8).encode()
    sent_to = {b"%s%s %d" % (PAYLOAD_START, token, number): topic for number, topic in enumerate(topics)}
    arrivals, arrived = dict[str, Fate](), asyncio.Event()

    def record_arrivals(messages: list[mqtt.Message]) -> None:
        for topic, payload in messages:
            if payload in sent_to:
                arrivals[sent_to[payload]] = Fate.DELIVERED if topic == sent_to[payload] else Fate.RENAMED
                arrived.set()

    connection = mqtt.Connection(reader)  # not under the daemon's client id, which would throw the daemon out
    inbox = mqtt.Inbox(connection, record_arrivals)
    async with connection.opened():
        refused = await connection.subscribe(topics, topics)
        receiving = asyncio.create_task(inbox.run())
        try:
            fates = await _send(writer, [(topic, payload) for payload, topic in sent_to.items()])
            expected = {topic for topic, fate in fates.items() if fate in (Fate.WITHHELD, Fate.VANISHED)} - {*refused}
            with suppress(TimeoutError):
                while expected - arrivals.keys():
                    await asyncio.wait_for(arrived.wait(), RETURN_S)
                    arrived.clear()
        finally:
            receiving.cancel()
    return fates | arrivals


async def reading(config: Config) -> Reading:
    """Test whether the daemon's user receives what is published for its stations.

    The test is sent as the publisher, if its password is at hand. Failing that, it goes to the daemon's own name, where
    the shipped ACL lets every user write. Nothing is sent to a logger's topic.
    """
    attempts = [(config.publisher_mqtt, list(config.stations))]
    if config.mqtt.username and config.mqtt.subscribe == "all" and not {*"/+#"} & {*config.mqtt.username}:
        attempts.append((config.mqtt, [config.mqtt.username]))
    for writer, stations in attempts:
        with suppress(ServiceError, ConfigError):
            topics = [station_topic(config.mqtt, station) for station in stations]
            fates = await round_trip(config.mqtt, writer, topics) if topics else {}
            delivered = sorted(topic for topic, fate in fates.items() if fate is Fate.DELIVERED)
            withheld = sorted(topic for topic, fate in fates.items() if fate is Fate.WITHHELD)
            if delivered or withheld:
                return Reading(delivered, withheld)
    return Reading([], [])
