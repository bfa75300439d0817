"""The evidence of each closed day: what it measured of its instrument's health. Later days' reviews rest on it."""

import zlib
from functools import lru_cache
from typing import Any

from aodstream.store.database import Database
from aodstream.store.typed import from_json

_LATEST = "FROM evidence WHERE stream = ?1 AND period < ?2 ORDER BY period DESC LIMIT ?3"
DAYS_CACHED = 128  # assumed: about twice the days that one review looks back on


@lru_cache(maxsize=DAYS_CACHED)
def _unpacked(kind: type[Any], data: bytes) -> Any:
    """Return one day's stored evidence. It is cached, since the reviews of consecutive days read nearly the same."""
    return from_json(kind, zlib.decompress(data))


class StoredEvidence:
    """The table `evidence`, which holds compressed JSON."""

    def __init__(self, db: Database) -> None:
        self.db = db

    def before(self, kind: type, stream: str, period: int, count: int) -> list[Any]:
        """Return the evidence of the last `count` days before a period, oldest first, as objects of this `kind`."""
        rows = self.db.rows(f"SELECT data {_LATEST}", stream, period, count)
        return [_unpacked(kind, data) for (data,) in reversed(rows)]

    def keep(self, stream: str, period: int, evidence: bytes | None) -> bool:
        """Store a day's evidence, or remove it. Return whether it differs from what was there."""
        data, of_day = evidence and zlib.compress(evidence, 1), "FROM evidence WHERE stream = ? AND period = ?"
        if data == self.db.value(f"SELECT data {of_day}", stream, period):
            return False
        self.db.run(f"DELETE {of_day}", stream, period)
        if data:
            self.db.run("INSERT INTO evidence VALUES (?, ?, ?)", stream, period, data)
        return True

    def forget(self, stream: str, period: int, but: int) -> None:
        """Remove the evidence of the days before a period, except for the latest `but` of them."""
        sql = f"DELETE FROM evidence WHERE stream = ?1 AND period < (SELECT min(period) FROM (SELECT period {_LATEST}))"
        self.db.run(sql, stream, period, but)
