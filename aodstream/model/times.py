"""Times are Unix seconds. An instrument's days and nights are numbered periods of local solar time."""

from datetime import UTC, date, datetime, timedelta
from typing import Literal

HOUR_S = 3600
DAY_S = 86_400
SECONDS_PER_DEGREE = 240

Body = Literal["sun", "moon"]


def period_of(time: float, longitude: float, body: Body = "sun") -> int:
    """Even numbers are days, from solar midnight to midnight; odd ones are nights, from noon to noon."""
    local = time + longitude * SECONDS_PER_DEGREE
    if body == "sun":
        return 2 * int(local // DAY_S)
    return 2 * int((local - DAY_S / 2) // DAY_S) + 1


def period_span(period: int, longitude: float) -> tuple[float, float]:
    start = period * DAY_S / 2 - longitude * SECONDS_PER_DEGREE
    return start, start + DAY_S


def periods_between(start: float, end: float, longitude: float) -> range:
    """The days and nights that overlap a stretch of time."""
    first = min(period_of(start, longitude), period_of(start, longitude, "moon"))
    return range(first, max(period_of(end, longitude), period_of(end, longitude, "moon")) + 1)


def period_body(period: int) -> Body:
    return "moon" if period % 2 else "sun"


def period_date(period: int) -> date:
    """The local date of a day, or of a night's evening."""
    return date(1970, 1, 1) + timedelta(days=period // 2)


def day_period(day: date) -> int:
    return 2 * (day - date(1970, 1, 1)).days


def iso(time: float) -> str:
    """ISO 8601 in UTC, to the second."""
    return datetime.fromtimestamp(time, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def spoken(time: float) -> str:
    """A time as an alert gives it: 11 Feb 12:05 UTC."""
    moment = datetime.fromtimestamp(time, UTC)
    return f"{moment.day} {moment:%b %H:%M} UTC"
