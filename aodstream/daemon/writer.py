"""Puts results in the store and, in the same transaction, in the outbox."""

from dataclasses import replace
from hashlib import blake2b
from typing import Any

import numpy as np

from aodstream.arrays import Mask
from aodstream.config.settings import Config
from aodstream.model.flags import Flag
from aodstream.model.results import Results
from aodstream.services.lines import summary_lines
from aodstream.store.codec import pack
from aodstream.store.database import Database
from aodstream.store.days import Days, dumps
from aodstream.store.journal import Journal
from aodstream.store.outbox import Outbox


def _stream(results: Results) -> str:
    return f"{results.station}/{results.instrument}"


def _unchanged(before: Results | None, after: Results) -> Mask:
    if before is None or before.channels != after.channels:
        return np.zeros(len(after), bool)
    old = before.rows(np.searchsorted(before.time, after.time).clip(max=len(before) - 1))
    moved = ~np.isclose(old["aod"], after["aod"], rtol=0, atol=1e-4, equal_nan=True)
    alike: Mask = ~(moved | (old.channel_flags != after.channel_flags)).any(axis=1)
    alike &= (old.time == after.time) & (old.flags == after.flags)
    return alike


class ResultWriter:
    def __init__(self, config: Config, db: Database) -> None:
        self.days, self.outbox, self.journal = Days(db), Outbox(db), Journal(db)
        self.sends = config.influxdb is not None
        self.sends_live = config.influxdb is not None and not config.influxdb.settled_only

    def _send_live(self, period: int, results: Results, packed: bytes) -> None:
        self.days.resend(_stream(results), period, period)
        if self.sends_live:
            self.outbox.add(packed, is_table=True, bulk=False, subject=f"{_stream(results)}/{period}")

    def live(self, period: int, results: Results) -> None:
        packed = pack(results)
        self.days.add_rows(_stream(results), period, packed)
        self._send_live(period, results, packed)

    def revise(self, period: int, before: Results | None, after: Results) -> None:
        """An open day after its review. It is stored in one piece again, and the changed rows go out."""
        self.days.replace_results(_stream(after), period, pack(after))
        changed = after.rows(~_unchanged(before, after))
        if len(changed):
            self._send_live(period, changed, pack(changed))

    def withdraw(self, before: Results | None) -> None:
        """Rows whose time is gone, as after a change of `time_offset_s`, stop being valid in InfluxDB."""
        if before is not None and len(before) and self.sends:
            kept = self.journal.times(_stream(before), before.time[0], before.time[-1])  # perhaps in another day
            gone = before.rows(~np.isin(before.time, kept))
            if len(gone):
                marked = gone.having(flags=gone.flags | Flag.WITHDRAWN.value)
                self.outbox.add(pack(replace(marked, settled=True)), is_table=True, bulk=True)

    def settled(self, period: int, results: Results) -> None:
        """Sent whole, in place of whatever still waits, unless InfluxDB has been given just this."""
        stream, packed = _stream(results), pack(results)
        digest = blake2b(packed, digest_size=16).digest()
        self.days.replace_results(stream, period, packed)
        if self.sends and digest != self.days.column(stream, period, "sent"):
            self.days.update(stream, period, sent=digest)
            self.outbox.supersede(f"{stream}/{period}")
            self.outbox.add(packed, is_table=True, bulk=True, subject=f"{stream}/{period}")

    def summary(self, period: int, noon: float, results: Results, summary: dict[str, Any]) -> None:
        stream = _stream(results)
        self.days.update(stream, period, summary=dumps(summary | {"settled": results.settled}))
        if results.body == "sun" and (self.sends_live or (self.sends and results.settled)):
            lines, subject = (
                summary_lines(results.station, results.instrument, noon, summary),
                f"{stream}/{period}/summary",
            )
            self.outbox.supersede(subject)
            self.outbox.add("\n".join(lines).encode(), is_table=False, bulk=True, subject=subject)
