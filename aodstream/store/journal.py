"""The raw messages, their index by stream and time, and the quarantine."""

from collections.abc import Sequence
from hashlib import blake2b
from typing import NamedTuple

from aodstream.model import limits
from aodstream.store.database import Database

CHUNK_BYTES = 4 << 20


class Entry(NamedTuple):
    id: int
    received: float
    topic: str
    payload: bytes


class Journal:
    def __init__(self, db: Database) -> None:
        self.db = db

    def append(self, messages: Sequence[tuple[str, bytes]], now: float) -> None:
        """On disk when this returns. A message that is there already, such as a retained one, is not added.

        Of one past the size limit, enough is kept to show that it was.
        """
        rows = [
            (
                now,
                topic,
                payload[: limits.MESSAGE_BYTES + 1],
                blake2b(topic.encode() + b"\0" + payload, digest_size=16).digest(),
            )
            for topic, payload in messages
        ]
        with self.db.transaction(durable=True):
            sql = "INSERT OR IGNORE INTO journal (received, topic, payload, digest) VALUES (?, ?, ?, ?)"
            self.db.put("received", self.db.get("received", 0) + self.db.many(sql, rows))

    def _chunk(self, sql: str, *parameters: object) -> list[Entry]:
        entries, size = [], 0
        with self.db.errors():
            cursor = self.db.run(sql, *parameters)
            for row in cursor:
                entries.append(Entry(*row))
                size += len(row[3])
                if size > CHUNK_BYTES:
                    break
            cursor.close()
        return entries

    def after(self, last_id: int, count: int) -> list[Entry]:
        return self._chunk("SELECT id, received, topic, payload FROM journal WHERE id > ? LIMIT ?", last_id, count)

    @property
    def cursor(self) -> int:
        """Messages up to this id have their live results, or are in quarantine."""
        return int(self.db.get("cursor", 0))

    def advance(self, last_id: int) -> None:
        self.db.put("cursor", last_id)

    def backlog(self) -> int:
        return int(
            self.db.value(
                "SELECT (SELECT count(*) FROM journal WHERE id > ?) + (SELECT count(*) FROM refile)", self.cursor
            )
        )

    def file(self, rows: list[tuple[str, float, int]]) -> None:
        self.db.many("INSERT OR IGNORE INTO filed VALUES (?, ?, ?)", rows)

    def between(self, stream: str, start: float, end: float) -> list[bytes]:
        """The payloads that hold a message of this stream and stretch of time."""
        ids = "SELECT id FROM filed WHERE stream = ? AND time >= ? AND time < ?"
        return [row[0] for row in self.db.rows(f"SELECT payload FROM journal WHERE id IN ({ids})", stream, start, end)]

    def times(self, stream: str, first: float, last: float) -> list[float]:
        sql = "SELECT time FROM filed WHERE stream = ? AND time BETWEEN ? AND ?"
        return [row[0] for row in self.db.rows(sql, stream, first, last)]

    def latest_time(self, stream: str) -> float | None:
        latest: float | None = self.db.value("SELECT max(time) FROM filed WHERE stream = ?", stream)
        return latest

    def unfile(self, stream: str) -> None:
        """Have a stream's messages read again, as when its time zone has changed."""
        self.db.run("INSERT OR IGNORE INTO refile SELECT id FROM filed WHERE stream = ?", stream)
        self.db.run("DELETE FROM filed WHERE stream = ?", stream)

    def take_refiled(self, count: int) -> list[Entry]:
        sql = "SELECT id, received, topic, payload FROM refile JOIN journal USING (id) ORDER BY id LIMIT ?"
        entries = self._chunk(sql, count)
        self.db.run("DELETE FROM refile WHERE id <= ?", entries[-1].id if entries else 1 << 62)
        self.db.many("DELETE FROM quarantine WHERE id = ?", [(entry.id,) for entry in entries])
        return entries

    def purge(self, stream: str, before: float) -> None:
        """Forget a stream's messages up to a time, but for those that also hold later ones."""
        old = "SELECT id FROM filed WHERE stream = ?1 AND time < ?2"
        later = "SELECT id FROM filed WHERE stream = ?1 AND time >= ?2 UNION SELECT id FROM quarantine WHERE early"
        self.db.run(f"DELETE FROM journal WHERE id IN ({old} EXCEPT SELECT id FROM ({later}))", stream, before)
        self.db.run("DELETE FROM filed WHERE stream = ? AND time < ?", stream, before)

    def earliest_time(self, stream: str, start: float = -1e18) -> float | None:
        earliest: float | None = self.db.value(
            "SELECT min(time) FROM filed WHERE stream = ? AND time >= ?", stream, start
        )
        return earliest


class Quarantine:
    def __init__(self, db: Database) -> None:
        self.db = db

    def add(self, entry: Entry, reason: str, *, partly_used: bool, early: bool) -> None:
        values = (entry.id, entry.received, entry.topic[:200], reason[:500], len(entry.payload), partly_used, early)
        self.db.run("INSERT OR REPLACE INTO quarantine VALUES (?, ?, ?, ?, ?, ?, ?)", *values)

    def retry(self, *, only_early: bool = False) -> None:
        """Have its messages read again, under a new configuration or a corrected clock."""
        self.db.run("INSERT OR IGNORE INTO refile SELECT id FROM quarantine WHERE early OR NOT ?", only_early)

    def trim(self) -> int:
        """Past the limit, drop the oldest messages of the topic that has most. Returns how many went."""
        dropped = 0
        while True:
            count, size = self.db.rows("SELECT count(*), total(size) FROM quarantine")[0]
            if count <= limits.QUARANTINE_MESSAGES and size <= limits.QUARANTINE_BYTES:
                break
            weight = "count(*)" if count > limits.QUARANTINE_MESSAGES else "total(size)"
            topic, own = self.db.rows(
                f"SELECT topic, count(*) FROM quarantine GROUP BY topic ORDER BY {weight} DESC LIMIT 1"
            )[0]
            # A flood spread over many topics has no worst one, and loses its oldest of all.
            chosen = topic if own > count / 20 else None
            sql = "SELECT id, partly_used FROM quarantine WHERE ?1 IS NULL OR topic = ?1 ORDER BY id LIMIT ?2"
            oldest = self.db.rows(sql, chosen, max(count // 20, 1))
            self.db.many("DELETE FROM journal WHERE id = ?", [(id_,) for id_, partly_used in oldest if not partly_used])
            self.db.many("DELETE FROM quarantine WHERE id = ?", [(id_,) for id_, _ in oldest])
            dropped += len(oldest)
        if dropped:
            self.db.put("quarantine_dropped", self.db.get("quarantine_dropped", 0) + dropped)
        return dropped

    def count(self) -> int:
        return int(self.db.value("SELECT count(*) FROM quarantine"))

    def latest(self, count: int) -> list[tuple[float, str, str, bytes]]:
        """When each was received, its topic, the reason, and the start of its payload."""
        return self.db.rows(
            "SELECT q.received, q.topic, reason, coalesce(substr(payload, 1, 2000), x'') "
            "FROM quarantine q LEFT JOIN journal USING (id) ORDER BY q.id DESC LIMIT ?",
            count,
        )
