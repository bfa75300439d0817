"""The readers of one-minute radiation stations, NOAA's SURFRAD and NREL's MIDC, which use pvlib.

The direct beam goes to the nearest station's pyrheliometer if it has one, and else to its ancillary stream.
"""

import io
import re
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any

from aodstream.config.serials import in_turn
from aodstream.formats.files.sites import Site
from aodstream.formats.readers.base import Record
from aodstream.formats.readers.outside import OutsideReader
from aodstream.formats.readers.tabular import TableReader
from aodstream.formats.text.dates import Spelling
from aodstream.formats.text.stamps import head_at
from aodstream.formats.text.table import Header, Row, has_line, looks_like_data
from aodstream.model.errors import AmbiguousError, InputError, WholeFileError
from aodstream.model.messages import ANCILLARY, QUANTITIES


class _Broadband(OutsideReader):
    by_line = False

    def frame_records(self, frame: Any) -> Iterator[Record]:
        """Yield the records of a pandas frame that has a time index, and columns named for ancillary quantities."""
        try:
            station = self.stations()[0]
        except InputError as error:
            self.skipped += [str(error)] * len(frame)
            return
        pyrheliometers = [
            name for name in self.config.instruments_at[station] if self.config.instruments[name].broadband
        ]
        pyrheliometers = [self.source] if self.source in pyrheliometers else pyrheliometers
        if len(pyrheliometers) > 1 and not in_turn(self.config, pyrheliometers):
            raise AmbiguousError(f"it could belong to {' or '.join(pyrheliometers)}: say which with --instrument")
        for time, row in zip(frame.index, frame.to_dict("records"), strict=True):
            stamp = time.isoformat()
            values = {key: value for key, value in row.items() if QUANTITIES[key][0] <= value <= QUANTITIES[key][1]}
            if pyrheliometers:
                signals = {"dni": values.pop("dni_wm2", None)}
                yield Record(station, head_at(self.config, pyrheliometers, stamp), {"time": stamp, "signals": signals})
            if values:
                yield Record(station, ANCILLARY, {"time": stamp, **values})
            elif not pyrheliometers:
                self.skipped.append("the row has no value that is unflagged and plausible")


class Surfrad(_Broadband):
    """Reads SURFRAD's daily files. Values that the file flags are left out."""

    name = "SURFRAD day"
    FIELDS = 48

    @classmethod
    def recognises(cls, head: Sequence[str]) -> bool:
        return any(re.fullmatch(r"\s*\S+\s+\S+\s+\d+\s+m\s+version\s+\d+\s*", line, re.I) for line in head)

    @cached_property
    def days(self) -> list[list[str]]:
        """Return the lines collected for each of the joined files, beginning with the line of its position."""
        return []

    def feed(self, line: str) -> Iterable[Record]:
        if self.recognises([line]):
            self.days.append([line.lower()])
        elif looks_like_data(row := Row(line.replace(",", ".").split())):
            if not self.days:
                raise InputError("a row of data, with no position above it")
            if len(row) != self.FIELDS:
                raise InputError(f"a SURFRAD row has {self.FIELDS} fields, and this has {len(row)}")
            for column in range(self.FIELDS):
                row.number(column)
            self.days[-1].append(" ".join(row))
        elif self.days and any(map(str.isdigit, line)):
            raise InputError("not a row of data")
        return ()

    def finish(self) -> Iterator[Record]:
        for lines in self.days:
            yield from self._day(lines)

    def _day(self, lines: list[str]) -> Iterator[Record]:
        import pandas as pd
        from pvlib import iotools

        with tempfile.TemporaryDirectory() as folder:  # pvlib takes a path only
            path = Path(folder, "day.dat")
            path.write_text("\n".join(["site", *lines]).replace(",", "."), encoding="ascii", errors="replace")
            try:
                frame, site = iotools.read_surfrad(path, map_variables=True)
            except (ValueError, IndexError, TypeError) as error:
                raise WholeFileError(f"pvlib cannot read it: {error}") from None
        names = {"dni": "dni_wm2", "ghi": "ghi_wm2", "temp_air": "air_temperature_c"}
        names |= {"relative_humidity": "relative_humidity_pct", "pressure": "pressure_hpa"}
        good = pd.DataFrame({key: frame[name].where(frame[f"{name}_flag"] == 0) for name, key in names.items()})
        # The files give a longitude west with either sign.
        either = [Site(site["latitude"], sign * abs(site["longitude"]), measures="radiation") for sign in (-1, 1)]
        self.site = min(either, key=lambda each: min(map(each.km_to, self.config.stations.values())))
        yield from self.frame_records(good)


class Midc(TableReader, _Broadband):
    """Reads MIDC's exports, both the raw ones with the day of the year and those with a date."""

    name = "MIDC export"
    spellings = (Spelling(r"\d\d?/\d\d?/\d{4}", "mdy"),)  # as its header says
    _COLUMNS = (
        ("dni_wm2", r"direct(normal|nip|chp).*w/m"),
        ("ghi_wm2", r"global(horiz|cmp|psp).*w/m"),
        ("air_temperature_c", r"(air|drybulb|towerdrybulb)temp.*degc"),
        ("relative_humidity_pct", r"(rel.*humidity|towerrh)"),
        ("pressure_hpa", r"stationpressure.*mbar"),
    )

    @classmethod
    def recognises(cls, head: Sequence[str]) -> bool:
        return has_line(head, r"doy|date\(mm/dd/yyyy\)", cls._COLUMNS[0][1])

    @cached_property
    def tables(self) -> list[list[str]]:
        """Return the lines collected under each header, in the plain form that pvlib reads."""
        return []

    def is_header(self, row: Row) -> bool:
        return self.recognises([",".join(row)])

    def use(self, header: Header) -> None:
        self.year, self.day = header.find("Year"), header.need("DATE (MM/DD/YYYY)", "DOY")
        self.clock = header.need_like("[a-z]{1,2}st", "MST")[0][0]  # the time is named for its zone
        matches = ((key, header.matching(pattern + ".*")) for key, pattern in self._COLUMNS)
        self.columns = {key: columns[0][0] for key, columns in matches if columns}
        self.raw = header.labels[self.day] == "doy"
        if self.raw:
            header.need("Year")
        first = ["Row", "Year", "DOY"] if self.raw else ["DATE (MM/DD/YYYY)"]
        self.tables.append([",".join([*first, header.labels[self.clock].upper(), *self.columns])])

    def data(self, row: Row) -> Iterable[Record]:
        if self.raw:
            cells = ["0", *(f"{row.number(column) or 0:.0f}" for column in (self.year, self.day, self.clock))]
        else:
            time = datetime.fromisoformat(self.stamp(row.cell(self.day), row.cell(self.clock)))
            cells = [f"{time:%m/%d/%Y}", f"{time:%H:%M}"]
        values = [row.number(column) for column in self.columns.values()]
        self.tables[-1].append(",".join([*cells, *("" if value is None else repr(value) for value in values)]))
        return ()

    def finish(self) -> Iterator[Record]:
        from pvlib import iotools

        for lines in self.tables:
            try:
                frame = iotools.read_midc(io.StringIO("\n".join(lines)), raw_data=lines[0].startswith("Row"))
            except (ValueError, KeyError, TypeError) as error:
                raise WholeFileError(f"pvlib cannot read its times: {error}") from None
            yield from self.frame_records(frame[[name for name in frame if name in QUANTITIES]])
