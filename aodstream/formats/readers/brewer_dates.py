"""Finds the date of each group of scans in a Brewer's B-file.

A scan gives only its minute of the UTC day. The header gives the day on which the file was opened, which east of
Greenwich is the day before its daylight. Far from Greenwich, the minutes pass midnight with no new header. So a group
takes its date from its summary, and that date is checked against the header and the groups above.
"""

import re
from datetime import UTC, datetime, timedelta

from aodstream.formats.text.dates import MONTHS
from aodstream.formats.text.table import Row
from aodstream.model.errors import InputError
from aodstream.model.text import brief
from aodstream.model.times import SECONDS_PER_DEGREE

CLOCK, DATE = 1, slice(2, 5)  # fields of a summary. The date is written as JAN, 11/, 19
DAY_MIN = 1440
SUMMARY_DELAY_MIN = 3  # assumed: the longest time from a group's last scan to the writing of its summary

_DAY = timedelta(days=1)


def _written_midnight(summary: Row) -> datetime:
    month, day, year = summary[DATE]
    try:
        text = f"{day.rstrip('/ ')} {MONTHS.index(month[:3].lower()) + 1} {year.zfill(2)}"
        return datetime.strptime(text, "%d %m %y").replace(tzinfo=UTC)
    except ValueError:
        raise InputError(
            f"the summary at {brief(summary[CLOCK])} has {brief(' '.join(summary[DATE]))}, "
            "which is no month, day and year"
        ) from None


class GroupDates:
    """Dates the groups below one header, in the order in which they were written."""

    def __init__(self, opened: datetime, longitude: float) -> None:
        """Begin below a header. `opened` is 00:00 UTC of that header's day."""
        self._opened, self._solar_offset = opened, timedelta(seconds=longitude * SECONDS_PER_DEGREE)
        self._starts: list[datetime] = []  # the start of each group that has been dated
        self._written: datetime | None = None  # the date in the latest of their summaries

    def start(self, summary: Row, minute: float, lasts_min: float) -> datetime:
        """Return the time of a group's first scan, from that scan's minute and the summary that closes the group.

        Raises InputError if the summary's date cannot be read, or does not fit the rest of the file.
        """
        written = _written_midnight(summary)
        # Minutes that run on below 0 or past 1440 count from the header's day.
        start = written + timedelta(minutes=minute if written == self._opened else minute % DAY_MIN)
        if self._is_dated_after_midnight(summary, written, start, minute, lasts_min):
            start -= _DAY
        elif written == self._written and self._starts[-1] - start > _DAY / 2:
            start += _DAY  # the minutes have passed midnight, and the date has stayed
        if conflict := self._conflict(start):
            raise InputError(f"a group's summary dates it {start:%Y-%m-%d %H:%M}, but {conflict}")
        self._starts.append(start)
        self._written = written
        return start

    def _is_dated_after_midnight(
        self, summary: Row, written: datetime, start: datetime, minute: float, lasts_min: float
    ) -> bool:
        """Tell whether a group began just before midnight, and its summary already bears the next day."""
        if not minute < DAY_MIN <= minute + lasts_min + SUMMARY_DELAY_MIN:
            return False
        if self._starts:
            return start - _DAY >= self._starts[-1]
        closed_early_in_the_day = minute + lasts_min >= DAY_MIN and bool(re.match(r"0?0:", summary[CLOCK]))
        return written > self._opened or closed_early_in_the_day

    def _conflict(self, start: datetime) -> str | None:
        """Say why a group cannot have begun at this time, in a file that holds one day."""
        if abs((start + self._solar_offset).date() - self._opened.date()) > _DAY:
            return f"the header above it is of {self._opened:%Y-%m-%d}"
        if self._starts and not self._starts[-1] - _DAY / 2 <= start <= self._starts[0] + _DAY:
            return f"the group above it is of {self._starts[-1]:%Y-%m-%d %H:%M}, with no header between them"
        return None
