"""A Brewer spectrophotometer's B-files. Each group of direct-sun scans becomes one burst, with its ozone.

Records end with LF and fields with CR, so each field reaches the reader as a line. A record is known by its
name, and is complete with the last field that we use.
"""

import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from aodstream.config.presets import BREWER_SLITS
from aodstream.formats.readers.base import Reader, Record
from aodstream.formats.text.table import Row
from aodstream.model.errors import InputError, WholeFileError
from aodstream.model.messages import HEAD_TEMPERATURE_C, QUANTITIES
from aodstream.model.text import brief
from aodstream.physics import brewer, sun

HEADER = "version=2"
# Fields are numbered from the record's name, which is 0.
LAST_FIELD = {HEADER: 10, "inst": 21, "ds": 13, "summary": 15, "hg": 7}
DAY, MONTH, YEAR, LATITUDE, LONGITUDE_WEST, PRESSURE = 2, 3, 4, 6, 7, 10  # of the header
ABSORPTION, INTERCEPT, DEAD_TIME = 7, 10, 12  # of inst, the instrument's constants
TEMPERATURE_COEFFICIENTS, ATTENUATIONS = range(1, 6), range(16, 22)  # of inst too
FILTER_POSITION, MINUTE, CYCLES, DARK, COUNTS = 2, 3, 6, 8, range(9, 14)  # of ds, a scan of the Sun
TEMPERATURE, KIND, OZONE_RATIO = 7, 8, 15  # of a summary
STEPS = 7  # of hg, the wavelength check

STEPS_PER_FILTER = 64
GROUP_SCANS = 5
LONGEST_PAUSE_MIN = 3  # between the scans of one group, which take 0.65 min each
_UNGROUPED = "a Brewer scan outside any finished group"


class Header(NamedTuple):
    midnight: datetime
    latitude: float
    longitude: float
    pressure_hpa: float  # the station's usual one


class Scan(NamedTuple):
    minute: float
    filter: int
    cycles: float
    dark: float
    counts: list[float]


def _number(record: Row, field: int, low: float = -1e9, high: float = 1e9) -> float:
    value = record.value(field)
    if not isinstance(value, float) or not low <= value <= high:
        raise InputError(
            f"field {field} of a {record[0]} record is {brief(record[field])}, and no number from {low:g} to {high:g}"
        )
    return value


def _header(record: Row) -> Header:
    try:
        midnight = datetime.strptime(" ".join(record[DAY : YEAR + 1]), "%d %m %y").replace(tzinfo=UTC)
    except ValueError:
        raise InputError(f"the header's {brief(record[DAY : YEAR + 1])} is no day, month and year") from None
    east = (180 - _number(record, LONGITUDE_WEST, -360, 360)) % 360 - 180
    latitude, pressure_hpa = _number(record, LATITUDE, -90, 90), _number(record, PRESSURE, *QUANTITIES["pressure_hpa"])
    return Header(midnight, latitude, round(east, 6), pressure_hpa)


def _constants(record: Row) -> brewer.Constants:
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
    return text.strip().lower() == HEADER


