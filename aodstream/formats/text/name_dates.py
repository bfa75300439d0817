"""Finds the day of rows that hold only a time of day, from the date in their file's name."""

import re
from contextlib import suppress
from datetime import date, datetime, timedelta
from pathlib import PurePath

from aodstream.formats.text.time_format import time_format_of
from aodstream.model.errors import AmbiguousError, InputError, WholeFileError
from aodstream.model.text import brief

SET_BACK = timedelta(hours=1)  # assumed: the most by which a row may precede the one above it
GAP_AT_MIDNIGHT = timedelta(hours=6)  # assumed: the longest pause across which rows are still of consecutive days
STRAGGLING = timedelta(minutes=5)  # assumed: a daily file may begin with rows from this long before its day
DAY = timedelta(days=1)


def date_in_name(name: str, pattern: str) -> date:
    """Return the date that a file's name holds in this pattern. Its folders count only if the pattern has a slash."""
    path, time_format = PurePath(name), time_format_of(pattern)
    days = set()
    for text in re.findall(time_format.padded, "/".join(path.parts[-1 - pattern.count("/") :]), re.IGNORECASE):
        with suppress(InputError):
            days.add(time_format.readings(text)[0].date())
    if len(days) != 1:
        raise WholeFileError(
            f"its rows have no full date, and its name {brief(path.name)} has {'several' if days else 'none'} "
            f"in the form of columns.date_in_name, {brief(pattern)}"
        )
    return days.pop()


class RunningDay:
    """Follows a file's times of day through midnight. The date in its name is that of its first row."""

    def __init__(self, remarks: list[str]) -> None:
        self._remarks = remarks
        self._first: datetime | None = None
        self._latest: datetime | None = None
        self._strays = 0  # consecutive rows that did not follow on. After two, no later row can be dated

    def placed(self, moment: datetime) -> datetime:
        """Move a time of day, given on the date in the name, to the day that the rows above it have reached."""
        if self._first is None or self._latest is None:
            self._first = self._latest = moment
            return moment
        first, latest = self._first.replace(tzinfo=None), self._latest.replace(tzinfo=None)
        step = (moment.replace(tzinfo=None) - latest + SET_BACK) % DAY - SET_BACK
        reached = latest + step
        leaps = reached.date() > latest.date() and step > GAP_AT_MIDNIGHT
        if self._strays > 1 or leaps or step > DAY - GAP_AT_MIDNIGHT or reached.date() < first.date():
            self._strays += 1
            raise InputError(
                f"time {moment:%H:%M:%S} has no date, and the rows do not run on to it from {latest:%H:%M:%S}, so its "
                "day is unknown: give each day its own file"
            )
        if reached.date() > latest.date():
            self._pass_midnight(first, reached)
        self._strays, self._latest = 0, reached.replace(tzinfo=moment.tzinfo)
        return self._latest

    def _pass_midnight(self, first: datetime, reached: datetime) -> None:
        if (first + STRAGGLING).date() > first.date():
            raise AmbiguousError(
                f"its rows begin at {first:%H:%M:%S} and pass midnight, so the date in its name may be that of either "
                "day: move the rows before midnight to a file of their own"
            )
        if reached.hour or reached.minute or reached.second:
            self._remarks.append("its rows pass midnight, and the date in its name was taken as that of the first row")
