"""Keeps track of the messages that are still to be read again, under new settings or by new software.

They are handed out newest first.
"""

from contextlib import closing
from math import inf

from aodstream.store.database import Database
from aodstream.store.journal import CHUNK_BYTES, ENTRY, Entry, Journal

# A message with several rows is read once, when the walk meets its latest row.
_WALK = f"""
SELECT time, {ENTRY} FROM filed JOIN journal USING (id)
WHERE stream = ?1 AND time >= ?2 AND (time, id) < (?3, ?4)
    AND time = (SELECT max(own.time) FROM filed AS own WHERE own.id = filed.id AND own.stream = ?1)
ORDER BY time DESC, id DESC LIMIT ?5
"""


class Rereading:
    """The tables `rereading`, of streams, and `refile`, of single messages. Call its methods in a transaction."""

    def __init__(self, db: Database) -> None:
        self.db = db
        self.streams: set[str] = {stream for (stream,) in db.rows("SELECT stream FROM rereading")}
        self.retrying = bool(db.value("SELECT 1 FROM refile LIMIT 1"))  # quarantined messages wait to be tried again

    def begin(self, stream: str, start: float = -inf, end: float = inf) -> None:
        """Have a stream's messages read again, from `start` and before `end`, besides any that still wait."""
        self.db.run(
            "INSERT INTO rereading VALUES (?1, ?2, ?3, 0) ON CONFLICT DO UPDATE "
            "SET start = min(start, ?2), time = max(time, ?3), id = iif(?3 > time, 0, 1 << 62)",
            *(stream, start, end),
        )
        self.streams.add(stream)

    def finish(self, stream: str) -> None:
        """Record that a stream has no more messages to be read again."""
        self.db.run("DELETE FROM rereading WHERE stream = ?", stream)
        self.streams.discard(stream)

    def take(self, count: int) -> tuple[str, list[Entry]]:
        """Return the stream with the newest waiting message, and up to `count` of its messages.

        The list is empty once that stream has been read to its end.
        """
        stream, *place = self.db.rows("SELECT * FROM rereading ORDER BY time DESC LIMIT 1")[0]
        entries, size, time = [], 0, 0.0
        with self.db.errors(), closing(self.db.run(_WALK, stream, *place, count)) as rows:
            for time, *fields in rows:  # noqa: B007 (the last time is stored below)
                entries.append(Entry(*fields))
                if (size := size + len(entries[-1].payload)) > CHUNK_BYTES:
                    break
        if entries:
            self.db.run("UPDATE rereading SET time = ?, id = ? WHERE stream = ?", time, entries[-1].id, stream)
        return stream, entries

    def retry_quarantine(self, *, only_early: bool = False) -> None:
        """Have the quarantined messages read again, or only those whose stamps seemed to lie in the future."""
        sql = "INSERT OR IGNORE INTO refile SELECT id FROM quarantine WHERE early OR NOT ?"
        self.retrying |= self.db.run(sql, only_early).rowcount > 0

    def take_retried(self, count: int) -> list[Entry]:
        """Return up to `count` of the quarantined messages that wait to be read again, and take them off that list."""
        sql = f"SELECT {ENTRY} FROM refile JOIN journal USING (id) ORDER BY id DESC LIMIT ?"
        entries = Journal(self.db).chunk(sql, count)
        self.db.run("DELETE FROM refile WHERE id >= ?", entries[-1].id if entries else 0)
        self.retrying = bool(entries)
        return entries
