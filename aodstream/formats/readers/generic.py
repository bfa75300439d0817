"""The reader of any logger's delimited file, Campbell's TOA5 included, which goes by the instrument's `columns`."""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import takewhile
from typing import Any

from aodstream.config.columns import Columns
from aodstream.config.settings import Config
from aodstream.config.units import Unit
from aodstream.formats.readers.base import Record
from aodstream.formats.readers.layout import PART_OF_A_STAMP, Layout, configured_names, goes_by_names, headerless_layout
from aodstream.formats.readers.tabular import TableReader
from aodstream.formats.text.bursts import Bursts
from aodstream.formats.text.overflow import Overflows
from aodstream.formats.text.row_times import RowTimes, Surroundings
from aodstream.formats.text.table import CAMPBELL_FILL_VALUES, Header, Row, looks_like_data, split, split_any
from aodstream.formats.text.written_time import LOGGER_SPELLINGS
from aodstream.model.errors import InputError, WholeFileError

_ARRAY_TIME = re.compile(r"%j %H%M")  # the time format of a CR10X and similar loggers, which store an overflow as 6999
TOA5_SERIAL = 3  # the index of the serial in a first line of TOA5, station, logger model, serial, …


def _in_our_unit(value: float | str | None, unit: Unit | None) -> float | str | None:
    return unit.converted(value) if unit and isinstance(value, float) else value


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
        return False  # only an instrument's columns can tell: see `layout.fits`

    @classmethod
    def serial(cls, head: Sequence[str]) -> str | None:
        rows = (split(line) for line in head if "TOA5" in line[:8].upper())
        return next((row[TOA5_SERIAL] for row in rows if len(row) > TOA5_SERIAL), None)

    @cached_property
    def _without_header(self) -> Layout | None:
        """Return the layout of rows that have no header above them, if the configuration gives one."""
        return headerless_layout(self.instrument)

    @cached_property
    def _by_names(self) -> bool:
        return goes_by_names(self.instrument)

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
        """Yield the stamps of the rows that are still to come under the present header."""
        layout = self.layout or self._without_header
        assert layout is not None
        return (layout.stamp(row) for row in self._rows_below() if len(row) > max(layout.time))

    def named_fields(self) -> int:
        """Return how many fields the header names, or else the configuration's `names`."""
        return len(self.header.labels if self.header else configured_names(self.instrument))

    def used_fields(self) -> int:
        layout = self.layout or self._without_header
        return layout.width if layout else self.named_fields()

    def cells(self, line: str) -> Row:
        """Split a line. In one that is split at spaces, a date and a time under one name are joined again."""
        row, layout = split_any(line), self.layout or self._without_header
        if row.delimiter == " " and layout and len(layout.time) == 1 and len(row) == self.named_fields() + 1 > 1:
            at = layout.time[0]
            if at + 1 < len(row) and re.fullmatch(r"\d?\d:\d\d\S*", row[at + 1]):
                row[at : at + 2] = [f"{row[at]} {row[at + 1]}"]
        return row

    def is_data(self, row: Row) -> bool:
        """Tell a row of data by its stamp. A header may be mostly numbers, as `time,440,870` is, and a row words."""
        layout = self.layout or self._without_header
        if layout and PART_OF_A_STAMP.search(" ".join(row[column] for column in layout.time if column < len(row))):
            return True
        return looks_like_data(row) and not self._has_names(row)

    def _has_names(self, row: Row) -> bool:
        """Tell whether a row has a name of the present header, or all the names that the instrument needs."""
        if not any(cell[:1].isalpha() for cell in row):
            return False
        header = Header(row)
        if self.header and any(name[:1].isalpha() and name in self.header.labels for name in header.labels):
            return True
        return self._by_names and not Layout(self.instrument, header).missing

    def is_header(self, row: Row) -> bool:
        """Tell whether a row is a header.

        It is if it has all the names that the instrument needs. Where the columns can also be found without a header, a
        row of words is one if it repeats the present header, or is the first that is as wide as the data.
        """
        if self._by_names:
            if len(row) > 1 and not Layout(self.instrument, Header(row)).missing:
                return True
            titles = takewhile(lambda each: not self.is_data(each), self.below()) if self._without_header else ()
            if (
                not self._without_header
                or looks_like_data(row)
                or any(not Layout(self.instrument, Header(each)).missing for each in titles)
            ):
                return False
        if self.header or self.serial([",".join(row)]) or any(map(PART_OF_A_STAMP.search, row)) or looks_like_data(row):
            return self.header is not None and Header(row).labels == self.header.labels
        return len(row) == len(next(filter(looks_like_data, self.below()), ())) > 1

    def use(self, header: Header) -> None:
        """Find the instrument's columns in a header, or raise WholeFileError if one is missing."""
        layout = Layout(self.instrument, header, self.first_header)
        if layout.missing:
            raise WholeFileError(header.lacks(layout.missing) + layout.unclear)
        if self.header and self.header.names != header.names:
            self._overflows = Overflows(self._rows_below)  # its columns have moved
        self.layout, self.first_header = layout, self.first_header or header

    def data(self, row: Row) -> Iterable[Record]:
        """Return the observation in a row. Rows that share a stamp become a burst, unless each holds one itself."""
        layout = self.layout or self._without_header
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
        if self.instrument.model != "generic" and not self.origin.serial:  # the instrument's own file, and not TOA5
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
