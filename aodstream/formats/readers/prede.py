"""The readers of Prede POM sky radiometers: the POM-01 and -02, the ship's Mk II, and SKYRAD's file of constants.

The layouts are those that SKYRAD.pack's `dtform` reads.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any

from aodstream.config.presets import PRESETS
from aodstream.config.template import DatedV0
from aodstream.formats.readers.base import Reader, Record, first_match
from aodstream.formats.text.dates import Spelling
from aodstream.formats.text.table import Header, Row, has_line, looks_like_data, split
from aodstream.model.errors import InputError

SKYRAD_FIRST_V0 = 4  # the index of the first V0 in a line of calibration
_SPELLINGS = (Spelling(r"\d\d[-/]\d\d[-/]\d\d", "ymd"),)
_DATE = re.compile(r"(\d\d){1,2}[-/]\d\d[-/]\d\d")
_CLOCK = re.compile(r"\d?\d:")
_SKY = "a Prede row that looks at the sky"

# The indices of fields in a POM's file, in which each line has UTC before local time.
LONGITUDE, LATITUDE = 3, 4  # in the first line
MODE = 4  # in the line that begins a scan
FIRST_SIGNAL = 4  # in a row
# The indices in the line that begins a scan of the Mk II, which has local time first.
MK2_LONGITUDE, MK2_LATITUDE, MK2_UTC_DATE, MK2_UTC_TIME = 4, 5, 10, 11
MK2_FILTERS_NM = (315, 400, 500, 675, 870, 940, 1020)  # assumed: the file numbers its filters, and gives no wavelengths


def _channels(wavelengths_nm: Iterable[float]) -> dict[str, Any]:
    preset = PRESETS["prede-pom"]["channels"]
    return {f"{nm:.0f}": preset.get(f"{nm:.0f}", {"wavelength_nm": round(nm)}) for nm in wavelengths_nm}


def _is_title(row: Row) -> bool:
    return len(row) > LATITUDE and row[0].upper().startswith("POM")


def _wavelengths(row: Row) -> list[float]:
    """Return the wavelengths in nm from the line that counts and lists them, and none from any other line."""
    listed = row[1 : row.filled]
    is_list = listed and row[0] == str(len(listed)) and all(re.fullmatch(r"0?[1-9]\d{2,3}(\.0)?", n) for n in listed)
    return list(map(float, listed)) if is_list else []


def _skyrad_calibration(row: Row, channels: Sequence[str]) -> DatedV0:
    """Read a line of year, month, day, hour and each channel's V0, which is 0 where it is unknown."""
    try:
        time = datetime(int(row[0]), int(row[1]), int(row[2]), tzinfo=UTC) + timedelta(hours=float(row[3]))
    except (ValueError, OverflowError):
        raise InputError(f"a calibration's date {' '.join(row[:SKYRAD_FIRST_V0])} is not valid") from None
    v0 = {name: row.number(column) for name, column in zip(channels, range(SKYRAD_FIRST_V0, len(row)), strict=False)}
    return DatedV0(time, {name: value for name, value in v0.items() if value and value > 0})


def _skyrad_constants(lines: Sequence[str]) -> dict[str, Any]:
    """Read SKYRAD's lines of numbers: wavelengths in cm, solid angles, and each calibration's time and V0."""
    numbers = [line.split() for line in lines if re.fullmatch(r"(\s*[-+]?\d[\d.]*(e[-+]?\d+)?\b)+\s*", line, re.I)]
    if len(numbers) < 3:
        return {}
    channels = _channels(1e7 * (Row(numbers[0]).number(column) or 0) for column in range(len(numbers[0])))
    blocks = [_skyrad_calibration(Row(line), list(channels)) for line in numbers[2:] if len(line) > SKYRAD_FIRST_V0]
    return {"channels": channels, "calibrations": [block for block in blocks if block.v0]}


