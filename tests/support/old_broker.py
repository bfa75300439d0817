"""A loopback front that makes real Mosquitto behave as RabbitMQ 3.10 or NATS 2.9 was measured to."""

import asyncio
from contextlib import asynccontextmanager
from types import SimpleNamespace

from tests.support.servers import HOST

CONNECT, PUBLISH, SUBSCRIBE = 1, 3, 8
NO_VERSION_5 = bytes([0x20, 2, 0, 1])


async def packet(reader):
    """Return a packet's fixed header and the rest."""
    header, size = await reader.readexactly(1), 0
    while len(header) == 1 or header[-1] & 0x80:
        header += await reader.readexactly(1)
        size |= (header[-1] & 0x7F) << 7 * (len(header) - 2)
    return header, await reader.readexactly(size)


def with_slashes(body, at):
    """Turn each '.' into '/' in the string that starts there. Return the body, and where the string ends."""
    end = at + 2 + int.from_bytes(body[at : at + 2])
    return body[: at + 2] + body[at + 2 : end].replace(b".", b"/") + body[end:], end


@asynccontextmanager
async def old_broker(broker, kind):
    """Both kinds lack MQTT 5. At a '.' in a topic, "nats" hangs up and "rabbitmq" reads a '/'.

    It yields its `port`, its count of `connections`, and `strict`, which can be unset to let every topic pass.
    """
    front = SimpleNamespace(connections=0, strict=True)

    async def serve(from_client, to_client):
        from_broker, to_broker = await asyncio.open_connection(HOST, broker.port)

        async def inward():
            while True:
                header, body = await packet(from_client)
                what = header[0] >> 4
                if what == CONNECT and body[6] == 5:
                    return to_client.write(NO_VERSION_5 * (kind == "nats"))
                front.connections += what == CONNECT
                if what == PUBLISH and front.strict:
                    body, original = with_slashes(body, 0)[0], body
                    if kind == "nats" and body != original:
                        return None
                at = 2
                while what == SUBSCRIBE and kind == "rabbitmq" and at < len(body):
                    body, end = with_slashes(body, at)
                    at = end + 1
                to_broker.write(header + body)

        async def outward():
            while data := await from_broker.read(1 << 16):
                to_client.write(data)

        tasks = [asyncio.create_task(each()) for each in (inward, outward)]
        both_ended = asyncio.gather(*tasks, return_exceptions=True)
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        to_client.close()
        to_broker.close()
        await both_ended

    async with await asyncio.start_server(serve, HOST, 0) as server:
        front.port = server.sockets[0].getsockname()[1]
        yield front
