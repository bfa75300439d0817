"""Reads a workbook's date and time cells where the instrument has a `time_format`.

Such a cell holds a value with no spelling, and reaches a reader as ISO 8601. So `time_format` describes only those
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
_ANY_DAY = date(2000, 1, 1)  # completes a format that has no year, where only its fit matters


def _readings(time_format: TimeFormat, text: str) -> list[datetime]:
    with suppress(InputError):
        return time_format.readings(text, _ANY_DAY)
    return []


def format_of_cells(configured: TimeFormat, text: str) -> TimeFormat:
    """Return the format that fits a workbook's stamp: the configured one, or that with an ISO 8601 date or time."""
    parts = _DATE_THEN_CLOCK.fullmatch(configured.pattern)
    day, clock = parts.groups() if parts else (_DATE, _CLOCK)
    days = (day, _DATE, f"{_DATE} 00:00:00")  # a date may be shown with midnight, and have its time beside it
    others = (time_format_of(f"{each} {time}") for each in days for time in (clock, _CLOCK))
    return (
        configured
        if _readings(configured, text)
        else next((each for each in others if _readings(each, text)), configured)
    )


@lru_cache(maxsize=1)
def _days_in_text(configured: TimeFormat, stamps: tuple[str, ...]) -> frozenset[date]:
    """Return the days of those stamps that the workbook holds as text, and not as date cells."""
    texts = (text for text in stamps if configured.has_year and not re.match(r"\d{4}-", text))
    return frozenset(each.date() for text in texts for each in _readings(format_of_cells(configured, text), text))


def check_not_swapped(day: date, configured: TimeFormat, stamps: tuple[str, ...]) -> None:
    """Raise InputError if a date cell would fit the stamps around it better with its day and month exchanged.

    A spreadsheet with another country's settings swaps them up to the 12th, and leaves the later dates as text.
    """
    if day.day > 12 or not (written := _days_in_text(configured, stamps)) or day in written:
        return
    swapped = day.replace(month=day.day, day=day.month)
    if min(abs(swapped - each) for each in written) < min(abs(day - each) for each in written):
        raise InputError(
            f"a date cell holds {day}, but the dates in text around it suggest {swapped}: the spreadsheet may have "
            "exchanged day and month. Use the logger's own file, or import its times as text"
        )
