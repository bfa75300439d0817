"""The journal, which holds every message as it arrived, and the index under which messages are *filed*.

A message is filed under the stream and the time of each row that it holds. A stretch of time includes its start and not
its end.
"""

from collections.abc import Sequence
from hashlib import blake2b
from typing import NamedTuple

from aodstream.model import limits
from aodstream.model.messages import Sending
from aodstream.store.database import Database

CHUNK_BYTES = 256 << 10  # assumed: one step reads no further message once their payloads exceed this size
ENTRY = "id, received, topic, payload, sending"  # the columns of an Entry
_IDS = "SELECT id FROM filed WHERE stream = ? AND time >= ? AND time < ?"


class Entry(NamedTuple):
    """One message of the journal, with the time at which it was received."""

    id: int
    received: float
    topic: str
    payload: bytes
    sending: int = Sending.OWN


def _digest(first: bytes, second: bytes) -> bytes:
    return blake2b(first + b"\0" + second, digest_size=16).digest()


class Journal:
    """The table `journal`, and its index `filed`."""

    def __init__(self, db: Database) -> None:
        self.db = db

    def append(self, messages: Sequence[tuple[str, bytes]], now: float, sendings: Sequence[Sending] = ()) -> None:
        """Write messages durably to the disk. Without `sendings`, they all came on our own topics.

        A message that is there already, such as a retained one, is not added again. But a logger's message may have no
        time of its own, so its repeat is kept as a new measurement. A message over the size limit is cut to one byte
        more than the limit, which still shows that it was too large.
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
        """Return the entries that a query finds, up to about CHUNK_BYTES of payloads."""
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
        """Return up to `count` entries that came after this id, within one chunk."""
        return self.chunk(f"SELECT {ENTRY} FROM journal WHERE id > ? LIMIT ?", last_id, count)

    @property
    def cursor(self) -> int:
        """Return the id up to which messages have their live results, or are in quarantine."""
        return int(self.db.get("cursor", 0))

    def advance(self, last_id: int) -> None:
        """Move the cursor to this id."""
        self.db.put("cursor", last_id)

    def backlog(self) -> int:
        """Count the messages that wait to be read. A whole stream that is being read again counts as one."""
        tables = ("journal WHERE id > ?", "refile", "rereading")
        return int(self.db.value("SELECT " + " + ".join(f"(SELECT count(*) FROM {t})" for t in tables), self.cursor))

    def file(self, rows: list[tuple[str, float, int]]) -> None:
        """File messages, each given as its stream, the time of one of its rows, and its id."""
        self.db.many("INSERT OR IGNORE INTO filed VALUES (?, ?, ?)", rows)

    def between(self, stream: str, start: float, end: float) -> list[Entry]:
        """Return the entries that hold a message of this stream and stretch of time."""
        rows = self.db.rows(f"SELECT {ENTRY} FROM journal WHERE id IN ({_IDS})", stream, start, end)
        return list(map(Entry._make, rows))

    def ids(self, stream: str, start: float, end: float) -> list[int]:
        """Return, in order, the ids of the entries that `between` would return."""
        return sorted({id_ for (id_,) in self.db.rows(_IDS, stream, start, end)})

    def entries(self, ids: Sequence[int]) -> list[Entry]:
        """Return the entries that have these ids."""
        rows = self.db.rows(f"SELECT {ENTRY} FROM journal WHERE id IN ({', '.join('?' * len(ids))})", *ids)
        return list(map(Entry._make, rows))

    def latest_time(self, stream: str) -> float | None:
        """Return the latest time under which a stream has a message, or None."""
        latest: float | None = self.db.value("SELECT max(time) FROM filed WHERE stream = ?", stream)
        return latest

    def count(self, stream: str, start: float, end: float, at_most: int = -1) -> int:
        """Count a stream's rows in a stretch of time, and stop at `at_most` unless that is negative."""
        sql = "SELECT count(*) FROM (SELECT 1 FROM filed WHERE stream = ? AND time >= ? AND time < ? LIMIT ?)"
        return int(self.db.value(sql, stream, start, end, at_most))

    def rows_of(self, id_: int) -> list[tuple[str, float]]:
        """Return each stream and time under which a message is filed."""
        return self.db.rows("SELECT stream, time FROM filed WHERE id = ?", id_)

    def unfile(self, stream: str, time: float, id_: int) -> None:
        """Remove one row of a message from the index. The message stays in the journal."""
        self.db.run("DELETE FROM filed WHERE stream = ? AND time = ? AND id = ?", stream, time, id_)

    def purge(self, stream: str, start: float, end: float) -> None:
        """Remove a stream's rows in a stretch of time from the index, and their messages from the journal.

        A message stays if it is still filed elsewhere, or if it is in quarantine and may yet give other rows.
        """
        sql = "DELETE FROM filed WHERE stream = ? AND time >= ? AND time < ? RETURNING id"
        ids = list(set(self.db.rows(sql, stream, start, end)))
        others = "SELECT 1 FROM filed WHERE id = ?1 UNION SELECT 1 FROM quarantine WHERE id = ?1 AND (early OR lost)"
        for table in ("journal", "quarantine"):
            self.db.many(f"DELETE FROM {table} WHERE id = ?1 AND NOT EXISTS ({others})", ids)

    def earliest_time(self, stream: str, start: float = -1e18) -> float | None:
        """Return the earliest time from `start` on under which a stream has a message, or None."""
        earliest: float | None = self.db.value(
            "SELECT min(time) FROM filed WHERE stream = ? AND time >= ?", stream, start
        )
        return earliest
