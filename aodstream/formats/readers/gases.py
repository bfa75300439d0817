"""Gas columns for the ancillary stream: Pandora's level 2 files, and WOUDC's total ozone."""

import re
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta

from aodstream.formats.readers.base import Reader, Record
from aodstream.formats.stamps import parse_clock, stamp
from aodstream.formats.table import Header, Row, has_line, label
from aodstream.model.errors import InputError
from aodstream.model.messages import ANCILLARY
from aodstream.physics.gases import DU_PER_MOL_M2

_GASES = {"nitrogendioxide": "no2_du", "ozone": "ozone_du"}
USABLE_FLAGS = (0, 1, 10, 11)  # high and medium quality, assured or not yet


class Pandora(Reader):
    name = "Pandora level 2 file"
    latitude: float | None = None
    longitude: float | None = None
    flag_column: int | None = None
    gas: tuple[str, int, float] | None = None  # quantity, column, factor to Dobson units

    @classmethod
    def recognises(cls, head: Sequence[str]) -> bool:
        return has_line(head, "instrumenttype:pandora") or has_line(head, r"column1:utdateandtime")

    def _describe(self, text: str) -> None:
        if found := re.match(r"location(latitude|longitude)\[deg\]:([-+]?\d+([.,]\d+)?)", text):
            setattr(self, found[1], float(found[2].replace(",", ".")))
        elif found := re.match(r"column(\d+):l2dataqualityflagfor(nitrogendioxide|ozone)", text):
            self.flag_column = int(found[1]) - 1 if self.flag_column is None else self.flag_column
        elif not self.gas and (
            found := re.match(r"column(\d+):(nitrogendioxide|ozone)totalverticalcolumnamount\[(.)", text)
        ):
            self.gas = _GASES[found[2]], int(found[1]) - 1, DU_PER_MOL_M2 if found[3] == "m" else 1

    def feed(self, line: str) -> Iterable[Record]:
        if not re.match(r"\s*\d{8}T", line, re.IGNORECASE):
            self._describe(label(line))
            return ()
        if not self.gas:
            raise InputError("no column above holds the total NO2 or O3")
        row, (quantity, column, factor) = Row(line.replace(",", ".").split()), self.gas
        flag, amount = row.number(self.flag_column), row.number(column)
        body = {"time": row[0], "pandora_flag": flag}
        if amount is not None and amount >= 0 and flag in (None, *USABLE_FLAGS):
            body[quantity] = round(amount * factor, 4)
        return [Record(self.station_near(self.latitude, self.longitude, strict=False), ANCILLARY, body)]


class Woudc(Reader):
    """Extended CSV: daily means (TotalOzone) and single observations (TotalOzoneObs)."""

    name = "WOUDC ozone file"
    table = ""
    latitude: float | None = None
    longitude: float | None = None
    day = ""
    offset = timedelta()

    @classmethod
    def recognises(cls, head: Sequence[str]) -> bool:
        return has_line(head, r"^\W*woudc\W*totalozone")

    def row(self, row: Row) -> Iterable[Record]:
        if row[0].startswith("#"):
            self.table, self.header = label(row[0]), None
        elif row[0].startswith("*"):
            pass
        elif self.header is None:
            self.header = Header(row)
        elif self.table == "location":
            self.latitude, self.longitude = (row.number(self.header.find(key)) for key in ("Latitude", "Longitude"))
        elif self.table == "timestamp":
            offset = row.cell(self.header.need("UTCOffset"))
            self.offset = parse_clock(offset.lstrip("+-")) * (-1 if offset.startswith("-") else 1)
            self.day = row.cell(self.header.need("Date"))
        elif self.table in ("daily", "observations"):
            return self._ozone(row, self.header)
        return ()

    def _ozone(self, row: Row, header: Header) -> list[Record]:
        station = self.station_near(self.latitude, self.longitude, strict=False)
        if self.table == "daily":  # a day's mean serves from the start of that solar day
            midnight = datetime.fromisoformat(stamp(row.cell(header.need("Date")), "00:00"))
            time = midnight - timedelta(minutes=round(4 * self.config.stations[station].longitude))
        else:
            time = datetime.fromisoformat(stamp(self.day, row.cell(header.need("Time")))) - self.offset
        return [
            Record(
                station, ANCILLARY, {"time": f"{time.isoformat()}Z", "ozone_du": row.number(header.need("ColumnO3"))}
            )
        ]
