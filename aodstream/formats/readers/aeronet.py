"""AERONET Version 3 AOD files, as references: downloads and the web service's layout, levels 1.0 to 2.0."""

from collections.abc import Iterable, Sequence

from aodstream.formats.readers.base import Reader, Record, looks_like_data
from aodstream.formats.stamps import stamp
from aodstream.formats.table import Header, Row, has_line, label
from aodstream.model.errors import InputError, WholeFileError
from aodstream.model.messages import REFERENCE


class Aeronet(Reader):
    name = "AERONET file"
    screened = True

    @classmethod
    def recognises(cls, head: Sequence[str]) -> bool:
        return has_line(head, r"date\(dd:mm:yyyy\)", r"aod\d+nm")

    def _read_header(self, header: Header) -> None:
        self.header, self.sites = header, dict[tuple[float | None, float | None], str]()
        self.date, self.time = header.need("Date(dd:mm:yyyy)"), header.need("Time(hh:mm:ss)")
        self.level = header.find("Data_Quality_Level")
        self.place = header.find("Site_Latitude(Degrees)"), header.find("Site_Longitude(Degrees)")
        self.columns = [
            (column, float(match[1]), header.find(f"Exact_Wavelengths_of_AOD(um)_{match[1]}nm"))
            for column, match in header.matching(r"aod(\d+)nm(-aod)?")
        ]

    def row(self, row: Row) -> Iterable[Record]:
        if not looks_like_data(row):
            text = label("".join(row))
            if "date(dd:mm:yyyy)" in text:
                self._read_header(Header(row))
            elif text.startswith(("dailyaverages", "monthlyaverages")):
                raise WholeFileError("it holds averages: a reference needs AERONET's 'All Points' download")
            elif "level1.0" in text:
                self.screened = False
            return ()
        if self.header is None:
            return self.stray(row)
        place = row.number(self.place[0]), row.number(self.place[1])
        if place not in self.sites:
            self.sites[place] = self.station_near(*place, strict=True)
        aod = {}
        for column, nominal_nm, exact in self.columns:
            if not row.cell(column).startswith("-999") and (value := row.number(column)) is not None:
                micrometres = row.number(exact)
                aod[f"{1000 * micrometres if micrometres else nominal_nm:.1f}"] = value
        if not aod:
            raise InputError("the row holds no AOD")
        body: dict[str, object] = {"time": stamp(row.cell(self.date), row.cell(self.time), "dmy") + "Z", "aod": aod}
        if not (self.screened if self.level is None else row.cell(self.level).lower() != "lev10"):
            body["screened"] = False
        return [Record(self.sites[place], REFERENCE, body)]
