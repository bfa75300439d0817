"""Reads the time of one of a logger's rows from the cells of its `time` columns."""

import re
from collections.abc import Sequence
from datetime import datetime

from aodstream.formats.text.dates import DAY_NUMBER, DateOrder, Dates, Spelling
from aodstream.formats.text.stamps import stamp, unix_time
from aodstream.formats.text.time_format import NO_DATE, time_format_of
from aodstream.model.errors import AmbiguousError, InputError
from aodstream.model.text import brief

USUAL_TIME_NAMES = ("time", "timestamp", "datetime")  # looked for in files and messages where `time` is not set
LOGGER_SPELLINGS = (Spelling(r"\d\d?\.\d\d?\.\d{4}", "dmy"),)  # assumed: dates with points have the day first
CLOCK_ALONE = re.compile(r"\d\d?:\d\d?(:\d\d?([.,]\d+)?)?\s*([ap]\.?m?\.?)?\s*(z|utc?|gmt)?([-+][\d:]+)?", re.I)
# A spreadsheet may add midnight to a date that has its time in the next column.
_DATE_AND_CLOCK = re.compile(r"(.+?)(?:[ T]00:00:00)?[\s,T]+(\d{1,2}:\d.*)")


def written_time(cells: Sequence[str], time_format: str | None, date_order: DateOrder | None) -> str:
    """Return the time of a row that stands alone, as a text that `unix_time` reads rightly.

    Raises InputError if the cells hold no time, or could mean several: there are no other rows to decide between them.
    """
    text = " ".join(cell.strip() for cell in cells)
    if time_format is not None:
        return only_reading(text, time_format_of(time_format).readings(text)).isoformat()
    if len(cells) > 1 and re.fullmatch(r"\d\d", cells[-1].strip()):
        raise InputError(
            f"time {brief(text)} may end in an hour, or in hhmm without its zeros: set columns.time_format"
        )
    try:
        return unformatted_time(text, Dates(LOGGER_SPELLINGS, lambda: iter([text]), []), date_order)[0]
    except AmbiguousError as error:  # this class of error would stop a whole file
        raise InputError(str(error).replace("the file does not show", "nothing shows")) from None


def only_reading(text: str, readings: Sequence[datetime]) -> datetime:
    """Return the one time that a text can mean, or raise InputError if it can mean several."""
    if len(readings) > 1:
        meanings = " or ".join(f"{reading:%Y-%m-%d %H:%M:%S}" for reading in readings[:3])
        raise InputError(f"time {brief(text)} may be {meanings}: have the logger write leading zeros or separators")
    return readings[0]


def unformatted_time(text: str, dates: Dates, date_order: DateOrder | None) -> tuple[str, float]:
    """Read a time that has no `time_format`: ISO 8601, Unix time, or a written date with a time of day.

    Returns a text for `unix_time`, and what that gives for it in UTC.
    """
    text = text.strip()
    try:
        return text, unix_time(text, "UTC")
    except InputError:
        if CLOCK_ALONE.fullmatch(text):
            raise InputError(f"time {brief(text)} cannot be placed: {NO_DATE}") from None
        if match := _DATE_AND_CLOCK.fullmatch(text[:80]):
            written = stamp(dates.day(match[1], date_order), match[2])
            return written, unix_time(written, "UTC")
        advice = "format the column as dates" if DAY_NUMBER.match(text) else "set columns.time_format"
        raise InputError(f"time {brief(text)} is in no form that we know: {advice}") from None
