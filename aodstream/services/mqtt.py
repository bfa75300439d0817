"""The broker. This is the one place that reaches into aiomqtt's private paho client.

aiomqtt 2 acknowledges a message before the application has it, and reads one packet per turn of the event
loop. Both are replaced here; the kill test guards them.
"""

import asyncio
import io
import logging
import socket
import ssl
import struct
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Any

import aiomqtt

from aodstream.config.services import Mqtt
from aodstream.model.errors import ConfigError, ServiceError

KEEPALIVE_S = 30
TIMEOUT_S = 10
GROUP_BYTES = 1 << 18  # read from the socket for one commit
PUBACK = 0x40
NO_SUBSCRIBERS = 0x10
_QUIET = logging.Logger("mqtt", logging.CRITICAL)  # failures come as exceptions

_NO_VERSION_5 = ("protocol version", "timed out")  # an older broker says so, or drops the connection unanswered

Message = tuple[str, bytes]


class RefusedError(ServiceError):
    """The broker is there, and will not take a message."""


def tls_context(settings: Mqtt) -> ssl.SSLContext | None:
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
    """Raises ConfigError for a password or certificate that cannot be read."""
    tls_context(settings)
    if settings.password:
        settings.password.reveal("mqtt.password")


def new_client(settings: Mqtt, identifier: str | None = None, *, version_5: bool = False) -> aiomqtt.Client:
    """With an identifier, the session outlives the connection. Each connection needs a client of its own."""
    client = aiomqtt.Client(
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
        max_inflight_messages=200,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        logger=_QUIET,
    )
    client.pending_calls_threshold = 1 << 30
    loop = asyncio.get_running_loop()
    paho: Any = client._client

    def watch(sock: Any) -> None:  # aiomqtt's own does not notice that the socket has closed meanwhile
        if sock.fileno() >= 0 and paho.want_write():
            loop.add_writer(sock.fileno(), paho.loop_write)

    paho.on_socket_register_write = lambda _client, _userdata, sock: loop.call_soon_threadsafe(watch, sock)
    return client


@asynccontextmanager
async def connected(settings: Mqtt, client: aiomqtt.Client) -> AsyncIterator[aiomqtt.Client]:
    try:
        async with client:
            yield client
    except (aiomqtt.MqttError, OSError, UnicodeError) as error:
        raise ServiceError(f"broker {settings.host}:{settings.port}: {error}") from None
    finally:
        client._client._sock_close()  # aiomqtt leaves it open after a refusal or a time-out


async def subscribe(client: aiomqtt.Client, topics: Sequence[str]) -> None:
    granted: Any = await client.subscribe([(topic, 1) for topic in topics])
    for topic, code in zip(topics, granted, strict=True):
        if getattr(code, "value", code) != 1:
            raise ServiceError(f"the broker did not grant {topic} at QoS 1: check its ACL")


class _Inflow:
    """A buffer before the socket: paho asks it for each packet in three or four pieces."""

    def __init__(self, receive: Callable[[int], bytes]) -> None:
        self._receive, self._buffer = receive, io.BytesIO()
        self.allowance = 0  # bytes that may still be fetched; negative once the buffer has run dry

    def read(self, size: int) -> bytes:
        if data := self._buffer.read(size):
            return data
        allowance, self.allowance = self.allowance, -1
        if allowance <= 0:
            raise BlockingIOError
        fetched = self._receive(allowance)
        self._buffer, self.allowance = io.BytesIO(fetched), allowance - len(fetched)
        return self._buffer.read(size)


async def receive(
    settings: Mqtt,
    identifier: str,
    topics: Sequence[str],
    stale_topics: Sequence[str],
    commit: Callable[[list[Message]], None],
    subscribed: Callable[[], None],
) -> None:
    """For one connection: hand each group of messages to `commit`, and acknowledge them once it has returned.

    Ends with ServiceError when the connection does, or with what `commit` raised.
    """
    client = new_client(settings, identifier)
    paho: Any = client._client
    paho.manual_ack_set(True)
    failure: asyncio.Future[None] = asyncio.get_running_loop().create_future()
    group: list[Any] = []
    read_packet, inflow = paho.loop_read, _Inflow(paho._sock_recv)

    def read_group() -> None:
        inflow.allowance = GROUP_BYTES
        while not read_packet() and inflow.allowance >= 0:
            pass
        messages = group.copy()
        group.clear()
        if messages and not failure.done():
            try:
                commit([(message._topic.decode(errors="replace"), message.payload) for message in messages])
            except Exception as error:
                failure.set_exception(error)
                return
            if acknowledgements := b"".join(struct.pack("!BBH", PUBACK, 2, each.mid) for each in messages if each.qos):
                paho._packet_queue(PUBACK, acknowledgements, 0, 1)
                paho.loop_write()

    paho._sock_recv = inflow.read
    paho.on_message = lambda _client, _userdata, message: group.append(message)
    paho.loop_read = read_group
    async with connected(settings, client):
        await subscribe(client, topics)
        if stale_topics:  # the session remembers them
            await client.unsubscribe(list(stale_topics))
        subscribed()
        await asyncio.wait([failure, client._disconnected], return_when=asyncio.FIRST_COMPLETED)
        if failure.done():
            failure.result()
        raise aiomqtt.MqttError("the connection was lost")


class Sender:
    """Publishes at QoS 1."""

    def __init__(self, client: aiomqtt.Client) -> None:
        self._client, self._refusal = client, ""
        self.unheard = 0  # messages that the broker had no subscriber for, and so dropped
        paho: Any = client._client
        acknowledge = paho.on_publish

        def on_publish(paho_client: Any, userdata: Any, mid: int, reason: Any, properties: Any) -> None:
            if reason.is_failure:
                self._refusal = str(reason)
            self.unheard += reason.value == NO_SUBSCRIBERS
            acknowledge(paho_client, userdata, mid, reason, properties)

        paho.on_publish = on_publish

    async def send(self, messages: Sequence[Message]) -> None:
        """Returns when the broker has taken every one."""
        client = self._client
        tasks = [asyncio.create_task(client.publish(topic, payload, qos=1)) for topic, payload in messages]
        sent = asyncio.create_task(asyncio.wait(tasks))
        try:
            await asyncio.wait([sent, client._disconnected], return_when=asyncio.FIRST_COMPLETED)  # type: ignore[type-var]
            if not sent.done():
                raise aiomqtt.MqttError("the connection was lost")
            for task in tasks:
                task.result()
        finally:
            sent.cancel()
            for task in tasks:
                if not task.cancel() and not task.cancelled():
                    task.exception()
        if self._refusal:
            topics = ", ".join(sorted({topic for topic, _ in messages})[:3])
            raise RefusedError(
                f"the broker refused a message to {topics}: {self._refusal}. Check [publish] and its ACL"
            )


@asynccontextmanager
async def sender(settings: Mqtt) -> AsyncIterator[Sender]:
    """Over MQTT 5 if the broker has it: under 3.1.1 it acknowledges even what its ACL throws away."""
    async with AsyncExitStack() as stack:
        try:
            client = await stack.enter_async_context(connected(settings, new_client(settings, version_5=True)))
        except ServiceError as error:
            if not any(sign in str(error) for sign in _NO_VERSION_5):
                raise
            client = await stack.enter_async_context(connected(settings, new_client(settings)))
        yield Sender(client)
