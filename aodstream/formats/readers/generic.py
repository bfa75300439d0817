"""Any delimited logger file, Campbell's TOA5 included, by the instrument's `columns`."""

import re
from collections.abc import Iterable, Sequence
from datetime import datetime
from functools import cached_property

from aodstream.config.columns import Columns
from aodstream.config.instrument import Instrument
from aodstream.config.settings import Config
from aodstream.config.topics import one_or_more
from aodstream.config.units import OURS, Unit, unit_of
from aodstream.formats.readers.base import Record
from aodstream.formats.readers.tabular import TableReader
from aodstream.formats.text.dates import DAY_NUMBER, Spelling
from aodstream.formats.text.stamps import unix_time
from aodstream.formats.text.table import Header, Row, looks_like_data, split, split_any
from aodstream.model.bodies import STAR
from aodstream.model.errors import InputError, WholeFileError
from aodstream.model.text import brief

_USUAL_TIMES = (("time",), ("timestamp",), ("datetime",), ("date", "time"))
_STAMP = re.compile(r"\d:\d\d|\d{9}|\d{8}T\d")  # what no column's name holds
# A spreadsheet may add midnight to a date that has its time in the next column.
_DATE_AND_CLOCK = re.compile(r"(.+?)(?:[ T]00:00:00)?[\s,T]+(\d{1,2}:\d.*)")
TOA5_SERIAL = 3  # in the first line: TOA5, station, logger model, logger serial, and so on
TITLE_LINES = 30


class Layout:
    """An instrument's columns as indices, under one header."""

    def __init__(self, instrument: Instrument, header: Header, first: Header | None = None) -> None:
        """A column that goes by number keeps the name that it had in the `first` header."""
        self.found: list[int] = []
        self.missing: list[str] = []

        def index(column: int | str, *aliases: str) -> int:
            if isinstance(column, int) and first and column <= len(first.names):
                column = first.names[column - 1]
            place = column - 1 if isinstance(column, int) else header.find(column, *aliases)
            if place is None:
                self.missing.append(str(column))
                return 0
            self.found.append(place)
            return place

        usual = [names for names in _USUAL_TIMES if all(header.find(name) is not None for name in names)]
        columns = instrument.columns or Columns()
        self.time_format = columns.time_format
        self.time = [index(column) for column in columns.time or (usual[-1] if usual else ("time",))]
        self.signals = {  # by channel, the columns of its scans
            name: [*map(index, one_or_more(columns.signals[name]))]
            if name in columns.signals
            else [index(name, *channel.aliases)]
            for name, channel in instrument.channels.items()
        }
        self.extras = {key: header.find(key) for key in ("temperature_c", "pressure_hpa")}
        self.extras |= {key: index(each.field) for key, each in columns.measures.items()}
        self.units = {key: unit_of(key, each.unit or "") or OURS for key, each in columns.measures.items()}
        self.star: int | None = None
        self.sky: dict[str, int] = {}
        if instrument.body == STAR:
            self.star = index(columns.star)
            usual_sky = {name: f"sky_{name}" for name in instrument.channels if header.find(f"sky_{name}") is not None}
            self.sky = {name: index(column) for name, column in (usual_sky | columns.sky).items()}


def _in_our_unit(value: float | str | None, unit: Unit | None) -> float | str | None:
    return unit.converted(value) if unit and isinstance(value, float) else value


def _by_number(instrument: Instrument) -> Layout | None:
    """The layout, if it needs no header."""
    layout = Layout(instrument, Header(instrument.columns.names if instrument.columns else ()))
    return None if layout.missing else layout


def _first_rows(head: Sequence[str]) -> list[Row]:
    return [row for row in map(split_any, head[:TITLE_LINES]) if len(row) > 1]


