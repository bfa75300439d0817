"""Puts results in the store and, in the same transaction, in the outbox."""

from collections import defaultdict
from dataclasses import replace
from hashlib import blake2b

import numpy as np

from aodstream.arrays import Mask, nearest
from aodstream.config.settings import Config
from aodstream.model.bodies import STAR
from aodstream.model.flags import Flag
from aodstream.model.results import Results, merge
from aodstream.model.summary import Summary
from aodstream.model.times import period_span
from aodstream.services.lines import channel_lines, mean_lines, summary_lines
from aodstream.store.codec import pack
from aodstream.store.database import Database
from aodstream.store.days import Days
from aodstream.store.journal import Journal
from aodstream.store.outbox import Outbox
from aodstream.store.typed import to_json

MOST_STAGGER_S = 0.1  # stars that share a stamp have their results a millisecond apart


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
        self.config, self.db = config, db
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

    def withdraw(self, name: str, period: int) -> None:
        """Points that will not be written again stop being valid in InfluxDB.

        Their time may be gone, after a clock correction, or their channel or names, from the configuration.
        """
        stream, channels = self.config.stream(name), self.config.instruments[name].channels
        versions = defaultdict(list)
        for part in self.days.parts(stream, period) if self.sends else ():
            versions[_stream(part), part.channels].append(part)
        for stored in filter(len, map(merge, versions.values())):
            marked = replace(stored.having(flags=stored.flags | Flag.WITHDRAWN.value), settled=True)
            # A time that is kept may be in another day now.
            kept = self.journal.times(stream, stored.time[0], stored.time[-1]) if _stream(stored) == stream else []
            staggered_s = MOST_STAGGER_S if stored.body == STAR else 0
            if (gone := ~nearest(np.sort(kept), stored.time, staggered_s)[1]).any():
                self.outbox.add(pack(marked.rows(gone)), is_table=True, bulk=True)
            if removed := set(stored.channels) - channels.keys():
                self.outbox.add("\n".join(channel_lines(marked, removed)).encode(), is_table=False, bulk=True)
            without_mean = stored.channels if gone.all() else removed
            if without_mean and self.config.instruments[name].is_main(period):
                lines = mean_lines(stored, without_mean, self._noon(name, period), {})
                self.outbox.add("\n".join(lines).encode(), is_table=False, bulk=True)

    def settled(self, period: int, results: Results) -> None:
        """Sent whole, in place of whatever still waits, unless InfluxDB has been given just this."""
        stream, packed = _stream(results), pack(results)
        digest = blake2b(packed, digest_size=16).digest()
        self.days.replace_results(stream, period, packed)
        if self.sends and digest != self.days.column(stream, period, "sent"):
            self.days.update(stream, period, sent=digest)
            self.outbox.supersede(f"{stream}/{period}")
            self.outbox.add(packed, is_table=True, bulk=True, subject=f"{stream}/{period}")

    def _noon(self, name: str, period: int) -> float:
        """At the longitude that the instrument had first, since a point with another time would be a second one."""
        key = f"longitude/{self.config.stream(name)}"
        if self.db.get(key) is None:
            self.db.put(key, self.config.station_of(name).longitude)
        return sum(period_span(period, self.db.get(key))) / 2

    def summary(self, period: int, results: Results, summary: Summary) -> None:
        name, stream = results.instrument, _stream(results)
        self.days.update(stream, period, summary=to_json(summary))
        if self.config.instruments[name].is_main(period) and (self.sends_live or (self.sends and results.settled)):
            lines = summary_lines(results, self._noon(name, period), summary)
            subject = f"{stream}/{period}/summary"
            self.outbox.supersede(subject)
            self.outbox.add("\n".join(lines).encode(), is_table=False, bulk=True, subject=subject)
