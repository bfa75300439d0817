"""The evidence of each closed day: what it measured of its instrument's health. Later days' reviews rest on it."""

import zlib
from functools import lru_cache

from aodstream.store.database import Database

_LATEST = "FROM evidence WHERE stream = ?1 AND period < ?2 ORDER BY period DESC LIMIT ?3"
_decompressed = lru_cache(maxsize=128)(zlib.decompress)  # The reviews of consecutive days ask for nearly the same days.


class StoredEvidence:
    """The table `evidence`, whose values go in and come out as JSON."""

    def __init__(self, db: Database) -> None:
        self.db = db

    def before(self, stream: str, period: int, count: int) -> list[bytes]:
        """Return the evidence of the last `count` days before a period, oldest first."""
        return [
            _decompressed(data) for (data,) in reversed(self.db.rows(f"SELECT data {_LATEST}", stream, period, count))
        ]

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
