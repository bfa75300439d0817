"""The raw messages, and their index by stream and time."""

from collections.abc import Sequence
from hashlib import blake2b
from typing import NamedTuple

from aodstream.model import limits
from aodstream.model.messages import Sending
from aodstream.store.database import Database

CHUNK_BYTES = 256 << 10  # assumed: of messages that are filed in one step
ENTRY = "id, received, topic, payload, sending"  # the columns of an Entry
_IDS = "SELECT id FROM filed WHERE stream = ? AND time >= ? AND time < ?"


class Entry(NamedTuple):
    id: int
    received: float
    topic: str
    payload: bytes
    sending: int = Sending.OWN


def _digest(first: bytes, second: bytes) -> bytes:
    return blake2b(first + b"\0" + second, digest_size=16).digest()


class Journal:
    def __init__(self, db: Database) -> None:
        self.db = db

    def append(self, messages: Sequence[tuple[str, bytes]], now: float, sendings: Sequence[Sending] = ()) -> None:
        """Put messages on disk. Without `sendings`, they came on our own topics.

        One that is there already, such as a retained one, is not added. But a logger's message may have no time of
        its own, and then a repeat is a new measurement. Of one past the size limit, enough is kept to show that it was.
        """
        with self.db.transaction(durable=True):
            rows = []
            for (topic, payload), sending in zip(messages, sendings or [Sending.OWN] * len(messages), strict=True):
                digest = _digest(topic.encode(), payload)
                if sending is Sending.LOGGER and self.db.value("SELECT 1 FROM journal WHERE digest = ?", digest):
                    digest = _digest(digest, repr(now).encode())
                rows.append((now, topic, payload[: limits.MESSAGE_BYTES + 1], digest, int(sending)))
            sql = "INSERT OR IGNORE INTO journal (received, topic, payload, digest, sending) VALUES (?, ?, ?, ?, ?)"
            self.db.put("received", self.db.get("received", 0) + self.db.many(sql, rows))

    def chunk(self, sql: str, *parameters: object) -> list[Entry]:
        """Return the entries that a query finds, as far as one step can read."""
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
        return self.chunk(f"SELECT {ENTRY} FROM journal WHERE id > ? LIMIT ?", last_id, count)

    @property
    def cursor(self) -> int:
        """Messages up to this id have their live results, or are in quarantine."""
        return int(self.db.get("cursor", 0))

    def advance(self, last_id: int) -> None:
        self.db.put("cursor", last_id)

    def backlog(self) -> int:
        """Count the messages that wait to be read. A whole stream that is being read again counts as one."""
        tables = ("journal WHERE id > ?", "refile", "rereading")
        return int(self.db.value("SELECT " + " + ".join(f"(SELECT count(*) FROM {t})" for t in tables), self.cursor))

    def file(self, rows: list[tuple[str, float, int]]) -> None:
        self.db.many("INSERT OR IGNORE INTO filed VALUES (?, ?, ?)", rows)

    def between(self, stream: str, start: float, end: float) -> list[Entry]:
        """Return the entries that hold a message of this stream and stretch of time."""
        rows = self.db.rows(f"SELECT {ENTRY} FROM journal WHERE id IN ({_IDS})", stream, start, end)
        return list(map(Entry._make, rows))

    def ids(self, stream: str, start: float, end: float) -> list[int]:
        return sorted({id_ for (id_,) in self.db.rows(_IDS, stream, start, end)})

    def entries(self, ids: Sequence[int]) -> list[Entry]:
        """Return the entries that have these ids."""
        rows = self.db.rows(f"SELECT {ENTRY} FROM journal WHERE id IN ({', '.join('?' * len(ids))})", *ids)
        return list(map(Entry._make, rows))

    def latest_time(self, stream: str) -> float | None:
        latest: float | None = self.db.value("SELECT max(time) FROM filed WHERE stream = ?", stream)
        return latest

    def count(self, stream: str, start: float, end: float, at_most: int = -1) -> int:
        sql = "SELECT count(*) FROM (SELECT 1 FROM filed WHERE stream = ? AND time >= ? AND time < ? LIMIT ?)"
        return int(self.db.value(sql, stream, start, end, at_most))

    def rows_of(self, id_: int) -> list[tuple[str, float]]:
        """Return each stream and time under which a message is filed."""
        return self.db.rows("SELECT stream, time FROM filed WHERE id = ?", id_)

    def unfile(self, stream: str, time: float, id_: int) -> None:
        self.db.run("DELETE FROM filed WHERE stream = ? AND time = ? AND id = ?", stream, time, id_)

    def purge(self, stream: str, start: float, end: float) -> None:
        """Forget a stream's messages of a stretch of time, but for those that hold other rows, or may come to."""
        sql = "DELETE FROM filed WHERE stream = ? AND time >= ? AND time < ? RETURNING id"
        ids = list(set(self.db.rows(sql, stream, start, end)))
        others = "SELECT 1 FROM filed WHERE id = ?1 UNION SELECT 1 FROM quarantine WHERE id = ?1 AND (early OR lost)"
        for table in ("journal", "quarantine"):
            self.db.many(f"DELETE FROM {table} WHERE id = ?1 AND NOT EXISTS ({others})", ids)

    def earliest_time(self, stream: str, start: float = -1e18) -> float | None:
        earliest: float | None = self.db.value(
            "SELECT min(time) FROM filed WHERE stream = ? AND time >= ?", stream, start
        )
        return earliest
