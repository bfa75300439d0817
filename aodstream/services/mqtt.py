"""Connects to the MQTT broker through aiomqtt, to receive messages and to send them.

aiomqtt 2 acknowledges a message before the application has it, and hides the broker's reason codes. So `Connection`
takes aiomqtt's private paho client, and uses that through paho's public interface. `tests/running/test_end_to_end.py`
guards this: it kills the daemon while messages arrive, and expects to lose none.
"""

import asyncio
import logging
import socket
import ssl
import sys
from collections.abc import AsyncIterator, Awaitable, Callable, Collection, Iterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager, suppress
from typing import Any, NamedTuple, cast

import aiomqtt
from paho.mqtt.client import ConnectFlags, MQTTMessage
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.reasoncodes import ReasonCode

from aodstream.config.services import Mqtt
from aodstream.model.errors import ConfigError, ServiceError

# These five limits are assumed.
KEEPALIVE_S = 30
TIMEOUT_S = 10
GROUP_BYTES = 1 << 18  # one commit takes no further message once its payloads have reached this size
GROUP_MESSAGES = 1000  # the most messages in one commit
IN_FLIGHT = 200  # the most messages that a sender leaves unacknowledged, unless the broker allows fewer
NO_SUBSCRIBERS = 0x10  # published: MQTT 5's reason code "No matching subscribers", which is not a failure
_QUIET = logging.Logger("mqtt", logging.CRITICAL)  # aiomqtt need not log, since its failures reach us as exceptions

_NO_VERSION_5 = ("protocol version", "timed out")  # in the error when a broker refuses MQTT 5, or ignores it
# Each character that some brokers cannot carry in a topic, its name, and those brokers (RabbitMQ 3.10, NATS 2.9).
_AWKWARD = ((".", "'.'", "RabbitMQ and NATS"), (" ", "space", "NATS"), ("*", "'*'", "RabbitMQ"))

Message = tuple[str, bytes]  # the topic and the payload


class Retained(NamedTuple):
    """A message that the broker had kept, and hands to every new subscription."""

    topic: str
    payload: bytes


class ConnectionLostError(ServiceError):
    """A connection that the broker had accepted has ended."""


def tls_context(settings: Mqtt) -> ssl.SSLContext | None:
    """Return the TLS context for these settings, or None if they ask for no TLS."""
    if not (settings.tls or settings.ca_file or settings.cert_file):
        return None
    key = "ca_file"
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
        if settings.cert_file:
            key = "cert_file or key_file"
            context.load_cert_chain(settings.cert_file, settings.key_file, password="")
    except OSError as error:
        raise ConfigError(f"mqtt.{key}: cannot be loaded: {error.strerror or error}") from None
    return context


def check_settings(settings: Mqtt) -> None:
    """Raise ConfigError if a password or a certificate cannot be read."""
    tls_context(settings)
    if settings.password:
        settings.password.reveal("mqtt.password")


