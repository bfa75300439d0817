"""Times, which are Unix seconds, and periods, which are the numbered days and nights of local solar time."""

import calendar
import re
from datetime import UTC, date, datetime, timedelta
from typing import NamedTuple

from aodstream.model.bodies import BODIES, SUN

HOUR_S = 3600
DAY_S = 86_400
SECONDS_PER_DEGREE = 240
LATEST_BOUND = 1e11  # the end of a stretch of time that has none


class Stamp(NamedTuple):
    """An instrument's time as its logger wrote it, and as the configuration corrects it."""

    written: float
    corrected: float


def period_of(time: float, longitude: float, body: str = SUN) -> int:
    """Return the number of the period in which an observation of this body lies.

    Even numbers are days, from solar midnight to midnight. Odd numbers are nights, from noon to noon.
    """
    local = time + longitude * SECONDS_PER_DEGREE
    if BODIES[body].by_night:
        return 2 * int((local - DAY_S / 2) // DAY_S) + 1
    return 2 * int(local // DAY_S)


def is_night(period: int) -> bool:
    """Tell whether a period is a night."""
    return period % 2 == 1


def period_beside(period: int, longitude: float, other_longitude: float) -> int:
    """Return the same day or night at a neighbouring place. Its number differs if longitude 180 lies between."""
    return period + 2 * round((other_longitude - longitude) / 360)


def period_span(period: int, longitude: float) -> tuple[float, float]:
    """Return the start and the end of a day or night at this longitude."""
    start = period * DAY_S / 2 - longitude * SECONDS_PER_DEGREE
    return start, start + DAY_S


def periods_between(start: float, end: float, longitude: float) -> range:
    """Return the days and nights that overlap a stretch of time."""
    ahead_s, half_day_s = longitude * SECONDS_PER_DEGREE, DAY_S / 2
    return range(int((start + ahead_s) // half_day_s) - 1, int((end + ahead_s) // half_day_s) + 1)


def period_date(period: int) -> date:
    """Return the local date of a day, or of a night's evening."""
    return date(1970, 1, 1) + timedelta(days=period // 2)


def day_period(day: date, body: str = SUN) -> int:
    """Return the period of this date's day, or for the Moon and the stars that of the night which begins on it."""
    period = 2 * (day - date(1970, 1, 1)).days
    return period + 1 if BODIES[body].by_night else period


def _first_and_last_day(text: str) -> tuple[date, date]:
    """Return the first and last day of a year like 2025, a month like 2025-07, or a date."""
    if re.fullmatch(r"\d{4}", text):
        return date(int(text), 1, 1), date(int(text), 12, 31)
    if re.fullmatch(r"\d{4}-\d\d?", text):
        year, month = map(int, text.split("-"))
        return date(year, month, 1), date(year, month, calendar.monthrange(year, month)[1])
    return date.fromisoformat(text), date.fromisoformat(text)


def bound_of(text: str, side: int, longitude: float, body: str = SUN) -> float:
    """Read the start (side 0) or the end (side 1) of a stretch of time as a user writes it, or raise ValueError.

    A date, month or year means its whole solar days at that longitude, or its nights. A time is UTC by default.
    """
    text = text.strip()
    if len(text) <= 10:
        return period_span(day_period(_first_and_last_day(text)[side], body), longitude)[side]
    parsed = datetime.fromisoformat(text)
    return (parsed if parsed.tzinfo else parsed.replace(tzinfo=UTC)).timestamp()


def iso(time: float) -> str:
    """Write a time in ISO 8601, in UTC and to the second."""
    return datetime.fromtimestamp(time, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def spoken(time: float) -> str:
    """Write a time as an alert gives it: 11 Feb 12:05 UTC."""
    moment = datetime.fromtimestamp(time, UTC)
    return f"{moment.day} {moment:%b %H:%M} UTC"
