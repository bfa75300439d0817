"""The reader of AERONET's AOD files as references: Versions 2 and 3, downloaded or from the web service."""

import re
from collections.abc import Iterable, Sequence

from aodstream.formats.readers.base import Record
from aodstream.formats.readers.outside import OutsideReader
from aodstream.formats.readers.tabular import TableReader
from aodstream.formats.text.dates import Spelling
from aodstream.formats.text.table import Header, Row, has_line, label, split
from aodstream.model.errors import InputError, WholeFileError
from aodstream.model.messages import REFERENCE

_DATE = r"date\(dd[-:]mm[-:]yy(yy)?\)"
_TIME = r"time\(hh:mm:ss\)"
_LOCATION = re.compile(r"locations?=(.*?),long=([-+.,\d]+),lat=([-+.,\d]+),", re.IGNORECASE)  # Version 2's


class Aeronet(TableReader, OutsideReader):
    """Reads the AOD of each row, at its exact wavelengths where it has them. Level 1.0 is marked as unscreened."""

    name = "AERONET file"
    stream = REFERENCE
    spellings = (Spelling(r"\d\d?[-:]\d\d?[-:]\d{4}", "dmy"),)

    # What the lines above the header say.
    screened = True
    location: tuple[str, float | None, float | None] = ("", None, None)

    @classmethod
    def recognises(cls, head: Sequence[str]) -> bool:
        return has_line(head, _DATE, _TIME) or has_line(head, r"^\W*(monthly|daily)averages\W*units")

    def is_data(self, row: Row) -> bool:
        """Tell a row of data from a header, even from that of a sky scan, which is mostly angles."""
        return super().is_data(row) and not row[0].lower().startswith("date")

    def is_header(self, row: Row) -> bool:
        return bool(Header(row).matching(_DATE))

    def text(self, row: Row) -> None:
        """Take the level and the position from a line of title, and refuse a file of averages."""
        line = ",".join(row)
        if level := re.search(r"level(\d)[.,](\d)", label(line)):
            self.screened = level.groups() != ("1", "0")
        if re.search(r"(^|,)(daily|monthly)averages", label(line)):
            raise WholeFileError("it holds averages: a reference needs AERONET's 'All Points' download")
        if match := _LOCATION.match(line):
            numbers = split(f"{match[3]};{match[2]}")
            self.location = match[1], numbers.number(0), numbers.number(1)
        super().text(row)

    def use(self, header: Header) -> None:
        self.columns = [
            (column, float(match[1]), header.find(f"Exact_Wavelengths_of_AOD(um)_{match[1]}nm"))
            for column, match in header.matching(r"ao[dt]([1-9]\d\d\d?)(nm(-aod)?)?")
        ]
        dates = header.matching(_DATE)
        if not self.columns or not dates:
            product = "SDA file, of fine and coarse modes" if header.matching(r"finemode.*") else "file, but not of AOD"
            raise WholeFileError(f"it is AERONET's {product}: {header.lacks(['AOD_500nm'])}. Use the AOD download")
        self.date, self.time = dates[0][0], header.need("Time(hh:mm:ss)")
        self.water = header.find("Precipitable_Water(cm)", "Water(cm)")
        self.level = header.find("Data_Quality_Level")
        self.site_name = header.find("AERONET_Site", "AERONET_Site_Name")
        self.latitude = header.find("Site_Latitude(Degrees)", "Latitude(Degrees)", "Latitude")
        self.longitude = header.find("Site_Longitude(Degrees)", "Longitude(Degrees)", "Longitude")

    def data(self, row: Row) -> Iterable[Record]:
        name, latitude, longitude = self.location
        if self.latitude is not None:
            latitude, longitude = row.number(self.latitude), row.number(self.longitude)
        self.at(latitude, longitude, "the reference", name if self.site_name is None else row.cell(self.site_name))
        self.stations()  # this raises for a site out of range, which saves reading the row
        aod = {}
        for column, nominal_nm, exact in self.columns:
            if not row.cell(column).startswith("-999") and (value := row.number(column)) is not None:
                micrometres = row.number(exact)
                aod[f"{1000 * micrometres if micrometres else nominal_nm:.1f}"] = value
        if not aod:
            raise InputError("the row holds no AOD")
        body: dict[str, object] = {"time": self.stamp(row.cell(self.date), row.cell(self.time) + "Z"), "aod": aod}
        if not (self.screened if self.level is None else row.cell(self.level).lower() != "lev10"):
            body["screened"] = False
        if (water_cm := row.value(self.water)) is not None:
            body["water_cm"] = water_cm
        if self.site:  # a distant reference is a less certain witness
            body |= {"latitude": self.site.latitude, "longitude": self.site.longitude}
        return self.records(body)
