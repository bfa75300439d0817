"""What waits for InfluxDB and for the operators. An entry leaves only when it has been delivered."""

from collections.abc import Sequence
from typing import NamedTuple

from aodstream.store.database import Database

REJECTED_KEPT = 100_000


class Parcel(NamedTuple):
    id: int
    is_table: bool  # packed results; otherwise line protocol
    data: bytes


class Outbox:
    """Two lanes, so that a settled day or a `reprocess` does not hold up the live results."""

    def __init__(self, db: Database) -> None:
        self.db = db

    def add(self, data: bytes, *, is_table: bool, bulk: bool, subject: str | None = None) -> None:
        self.db.run(
            "INSERT INTO outbox (bulk, subject, is_table, data) VALUES (?, ?, ?, ?)", bulk, subject, is_table, data
        )

    def supersede(self, subject: str) -> None:
        self.db.run("DELETE FROM outbox WHERE subject = ?", subject)

    def holds(self, id_: int) -> bool:
        return bool(self.db.value("SELECT 1 FROM outbox WHERE id = ?", id_))

    def oldest(self, *, bulk: bool, count: int) -> list[Parcel]:
        sql = "SELECT id, is_table, data FROM outbox WHERE bulk = ? ORDER BY id LIMIT ?"
        return [Parcel(*row) for row in self.db.rows(sql, bulk, count)]

    def delivered(self, ids: Sequence[int], rejected: Sequence[tuple[str, str]]) -> None:
        """`rejected` holds the reason and the line, for each line that InfluxDB will never take."""
        with self.db.transaction():
            self.db.many("DELETE FROM outbox WHERE id = ?", [(id_,) for id_ in ids])
            if rejected:
                self.db.many("INSERT INTO rejected (reason, line) VALUES (?, ?)", list(rejected))
                self.db.run("DELETE FROM rejected WHERE id <= (SELECT max(id) FROM rejected) - ?", REJECTED_KEPT)

    def count(self) -> int:
        return int(self.db.value("SELECT count(*) FROM outbox"))

    def rejected(self) -> tuple[int, str | None]:
        """How many lines were ever set aside, and the latest reason."""
        rows = self.db.rows("SELECT id, reason FROM rejected ORDER BY id DESC LIMIT 1")
        return (rows[0][0], rows[0][1]) if rows else (0, None)


class Notification(NamedTuple):
    id: int
    title: str
    body: str
    level: str  # a severity, or "resolved"
    subject: str  # "instrument/kind", or "reminders"


class Notifications:
    """One queue per target, which is named by a digest of its URL: the URL holds secrets."""

    def __init__(self, db: Database) -> None:
        self.db = db

    def add(self, target: str, subject: str, title: str, body: str, level: str, *, repeat: bool) -> None:
        """A repeat is not queued behind an undelivered message on the same subject."""
        if not (
            repeat and self.db.value("SELECT 1 FROM notifications WHERE target = ? AND subject = ?", target, subject)
        ):
            sql = "INSERT INTO notifications (target, subject, title, body, level) VALUES (?, ?, ?, ?, ?)"
            self.db.run(sql, target, subject, title, body, level)

    def oldest(self, target: str) -> Notification | None:
        rows = self.db.rows(
            "SELECT id, title, body, level, subject FROM notifications WHERE target = ? ORDER BY id LIMIT 1", target
        )
        return Notification(*rows[0]) if rows else None

    def more_than(self, count: int, target: str) -> bool:
        """Tell whether more than so many notifications wait for a target."""
        return bool(self.db.value("SELECT 1 FROM notifications WHERE target = ? LIMIT 1 OFFSET ?", target, count))

    def delivered(self, id_: int) -> None:
        with self.db.transaction():
            self.db.run("DELETE FROM notifications WHERE id = ?", id_)

    def retarget(self, targets: Sequence[str]) -> None:
        """What waits for a URL that is no longer configured goes to those that are: it may have been mistyped."""
        waiting = self.db.rows("SELECT id, target, subject, title, body, level FROM notifications ORDER BY id")
        known = self.db.get("notify_targets", [])
        moved = set()
        for id_, target, *content in waiting:
            if target not in targets:
                self.db.run("DELETE FROM notifications WHERE id = ?", id_)
                for new in targets:
                    if new not in known and (new, *content) not in moved:
                        moved.add((new, *content))
                        self.add(new, *content, repeat=False)
        self.db.put("notify_targets", list(targets))

    def count(self) -> int:
        return int(self.db.value("SELECT count(*) FROM notifications"))
