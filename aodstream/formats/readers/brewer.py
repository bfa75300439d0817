"""The reader of a Brewer spectrophotometer's B-files. Each group of direct-sun scans becomes one burst with its ozone.

Records end with LF and fields with CR, so each field reaches the reader as a line of its own. A record is recognised by
its name, and is complete once the last field that we use has come.
"""

import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from aodstream.config.presets import BREWER_SLITS
from aodstream.formats.readers.base import Reader, Record
from aodstream.formats.readers.brewer_dates import DAY_MIN, GroupDates
from aodstream.formats.text.table import Row
from aodstream.model.errors import InputError, WholeFileError
from aodstream.model.messages import HEAD_TEMPERATURE_C, QUANTITIES
from aodstream.model.text import brief
from aodstream.physics import brewer, sun

HEADER = "version=2"
# For each kind of record, the number of the last field that we use. Field 0 is the record's name.
LAST_FIELD = {HEADER: 10, "inst": 21, "ds": 13, "summary": 15, "hg": 7}
# The pattern of the field after each name. It confirms a name that stands right behind the remains of a cut line.
_CLOCK = r"\d\d:\d\d:\d\d"
FIRST_FIELD = {HEADER: "dh", "inst": r"[-+]?[\d.]+(E[-+]?\d+)?", "ds": "[a-z]", "summary": _CLOCK, "hg": _CLOCK}
DAY, MONTH, YEAR, LATITUDE, LONGITUDE_WEST, PRESSURE = 2, 3, 4, 6, 7, 10  # of the header
ABSORPTION, INTERCEPT, DEAD_TIME, USUAL_STEP = 7, 10, 12, 13  # of inst, the instrument's constants
TEMPERATURE_COEFFICIENTS, ATTENUATIONS = range(1, 6), range(16, 22)  # of inst too
FILTER_POSITION, MINUTE, CYCLES, DARK, COUNTS = 2, 3, 6, 8, range(9, 14)  # of ds, a scan of the Sun
TEMPERATURE, KIND, OZONE_RATIO = 7, 8, 15  # of a summary
STEP_SET, STEPS = 4, 7  # of hg, the wavelength check. Older software ends the record before STEPS

STEPS_PER_FILTER = 64  # motor steps from one attenuation filter to the next, as the files give its position
GROUP_SCANS = 5  # the scans that one summary covers
LONGEST_PAUSE_MIN = 3  # assumed: the longest time between two scans of one group, which take 0.65 min each
_UNGROUPED = "a Brewer scan outside any finished group"


class DayHeader(NamedTuple):
    """The record that opens a B-file, with its day in UTC and its position in degrees north and east."""

    midnight: datetime
    latitude: float
    longitude: float
    pressure_hpa: float  # the station's usual one


class Scan(NamedTuple):
    """One scan of the Sun, from a `ds` record."""

    minute: float  # of the day in UTC
    filter: int  # the number of the attenuation filter
    cycles: float  # how many times the slits were sampled
    dark: float  # the count with all slits closed
    counts: list[float]  # by slit


def _number(record: Row, field: int, low: float = -1e9, high: float = 1e9) -> float:
    """Return a field's number, or raise InputError if it is no number from `low` to `high`."""
    value = record.value(field)
    if not isinstance(value, float) or not low <= value <= high:
        raise InputError(
            f"field {field} of a {record[0]} record is {brief(record[field])}, and no number from {low:g} to {high:g}"
        )
    return value


def _header(record: Row) -> DayHeader:
    try:
        midnight = datetime.strptime(" ".join(record[DAY : YEAR + 1]), "%d %m %y").replace(tzinfo=UTC)
    except ValueError:
        raise InputError(f"the header's {brief(record[DAY : YEAR + 1])} is no day, month and year") from None
    east = (180 - _number(record, LONGITUDE_WEST, -360, 360)) % 360 - 180
    latitude, pressure_hpa = _number(record, LATITUDE, -90, 90), _number(record, PRESSURE, *QUANTITIES["pressure_hpa"])
    return DayHeader(midnight, latitude, round(east, 6), pressure_hpa)


def _constants(record: Row) -> brewer.Constants:
    """Read the instrument's constants from an `inst` record."""
    return brewer.Constants(
        np.array([_number(record, field, -100, 100) for field in TEMPERATURE_COEFFICIENTS]),
        _number(record, ABSORPTION, 0.1, 1),
        _number(record, INTERCEPT),
        _number(record, DEAD_TIME, 0, 1e-6),
        np.array([_number(record, field, -1e5, 1e5) for field in ATTENUATIONS]),
    )


