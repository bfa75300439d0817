"""Any delimited logger file, Campbell's TOA5 included, by the instrument's `columns`."""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import takewhile
from typing import Any

from aodstream.config.columns import RECEIVED, Columns
from aodstream.config.instrument import Instrument
from aodstream.config.settings import Config
from aodstream.config.topics import one_or_more
from aodstream.config.units import OURS, Unit, unit_of
from aodstream.formats.readers.base import Record
from aodstream.formats.readers.tabular import TableReader
from aodstream.formats.text.bursts import Bursts
from aodstream.formats.text.overflow import Overflows
from aodstream.formats.text.row_times import RowTimes, Surroundings
from aodstream.formats.text.table import CAMPBELL_FILL_VALUES, Header, Row, looks_like_data, split, split_any
from aodstream.formats.text.written_time import LOGGER_SPELLINGS
from aodstream.model.bodies import STAR
from aodstream.model.errors import InputError, WholeFileError
from aodstream.model.text import brief

_USUAL_TIMES = (("time",), ("timestamp",), ("datetime",), ("date", "time"))
_STAMP = re.compile(r"\d:\d\d|\d{9}|\d{8}T\d")  # what no column's name holds
_ARRAY_TIME = re.compile(r"%j %H%M")  # as a CR10X and its kin write it
_NOT_RECEIVED = f'time = "{RECEIVED}" dates only messages, and a file needs a column of times'
TOA5_SERIAL = 3  # in the first line: TOA5, station, logger model, logger serial, and so on
TITLE_LINES = 30


class Layout:
    """An instrument's columns as indices, under one header."""

    def __init__(self, instrument: Instrument, header: Header, first: Header | None = None) -> None:
        """A column that goes by number keeps the name that it had in the `first` header."""
        self.found: list[int] = []
        self.missing: list[str] = []
        self.unclear = ""  # why a name that is missing was not taken for one like it
        columns = instrument.columns or Columns()
        given = {*columns.time, *(each for scans in columns.signals.values() for each in one_or_more(scans))}
        given |= {*columns.sky.values(), *(each.field for each in columns.measures.values())}

        def named(name: str, *aliases: str) -> int | None:
            """Find a name. An inexact one must fit only one column, and that must not be another's exactly."""
            places = next(filter(None, map(header.alike, (name, *aliases))), [])
            places = [each for each in places if header.names[each] == name or header.names[each] not in given]
            if len(spellings := dict.fromkeys(header.names[each] for each in places)) > 1 and name not in spellings:
                self.unclear = f" ({brief(name)} could be {' or '.join(map(brief, spellings))})"
                return None
            return places[0] if places else None

        def index(column: int | str, *aliases: str) -> int:
            if isinstance(column, int) and first and first.names != header.names and column <= len(first.names):
                column = first.names[column - 1]
            place = column - 1 if isinstance(column, int) else named(column, *aliases)
            if place is None:
                self.missing.append(str(column))
                return 0
            self.found.append(place)
            return place

        usual = [names for names in _USUAL_TIMES if all(header.find(name) is not None for name in names)]
        on_receipt = columns.time == (RECEIVED,) and header.find(RECEIVED) is None
        if on_receipt and not usual:
            self.unclear = f" ({_NOT_RECEIVED})"
        times = columns.time if columns.time and not on_receipt else usual[-1] if usual else ("time",)
        self.time = [index(column) for column in times]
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
        self.width = 1 + max([0, *self.found, *(column or 0 for column in self.extras.values())])
        self.has_bursts = any(len(scans) > 1 for scans in self.signals.values())

    def stamp(self, row: Row) -> str:
        """Return the cells of a row's time, joined by spaces."""
        return " ".join([row.cell(column) for column in self.time])


def _in_our_unit(value: float | str | None, unit: Unit | None) -> float | str | None:
    return unit.converted(value) if unit and isinstance(value, float) else value


def _names(instrument: Instrument) -> tuple[str, ...]:
    """Return what the columns of a row without a header are called, if the configuration says."""
    return instrument.columns.names if instrument.columns else ()


def _by_number(instrument: Instrument) -> Layout | None:
    """Return the layout of rows without a header: by the columns' numbers, or by `names`."""
    layout = Layout(instrument, Header(_names(instrument)))
    return None if layout.missing else layout


