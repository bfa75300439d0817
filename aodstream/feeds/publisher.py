"""`publish`: from the relay, which holds what was read, to the broker."""

import asyncio
import json
import math
import time
from collections.abc import Callable, Iterable, Iterator

import structlog

from aodstream.config.services import Mqtt
from aodstream.config.settings import Config
from aodstream.formats.files import Item, Report
from aodstream.formats.payloads import topic_for
from aodstream.model.errors import ServiceError
from aodstream.services import mqtt
from aodstream.services.backoff import Backoff
from aodstream.store.relay import Relay

GROUP = 200
POLL_S = 0.5
PATIENCE_S = 60  # of a single run, once it has reached the broker
UNHEARD = "the broker has no subscriber for these messages: start the daemon"

log = structlog.get_logger()


def encoded(config: Config, items: Iterable[Item]) -> Iterator[tuple[float, str, bytes]]:
    for (station, source, body), message in items:
        yield (message.time, topic_for(config, station, source), json.dumps(body, separators=(",", ":")).encode())


async def send(
    settings: Mqtt, relay: Relay, *, forever: bool, speed: float | None = None, sent: Callable[[int], object] = int
) -> None:
    """In time order. A message leaves the relay when the broker has acknowledged it."""
    backoff, reached_at, complaint = Backoff(longest_s=5), -math.inf, ""
    started, first = time.monotonic(), min((row[1] for row in relay.oldest(1)), default=0)
    while True:
        try:
            async with mqtt.sender(settings) as broker:
                while (rows := relay.oldest(GROUP)) or forever:
                    reached_at = time.monotonic()
                    due = [row for row in rows if not speed or row[1] - first <= (time.monotonic() - started) * speed]
                    if not due:
                        await asyncio.sleep(0.02 if rows else POLL_S / 5)
                        continue
                    await broker.send([(topic, payload) for _, _, topic, payload in due])
                    if broker.unheard and forever:
                        raise mqtt.RefusedError(UNHEARD)
                    relay.acknowledged(row[0] for row in due)
                    backoff.reset()
                    complaint = ""
                    sent(len(due))
            if broker.unheard:
                log.warning(f"{UNHEARD}, and publish again", dropped=broker.unheard)
            return
        except ServiceError as error:
            if not forever and (isinstance(error, mqtt.RefusedError) or time.monotonic() - reached_at > PATIENCE_S):
                raise ServiceError(f"{error}. {relay.count()} messages were not published") from None
            if str(error) != complaint:
                log.warning("not published: the messages are kept", error=(complaint := str(error)))
            await asyncio.sleep(backoff.next_s())


def log_skipped(report: Report) -> None:
    for line in report.lines():
        log.warning(line)
    report.skipped.clear()
    report.examples.clear()
    report.remarks.clear()