def _scan(record: Row) -> Scan:
    position = _number(record, FILTER_POSITION, 0, STEPS_PER_FILTER * (len(ATTENUATIONS) - 1))
    return Scan(
        _number(record, MINUTE, -1440, 2880),  # far from Greenwich, a file's daylight straddles midnight
        round(position / STEPS_PER_FILTER),
        _number(record, CYCLES, 1, 1e4),
        _number(record, DARK),
        [_number(record, field) for field in COUNTS],
    )


def _is_header(text: str) -> bool:
    return text.strip().lower().endswith(HEADER)


def _minutes_between(earlier: Scan, later: Scan) -> float:
    """Return the time from one scan to a later one, although the minutes begin anew at midnight."""
    return (later.minute - earlier.minute) % DAY_MIN


def _with_readings(records: list[Record], **readings: float) -> list[Record]:
    return [record._replace(body=record.body | readings) for record in records]


class Brewer(Reader):
    """Reads one B-file, or several that are joined.

    Each group of scans is held until the next wavelength check, which shows whether the grating was in place.
    """

    name = "Brewer B-file"
    models = ("brewer",)
    native = False  # a group needs the header and the constants at the top of its file

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._record = Row()  # the fields so far of the record that is being read
        self._previous = ""  # the field before the present one
        self._day: DayHeader | None = None
        self._dates: GroupDates | None = None
        self._inst: Row | None = None
        self._constants: brewer.Constants | None = None
        self._lamp_ratio: float | None = None
        self._scans: deque[Scan] = deque()
        self._held: list[Record] = []  # the groups that wait for a wavelength check
        self._shown = 0  # how many of them `provisional` has returned

    @classmethod
    def recognises(cls, head: Sequence[str]) -> bool:
        return any(_is_header(line) and after.strip() == "dh" for line, after in pairwise(head))

    @classmethod
    def serial_in_name(cls, name: str) -> str | None:
        match = re.search(r"B\d{5}[^/\\]*?\.(\d{3})(?!\d)[^/\\]*$", name, re.IGNORECASE)
        return match[1] if match else None

    @classmethod
    def constants(cls, lines: Sequence[str]) -> dict[str, Any]:
        start = next(number for number, line in enumerate(lines) if _is_header(line))
        day = _header(Row([HEADER, *(line.strip() for line in lines[start + 1 : start + LAST_FIELD[HEADER] + 1])]))
        return {"latitude": day.latitude, "longitude": day.longitude, "pressure_hpa": day.pressure_hpa}

    def feed(self, line: str) -> Iterable[Record]:
        field, previous = line.strip(), self._previous
        self._previous = field
        is_kind = len(self._record) == KIND and self._record[0] == "summary"
        if field.lower() in LAST_FIELD and not is_kind:
            return self._begin_record(field.lower())
        if name := self._name_after_cut(previous.lower(), field):
            return self._begin_record(name, field)
        if self._is_short_check() and (not field or field[0].isalpha()):
            return self._begin_record()  # what follows it is the line's end, or a record that we do not use
        if self._record:
            self._record.append(field)
            if len(self._record) > LAST_FIELD[self._record[0]]:
                record, self._record = self._record, Row()
                return self._take(record)
        return ()

    def provisional(self) -> list[Record]:
        fresh, self._shown = self._held[self._shown :], len(self._held)
        if self._is_short_check():
            with suppress(InputError):  # which is reported once the record has ended
                return _with_readings(self._held, wavelength_steps=self._steps(self._record))
        return fresh

    def finish(self) -> Iterator[Record]:
        yield from self._begin_record()
        self._drop_scans(len(self._scans))
        yield from self._release()

    def _name_after_cut(self, previous: str, field: str) -> str | None:
        """Return the name of a record that was written, or joined, right behind a line that had been cut."""
        if previous in LAST_FIELD or not previous.endswith(tuple(LAST_FIELD)):
            return None
        names = [HEADER] if self._record[:1] == [HEADER] else LAST_FIELD  # a site's name may end in anything
        return next((n for n in names if previous.endswith(n) and re.fullmatch(FIRST_FIELD[n], field)), None)

    def _is_short_check(self) -> bool:
        """Tell whether the present record is a wavelength check with all the fields that older software writes."""
        return len(self._record) == STEPS and self._record[0] == "hg" and bool(self._record[-1])

    def _begin_record(self, *fields: str) -> list[Record]:
        """End the present record, and begin one with these fields. Return any groups that this releases."""
        record, is_check = self._record, self._is_short_check()
        self._record = Row(fields)
        if is_check:
            try:
                return self._take(record)
            except InputError as error:
                self.skipped.append(str(error))
        elif len(record) > 1:  # a name alone is a command in a schedule or a comment
            self.skipped.append(f"a {record[0]} record is cut off after {len(record)} fields")
        return []

    def _steps(self, check: Row) -> float:
        """Return how far a wavelength check moved the grating. Older software gives only the step that it set."""
        if len(check) > STEPS:
            return _number(check, STEPS)
        if self._inst is None:
            raise InputError("no inst record stands above the wavelength check, to compare its step with")
        return _number(check, STEP_SET) - _number(self._inst, USUAL_STEP)

    def _drop_scans(self, count: int) -> None:
        for _ in range(count):
            self._scans.popleft()
            self.unused[_UNGROUPED] += 1

    def _release(self, **readings: float) -> list[Record]:
        """Return the held groups with these readings added, and hold them no longer."""
        held, self._held, self._shown = self._held, [], 0
        return _with_readings(held, **readings)

    def _take(self, record: Row) -> list[Record]:
        """Act on a complete record, and return any groups that it releases."""
        match record[0]:
            case "ds":
                self._add(_scan(record))
            case "summary" if record[KIND] == "ds":
                self._close_group(record)
            case "summary" if record[KIND] == "sl":
                self._lamp_ratio = _number(record, OZONE_RATIO)
            case "hg":
                return self._release(wavelength_steps=self._steps(record))
            case "inst":
                self._inst, self._constants = record, None  # if these are unreadable, the old ones must not stand in
                self._constants = _constants(record)
            case "version=2":
                return self._begin_day(record)
        return []

    def _begin_day(self, record: Row) -> list[Record]:
        """Take a header. If it differs from the one before, release that file's groups, as its end would have."""
        try:
            day = _header(record)
        except InputError as error:
            raise WholeFileError(str(error)) from None
        self._dates = GroupDates(day.midnight, day.longitude)
        if day == self._day:
            return []
        self._day, self._lamp_ratio = day, None
        self._drop_scans(len(self._scans))
        return self._release()

    def _add(self, scan: Scan) -> None:
        """Add a scan to the present group. Drop the scans of any earlier group that ended without a summary."""
        if self._scans:
            last = self._scans[-1]
            if scan.filter != last.filter or not 0 < _minutes_between(last, scan) <= LONGEST_PAUSE_MIN:
                self._drop_scans(len(self._scans))
        self._scans.append(scan)
        self._drop_scans(len(self._scans) - GROUP_SCANS)

    def _close_group(self, summary: Row) -> None:
        """Turn the scans above a direct-sun summary into one observation, and hold it."""
        scans, self._scans = list(self._scans), deque()
        if not scans:
            raise InputError(f"the summary at {brief(summary[1])} has no scans above it")
        if self._day is None or self._dates is None or self._constants is None:
            raise InputError(f"no readable {'inst record' if self._day else 'header'} stands above the scans")
        temperature_c = _number(summary, TEMPERATURE, *HEAD_TEMPERATURE_C)
        start = self._dates.start(summary, scans[0].minute, _minutes_between(scans[0], scans[-1]))
        self._held += self._burst(scans, start, temperature_c, self._day, self._constants)

    def _burst(
        self, scans: list[Scan], start: datetime, temperature_c: float, day: DayHeader, constants: brewer.Constants
    ) -> list[Record]:
        """Return a group's observation, with its corrected signals and the mean of its scans' ozone columns."""
        _, filters, cycles, dark, counts = map(np.array, zip(*scans, strict=True))
        minutes = np.array([_minutes_between(scans[0], scan) for scan in scans])
        rate = brewer.count_rate(counts, dark, cycles, constants.dead_time_s)
        signals = brewer.signal(rate, temperature_c, filters[0], constants)
        times = np.array([self.instrument.corrected(start.timestamp() + 60 * minute) for minute in minutes])
        zenith = sun.true_zenith_deg(sun.position(times, day.latitude, day.longitude).zenith_deg)
        ozone = brewer.ozone_du(signals, zenith, day.pressure_hpa, constants)
        lit = np.where(counts > dark[:, None], signals.round(2), 0)
        return self.observation(
            time=start.isoformat(),
            signals={
                self.channel(name, slit.wavelength_nm): burst
                for (name, slit), burst in zip(BREWER_SLITS.items(), lit.T.tolist(), strict=True)
            },
            temperature_c=temperature_c,
            filter=scans[0].filter,
            scan_step_s=round(60 * float(np.diff(minutes).mean()), 2) if len(scans) > 1 else None,
            retrieved_ozone_du=round(float(ozone.mean()), 2),
            ozone_deviation_du=round(float(ozone.std(ddof=1)), 2) if len(scans) > 1 else None,
            lamp_ratio=self._lamp_ratio,
            **self.position(day.latitude, day.longitude),
        )