class Connection:
    """One connection to the broker, which can be opened once.

    With an `identifier`, the broker keeps the session, and queues its messages, after the connection has ended.
    """

    def __init__(self, settings: Mqtt, identifier: str | None = None, *, version_5: bool = False) -> None:
        self.name, self.version_5 = f"broker {settings.host}:{settings.port}", version_5
        self.session_present = False  # the broker remembered this client
        self.receive_maximum = IN_FLIGHT
        self.client = aiomqtt.Client(
            settings.host,
            settings.port,
            username=settings.username,
            password=settings.password.reveal("mqtt.password") if settings.password else None,
            identifier=identifier,
            clean_session=None if version_5 else identifier is None,
            protocol=aiomqtt.ProtocolVersion.V5 if version_5 else aiomqtt.ProtocolVersion.V311,
            keepalive=KEEPALIVE_S,
            timeout=TIMEOUT_S,
            tls_context=tls_context(settings),
            max_inflight_messages=IN_FLIGHT,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            logger=_QUIET,
        )
        self.paho = cast(Any, self.client)._client
        self.paho.on_message = None
        self._tell_aiomqtt, self.paho.on_connect = self.paho.on_connect, self._on_connect
        self._loop = asyncio.get_running_loop()
        self.paho.on_socket_register_write = lambda _client, _data, sock: self._loop.call_soon_threadsafe(
            self._write_when_ready, sock
        )

    def _on_connect(self, client: object, data: object, flags: Any, reason: ReasonCode, properties: object) -> None:
        self.session_present = flags.session_present
        self.receive_maximum = min(getattr(properties, "ReceiveMaximum", IN_FLIGHT), IN_FLIGHT)
        self._tell_aiomqtt(client, data, flags, reason, properties)

    def _write_when_ready(self, sock: socket.socket) -> None:
        """Have the event loop send paho's data. Unlike aiomqtt's own callback, this allows for a closed socket."""
        if sock.fileno() >= 0 and self.paho.want_write():
            self._loop.add_writer(sock.fileno(), self.paho.loop_write)

    @asynccontextmanager
    async def opened(self) -> AsyncIterator["Connection"]:
        """Hold the connection open for an `async with` block. A failure of the network is raised as ServiceError."""
        try:
            async with self.client:
                yield self
        except (aiomqtt.MqttError, OSError, UnicodeError) as error:
            raise ServiceError(f"{self.name}: {error}") from None
        finally:
            self.paho.disconnect()  # aiomqtt leaves the socket open after a time-out
            self.paho.loop_write()

    async def unless_lost(self, *work: Awaitable[object]) -> None:
        """Wait for all the work to finish. If the connection ends first, cancel it and raise ConnectionLostError."""
        # aiomqtt is handed no messages, so waiting for one ends only with the connection.
        lost: asyncio.Future[Any] = asyncio.ensure_future(anext(self.client.messages))
        tasks = [asyncio.ensure_future(job) for job in work]
        finished = asyncio.gather(*tasks)
        try:
            await asyncio.wait([finished, lost], return_when=asyncio.FIRST_COMPLETED)
            if not finished.done():
                raise ConnectionLostError(f"{self.name}: the connection was lost")
            finished.result()
        finally:
            for task in (lost, *tasks):
                task.cancel()
            await asyncio.gather(lost, finished, return_exceptions=True)

    async def subscribe(self, topics: Sequence[str], of_loggers: Collection[str] = ()) -> list[str]:
        """Subscribe to the topics at QoS 1, and return the loggers' topics that the broker refused.

        For a topic in `of_loggers`, QoS 0 is enough. Any other topic that is not granted at QoS 1 raises ServiceError.
        """
        granted: Any = await self.client.subscribe([(topic, 1) for topic in topics])
        for topic, code in zip(topics, granted, strict=True):
            if code.value != 1 and topic not in of_loggers:
                raise ServiceError(
                    f"the broker did not grant {topic} at QoS 1: check {awkward_character(topic) or 'its ACL'}"
                )
        return [topic for topic, code in zip(topics, granted, strict=True) if code.is_failure]


def _topic_of(message: MQTTMessage) -> str:
    """Return a message's topic, with a replacement character for any bytes that are not UTF-8."""
    try:
        return message.topic
    except UnicodeDecodeError as error:
        return error.object.decode(errors="replace")


def _delivered(message: MQTTMessage) -> Message:
    topic, payload = _topic_of(message), bytes(message.payload)
    return Retained(topic, payload) if message.retain else (topic, payload)


@contextmanager
def _in_few_packets(link: socket.socket | None) -> Iterator[None]:
    """Have Linux gather what is written to a socket. paho would send each acknowledgement in a packet of its own."""

    def cork(is_on: bool) -> None:
        if link and sys.platform == "linux":
            with suppress(OSError):  # The connection may have been lost, which paho reports.
                link.setsockopt(socket.IPPROTO_TCP, socket.TCP_CORK, is_on)

    cork(True)
    try:
        yield
    finally:
        cork(False)