def _first_rows(head: Sequence[str]) -> list[Row]:
    return [row for row in map(split_any, head[:TITLE_LINES]) if len(row) > 1]


def _goes_by_names(instrument: Instrument) -> bool:
    """Tell whether some column is known only by its name, so that a header has to have that name."""
    return bool(Layout(instrument, Header(())).missing)


def _has_header(head: Sequence[str]) -> bool:
    """Tell whether a line above the first row of data has as many fields as that."""
    rows = _first_rows(head)
    above = list(takewhile(lambda row: not looks_like_data(row) and not any(map(_STAMP.search, row)), rows))
    return len(above) < len(rows) and any(len(row) == len(rows[len(above)]) for row in above)


class Generic(TableReader):
    """Reads a logger's rows by the header above them, or without one by the columns' numbers or `names`."""

    name = "delimited file"
    headerless = True
    joinable = True
    spellings = LOGGER_SPELLINGS

    layout: Layout | None = None  # under the current header
    first_header: Header | None = None
    _told_of_bursts = False

    def __init__(self, config: Config, instrument: str | None, station: str | None) -> None:
        super().__init__(config, instrument, station)
        self._bursts, self._overflows = Bursts(), Overflows(self._rows_below)

    @classmethod
    def recognises(cls, head: Sequence[str]) -> bool:
        return False  # only an instrument's columns can: see `fits`

    @classmethod
    def serial(cls, head: Sequence[str]) -> str | None:
        rows = (split(line) for line in head if "TOA5" in line[:8].upper())
        return next((row[TOA5_SERIAL] for row in rows if len(row) > TOA5_SERIAL), None)

    @staticmethod
    def fits(instrument: Instrument, head: Sequence[str]) -> bool:
        """Tell whether a file that begins with these lines has the instrument's columns."""
        numbered = _by_number(instrument)
        if not numbered or _goes_by_names(instrument):
            if any(not Layout(instrument, Header(row)).missing for row in _first_rows(head)):
                return True
            if not numbered or _has_header(head):
                return False
        return any(len(row) > max(numbered.found) and looks_like_data(row) for row in map(split_any, head))

    @staticmethod
    def near_miss(config: Config, head: Sequence[str]) -> str | None:
        """What is missing from the header that has the most of some instrument's columns."""
        headers, near = list(map(Header, _first_rows(head))), []
        for name, instrument in config.instruments.items():
            enough = 1 if instrument.columns or instrument.model == "generic" else 2  # a time alone is in any file
            layouts = ((Layout(instrument, header), header, name) for header in headers)
            near += [each for each in layouts if each[0].missing and len(each[0].found) >= enough]
        if not near:
            for name, instrument in config.instruments.items():
                widths = {len(row) for row in _first_rows(head) if looks_like_data(row)}
                if (
                    len(_names(instrument)) in widths
                    and (layout := Layout(instrument, Header(_names(instrument)))).missing
                ):
                    lacking = " and no ".join(map(brief, layout.missing))
                    return f"it has no header, and instruments.{name}.columns.names has no {lacking}{layout.unclear}"
            return None
        layout, header, name = max(near, key=lambda each: len(each[0].found))
        return f"{header.lacks(layout.missing)}{layout.unclear}, which {name} needs: see instruments.{name}.columns"

    @cached_property
    def numbered(self) -> Layout | None:
        return _by_number(self.instrument)

    @cached_property
    def _by_names(self) -> bool:
        return _goes_by_names(self.instrument)

    @cached_property
    def _times(self) -> RowTimes:
        longitude = self.config.station_of(self.source).longitude
        around = Surroundings(self._stamps_below, self.file_name, self.dates, self.remarks, longitude)
        return RowTimes(self.instrument, around)

    def _rows_below(self) -> Iterator[Row]:
        """Yield the rows of data that are still to come under the present header."""
        rows = takewhile(lambda row: self.is_data(row) or not self._is_any_header(row), self.below(None))
        return (row for row in rows if self.is_data(row))

    def _stamps_below(self) -> Iterator[str]:
        layout = self.layout or self.numbered
        assert layout is not None
        return (layout.stamp(row) for row in self._rows_below() if len(row) > max(layout.time))

    def named_fields(self) -> int:
        return len(self.header.labels if self.header else _names(self.instrument))

    def used_fields(self) -> int:
        layout = self.layout or self.numbered
        return layout.width if layout else self.named_fields()

    def cells(self, line: str) -> Row:
        row, layout = split_any(line), self.layout or self.numbered
        if row.delimiter == " " and layout and len(layout.time) == 1 and len(row) == self.named_fields() + 1 > 1:
            at = layout.time[0]  # between spaces, the date and the time may stand under one name
            if at + 1 < len(row) and re.fullmatch(r"\d?\d:\d\d\S*", row[at + 1]):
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
        return self._by_names and not Layout(self.instrument, header).missing

    def is_header(self, row: Row) -> bool:
        if self._by_names:
            if len(row) > 1 and not Layout(self.instrument, Header(row)).missing:
                return True
            titles = takewhile(lambda each: not self.is_data(each), self.below()) if self.numbered else ()
            if (
                not self.numbered
                or looks_like_data(row)
                or any(not Layout(self.instrument, Header(each)).missing for each in titles)
            ):
                return False
        if self.header or self.serial([",".join(row)]) or any(map(_STAMP.search, row)) or looks_like_data(row):
            return self.header is not None and Header(row).labels == self.header.labels
        return len(row) == len(next(filter(looks_like_data, self.below()), ())) > 1

    def use(self, header: Header) -> None:
        layout = Layout(self.instrument, header, self.first_header)
        if layout.missing:
            raise WholeFileError(header.lacks(layout.missing) + layout.unclear)
        if self.header and self.header.names != header.names:
            self._overflows = Overflows(self._rows_below)  # its columns have moved
        self.layout, self.first_header = layout, self.first_header or header

    def data(self, row: Row) -> Iterable[Record]:
        layout = self.layout or self.numbered
        if layout is None:
            raise InputError("its columns are named in the configuration, and no header has come")
        self._overflows.see(row)
        stamp = layout.stamp(row)
        body: dict[str, Any] = {
            "time": self._times.read(stamp),
            "signals": {
                name: self._signal(row, scans[0]) if len(scans) == 1 else [self._signal(row, each) for each in scans]
                for name, scans in layout.signals.items()
            },
        }
        for key, column in layout.extras.items():
            if column is not None:
                body[key] = _in_our_unit(row.value(column), layout.units.get(key))
        if layout.star is not None:
            body["star"] = row.cell(layout.star)
            body["sky"] = {name: self._signal(row, column) for name, column in layout.sky.items()}
        return self.observation(**(body if layout.has_bursts else self._in_burst(row, stamp, body)))

    def _in_burst(self, row: Row, stamp: str, body: dict[str, Any]) -> dict[str, Any]:
        """Return a row's message, with the scans of the rows just above it that have its stamp."""
        key = (self.origin.serial, body["time"], body.get("star"))
        if key == self._bursts.key and not self._times.is_as_logged(stamp):
            return body
        body = self._bursts.joined(key, row, body)
        if not self._told_of_bursts and self._bursts.scans > 1:
            self._told_of_bursts = True
            self.remarks.append("rows that share a stamp were read as the scans of one burst")
        return body

    def _signal(self, row: Row, column: int) -> float | str | None:
        """Return a signal, or None for what a Campbell logger stores in place of one that is too large."""
        value = row.value(column)
        if value not in CAMPBELL_FILL_VALUES or not isinstance(value, float):
            return value
        if self.instrument.model != "generic" and not self.origin.serial:  # its own counts, unless the file is TOA5
            return value
        columns = self.instrument.columns or Columns()
        if value == max(CAMPBELL_FILL_VALUES):
            expected = bool(self.origin.serial) or "TIMESTAMP" in (self.header.names if self.header else columns.names)
        else:
            expected = bool(_ARRAY_TIME.search(columns.time_format or ""))
        if not self._overflows.is_overflow(column, value, expected=expected):
            return value
        self.remarks.append(f"signals of {value:g} were read as missing: a Campbell logger stores that for an overflow")
        return None
