"""Times are Unix seconds. An instrument's days and nights are numbered periods of local solar time."""

from datetime import UTC, date, datetime, timedelta
from typing import NamedTuple

from aodstream.model.bodies import BODIES, SUN

HOUR_S = 3600
DAY_S = 86_400
SECONDS_PER_DEGREE = 240


class Stamp(NamedTuple):
    """An instrument's time as its logger wrote it, and as the configuration corrects it."""

    written: float
    corrected: float


def period_of(time: float, longitude: float, body: str = SUN) -> int:
    """Even numbers are days, from solar midnight to midnight; odd ones are nights, from noon to noon."""
    local = time + longitude * SECONDS_PER_DEGREE
    if BODIES[body].by_night:
        return 2 * int((local - DAY_S / 2) // DAY_S) + 1
    return 2 * int(local // DAY_S)


def is_night(period: int) -> bool:
    return period % 2 == 1


def period_beside(period: int, longitude: float, other_longitude: float) -> int:
    """The same day or night at a neighbouring place, whose date differs if longitude 180 lies between."""
    return period + 2 * round((other_longitude - longitude) / 360)


def period_span(period: int, longitude: float) -> tuple[float, float]:
    start = period * DAY_S / 2 - longitude * SECONDS_PER_DEGREE
    return start, start + DAY_S


def periods_between(start: float, end: float, longitude: float) -> range:
    """The days and nights that overlap a stretch of time."""
    half_days = [int((time + longitude * SECONDS_PER_DEGREE) // (DAY_S / 2)) for time in (start, end)]
    return range(half_days[0] - 1, half_days[1] + 1)


def period_date(period: int) -> date:
    """The local date of a day, or of a night's evening."""
    return date(1970, 1, 1) + timedelta(days=period // 2)


def day_period(day: date, body: str = SUN) -> int:
    """Of that date, or of the night that begins on it."""
    period = 2 * (day - date(1970, 1, 1)).days
    return period + 1 if BODIES[body].by_night else period


def iso(time: float) -> str:
    """ISO 8601 in UTC, to the second."""
    return datetime.fromtimestamp(time, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def spoken(time: float) -> str:
    """A time as an alert gives it: 11 Feb 12:05 UTC."""
    moment = datetime.fromtimestamp(time, UTC)
    return f"{moment.day} {moment:%b %H:%M} UTC"
