"""Test messages, which show what a broker's ACL lets through.

Mosquitto grants every subscription and filters on delivery, so a user who may read nothing seems subscribed.
"""

import asyncio
import secrets
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from paho.mqtt.reasoncodes import ReasonCode

from aodstream.config.services import Mqtt
from aodstream.config.settings import Config
from aodstream.model.errors import ConfigError, ServiceError
from aodstream.services import mqtt

SOURCE = "~probe"  # no instrument can have this name
PAYLOAD_START = b"aodstream probe "  # marks a test message on any other topic
RETURN_S = 2  # how long a test message may take, once the broker has acknowledged it


class Reading(NamedTuple):
    """The topics of the test messages. Both are empty if the test could not be made."""

    delivered: list[str]
    withheld: list[str]

    def complaint(self, settings: Mqtt) -> str:
        topics = ", ".join(topic.replace(SOURCE, "+") for topic in self.withheld[:3])
        return f"the broker delivers nothing from {topics} to {user_of(settings)}: its ACL must allow reading them"


def user_of(settings: Mqtt) -> str:
    return f"the user {settings.username}" if settings.username else "an anonymous client"


def is_probe(topic: str) -> bool:
    return topic.endswith(f"/{SOURCE}")


def _topics(settings: Mqtt, stations: Sequence[str]) -> list[str]:
    return [f"{settings.topic_prefix}/{station}/{SOURCE}" for station in stations]


async def writable(settings: Mqtt, stations: Sequence[str], token: bytes = b"") -> list[str] | None:
    """The stations to which this user may publish, or None if the broker does not say."""
    allowed: list[str] = []
    while stations:
        answers: dict[int, ReasonCode] = {}
        try:
            async with mqtt.sender(settings) as sender:
                await sender.send([(topic, token) for topic in _topics(settings, stations)], answers)
        except mqtt.ConnectionLostError:  # after a refusal, the rest need a new connection
            if not answers:
                raise
        if not sender.gives_reasons:
            return None
        allowed += [stations[number] for number, answer in answers.items() if not answer.is_failure]
        stations = [station for number, station in enumerate(stations) if number not in answers]
    return allowed


async def _round_trip(reader: Mqtt, writer: Mqtt, stations: Sequence[str]) -> Reading:
    token, delivered, arrived = secrets.token_hex(8).encode(), set[str](), asyncio.Event()

    def note(messages: list[mqtt.Message]) -> None:
        delivered.update(topic for topic, payload in messages if payload == token)
        arrived.set()

    connection = mqtt.Connection(reader)  # not under the daemon's client id, which would throw the daemon out
    inbox = mqtt.Inbox(connection, note)
    async with connection.opened():
        await connection.subscribe(_topics(reader, stations))
        receiving = asyncio.create_task(inbox.run())
        try:
            sent = set(_topics(reader, await writable(writer, stations, token) or ()))
            with suppress(TimeoutError):
                while sent - delivered:
                    await asyncio.wait_for(arrived.wait(), RETURN_S)
                    arrived.clear()
        finally:
            receiving.cancel()
    return Reading(sorted(delivered), sorted(sent - delivered))


async def reading(config: Config) -> Reading:
    """Whether the daemon's user gets what is published for its stations.

    The test is sent as the publisher, if its password is at hand. Failing that, it goes to the daemon's own name,
    where the shipped ACL lets every user write.
    """
    attempts = [(config.publisher_mqtt, list(config.stations))]
    if config.mqtt.username and config.mqtt.subscribe == "all" and not {*"/+#"} & {*config.mqtt.username}:
        attempts.append((config.mqtt, [config.mqtt.username]))
    for writer, stations in attempts:
        with suppress(ServiceError, ConfigError):
            if stations and any(found := await _round_trip(config.mqtt, writer, stations)):
                return found
    return Reading([], [])
