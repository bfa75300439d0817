"""The queues of what waits for InfluxDB and for the operators. An entry stays until it is delivered or replaced."""

from collections.abc import Sequence
from typing import NamedTuple

from aodstream.store.database import Database

REJECTED_KEPT = 100_000  # assumed: the most refused lines that are kept


class Parcel(NamedTuple):
    """One entry of the outbox."""

    id: int
    is_table: bool  # the data are packed results, and not lines of InfluxDB's protocol
    data: bytes


class Outbox:
    """The queue for InfluxDB.

    It has two lanes, so that the `bulk` of settled days or of a `reprocess` does not hold up the live results.
    """

    def __init__(self, db: Database) -> None:
        self.db = db

    def add(self, data: bytes, *, is_table: bool, bulk: bool, subject: str | None = None) -> None:
        """Queue a parcel. Its `subject`, such as one day of one stream, lets a later version replace it."""
        self.db.run(
            "INSERT INTO outbox (bulk, subject, is_table, data) VALUES (?, ?, ?, ?)", bulk, subject, is_table, data
        )

    def supersede(self, subject: str) -> None:
        """Drop the waiting parcels on a subject, before a later version is queued."""
        self.db.run("DELETE FROM outbox WHERE subject = ?", subject)

    def holds(self, id_: int) -> bool:
        """Tell whether a parcel is still waiting."""
        return bool(self.db.value("SELECT 1 FROM outbox WHERE id = ?", id_))

    def oldest(self, *, bulk: bool, count: int) -> list[Parcel]:
        """Return the oldest `count` parcels of one lane."""
        sql = "SELECT id, is_table, data FROM outbox WHERE bulk = ? ORDER BY id LIMIT ?"
        return [Parcel(*row) for row in self.db.rows(sql, bulk, count)]

    def delivered(self, ids: Sequence[int], rejected: Sequence[tuple[str, str]]) -> None:
        """Remove the parcels that were sent, and keep the (reason, line) of each line that InfluxDB will never take."""
        with self.db.transaction():
            self.db.many("DELETE FROM outbox WHERE id = ?", [(id_,) for id_ in ids])
            if rejected:
                self.db.many("INSERT INTO rejected (reason, line) VALUES (?, ?)", list(rejected))
                self.db.run("DELETE FROM rejected WHERE id <= (SELECT max(id) FROM rejected) - ?", REJECTED_KEPT)

    def count(self) -> int:
        """Count the waiting parcels of both lanes."""
        return int(self.db.value("SELECT count(*) FROM outbox"))

    def rejected(self) -> tuple[int, str | None]:
        """Return how many lines InfluxDB has ever refused, and the latest reason."""
        rows = self.db.rows("SELECT id, reason FROM rejected ORDER BY id DESC LIMIT 1")
        return (rows[0][0], rows[0][1]) if rows else (0, None)


class Notification(NamedTuple):
    """One message that waits for one target."""

    id: int
    title: str
    body: str
    level: str  # a severity, or "resolved"
    subject: str  # "instrument/kind", or "reminders"


class Notifications:
    """The queues for the operators, one for each target. A digest names the target, since its URL holds secrets."""

    def __init__(self, db: Database) -> None:
        self.db = db

    def add(self, target: str, subject: str, title: str, body: str, level: str, *, repeat: bool) -> None:
        """Queue a notification. A `repeat` is left out if an earlier message on its subject is still waiting."""
        if not (
            repeat and self.db.value("SELECT 1 FROM notifications WHERE target = ? AND subject = ?", target, subject)
        ):
            sql = "INSERT INTO notifications (target, subject, title, body, level) VALUES (?, ?, ?, ?, ?)"
            self.db.run(sql, target, subject, title, body, level)

    def oldest(self, target: str) -> Notification | None:
        """Return the notification that is next for a target, or None."""
        rows = self.db.rows(
            "SELECT id, title, body, level, subject FROM notifications WHERE target = ? ORDER BY id LIMIT 1", target
        )
        return Notification(*rows[0]) if rows else None

    def more_than(self, count: int, target: str) -> bool:
        """Tell whether more than so many notifications wait for a target."""
        return bool(self.db.value("SELECT 1 FROM notifications WHERE target = ? LIMIT 1 OFFSET ?", target, count))

    def delivered(self, id_: int) -> None:
        """Remove a notification that its target has taken."""
        with self.db.transaction():
            self.db.run("DELETE FROM notifications WHERE id = ?", id_)

    def retarget(self, targets: Sequence[str]) -> None:
        """Record the configured targets, and empty the queues of all others.

        What waited for a removed target goes to the newly added ones, since the old URL may have been mistyped.
        """
        waiting = self.db.rows("SELECT id, target, subject, title, body, level FROM notifications ORDER BY id")
        earlier_targets = self.db.get("notify_targets", [])
        moved = set()
        for id_, target, *content in waiting:
            if target not in targets:
                self.db.run("DELETE FROM notifications WHERE id = ?", id_)
                for new in targets:
                    if new not in earlier_targets and (new, *content) not in moved:
                        moved.add((new, *content))
                        self.add(new, *content, repeat=False)
        self.db.put("notify_targets", list(targets))

    def count(self) -> int:
        """Count the waiting notifications of all targets."""
        return int(self.db.value("SELECT count(*) FROM notifications"))