class Generic(TableReader):
    name = "delimited file"
    headerless = True
    joinable = True
    spellings = (Spelling(r"\d\d?\.\d\d?\.\d{4}", "dmy"),)  # wherever dates are written with points

    layout: Layout | None = None  # under the current header
    first_header: Header | None = None

    @classmethod
    def recognises(cls, head: Sequence[str]) -> bool:
        return False  # only an instrument's columns can: see `fits`

    @classmethod
    def serial(cls, head: Sequence[str]) -> str | None:
        rows = (split(line) for line in head if "TOA5" in line[:8].upper())
        return next((row[TOA5_SERIAL] for row in rows if len(row) > TOA5_SERIAL), None)

    @staticmethod
    def fits(instrument: Instrument, head: Sequence[str]) -> bool:
        if numbered := _by_number(instrument):
            return any(len(row) > max(numbered.found) and looks_like_data(row) for row in map(split_any, head))
        return any(not Layout(instrument, Header(row)).missing for row in _first_rows(head))

    @staticmethod
    def near_miss(config: Config, head: Sequence[str]) -> str | None:
        """What is missing from the header that has the most of some instrument's columns."""
        headers, near = list(map(Header, _first_rows(head))), []
        for name, instrument in config.instruments.items():
            enough = 1 if instrument.columns or instrument.model == "generic" else 2  # a time alone is in any file
            layouts = ((Layout(instrument, header), header, name) for header in headers)
            near += [each for each in layouts if each[0].missing and len(each[0].found) >= enough]
        if not near:
            return None
        layout, header, name = max(near, key=lambda each: len(each[0].found))
        return f"{header.lacks(layout.missing)}, which {name} needs: see instruments.{name}.columns"

    @cached_property
    def numbered(self) -> Layout | None:
        return _by_number(self.instrument)

    def cells(self, line: str) -> Row:
        row = split_any(line)
        if self.layout and len(self.layout.time) == 1 and len(row) == self.named_fields() + 1 == len(line.split()):
            at = self.layout.time[0]  # between spaces, the date and the time may stand under one name
            if re.fullmatch(r"\d?\d:\d\d\S*", row[at + 1]):
                row[at : at + 2] = [f"{row[at]} {row[at + 1]}"]
        return row

    def is_data(self, row: Row) -> bool:
        """A header may be mostly numbers, as in `time,440,870`, and a row mostly words."""
        layout = self.layout or self.numbered
        if layout and _STAMP.search(" ".join(row[column] for column in layout.time if column < len(row))):
            return True
        return looks_like_data(row) and not self._has_names(row)

    def _has_names(self, row: Row) -> bool:
        """It has a name of the current header, or all those that the instrument needs."""
        if not any(cell[:1].isalpha() for cell in row):
            return False
        header = Header(row)
        if self.header and any(name[:1].isalpha() and name in self.header.labels for name in header.labels):
            return True
        return not self.numbered and not Layout(self.instrument, header).missing

    def is_header(self, row: Row) -> bool:
        if not self.numbered:
            return len(row) > 1 and not Layout(self.instrument, Header(row)).missing
        if self.header or self.serial([",".join(row)]) or any(map(_STAMP.search, row)) or looks_like_data(row):
            return self.header is not None and Header(row).labels == self.header.labels
        return len(row) == len(next(filter(looks_like_data, self.below()), ())) > 1

    def use(self, header: Header) -> None:
        layout = Layout(self.instrument, header, self.first_header)
        if layout.missing:
            raise WholeFileError(header.lacks(layout.missing))
        self.layout, self.first_header = layout, self.first_header or header

    def data(self, row: Row) -> Iterable[Record]:
        layout = self.layout or self.numbered
        if layout is None:
            raise InputError("its columns are named in the configuration, and no header has come")
        star, sky = layout.star, {name: row.value(column) for name, column in layout.sky.items()}
        return self.observation(
            time=self._time(" ".join(row.cell(column) for column in layout.time), layout.time_format),
            signals={
                name: row.value(scans[0]) if len(scans) == 1 else list(map(row.value, scans))
                for name, scans in layout.signals.items()
            },
            **{key: _in_our_unit(row.value(column), layout.units.get(key)) for key, column in layout.extras.items()},
            **({} if star is None else {"star": row.cell(star), "sky": sky}),
        )

    def _time(self, text: str, pattern: str | None) -> str:
        """In a form that a message may have."""
        if pattern is not None:
            try:
                return datetime.strptime(text, pattern).isoformat()  # noqa: DTZ007 (the instrument's timezone applies)
            except ValueError:
                raise InputError(f"time {brief(text)} does not fit time_format {brief(pattern)}") from None
        try:
            unix_time(text, "UTC")
        except InputError:
            if found := _DATE_AND_CLOCK.fullmatch(text.strip()[:80]):
                return self.stamp(found[1], found[2])
            advice = "format the column as dates" if DAY_NUMBER.match(text) else "set columns.time_format"
            raise InputError(f"time {brief(text)} is in no form that we know: {advice}") from None
        return text.strip()
