"""One-minute radiation stations, read by pvlib: NOAA's SURFRAD and NREL's MIDC.

The direct beam goes to the station's pyrheliometer if it has one, and else to its ancillary stream.
"""

import io
import re
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from aodstream.formats.readers.base import Reader, Record, looks_like_data
from aodstream.formats.table import Header, Row, has_line
from aodstream.model.errors import InputError, WholeFileError
from aodstream.model.messages import ANCILLARY, QUANTITIES


class _Broadband(Reader):
    by_line = False

    @cached_property
    def lines(self) -> list[str]:
        return []

    def records(self, frame: Any, station: str) -> Iterator[Record]:
        """`frame` has a time index, and columns named for ancillary quantities."""
        own = [name for name in self.config.instruments_at[station] if self.config.instruments[name].broadband]
        if len(own) > 1 and self.source not in own:
            raise WholeFileError(f"it could belong to {' or '.join(own)}: say which with --instrument")
        for time, row in zip(frame.index, frame.to_dict("records"), strict=True):
            stamp = time.isoformat()
            values = {key: value for key, value in row.items() if QUANTITIES[key][0] <= value <= QUANTITIES[key][1]}
            if own:
                signals = {"dni": values.pop("dni_wm2", None)}
                yield Record(
                    station, self.source if self.source in own else own[0], {"time": stamp, "signals": signals}
                )
            if values:
                yield Record(station, ANCILLARY, {"time": stamp, **values})


class Surfrad(_Broadband):
    name = "SURFRAD day"
    FIELDS = 48

    @classmethod
    def recognises(cls, head: Sequence[str]) -> bool:
        return any(re.fullmatch(r"\s*\S+\s+\S+\s+\d+\s+m\s+version\s+\d+\s*", line, re.I) for line in head)

    def feed(self, line: str) -> Iterable[Record]:
        if self.recognises([line]):
            self.lines[:] = ["site", line.lower()]
        elif self.lines and line.strip():
            row = Row(line.replace(",", ".").split())
            if len(row) != self.FIELDS:
                raise InputError(f"a SURFRAD row has {self.FIELDS} fields, and this has {len(row)}")
            for column in range(self.FIELDS):
                row.number(column)
            self.lines.append(" ".join(row))
        return ()

    def finish(self) -> Iterator[Record]:
        import pandas as pd
        from pvlib import iotools

        with tempfile.TemporaryDirectory() as folder:  # pvlib takes a path only
            path = Path(folder, "day.dat")
            path.write_text("\n".join(self.lines).replace(",", "."), encoding="ascii", errors="replace")
            try:
                frame, site = iotools.read_surfrad(path, map_variables=True)
            except (ValueError, IndexError, TypeError) as error:
                raise WholeFileError(f"pvlib cannot read it: {error}") from None
        names = {"dni": "dni_wm2", "ghi": "ghi_wm2", "temp_air": "air_temperature_c"}
        names |= {"relative_humidity": "relative_humidity_pct", "pressure": "pressure_hpa"}
        good = pd.DataFrame({key: frame[name].where(frame[f"{name}_flag"] == 0) for name, key in names.items()})
        # SURFRAD's stations all lie west, whichever sign the file gives.
        yield from self.records(good, self.station_near(site["latitude"], -abs(site["longitude"]), strict=False))


class Midc(_Broadband):
    name = "MIDC export"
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

    def row(self, row: Row) -> Iterable[Record]:
        if self.header is None and self.recognises([",".join(row)]):
            self.header = header = Header(row)
            year, day = header.find("Year"), header.find("DOY", "DATE (MM/DD/YYYY)")
            clock = [column for column, _ in header.matching("[a-z]{1,2}st")]  # MST, PST and so on
            if day is None or not clock:
                raise WholeFileError("the header needs a date, and a time named for its zone, like MST")
            self.raw = year is not None
            self.stamp_columns = [day, clock[0]] if year is None else [year, day, clock[0]]
            matches = ((key, header.matching(pattern + ".*")) for key, pattern in self._COLUMNS)
            self.columns = {key: found[0][0] for key, found in matches if found}
            first = ["Row", "Year", "DOY"] if self.raw else ["DATE (MM/DD/YYYY)"]
            self.lines.append(",".join([*first, row.cell(clock[0]).upper(), *self.columns]))
        elif self.header is None or not looks_like_data(row):
            return self.stray(row)
        else:
            values = [row.number(column) for column in self.columns.values()]
            cells = ["0"] * self.raw + [row.cell(column) for column in self.stamp_columns]
            self.lines.append(",".join([*cells, *("" if value is None else repr(value) for value in values)]))
        return ()

    def finish(self) -> Iterator[Record]:
        from pvlib import iotools

        try:
            frame = iotools.read_midc(io.StringIO("\n".join(self.lines)), raw_data=self.raw)
        except (ValueError, KeyError, TypeError) as error:
            raise WholeFileError(f"pvlib cannot read its times: {error}") from None
        yield from self.records(frame[list(self.columns)], self.station_near(None, None, strict=False))
