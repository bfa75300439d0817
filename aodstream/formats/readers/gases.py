"""The readers of gas columns for the ancillary stream: Pandora's level 2 files, and WOUDC's total ozone."""

import re
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from functools import cached_property

from aodstream.config.units import MOLECULES_PER_CM2_IN_DU
from aodstream.formats.readers.base import Record
from aodstream.formats.readers.outside import OutsideReader
from aodstream.formats.readers.tabular import TableReader
from aodstream.formats.text.stamps import parse_offset
from aodstream.formats.text.table import Header, Row, has_line, label, split_any
from aodstream.model.errors import InputError
from aodstream.model.messages import ANCILLARY
from aodstream.model.times import SECONDS_PER_DEGREE
from aodstream.physics.gases import DU_PER_MOL_M2

_GASES = {"nitrogendioxide": "no2_du", "no2": "no2_du", "ozone": "ozone_du", "o3": "ozone_du"}
_GAS = "|".join(_GASES)
_DU_PER_UNIT = {"dobson": 1, "du": 1, "molespersquaremeter": DU_PER_MOL_M2, "molecules": 1 / MOLECULES_PER_CM2_IN_DU}
# assumed: Pandora's high and medium quality are used, whether or not the data are assured yet
USABLE_FLAGS = (0, 1, 10, 11)


class Pandora(TableReader, OutsideReader):
    """Reads the total amount of NO2 or ozone. In place of a header, the file has a line about each field."""

    name = "Pandora level 2 file"
    headerless = True
    gas: tuple[str, int, float] | None = None  # quantity, column, factor to Dobson units

    @classmethod
    def recognises(cls, head: Sequence[str]) -> bool:
        return has_line(head, "instrumenttype:pandora") or has_line(head, r"column1:utdateandtime")

    @cached_property
    def place(self) -> dict[str, float]:
        """Return the latitude and longitude that the lines above have given, as `lat` and `long`."""
        return {}

    @cached_property
    def flag_columns(self) -> dict[str, int]:
        """Return the column of each gas's quality flag, as far as the lines above have given it."""
        return {}

    def cells(self, line: str) -> Row:
        row = split_any(line)
        return row if self.is_data(row) else Row([line] if row else [])

    def is_data(self, row: Row) -> bool:
        return bool(row and re.match(r"\d{8}T", row[0], re.IGNORECASE))

    def is_header(self, row: Row) -> bool:
        return bool(row and re.match(r"\W*column1:", label(row[0])))

    def use(self, header: Header) -> None:
        self.gas = None
        self.flag_columns.clear()

    def named_fields(self) -> int:
        return 0  # more columns may follow those that it describes

    def text(self, row: Row) -> None:
        """Take the position or a column's meaning from a line above the data. Older exports word these differently."""
        text = label(row[0]).strip('"')
        for axis, degrees in re.findall(r"(?:location|\b)(lat|long)(?:itude\[deg\]:)?([-+]?\d+(?:[.,]\d+)?)", text):
            self.place[axis] = float(degrees.replace(",", "."))
        if match := re.match(rf"column(\d+):(?:l2|level2)?dataqualityflagfor({_GAS})", text):
            self.flag_columns.setdefault(_GASES[match[2]], int(match[1]) - 1)
        match = re.match(rf"column(\d+):({_GAS})(?:total)?verticalcolumnamount\[({'|'.join(_DU_PER_UNIT)})", text)
        if match and not self.gas:
            self.gas = _GASES[match[2]], int(match[1]) - 1, _DU_PER_UNIT[match[3]]
        if re.match(r"column\d+:", text):
            self.header = Header(row)  # a new header object tells a follower of the file to store these lines
        super().text(row)

    def data(self, row: Row) -> Iterable[Record]:
        if not self.gas:
            raise InputError("no line above describes a column of total NO2 or O3, in a unit that we know")
        quantity, column, factor = self.gas
        self.at(self.place.get("lat"), self.place.get("long"), quantity)
        flag, amount = row.number(self.flag_columns.get(quantity)), row.number(column)
        body = {"time": row[0], "pandora_flag": flag}
        if amount is not None and amount >= 0 and flag in (None, *USABLE_FLAGS):
            body[quantity] = round(amount * factor, 4)
        else:
            self.unused["a Pandora column that failed or is of low quality"] += 1
        return self.records(body)


class Woudc(OutsideReader):
    """Reads WOUDC's extended CSV, with daily means (TotalOzone) or single observations (TotalOzoneObs)."""

    name = "WOUDC ozone file"
    table = ""  # the name of the table that the present row is in
    timestamp: tuple[str, timedelta] | None = None  # the day and the offset from UTC
    unplaced = ""  # why the file's position cannot be read

    @classmethod
    def recognises(cls, head: Sequence[str]) -> bool:
        return has_line(head, r"^\W*woudc\W*totalozone")

    def row(self, row: Row) -> Iterable[Record]:
        if row[0].startswith("#"):
            self.table, self.header = label(row[0]), None
            if self.table == "content":  # the next of joined files
                self.site, self.timestamp, self.unplaced = None, None, ""
        elif row[0].startswith("*"):
            pass
        elif self.header is None:
            self.header = Header(row)
        elif self.table == "location":
            self.unplaced = "the #LOCATION above it cannot be read"
            latitude, longitude = (row.number(self.header.find(key)) for key in ("Latitude", "Longitude"))
            self.at(latitude, longitude, "ozone_du")
            self.unplaced = ""
        elif self.table == "timestamp":
            self.timestamp = None
            offset = parse_offset(row.cell(self.header.need("UTCOffset")))
            self.timestamp = row.cell(self.header.need("Date")), offset
        elif self.table in ("daily", "observations"):
            return self._ozone(row, self.header)
        return ()

    def _ozone(self, row: Row, header: Header) -> list[Record]:
        if self.unplaced:
            raise InputError(self.unplaced)
        if row.filled > len(header.labels):
            raise InputError(f"the row has {row.filled} fields, and its header {len(header.labels)}")
        ozone_du = row.number(header.need("ColumnO3"))
        return [
            Record(
                station, ANCILLARY, {"time": f"{self._time(row, header, station).isoformat()}Z", "ozone_du": ozone_du}
            )
            for station in self.stations()
        ]

    def _time(self, row: Row, header: Header, station: str) -> datetime:
        if self.table == "daily":  # a day's mean serves from the start of that solar day
            midnight = datetime.fromisoformat(self.stamp(row.cell(header.need("Date")), "00:00"))
            minutes = self.config.stations[station].longitude * SECONDS_PER_DEGREE / 60
            return midnight - timedelta(minutes=round(minutes))
        if self.timestamp is None:
            raise InputError("no #TIMESTAMP above it gives its date and its offset from UTC")
        day, offset = self.timestamp
        return datetime.fromisoformat(self.stamp(day, row.cell(header.need("Time")))) - offset
