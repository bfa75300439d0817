"""Empties the outboxes: results to InfluxDB, pages to the operators."""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress

import structlog

from aodstream.model.errors import StoreWriteError
from aodstream.services.backoff import Backoff
from aodstream.services.influx import InfluxError, InfluxWriter
from aodstream.services.lines import result_lines
from aodstream.services.notify import Target
from aodstream.store.codec import unpack
from aodstream.store.outbox import Notifications, Outbox, Parcel

BATCH_LINES = 5000
BESIDE_LIVE_LINES = 400  # of a settled day, per request, while live results are flowing
ROWS_AT_ONCE = 50

log = structlog.get_logger()


async def wait_for(event: asyncio.Event, timeout_s: float) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(timeout_s):
            await event.wait()
    event.clear()


async def _lines(parcel: Parcel) -> list[str]:
    if not parcel.is_table:
        return parcel.data.decode().split("\n")
    results, lines = unpack(parcel.data), []
    for start in range(0, len(results), ROWS_AT_ONCE):
        if start:
            await asyncio.sleep(0)
        lines += result_lines(
            results if len(results) <= ROWS_AT_ONCE else results.rows(slice(start, start + ROWS_AT_ONCE))
        )
    return lines


class InfluxDelivery:
    """One request at a time, so that a later version of a point cannot be overtaken by an earlier one."""

    def __init__(self, outbox: Outbox, writer: InfluxWriter) -> None:
        self.outbox, self.writer = outbox, writer
        self._bulk_id, self._bulk_lines = 0, list[str]()  # the parcel under way, and what is left of it
        self._live_at = -1e9

    async def send_some(self) -> bool:
        """Returns False if nothing was waiting."""
        live: list[str] = []
        ids = []
        live_parcels = self.outbox.oldest(bulk=False, count=200)
        # Read in the same instant as the live lane, or a settled day might pass live rows that it replaces.
        bulk_parcels = [] if self._bulk_lines else self.outbox.oldest(bulk=True, count=1)
        for parcel in live_parcels:
            live += await _lines(parcel)
            ids.append(parcel.id)
            self._live_at = time.monotonic()
            if len(live) >= BATCH_LINES:
                break
        for parcel in bulk_parcels:
            self._bulk_id, self._bulk_lines = parcel.id, await _lines(parcel)
        bulk = self._bulk_lines[
            : BESIDE_LIVE_LINES if time.monotonic() - self._live_at < 1 and len(live) < 1000 else BATCH_LINES
        ]
        if not live and not bulk:
            return False
        lines, rejected = bulk + live, []
        for start in range(0, len(lines), 2 * BATCH_LINES):
            rejected += await self.writer.write(lines[start : start + 2 * BATCH_LINES])
        if rejected:
            log.warning("InfluxDB refused some lines, which were set aside", lines=len(rejected), reason=rejected[0][0])
        finished = bool(bulk) and len(bulk) == len(self._bulk_lines)
        self.outbox.delivered(ids + [self._bulk_id] * finished, rejected)
        del self._bulk_lines[: len(bulk)]
        return True

    async def run(self, news: asyncio.Event, report: Callable[[InfluxError | None], None]) -> None:
        """For ever. `report` hears of each failure and each success."""
        backoff = Backoff()
        try:
            while True:
                try:
                    if await self.send_some():
                        backoff.reset()
                        report(None)
                    else:
                        await wait_for(news, 1)
                except InfluxError as error:
                    report(error)
                    await asyncio.sleep(max(backoff.next_s(), error.wait_s))
                except StoreWriteError:  # the pipeline reports it
                    await asyncio.sleep(backoff.next_s())
        finally:
            await self.writer.close()


async def notify(queue: Notifications, target: Target, unstored: deque[tuple[str, str, str]]) -> None:
    """For ever: one target's messages, in order, each until it is taken.

    `unstored` holds the pages about a disk that cannot be written to.
    """
    backoff, sent = Backoff(1, 60), 0
    while True:
        try:
            if sent:  # also when the disk was full as it went
                queue.delivered(sent)
                sent = 0
            waiting = queue.oldest(target.key)
        except StoreWriteError:
            waiting = None
        if not unstored and waiting is None:
            await asyncio.sleep(0.25)
            continue
        urgent = bool(unstored)
        title, body, level = unstored[0] if urgent or waiting is None else waiting[1:]
        if not await target.send(title, body, level):
            log.warning("a notification failed, and will be tried again", target=target.name)
            await asyncio.sleep(backoff.next_s())
            continue
        backoff.reset()
        log.info("notified", target=target.name, title=title)
        if urgent:
            unstored.popleft()
        elif waiting:
            sent = waiting.id
