"""The detectors' faults whose end is already in the history of alerts, so that no later review reports them again."""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

from aodstream.model.faults import Fault
from aodstream.model.times import DAY_S
from aodstream.store.database import Database
from aodstream.store.typed import from_json, to_json

SAME_WITHIN_S = DAY_S / 2  # assumed: a preview and the day's last review may differ by hours


class EndedFault(NamedTuple):
    """A fault that has ended, with its row's id."""

    id: int
    period: int | None  # the day whose review last showed it. None if an earlier format recorded it
    fault: Fault

    def is_same(self, other: Fault) -> bool:
        """Tell whether another review's fault is this one: it has the same cause and channel, at some common time."""
        stored = self.fault
        overlaps = stored.since < (other.until or inf) and other.since < (stored.until or inf)
        return stored.key == other.key and (overlaps or stored.since == other.since)

    def is_outdated_by(self, other: Fault) -> bool:
        """Tell whether another review of this fault gives it a clearly different beginning or end."""
        if self.period is None or other.ended is None or not self.is_same(other):
            return False
        return max(abs(self.fault.known - other.known), abs((self.fault.ended or 0) - other.ended)) > SAME_WITHIN_S


class EndedFaults:
    """The table `ended_faults`."""

    def __init__(self, db: Database) -> None:
        self.db = db

    def add(self, stream: str, period: int, fault: Fault) -> None:
        """Record a fault that has ended, and the day whose review showed it."""
        sql = "INSERT INTO ended_faults (stream, period, since, ended, fault) VALUES (?, ?, ?, ?, ?)"
        self.db.run(sql, stream, period, fault.since, fault.ended, to_json(fault).decode())

    def around(self, stream: str, period: int, start: float, end: float) -> list[EndedFault]:
        """Return the faults that reach into a stretch of time, or that the review of `period` last showed."""
        sql = (
            "SELECT id, period, fault FROM ended_faults WHERE stream = ? AND (period = ? OR ended >= ? AND since <= ?)"
        )
        return [
            EndedFault(id_, shown_on, from_json(Fault, text))
            for id_, shown_on, text in self.db.rows(sql, stream, period, start, end)
        ]

    def shown_on(self, period: int, faults: Sequence[EndedFault]) -> None:
        """Record that the review of `period` has shown these faults again."""
        sql = "UPDATE ended_faults SET period = ? WHERE id = ? AND period NOT NULL"
        self.db.many(sql, [(period, each.id) for each in faults])

    def remove(self, faults: Sequence[EndedFault]) -> None:
        """Remove these faults from the table."""
        self.db.many("DELETE FROM ended_faults WHERE id = ?", [(each.id,) for each in faults])
