"""The quarantine: messages that could not be read, or only in part, each with its reason.

Their bytes stay in the journal. A message is *lost* if earlier settings could read rows of it that the present ones
cannot.
"""

import json
from collections.abc import Sequence
from typing import NamedTuple

from aodstream.model import limits
from aodstream.store.database import Database
from aodstream.store.journal import Entry, Journal


class Loss(NamedTuple):
    """The rows of a message that earlier settings could read, and the present ones cannot."""

    stream: str
    rows: int = 0  # how many are lost, or 0 if the message was never readable
    since: float | None = None  # when they were lost, by the wall clock
    first: float | None = None  # the earliest time under which it was filed
    last: float | None = None  # and the latest


class Quarantine:
    """The table `quarantine`."""

    def __init__(self, db: Database) -> None:
        self.db = db

    def add(self, entry: Entry, reason: str, loss: Loss, *, partly_used: bool, early: bool) -> None:
        """Put a message in quarantine, or replace its entry.

        `partly_used` says that some of its rows were read, and `early` that it has a stamp which lay in the future.
        """
        values = (entry.id, entry.received, entry.topic[:200], reason[:500], len(entry.payload), partly_used, early)
        sql = "INSERT OR REPLACE INTO quarantine VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)"
        self.db.run(sql, *values, loss.stream[:200], *loss[1:])

    def loss_of(self, id_: int) -> Loss | None:
        """Return what is lost of a message, or None if nothing is."""
        sql = "SELECT stream, lost, lost_at, first_time, last_time FROM quarantine WHERE id = ? AND lost > 0"
        rows = self.db.rows(sql, id_)
        return Loss(*rows[0]) if rows else None

    def release(self, ids: list[int]) -> None:
        """Take these messages out of quarantine."""
        self.db.many("DELETE FROM quarantine WHERE id = ?", [(id_,) for id_ in ids])

    def streams_with_losses(self) -> list[str]:
        """Return the streams that have lost messages, in order."""
        streams = [""]
        while following := self.db.value(
            "SELECT min(stream) FROM quarantine WHERE lost > 0 AND stream > ?", streams[-1]
        ):
            streams.append(following)
        return streams[1:]

    def losses(self, stream: str) -> tuple[int, float, float, str]:
        """Return a stream's count of lost messages, when the first and last were lost, and the last one's reason."""
        of_stream = "FROM quarantine WHERE lost > 0 AND stream = ?"
        count, first, latest = self.db.rows(f"SELECT count(*), min(lost_at), max(lost_at) {of_stream}", stream)[0]
        return count, first, latest, self.db.value(f"SELECT reason {of_stream} ORDER BY lost_at DESC LIMIT 1", stream)

    def extents(self) -> list[tuple[str, float, float]]:
        """Return each stream that has lost messages, with the first and last time that they were filed under."""
        return self.db.rows("SELECT stream, min(first_time), max(last_time) FROM quarantine WHERE lost > 0 GROUP BY 1")

    def trim(self, mapped: Sequence[str] = ()) -> int:
        """While the quarantine is over its limits, drop the oldest messages of its largest topic. Return how many.

        Messages that a wrong setting may have put here are neither counted nor dropped. Those are the lost messages,
        those about to be tried under new settings, and all of a stream that has lost every message. The same holds for
        a stream in `mapped` that has read nothing yet: it reads a logger's topic, and may name a wrong field.
        """
        journal = Journal(self.db)
        refused = [each for each in {*self.streams_with_losses(), *mapped} if journal.latest_time(each) is None]
        dropped, spared = 0, json.dumps(refused)
        droppable = (
            "FROM quarantine WHERE lost = 0 AND id NOT IN refile "
            "AND coalesce(stream, '') NOT IN (SELECT value FROM json_each(?1))"
        )
        while True:
            count, size = self.db.rows(f"SELECT count(*), total(size) {droppable}", spared)[0]
            if count <= limits.QUARANTINE_MESSAGES and size <= limits.QUARANTINE_BYTES:
                break
            weight = "count(*)" if count > limits.QUARANTINE_MESSAGES else "total(size)"
            sql = f"SELECT topic, count(*) {droppable} GROUP BY topic ORDER BY {weight} DESC LIMIT 1"
            topic, in_topic = self.db.rows(sql, spared)[0]
            # If no topic has over a twentieth of the messages (assumed), the oldest of all topics are dropped.
            chosen = topic if in_topic > count / 20 else None
            sql = f"SELECT id, partly_used {droppable} AND (?2 IS NULL OR topic = ?2) ORDER BY id LIMIT ?3"
            oldest = self.db.rows(sql, spared, chosen, max(count // 20, 1))
            self.db.many("DELETE FROM journal WHERE id = ?", [(id_,) for id_, partly_used in oldest if not partly_used])
            self.release([id_ for id_, _ in oldest])
            dropped += len(oldest)
        if dropped:
            self.db.put("quarantine_dropped", self.db.get("quarantine_dropped", 0) + dropped)
        return dropped

    def count(self) -> int:
        """Count the messages in quarantine."""
        return int(self.db.value("SELECT count(*) FROM quarantine"))

    def count_lost(self) -> int:
        """Count the messages in quarantine that earlier settings could read."""
        return int(self.db.value("SELECT count(*) FROM quarantine WHERE lost > 0"))

    def one_of_each(self, source: str, reason: str, count: int) -> list[tuple[str, bytes]]:
        """Return the topic and payload of one message for each topic and reason, of at most `count`, newest first.

        Only topics that end in `source`, and reasons that begin with `reason`, are looked at.
        """
        return self.db.rows(
            "SELECT topic, payload FROM journal WHERE id IN (SELECT max(id) FROM quarantine "
            "WHERE topic GLOB ?1 AND reason GLOB ?2 GROUP BY topic, reason ORDER BY 1 DESC LIMIT ?3) ORDER BY id DESC",
            *(f"*/{source}", f"{reason}*", count),
        )

    def latest(self, count: int) -> list[tuple[float, str, str, bytes]]:
        """Return the latest `count` messages: the time received, the topic, the reason and the start of the payload."""
        return self.db.rows(
            "SELECT q.received, q.topic, reason, coalesce(substr(payload, 1, 2000), x'') "
            "FROM quarantine q LEFT JOIN journal USING (id) ORDER BY q.id DESC LIMIT ?",
            count,
        )
