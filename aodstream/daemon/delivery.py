"""Empties the outboxes: results to InfluxDB, pages to the operators."""

import asyncio
import time
from collections import deque
from collections.abc import Callable, Iterator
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
ROWS_AT_ONCE = 40  # also all that a request takes of a settled day while live results are flowing

log = structlog.get_logger()


async def wait_for(event: asyncio.Event, timeout_s: float) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(timeout_s):
            await event.wait()
    event.clear()


def _pieces(parcel: Parcel) -> Iterator[list[str]]:
    """Its lines, made only as they are asked for: a whole day's would hold up the live results."""
    if not parcel.is_table:
        yield parcel.data.decode().split("\n")
        return
    results = unpack(parcel.data)
    for start in range(0, len(results), ROWS_AT_ONCE):
        yield result_lines(
            results if len(results) <= ROWS_AT_ONCE else results.rows(slice(start, start + ROWS_AT_ONCE))
        )


class InfluxDelivery:
    """One request at a time, so that a later version of a point cannot be overtaken by an earlier one."""

    def __init__(self, outbox: Outbox, writer: InfluxWriter) -> None:
        self.outbox, self.writer = outbox, writer
        self._bulk_id = 0  # the parcel under way
        self._bulk_lines: list[str] = []  # made, and not yet taken
        self._bulk_rest: Iterator[list[str]] | None = None
        self._live_at = -1e9

    async def _live_lines(self, parcels: list[Parcel]) -> tuple[list[int], list[str]]:
        ids, lines = [], []
        for parcel in parcels:
            for number, piece in enumerate(_pieces(parcel)):
                lines += piece
                if number:
                    await asyncio.sleep(0)
            ids.append(parcel.id)
            self._live_at = time.monotonic()
            if len(lines) >= BATCH_LINES:
                break
        return ids, lines

    async def _make_bulk_lines(self, wanted: int) -> None:
        while self._bulk_rest is not None and len(self._bulk_lines) < wanted:
            if self._bulk_lines:
                await asyncio.sleep(0)
            if (piece := next(self._bulk_rest, None)) is None:
                self._bulk_rest = None
            self._bulk_lines += piece or []

    async def send_some(self) -> bool:
        """Returns False if nothing was waiting."""
        live_parcels = self.outbox.oldest(bulk=False, count=200)
        # Read in the same instant as the live lane, or a settled day might pass live rows that it replaces.
        for parcel in [] if self._bulk_id else self.outbox.oldest(bulk=True, count=1):
            self._bulk_id, self._bulk_rest = parcel.id, _pieces(parcel)
        if not live_parcels and not self._bulk_id:
            return False
        ids, live = await self._live_lines(live_parcels)
        flowing = time.monotonic() - self._live_at < 1 and len(live) < 1000
        await self._make_bulk_lines(1 if flowing else BATCH_LINES)
        lines, rejected = self._bulk_lines + live, []
        for start in range(0, len(lines), 2 * BATCH_LINES):
            rejected += await self.writer.write(lines[start : start + 2 * BATCH_LINES])
        if rejected:
            log.warning("InfluxDB refused some lines, which were set aside", lines=len(rejected), reason=rejected[0][0])
        finished = bool(self._bulk_id) and self._bulk_rest is None
        self.outbox.delivered(ids + [self._bulk_id] * finished, rejected)
        self._bulk_id, self._bulk_lines = 0 if finished else self._bulk_id, []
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
