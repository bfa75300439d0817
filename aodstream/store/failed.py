"""The days that could not be computed, under the key `failed_days`."""

from collections.abc import Iterable
from typing import NamedTuple

from aodstream.store.database import Database


class FailedDay(NamedTuple):
    name: str  # of the instrument
    period: int
    live: bool = False  # it was its live results that failed


def failed_days(db: Database) -> list[FailedDay]:
    return [FailedDay(*each) for each in db.get("failed_days", [])]


def keep_failed_days(db: Database, days: Iterable[FailedDay]) -> None:
    db.put("failed_days", list(days))
