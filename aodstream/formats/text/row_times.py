"""Reads the times of a logger's rows, and checks each against the rows around it.

A logger writes its rows in order. That order decides between the readings of a stamp that has several, and it reveals a
spelling that would otherwise be misread without warning.
"""

import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta
from functools import cached_property
from itertools import chain, islice
from typing import NamedTuple

from aodstream.config.columns import Columns
from aodstream.config.instrument import Instrument
from aodstream.formats.text.date_cells import WORKBOOK_NAME, check_not_swapped, format_of_cells
from aodstream.formats.text.dates import Dates
from aodstream.formats.text.name_dates import RunningDay, date_in_name
from aodstream.formats.text.stamps import stamp, unix_time
from aodstream.formats.text.time_format import NO_DATE, TimeFormat, time_format_of
from aodstream.formats.text.written_time import CLOCK_ALONE, only_reading, unformatted_time
from aodstream.model.errors import AmbiguousError, InputError
from aodstream.model.text import brief
from aodstream.model.times import DAY_S, HOUR_S

SAMPLE_ROWS = 200  # assumed: so many rows above and below a row show how the file spells its times
SURE_ROW_WITHIN = 3000  # assumed: a stamp with only one reading is looked for within so many rows
FAR_NEARER = 10  # assumed: a reading that is this many times nearer to its neighbour than any other is the one meant
NOON_GAP_S = 6 * HOUR_S  # assumed: the longest pause across which a 12-hour clock is noticed

_EPOCH = datetime.fromisoformat("1970-01-01")
_BARE_CLOCK = re.compile(r".{8,10}[ T_](\d{1,6})")
_HOUR_24 = re.compile(r"[\s,T]24:00")
_POINT_MINUTES = re.compile(r"(?<![\d.])\d\d?[.,](\d+)(?![\d.])")
_NO_SECONDS = re.compile(r"(?<![\d:+-])\d\d?:\d\d(?![\d:])")


class Surroundings(NamedTuple):
    """What a reader knows about the file in which a stamp stands."""

    below: Callable[[], Iterator[str]]  # the stamps of the rows that are still to come
    file_name: str  # empty for a port or a message
    dates: Dates
    remarks: list[str]
    longitude: float


def _seconds(moment: datetime) -> float:
    """Return a time as a number by which stamps are compared. One without an offset counts as UTC."""
    return moment.timestamp() if moment.tzinfo else (moment - _EPOCH).total_seconds()


def _is_past_twelve(seconds: float) -> bool:
    """Tell whether a time has an hour that no 12-hour clock shows."""
    return not HOUR_S <= seconds % DAY_S < 13 * HOUR_S


def _disorder(rows: Iterable[Sequence[float]]) -> int:
    """Count the rows that have no reading, or none that follows the row before."""
    count, latest = 0, float("-inf")
    for readings in rows:
        later = [time for time in readings if time >= latest]
        count += not later
        latest = min(later or readings or [latest])
    return count


