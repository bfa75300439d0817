"""The days that could not be computed, which the table `meta` lists under the key `failed_days`."""

from collections.abc import Iterable
from typing import NamedTuple

from aodstream.store.database import Database


class FailedDay(NamedTuple):
    """A day whose computation raised an error."""

    name: str  # of the instrument
    period: int
    live: bool = False  # its live results failed, and not its settling


def failed_days(db: Database) -> list[FailedDay]:
    """Return the days that are recorded as failed."""
    return [FailedDay(*each) for each in db.get("failed_days", [])]


def keep_failed_days(db: Database, days: Iterable[FailedDay]) -> None:
    """Replace the record of the failed days."""
    db.put("failed_days", list(days))