class Inbox:
    """A receiver that hands messages to `commit` in groups, and acknowledges them only once it has returned.

    It must be made before the connection is opened, because a kept session delivers its messages at once.
    """

    def __init__(self, connection: Connection, commit: Callable[[list[Message]], None]) -> None:
        self._paho, self._commit = connection.paho, commit
        self._group: list[MQTTMessage] = []
        self._arrived = asyncio.Event()
        self._paho.manual_ack_set(True)
        self._paho.on_message = self._on_message

    def _on_message(self, _client: object, _data: object, message: MQTTMessage) -> None:
        self._group.append(message)
        self._arrived.set()

    def _read_ahead(self) -> None:
        """Read the messages that are waiting on the socket, until the group is full.

        aiomqtt alone reads one packet in each turn of the event loop, and turns are slow while the pipeline works.
        """
        size = 0
        while size < GROUP_BYTES and (count := len(self._group)) < GROUP_MESSAGES:
            self._paho.loop_read()
            if len(self._group) == count:
                return
            size += len(self._group[-1].payload)

    async def run(self) -> None:
        """Commit and acknowledge messages until the task is cancelled."""
        while await self._arrived.wait():
            self._arrived.clear()
            self._read_ahead()
            group, self._group = self._group, []
            if group:
                self._commit(list(map(_delivered, group)))
                with _in_few_packets(self._paho.socket()):
                    for message in group:
                        self._paho.ack(message.mid, message.qos)
                    self._paho.loop_write()
            await asyncio.sleep(0)


class Sender:
    """A publisher at QoS 1 that keeps within the broker's Receive Maximum, which paho alone does not."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self.gives_reasons = connection.version_5  # under 3.1.1 a broker acknowledges even what it throws away
        self._window = asyncio.Semaphore(connection.receive_maximum)
        self._on_answer: dict[int, Callable[[ReasonCode], None]] = {}  # by packet identifier
        connection.paho.on_publish = lambda _client, _data, mid, reason, _properties: self._on_answer.pop(mid)(reason)

    async def _publish(self, message: Message, number: int, answers: dict[int, ReasonCode]) -> None:
        answered = asyncio.Event()

        def on_answer(reason: ReasonCode) -> None:
            answers[number] = reason
            answered.set()

        async with self._window:
            self._on_answer[self._connection.paho.publish(*message, qos=1).mid] = on_answer
            try:
                await asyncio.wait_for(answered.wait(), KEEPALIVE_S)
            except TimeoutError:
                raise ServiceError(f"{self._connection.name}: a message was not acknowledged") from None

    async def send(self, messages: Sequence[Message], answers: dict[int, ReasonCode] | None = None) -> None:
        """Publish the messages, and wait until the broker has answered each.

        Each answer is entered in `answers` under its message's position. The caller so keeps the answers even if the
        connection then ends, as it does after a refusal by a Mosquitto with `max_queued_messages 0`.
        """
        answers = {} if answers is None else answers
        await self._connection.unless_lost(
            *(self._publish(message, number, answers) for number, message in enumerate(messages))
        )


def awkward_character(topic: str) -> str | None:
    """Describe the character in a topic that MQTT allows and some brokers cannot carry, if there is one."""
    descriptions = (
        f"the {name} in the topic, which {brokers} cannot carry" for sign, name, brokers in _AWKWARD if sign in topic
    )
    return next(descriptions, None)


def _offering_version_5(settings: Mqtt) -> Connection:
    """Make a connection that takes a hang-up for a refusal of MQTT 5, where aiomqtt would wait for its time-out."""
    connection = Connection(settings, version_5=True)
    paho, tell_aiomqtt = connection.paho, connection.paho.on_disconnect
    on_connect, answered = paho.on_connect, asyncio.Event()

    def on_answer(*arguments: object) -> None:
        answered.set()
        on_connect(*arguments)

    def on_disconnect(*arguments: object) -> None:
        if not answered.is_set():
            refusal = ReasonCode(PacketTypes.CONNACK, "Unsupported protocol version")
            on_answer(paho, None, ConnectFlags(session_present=False), refusal, None)
        tell_aiomqtt(*arguments)

    paho.on_connect, paho.on_disconnect = on_answer, on_disconnect
    return connection


@asynccontextmanager
async def sender(settings: Mqtt) -> AsyncIterator[Sender]:
    """Open a connection for publishing, over MQTT 5 if the broker has it and else over MQTT 3.1.1."""
    async with AsyncExitStack() as stack:
        try:
            connection = await stack.enter_async_context(_offering_version_5(settings).opened())
        except ServiceError as error:
            if not any(sign in str(error) for sign in _NO_VERSION_5):
                raise
            connection = await stack.enter_async_context(Connection(settings).opened())
        yield Sender(connection)
