"""A workbook's date and time cells, under a `time_format`.

Such a cell holds a value and no spelling, and reaches a reader as ISO 8601. So `time_format` describes only those
parts of a stamp that are text.
"""

import re
from contextlib import suppress
from datetime import date, datetime
from functools import lru_cache

from aodstream.formats.text.time_format import TimeFormat, time_format_of
from aodstream.model.errors import InputError

WORKBOOK_NAME = re.compile(r"\.xl[st][xm]\b", re.IGNORECASE)
_DATE, _CLOCK = "%Y-%m-%d", "%H:%M:%S"
_DATE_THEN_CLOCK = re.compile(r"(.*?)[\sT,]*(%[HITX].*)")
_ANY_DAY = date(2000, 1, 1)  # for a format without a year, while only its fit is asked about


def _readings(time_format: TimeFormat, text: str) -> list[datetime]:
    with suppress(InputError):
        return time_format.readings(text, _ANY_DAY)
    return []


def format_of_cells(own: TimeFormat, text: str) -> TimeFormat:
    """Return the format that fits a workbook's stamp: `own`, or else `own` with ISO 8601 for its date or its clock."""
    parts = _DATE_THEN_CLOCK.fullmatch(own.pattern)
    day, clock = parts.groups() if parts else (_DATE, _CLOCK)
    days = (day, _DATE, f"{_DATE} 00:00:00")  # a date may be shown with midnight, and have its time beside it
    others = (time_format_of(f"{each} {time}") for each in days for time in (clock, _CLOCK))
    return own if _readings(own, text) else next((each for each in others if _readings(each, text)), own)


@lru_cache(maxsize=1)
def _days_in_text(own: TimeFormat, stamps: tuple[str, ...]) -> frozenset[date]:
    texts = (text for text in stamps if own.has_year and not re.match(r"\d{4}-", text))
    return frozenset(each.date() for text in texts for each in _readings(format_of_cells(own, text), text))


def check_not_swapped(day: date, own: TimeFormat, stamps: tuple[str, ...]) -> None:
    """Raise InputError if a date cell would fit the stamps around it better with its day and month exchanged.

    A spreadsheet of another country does that to the dates up to the 12th, and leaves the later ones as text.
    """
    if day.day > 12 or not (written := _days_in_text(own, stamps)) or day in written:
        return
    swapped = day.replace(month=day.day, day=day.month)
    if min(abs(swapped - each) for each in written) < min(abs(day - each) for each in written):
        raise InputError(
            f"a date cell holds {day}, but the dates in text around it suggest {swapped}: the spreadsheet may have "
            "exchanged day and month. Use the logger's own file, or import its times as text"
        )
