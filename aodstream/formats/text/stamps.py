"""Reads times as instruments and spreadsheets write them, and checks that they can be right."""

import math
import re
from collections.abc import Iterable
from datetime import UTC, date, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

from aodstream.config.instrument import Instrument
from aodstream.config.serials import seconds_outside
from aodstream.config.settings import Config
from aodstream.model import limits
from aodstream.model.errors import FutureStampError, InputError, StampError
from aodstream.model.text import brief
from aodstream.model.times import iso

MAX_OFFSET_H = 14  # assumed: no time zone is further from UTC than the Line Islands'
MOST_SECONDS = 1e11  # assumed: this lies past the year 5000, so a larger Unix time is in a smaller unit

_CLOCK = re.compile(r"(\d{1,2}):(\d{1,2})(?::(\d{1,2}(?:[.,]\d+)?))?\s*([ap])?\.?m?\.?", re.IGNORECASE)
_OFFSET = re.compile(r"[-+]?(?P<hours>\d\d?)(?::?(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d))?)?")
_ZONE = re.compile(r"(?:utc?|gmt|z|(?=[-+]\d))(?P<offset>[-+][\d:]+)?$", re.IGNORECASE)
_RUN_TOGETHER = re.compile(r"((?:199|20\d)\d{5})(\d{4}|\d{6})")  # yyyymmddhhmm[ss], never a plausible Unix time
# The texts that fromisoformat reads as they were meant. Without this check, it would take the 15 of 10.15 for a
# fraction of a second, and the 05 of 12-05 for an offset.
_ISO = re.compile(
    r"""(?: \d{4}-\d\d-\d\d | \d{8}(?!\.(?!\d{6})) | \d{4}-?W\d\d-?\d ) [^\d+]
    (?: \d\d:\d\d (?: :\d\d (?: [.,]\d+ | :\d{3}(?:\d{3})? )? )?
      | (?: (?<=T) | (?!\d{4}-\d\d$) ) \d{4} (?: \d\d (?: [.,]\d+ | \d{3} )? )?
      | \d\d (?!-\d\d(?:\d\d)?$) )
    (?: \ ?Z | \ ?[-+](?:0\d|1[0-4]) (?: :?[0-5]\d ){0,2} )?""",
    re.VERBOSE | re.ASCII,
)


def _in_zone(moment: datetime, zone: str) -> float:
    """Return the Unix time of a moment, which is in `zone` unless it has an offset of its own."""
    if moment.tzinfo or zone == "UTC":
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    first, second = (moment.replace(tzinfo=ZoneInfo(zone), fold=fold).timestamp() for fold in (0, 1))
    if first != second:
        raise InputError(f"time {moment} is skipped or repeated by daylight saving in {zone}: add an offset")
    return first


def unix_time(value: object, zone: str) -> float:
    """Return a message's `time` in Unix seconds. `zone` applies to a stamp that has no offset.

    The time may be ISO 8601, digits like 20250711170813, or Unix time. Milliseconds and smaller units are recognised by
    the size of the number.
    """
    if isinstance(value, str):
        if value[10:17:3] == "T::" and value[-1] == "Z":  # the usual case, the quick way
            try:
                return datetime.fromisoformat(value).timestamp()
            except ValueError:
                pass
        text = value.strip()
        if len(text) > 10 and not text[:11].isdigit() and text[10] != ".":
            standard = text.upper().replace("/", "-").replace(" UTC", "Z").replace(" GMT", "Z")
            try:
                if (len(standard) == 19 and standard[13::3] == "::") or _ISO.fullmatch(standard):
                    return _in_zone(datetime.fromisoformat(standard), zone)
            except (ValueError, OverflowError):
                pass
        elif re.fullmatch(r"\d{9,19}(\.\d*)?", text):
            return unix_time(float(text), zone)
    elif isinstance(value, int | float) and not isinstance(value, bool) and 0 <= value < 1e20:
        seconds = float(value)
        if seconds > MOST_SECONDS and (digits := _RUN_TOGETHER.fullmatch(str(int(seconds)))):
            return unix_time(f"{digits[1]}T{digits[2]}", zone) + seconds % 1
        while seconds > MOST_SECONDS:
            seconds /= 1000
        return seconds
    raise InputError(f"time {brief(value)} is neither ISO 8601 nor Unix seconds" if value is not None else "no time")


def time_of(instrument: Instrument, written: object) -> float | None:
    """Return the true time of a stamp by this instrument's time zone and clock, or None if it cannot be read."""
    try:
        return instrument.corrected(unix_time(written, instrument.timezone))
    except InputError:
        return None


def head_at(config: Config, names: Iterable[str], written: object) -> str:
    """Return the one of these heads that was in service at a stamp, or else the one whose service is nearest."""

    def outside_s(name: str) -> float:
        time = time_of(config.instruments[name], written)
        return math.inf if time is None else seconds_outside(config.instruments[name], time)

    return min(names, key=outside_s)


def plausible(time: float, now: float) -> float:
    """Return a time rounded to the millisecond, as InfluxDB is given it. Raise StampError if it cannot be right."""
    if time < limits.EARLIEST_TIME:
        raise StampError("time is before 1990: the instrument's clock was not set")
    if time > now + limits.FUTURE_TOLERANCE_S:
        raise FutureStampError(f"time {iso(min(time, limits.LATEST_WRITABLE))} is in the future")
    return time if time % 1 == 0 else round(time, 3)


def hour_of_day(hour: int, half: str) -> int:
    """Return the hour from 0 to 23 that goes with AM or PM. Raises InputError if the two contradict each other."""
    is_afternoon = half[0] in "pP"
    if hour > (23 if is_afternoon else 12):
        raise InputError(f"the hour {hour} does not go with {'PM' if is_afternoon else 'AM'}")
    return hour % 12 + 12 * is_afternoon


def parse_clock(text: str) -> timedelta:
    """Return the time since midnight of a time of day with colons, such as 9:30, 14:05:30.5 or 2:05 PM."""
    match = _CLOCK.fullmatch(text.strip())
    if match:
        hour, minute, second = int(match[1]), int(match[2]), float((match[3] or "0").replace(",", "."))
        if match[4]:
            hour = hour_of_day(hour, match[4])
        if (hour < 24 or minute + second == 0) and hour <= 24 and minute < 60 and second < 61:
            return timedelta(hours=hour, minutes=minute, seconds=second)
    raise InputError(f"{brief(text)} is no time of day")


def parse_offset(text: str) -> timedelta:
    """Return an offset from UTC that is written like -3, +0530 or -06:13:37."""
    match = _OFFSET.fullmatch(text.strip())
    if not match or int(match["hours"]) > MAX_OFFSET_H:
        raise InputError(f"{brief(text)} is no offset from UTC")
    size = timedelta(**{unit: int(digits or 0) for unit, digits in match.groupdict().items()})
    return -size if text.strip().startswith("-") else size


def stamp(day: date, clock: str) -> str:
    """Return a date and a time of day in ISO 8601. It has an offset only if `clock` ends in one, or in UTC."""
    zone = _ZONE.search(clock)
    offset = timezone(parse_offset(zone["offset"] or "0")) if zone else None
    midnight = datetime(day.year, day.month, day.day, tzinfo=offset)
    return (midnight + parse_clock(clock[: zone.start()] if zone else clock)).isoformat()