class Brewer(Reader):
    """A group is held until the next wavelength check, which tells whether the grating was in place."""

    name = "Brewer B-file"
    models = ("brewer",)
    native = False  # a group cannot be reduced without the top of its file

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._record = Row()  # the one being read
        self._day: Header | None = None
        self._constants: brewer.Constants | None = None
        self._lamp_ratio: float | None = None
        self._scans: deque[Scan] = deque()
        self._held: list[Record] = []
        self._shown = 0  # how many of those `provisional` has given

    @classmethod
    def recognises(cls, head: Sequence[str]) -> bool:
        return any(_is_header(line) and after.strip() == "dh" for line, after in pairwise(head))

    @classmethod
    def serial_in_name(cls, name: str) -> str | None:
        found = re.search(r"B\d{5}[^/\\]*?\.(\d{3})(?!\d)[^/\\]*$", name, re.IGNORECASE)
        return found[1] if found else None

    @classmethod
    def constants(cls, lines: Sequence[str]) -> dict[str, Any]:
        start = next(number for number, line in enumerate(lines) if _is_header(line))
        day = _header(Row(line.strip() for line in lines[start : start + LAST_FIELD[HEADER] + 1]))
        return {"latitude": day.latitude, "longitude": day.longitude, "pressure_hpa": day.pressure_hpa}

    def feed(self, line: str) -> Iterable[Record]:
        field = line.strip()
        is_kind = len(self._record) == KIND and self._record[0] == "summary"
        if field.lower() in LAST_FIELD and not is_kind:
            self._abandon_record()
            self._record = Row([field.lower()])
        elif self._record:
            self._record.append(field)
            if len(self._record) > LAST_FIELD[self._record[0]]:
                record, self._record = self._record, Row()
                return self._take(record)
        return ()

    def provisional(self) -> list[Record]:
        fresh, self._shown = self._held[self._shown :], len(self._held)
        return fresh

    def finish(self) -> Iterator[Record]:
        self._abandon_record()
        self._drop_scans(len(self._scans))
        yield from self._release()

    def _abandon_record(self) -> None:
        if len(self._record) > 1:  # a name alone is a command in a schedule or a comment
            self.faults.append(f"a {self._record[0]} record is cut off after {len(self._record)} fields")

    def _drop_scans(self, count: int) -> None:
        for _ in range(count):
            self._scans.popleft()
            self.unused[_UNGROUPED] += 1

    def _release(self, **more: float) -> list[Record]:
        held, self._held, self._shown = self._held, [], 0
        return [record._replace(body=record.body | more) for record in held]

    def _take(self, record: Row) -> list[Record]:
        match record[0]:
            case "ds":
                self._add(_scan(record))
            case "summary" if record[KIND] == "ds":
                self._close_group(record)
            case "summary" if record[KIND] == "sl":
                self._lamp_ratio = _number(record, OZONE_RATIO)
            case "hg":
                return self._release(wavelength_steps=_number(record, STEPS))
            case "inst":
                self._constants = None  # if these are unreadable, the old ones must not stand in
                self._constants = _constants(record)
            case "version=2":
                return self._begin_day(record)
        return []

    def _begin_day(self, record: Row) -> list[Record]:
        """Joined files give what each gives alone."""
        try:
            day = _header(record)
        except InputError as error:
            raise WholeFileError(str(error)) from None
        if day == self._day:
            return []
        self._day, self._lamp_ratio = day, None
        self._drop_scans(len(self._scans))
        return self._release()

    def _add(self, scan: Scan) -> None:
        """A group that was broken off has no summary, and is no part of the next."""
        if self._scans:
            last = self._scans[-1]
            if scan.filter != last.filter or not 0 < scan.minute - last.minute <= LONGEST_PAUSE_MIN:
                self._drop_scans(len(self._scans))
        self._scans.append(scan)
        self._drop_scans(len(self._scans) - GROUP_SCANS)

    def _close_group(self, summary: Row) -> None:
        scans, self._scans = list(self._scans), deque()
        if not scans:
            raise InputError(f"the summary at {brief(summary[1])} has no scans above it")
        if self._day is None or self._constants is None:
            raise InputError(f"no readable {'inst record' if self._day else 'header'} stands above the scans")
        temperature_c = _number(summary, TEMPERATURE, *HEAD_TEMPERATURE_C)
        self._held += self._burst(scans, temperature_c, self._day, self._constants)

    def _burst(self, scans: list[Scan], temperature_c: float, day: Header, constants: brewer.Constants) -> list[Record]:
        minutes, filters, cycles, dark, counts = map(np.array, zip(*scans, strict=True))
        rate = brewer.count_rate(counts, dark, cycles, constants.dead_time_s)
        signals = brewer.signal(rate, temperature_c, filters[0], constants)
        times = np.array([self.instrument.corrected(day.midnight.timestamp() + 60 * minute) for minute in minutes])
        zenith = sun.true_zenith_deg(sun.position(times, day.latitude, day.longitude).zenith_deg)
        ozone = brewer.ozone_du(signals, zenith, day.pressure_hpa, constants)
        lit = np.where(counts > dark[:, None], signals.round(2), 0)
        return self.observation(
            time=(day.midnight + timedelta(minutes=scans[0].minute)).isoformat(),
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