class Prede(Reader):
    """Reads the rows that look at the Sun: the first of each sky scan, and all those under a line of mode S."""

    name = "Prede POM scans"
    models = ("prede-pom",)
    joinable = True
    spellings = _SPELLINGS

    place: tuple[float | None, float | None] = (None, None)
    wavelengths: Sequence[float] = ()
    scan: Row | None = None  # the line that began the present scan
    rows = 0  # how many rows that scan has had

    @classmethod
    def recognises(cls, head: Sequence[str]) -> bool:
        return has_line(head, r"^\W*pom-0\d\w*\W") or has_line(head, r"instrumenttype\(pom")

    @classmethod
    def serial(cls, head: Sequence[str]) -> str | None:
        titles = (row for row in map(split, head) if _is_title(row))
        return next((row[2] for row in titles), None) or first_match(head, r'^"(\w+)"\s*: instrument S/N')

    @classmethod
    def constants(cls, lines: Sequence[str]) -> dict[str, Any]:
        rows = list(map(split, lines[:10]))
        if title := next(filter(_is_title, rows), None):
            place = {"longitude": title.number(LONGITUDE), "latitude": title.number(LATITUDE)}
            return place | {"channels": _channels(next(filter(None, map(_wavelengths, rows)), []))}
        return _skyrad_constants(lines)

    def row(self, row: Row) -> Iterable[Record]:
        if _is_title(row):
            self.scan, self.wavelengths = None, ()
            self.note_serial(row[2])
            self.place = row.number(LATITUDE), row.number(LONGITUDE)
        elif wavelengths := _wavelengths(row):
            self.wavelengths, self.header = wavelengths, Header(row)
        elif _DATE.fullmatch(row[0]) and row.filled > MODE:
            self.scan, self.rows = row, 0
        elif _CLOCK.match(row[0]) and row.filled > 1 and _CLOCK.match(row[1]) and not _DATE.search(",".join(row)):
            return self._measurement(row)
        elif self.scan or looks_like_data(row):
            self.rows += 1  # it may have been the row that looks at the Sun
            if row.filled > 1 and _CLOCK.match(row[1]):
                self.scan = None  # it began a scan, perhaps of another day
            raise InputError("neither a row of signals, nor the start of a scan with a date like 25/03/14")
        return ()

    def _measurement(self, row: Row) -> Iterable[Record]:
        if not self.wavelengths or self.scan is None:
            raise InputError(f"no line above {'begins a scan' if self.wavelengths else 'lists the wavelengths'}")
        self.rows += 1
        if self.rows > 1 and self.scan[MODE].upper() != "S":
            self.unused[_SKY] += 1
            return ()
        width = FIRST_SIGNAL + len(self.wavelengths)
        if row.filled != width:
            raise InputError(f"the row has {row.filled} fields, and {len(self.wavelengths)} wavelengths need {width}")
        began, time = (datetime.fromisoformat(self.stamp(self.scan[0], t + "Z")) for t in (self.scan[1], row[0]))
        if time < began - timedelta(hours=1):  # past midnight in UTC, which is morning in Asia
            time += timedelta(days=1)
        signals = {self.channel(f"{nm:.0f}", nm): row.value(FIRST_SIGNAL + i) for i, nm in enumerate(self.wavelengths)}
        return self.observation(time=time.isoformat(), signals=signals, **self.position(*self.place))


def _begins_mk2_scan(row: Row) -> bool:
    return len(row) > MK2_UTC_TIME and bool(_CLOCK.match(row[0]) and _DATE.fullmatch(row[MK2_UTC_DATE]))


class PredeMk2(Reader):
    """Reads the Mk II's scans, which have a block for each angle from the Sun, with a line for each filter.

    The block at 0° is an observation.
    """

    name = "Prede POM Mk II scans"
    models = ("prede-pom",)
    spellings = _SPELLINGS

    scan: Row | None = None  # the line that began the present scan
    signals: list[float | str | None] | None = None  # while the block at the Sun is being read

    @classmethod
    def recognises(cls, head: Sequence[str]) -> bool:
        return any(map(_begins_mk2_scan, map(split, head)))

    @classmethod
    def constants(cls, lines: Sequence[str]) -> dict[str, Any]:
        first = next(filter(_begins_mk2_scan, map(split, lines)), Row())
        return {"longitude": first.number(MK2_LONGITUDE), "latitude": first.number(MK2_LATITUDE)}

    def feed(self, line: str) -> Iterable[Record]:
        row = split(line)
        if angle := re.fullmatch(r"\W*?(-?\d+(?:[.,]\d+)?)(?:\W+\d\d:\d\d:\d\d)?\W*", line):
            self._end_block()
            if self.scan and float(angle[1].replace(",", ".")) == 0:
                self.signals = []
        elif row and _CLOCK.match(row[0]):
            self._end_block()
            self.scan = row if _begins_mk2_scan(row) else None
            if self.scan is None:
                raise InputError("the line that begins a scan has no date like 25/03/14")
        elif self.signals is not None and self.scan and row:
            return self._filter(row, self.scan, self.signals)
        elif looks_like_data(row):
            self.unused[_SKY] += 1
        return ()

    def _filter(self, row: Row, scan: Row, signals: list[float | str | None]) -> list[Record]:
        """Add one filter's line to the block at the Sun, and return the observation after the last filter."""
        if row[0] != str(len(signals) + 1) or len(row) < 4:
            self._end_block()
            return []
        signals.append(row.value(1))
        if len(signals) < len(MK2_FILTERS_NM):
            return []
        self.scan = self.signals = None
        return self.observation(
            time=self.stamp(scan[MK2_UTC_DATE], scan[MK2_UTC_TIME] + "Z"),
            signals={self.channel(str(nm), nm): value for nm, value in zip(MK2_FILTERS_NM, signals, strict=True)},
            latitude=scan.value(MK2_LATITUDE),
            longitude=scan.value(MK2_LONGITUDE),
        )

    def _end_block(self) -> None:
        if self.signals is not None:
            self.skipped.append(f"the block at the Sun breaks off after {len(self.signals)} of its 7 filters")
        self.signals = None

    def finish(self) -> Iterator[Record]:
        self._end_block()
        yield from ()