class RowTimes:
    """Reads the stamps of one file, in the order of its rows."""

    def __init__(self, instrument: Instrument, around: Surroundings) -> None:
        columns = instrument.columns or Columns()
        self._pattern, self._name_pattern = columns.time_format, columns.date_in_name
        self._order, self._zone, self._around = instrument.date_order, instrument.timezone, around
        self._running = RunningDay(around.remarks)
        self._above: deque[str] = deque(maxlen=SAMPLE_ROWS)
        self._rows = 0
        self._latest: float | None = None  # the time of the last row that was read
        self._may_be_12_hour = bool(around.file_name)
        self._sample: list[str] = []
        self._sampled_until = 0  # the row at which the sample, and all that was learnt from it, is renewed
        # If each field is taken to lack its own zeros: how many fewer rows are out of order, and how many still are.
        self._unpadded_lead = (0, 0)
        self._widest_clock = 0  # the most digits that a time of day without colons has had
        self._sure: tuple[int, float | None] = (0, None)  # the next row with only one reading, and that reading

    def read(self, text: str) -> str:
        """Return a row's time as a text that `unix_time` reads rightly, or raise InputError."""
        self._rows += 1
        self._above.append(text)
        written, seconds = self._unformatted(text) if self._pattern is None else self._formatted(text)
        if seconds % DAY_S < 60 and self._has_hour_24(text) and self._begins_its_day(seconds):
            written, seconds = (datetime.fromisoformat(written) - timedelta(days=1)).isoformat(), seconds - DAY_S
        if self._may_be_12_hour:
            self._check_for_12_hours(text, written, seconds)
        self._latest = seconds
        return written

    def is_as_logged(self, text: str) -> bool:
        """Tell whether rows that share this stamp were taken together, and have not merely lost their seconds."""
        return self._format.has_clock if self._pattern is not None else not _NO_SECONDS.search(text)

    @cached_property
    def _format(self) -> TimeFormat:
        return time_format_of(self._pattern or "")

    @cached_property
    def _named_day(self) -> date | None:
        """Return the date in the file's name, if the configuration says that it has one."""
        if self._name_pattern and self._around.file_name:
            return date_in_name(self._around.file_name, self._name_pattern)
        return None

    def _unformatted(self, text: str) -> tuple[str, float]:
        """Read a stamp without a `time_format`. Return it as text and as seconds."""
        if ":" not in text:
            self._check_bare_clock(text)
        elif self._name_pattern and CLOCK_ALONE.fullmatch(text):
            if self._named_day is None:
                raise InputError(f"time {brief(text)} cannot be placed: {NO_DATE}")
            moment = self._running.placed(datetime.fromisoformat(stamp(self._named_day, text)))
            return moment.isoformat(), _seconds(moment)
        return unformatted_time(text, self._around.dates, self._order)

    def _format_of(self, text: str) -> TimeFormat:
        """Return the format of this stamp, which in a workbook may be made of date and time cells."""
        if not WORKBOOK_NAME.search(self._around.file_name):
            return self._format
        time_format = format_of_cells(self._format, text)
        if time_format is not self._format and time_format.pattern.startswith("%Y-%m-%d"):
            self._renew_sample()
            check_not_swapped(time_format.readings(text)[0].date(), self._format, tuple(self._sample))
        return time_format

    def _formatted(self, text: str) -> tuple[str, float]:
        """Read a stamp by the `time_format`. Return it as text and as seconds."""
        time_format = self._format_of(text)
        if moment := time_format.plain_reading(text):
            return moment.isoformat(), _seconds(moment)
        near = None if time_format.has_year else self._named_day
        if time_format.ends_in_point_minutes:
            self._renew_sample()
        readings = self._short_readings(text, near) if time_format.is_short(text) else time_format.readings(text, near)
        moment = readings[0] if len(readings) == 1 else only_reading(text, self._fitting(readings))
        if time_format.is_clock_alone:
            moment = self._running.placed(moment)
        return moment.isoformat(), _seconds(moment)

    def _readings(self, text: str, *, each_unpadded: bool = False) -> list[float]:
        """Return the times that another row's stamp can mean, or none if it cannot be read."""
        with suppress(InputError):
            if self._pattern is None:
                return [unformatted_time(text, self._around.dates, self._order)[1]]
            near = None if self._format.has_year else self._named_day
            return list(map(_seconds, self._format.readings(text, near, each_unpadded=each_unpadded)))
        return []

    def _renew_sample(self) -> None:
        """Learn the file's spelling from the stamps around this row, unless that was done lately."""
        if self._rows < self._sampled_until:
            return
        below = list(islice(self._around.below(), SAMPLE_ROWS))
        self._sample = [*self._above, *below]
        # At the end of a growing file, each new row may tell more. A large sample is renewed only seldom.
        self._sampled_until = self._rows + (10 * SAMPLE_ROWS if len(self._sample) > SAMPLE_ROWS else len(below) + 1)
        if self._pattern is None:
            clocks = [match[1] for match in map(_BARE_CLOCK.fullmatch, self._sample) if match]
            widths = (len(clock) + (len(clock) == 2 and int(clock) > 24) for clock in clocks)
            self._widest_clock = max([self._widest_clock, *widths])
        elif self._format.ends_in_point_minutes:
            self._check_for_decimal_hours()
        else:
            usual, unpadded = (
                self._disorder_of_sample(each_unpadded=False),
                self._disorder_of_sample(each_unpadded=True),
            )
            if usual > unpadded:
                self._unpadded_lead = max(self._unpadded_lead, (usual - unpadded, unpadded))

    def _disorder_of_sample(self, *, each_unpadded: bool) -> int:
        """Count the sample's rows that are out of order, whether the file runs forwards or backwards in time."""
        rows = [self._readings(text, each_unpadded=each_unpadded) for text in self._sample]
        return min(_disorder(rows), _disorder(reversed(rows)))

    def _check_bare_clock(self, text: str) -> None:
        """Refuse digits that would pass for hh or hhmm, in a file whose other rows show that zeros are missing."""
        if match := _BARE_CLOCK.fullmatch(text):
            self._renew_sample()
            self._widest_clock = max(self._widest_clock, len(match[1]))
            if len(match[1]) < self._widest_clock:
                raise InputError(f"time {brief(text)} has fewer digits than in other rows: set columns.time_format")

    def _check_for_decimal_hours(self) -> None:
        """Raise AmbiguousError if times like 10.25 look more like decimal hours than like hours and minutes."""
        ends = {fractions[-1] for fractions in map(_POINT_MINUTES.findall, self._sample) if fractions} - {"0"}
        too_large = {end for end in ends if len(end) > 2 or int(end) > 59}
        tenths = bool(ends) and all(len(end) == 1 for end in ends) and len(self._sample) > len(ends) + 1
        if tenths or len(too_large) > 1 or (too_large and ends <= {"00", "25", "5", "50", "75"}):
            raise AmbiguousError(
                f"its times may be decimal hours, and not the minutes of time_format {brief(self._pattern)}: if so, "
                "write %H.%f there. Otherwise give the minutes two digits"
            )

    def _short_readings(self, text: str, near: date | None) -> list[datetime]:
        """Read digits that run together with zeros missing, in the way that keeps the file's rows in order."""
        self._renew_sample()
        lead, disordered = self._unpadded_lead
        if lead > 1 and not disordered:
            return self._format.readings(text, near, each_unpadded=True)
        if lead and self._readings(text) != self._readings(text, each_unpadded=True):
            raise InputError(
                f"time {brief(text)} lacks zeros, and the order of the rows does not show where: have the logger write "
                "leading zeros or separators"
            )
        return self._format.readings(text, near)

    def _fitting(self, readings: list[datetime]) -> list[datetime]:
        """Return the one reading that fits between the neighbouring rows, or else all of them."""
        if self._latest is not None and (near := self._far_nearer(readings, self._latest)):
            return near
        following = self._next_sure()
        if following is not None and self._latest is not None:
            low, high = sorted((self._latest, following))
            return [each for each in readings if low <= _seconds(each) <= high] or readings
        return (following is not None and self._far_nearer(readings, following)) or readings

    @staticmethod
    def _far_nearer(readings: list[datetime], neighbour: float) -> list[datetime]:
        """Return the reading nearest to a neighbour's time if all the others are far from it, and else none."""
        (gap, nearest), (next_gap, _), *_ = sorted((abs(_seconds(each) - neighbour), each) for each in readings)
        return [nearest] if next_gap > max(FAR_NEARER * gap, HOUR_S) else []

    def _next_sure(self) -> float | None:
        """Return the time of the next row whose stamp has only one reading."""
        if self._rows >= self._sure[0]:
            row, sure, each_unpadded = self._rows, None, self._unpadded_lead[0] > 1
            for text in islice(self._around.below(), SURE_ROW_WITHIN):
                row += 1
                if len(readings := self._readings(text, each_unpadded=each_unpadded)) == 1:
                    sure = readings[0]
                    break
            self._sure = row, sure
        return self._sure[1]

    def _has_hour_24(self, text: str) -> bool:
        return bool(_HOUR_24.search(text)) if self._pattern is None else self._format.has_hour_24(text)

    def _begins_its_day(self, seconds: float) -> bool:
        """Tell whether 24:00 means the start of the day written with it. A Campbell logger can be set either way."""
        start = seconds - DAY_S
        if self._named_day_is_used or (self._latest is not None and self._latest > start):
            return False
        following = chain.from_iterable(map(self._readings, islice(self._around.below(), SAMPLE_ROWS)))
        if (after := next((each for each in following if abs(each - seconds) >= 60), None)) is not None:
            return 0 <= after - start < DAY_S / 2
        return self._latest is not None and 0 < start - self._latest <= HOUR_S

    @property
    def _named_day_is_used(self) -> bool:
        return bool(self._name_pattern) and (self._pattern is None or self._format.is_clock_alone)

    def _check_for_12_hours(self, text: str, written: str, seconds: float) -> None:
        """Raise AmbiguousError if the hours run only from 1 to 12, and turn back after noon to an hour of the night."""
        latest = self._latest
        if _is_past_twelve(seconds):
            self._may_be_12_hour = False
        elif latest is not None and 0 < seconds + DAY_S / 2 - latest <= NOON_GAP_S:
            self._may_be_12_hour = False
            solar_hour = (unix_time(written, self._zone) / HOUR_S + self._around.longitude / 15) % 24
            is_plain = not re.search(r"^[\d.]+$|\d\s*[ap]\.?m?\b|z$", text, re.IGNORECASE)
            below = chain.from_iterable(map(self._readings, islice(self._around.below(), SURE_ROW_WITHIN)))
            if is_plain and not 5 < solar_hour < 19 and not any(map(_is_past_twelve, below)):
                raise AmbiguousError(
                    f"time {brief(text)} turns back as a 12-hour clock would, and has no AM or PM: add their column "
                    "to columns.time. If the clock has 24 hours, sort the rows"
                )
