"""Times as instruments and spreadsheets write them."""

import re
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache
from typing import Literal
from zoneinfo import ZoneInfo

from aodstream.model import limits
from aodstream.model.errors import FutureStampError, InputError, WholeFileError
from aodstream.model.text import brief
from aodstream.model.times import iso

DateOrder = Literal["dmy", "mdy"]

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_CLOCK = re.compile(r"(\d{1,2}):(\d{1,2})(?::(\d{1,2}(?:[.,]\d+)?))?\s*([ap])?\.?m?\.?", re.IGNORECASE)
_DATE_AND_CLOCK = re.compile(r"(.+?)[\s,T]+(\d{1,2}:\d.*)")


def _in_zone(moment: datetime, zone: str) -> float:
    if moment.tzinfo or zone == "UTC":
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    first, second = (moment.replace(tzinfo=ZoneInfo(zone), fold=fold).timestamp() for fold in (0, 1))
    if first != second:
        raise InputError(f"time {moment} is skipped or repeated by daylight saving in {zone}: add an offset")
    return first


def unix_time(value: object, zone: str) -> float:
    """A message's `time`: ISO 8601, or Unix seconds. Milli-, micro- and nanoseconds show by their size."""
    if isinstance(value, str):
        if len(value) > 11 and value[-1] == "Z":  # the usual case, the quick way
            try:
                return datetime.fromisoformat(value).timestamp()
            except ValueError:
                pass
        text = value.strip()
        if len(text) > 10 and not text[:11].isdigit() and text[10] != ".":
            try:
                return _in_zone(datetime.fromisoformat(text.upper().removesuffix(" UTC")), zone)
            except (ValueError, OverflowError):
                pass
        elif re.fullmatch(r"\d{9,19}(\.\d*)?", text):
            return unix_time(float(text), zone)
    elif isinstance(value, int | float) and not isinstance(value, bool) and 0 <= value < 1e20:
        seconds = float(value)
        while seconds > 1e11:
            seconds /= 1000
        return seconds
    raise InputError(f"time {brief(value)} is neither ISO 8601 nor Unix seconds" if value is not None else "no time")


def plausible(time: float, now: float) -> float:
    """To the millisecond, which is what InfluxDB is given."""
    if time < limits.EARLIEST_TIME:
        raise InputError("time is before 1990: the instrument's clock was not set")
    if time > now + limits.FUTURE_TOLERANCE_S:
        raise FutureStampError(f"time {iso(min(time, 2.5e11))} is in the future")
    return time if time % 1 == 0 else round(time, 3)


@lru_cache(maxsize=1024)
def parse_date(text: str, order: DateOrder | None) -> date:
    """Year first, with a month's name, or in `order`. Without an order, only a date that shows it."""
    parts = re.findall(r"[a-z]+|\d+", text.lower())
    named = [part for part in parts if part[:3] in _MONTHS]
    numbers = [part for part in parts if part.isdigit()]
    try:
        if len(parts) == 1 and len(numbers) == 1 and len(numbers[0]) == 8:
            return date.fromisoformat(numbers[0])
        if len(named) == 1 and len(numbers) == 2:
            day, year = map(int, numbers if len(numbers[0]) < 3 else numbers[::-1])
            month = _MONTHS.index(named[0][:3]) + 1
        elif len(parts) == 3 and len(numbers) == 3 and len(numbers[0]) == 4:
            year, month, day = map(int, numbers)
        elif len(parts) == 3 and len(numbers) == 3:
            first, second, year = map(int, numbers)
            day, month = _day_and_month(text, first, second, "dmy" if "." in text else order)
        else:
            raise ValueError
        return date(year + (0 if year > 99 else 2000 if year < 90 else 1900), month, day)
    except (ValueError, OverflowError):
        raise InputError(f"{brief(text)} is no date") from None


def _day_and_month(text: str, first: int, second: int, order: DateOrder | None) -> tuple[int, int]:
    if order is None:
        if first != second and max(first, second) <= 12:
            raise WholeFileError(
                f"in {brief(text)} the day and the month cannot be told apart: "
                'set date_order = "dmy" or "mdy" for the instrument'
            )
        order = "dmy" if first > second else "mdy"
    day, month = (first, second) if order == "dmy" else (second, first)
    if 0 < day <= 12 < month <= 31:
        other = "mdy" if order == "dmy" else "dmy"
        raise WholeFileError(
            f'{brief(text)} is not in the order {order}: set date_order = "{other}" for the instrument'
        )
    return day, month


def parse_clock(text: str) -> timedelta:
    found = _CLOCK.fullmatch(text.strip())
    if found:
        hour, minute, second = int(found[1]), int(found[2]), float((found[3] or "0").replace(",", "."))
        if found[4]:
            hour = hour % 12 + 12 * (found[4].lower() == "p")
        if (hour < 24 or minute + second == 0) and hour <= 24 and minute < 60 and second < 61:
            return timedelta(hours=hour, minutes=minute, seconds=second)
    raise InputError(f"{brief(text)} is no time of day")


def stamp(day: str, clock: str, order: DateOrder | None = None) -> str:
    """ISO 8601 without an offset, from a date's cell and a time's."""
    day = day.strip().removesuffix(" 00:00:00").removesuffix("T00:00:00")
    try:
        return (datetime.fromisoformat(parse_date(day, order).isoformat()) + parse_clock(clock)).isoformat()
    except OverflowError:
        raise InputError(f"{brief(day)} is no date") from None


def written_time(text: str, order: DateOrder | None) -> str:
    """One cell that holds both date and time, in a form that `unix_time` reads."""
    try:
        unix_time(text, "UTC")
    except InputError:
        found = _DATE_AND_CLOCK.fullmatch(text.strip()[:80])
        if not found:
            raise
        return stamp(found[1], found[2], order)
    return text.strip()
