"""Empties the outbox into InfluxDB."""

import asyncio
import math
import time
from collections.abc import Iterator
from contextlib import suppress

from aodstream.daemon.service_faults import LOSS_SHOWN_S, ServiceFaults
from aodstream.model.errors import StoreWriteError
from aodstream.services.backoff import Backoff
from aodstream.services.influx import InfluxError, InfluxWriter
from aodstream.services.lines import result_lines
from aodstream.store.codec import unpack
from aodstream.store.outbox import Outbox, Parcel

# All of these are assumed.
BATCH_LINES = 5000  # about so many lines go into one request
LIVE_PARCELS = 200  # in one request, at most
BACKLOG_LINES = 1000  # so many live lines in one request are a backlog, whose delay matters little
LIVE_FOR_S = 1  # live results count as flowing for this long after the latest
ROWS_AT_ONCE = 40  # rows in one piece. While live results flow, a request takes only one piece of a settled day


async def wait_for(event: asyncio.Event, timeout_s: float) -> None:
    """Wait until an event is set or the time is up, and then clear the event."""
    with suppress(TimeoutError):
        async with asyncio.timeout(timeout_s):
            await event.wait()
    event.clear()


def _pieces(parcel: Parcel) -> Iterator[list[str]]:
    """Yield a parcel's lines in small pieces. Making a whole day's at once would hold up the live results."""
    if not parcel.is_table:
        yield parcel.data.decode().split("\n")
        return
    results = unpack(parcel.data)
    for start in range(0, len(results), ROWS_AT_ONCE):
        yield result_lines(
            results if len(results) <= ROWS_AT_ONCE else results.rows(slice(start, start + ROWS_AT_ONCE))
        )


class InfluxDelivery:
    """The sender to InfluxDB. It makes one request at a time, so no old version of a point overtakes a new."""

    def __init__(self, outbox: Outbox, writer: InfluxWriter, faults: ServiceFaults) -> None:
        self.outbox, self.writer, self.faults = outbox, writer, faults
        self._bulk_id = 0  # the parcel under way
        self._bulk_lines: list[str] = []  # made, and not yet taken
        self._bulk_rest: Iterator[list[str]] | None = None
        self._live_at = -math.inf

    async def _live_lines(self, parcels: list[Parcel]) -> tuple[list[int], list[str]]:
        """Return the ids and lines of as many of these parcels as fit one request."""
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
        """Make at least so many lines of the settled day that is under way, or all that are left."""
        while self._bulk_rest is not None and len(self._bulk_lines) < wanted:
            if self._bulk_lines:
                await asyncio.sleep(0)
            if (piece := next(self._bulk_rest, None)) is None:
                self._bulk_rest = None
            self._bulk_lines += piece or []

    async def send_some(self) -> bool:
        """Send the waiting live results, and a part of a settled day. Return whether anything waited."""
        live_parcels = self.outbox.oldest(bulk=False, count=LIVE_PARCELS)
        if self._bulk_id and not self.outbox.holds(self._bulk_id):  # a later version has taken its place
            self._bulk_id, self._bulk_lines, self._bulk_rest = 0, [], None
        for parcel in [] if self._bulk_id else self.outbox.oldest(bulk=True, count=1):
            if not live_parcels or parcel.id < live_parcels[0].id:  # it must not pass an earlier version of its points
                self._bulk_id, self._bulk_rest = parcel.id, _pieces(parcel)
        if not live_parcels and not self._bulk_id:
            return False
        ids, live = await self._live_lines(live_parcels)
        flowing = time.monotonic() - self._live_at < LIVE_FOR_S and len(live) < BACKLOG_LINES
        await self._make_bulk_lines(1 if flowing else BATCH_LINES)
        lines, rejected = self._bulk_lines + live, []
        for start in range(0, len(lines), 2 * BATCH_LINES):
            rejected += await self.writer.write(lines[start : start + 2 * BATCH_LINES])
        if rejected:
            seen = f"InfluxDB refused {len(rejected)} of {len(lines)} lines, with {rejected[0][0]}"
            self.faults.report("rejected", seen, lasts_s=LOSS_SHOWN_S)
        finished = bool(self._bulk_id) and self._bulk_rest is None
        self.outbox.delivered([*ids, self._bulk_id] if finished else ids, rejected)
        self._bulk_id, self._bulk_lines = 0 if finished else self._bulk_id, []
        return True

    async def run(self, news: asyncio.Event, patience_s: float) -> None:
        """Send for ever. If InfluxDB is away for longer than `patience_s`, that is an alert."""
        backoff = Backoff()
        try:
            while True:
                try:
                    if await self.send_some():
                        backoff.reset()
                        self.faults.clear("influxdb")
                    else:
                        await wait_for(news, 1)
                except InfluxError as error:
                    self.faults.report("influxdb", error, 0 if error.misconfigured else patience_s)
                    await asyncio.sleep(max(backoff.next_s(), error.wait_s))
                except StoreWriteError:  # the pipeline reports it
                    await asyncio.sleep(backoff.next_s())
        finally:
            await self.writer.close()
