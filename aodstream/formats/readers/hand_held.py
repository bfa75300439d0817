"""Hand-held photometers, whose every scan carries its own position: Microtops II and Calitoo."""

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

from aodstream.formats.readers.base import Reader, Record, found_in, looks_like_data
from aodstream.formats.stamps import stamp
from aodstream.formats.table import Header, Row, has_line, split
from aodstream.model.errors import InputError

_MICROTOPS_FIELDS = (
    "SN",
    "DATE",
    "TIME",
    "LATITUDE",
    "LONGITUDE",
    "ALTITUDE",
    "PRESSURE",
    "SZA",
    "AM",
    "SDCORR",
    "TEMP",
    "ID",
)


class Microtops(Reader):
    """A terminal log, menus and all, or the table alone."""

    name = "Microtops II log"
    models = ("microtops-ii",)
    date_order = "mdy"

    @classmethod
    def recognises(cls, head: Sequence[str]) -> bool:
        return has_line(head, "microtopsii") or has_line(head, "sdcorr", r"sig\d{3}")

    @classmethod
    def serial(cls, head: Sequence[str]) -> str | None:
        return found_in(head, r"S/N:?\s*(\d+)") or found_in(head, r"^(\d{3,6})[,;\t]\s*\d+[-/.]")

    @classmethod
    def constants(cls, lines: Sequence[str]) -> dict[str, Any]:
        text = "\n".join(lines)
        values = {
            key.upper(): float(value) for key, value in re.findall(r"\b(LNV0\d|K|B)=(\d+\.\d+E[-+]\d+)", text, re.I)
        }
        names = list(dict.fromkeys(re.findall(r"SIG(\d{3,4})", text, re.I)))
        channels: dict[str, Any] = {name: {"wavelength_nm": float(name)} for name in names}
        if "936" in channels and {"K", "B"} <= values.keys():
            channels["936"]["water"] = {"a": values["K"], "b": values["B"]}
        v0 = {name: math.exp(values[key]) for i, name in enumerate(names, 1) if (key := f"LNV0{i}") in values}
        return {"channels": channels, "v0": v0}

    def row(self, row: Row) -> Iterable[Record]:
        if not any(re.match(r"\d?\d:\d\d", cell) for cell in row[1:]):  # menus, constants and the header
            if Header(row).matching(r"sig\d+") and not looks_like_data(row):
                self.header = Header(row)
            elif re.fullmatch(r"\d{3,6}", row[0]) and len(row) > 1:
                raise InputError("the row is cut off")
            return ()
        header = self.header or Header([*_MICROTOPS_FIELDS, *(f"SIG{name}" for name in self.instrument.channels)])
        columns = header.matching(r"sig(\d+)")
        row.cell(max((column for column, _ in columns), default=0) + 1)  # the last signal is whole
        return self.observation(
            time=stamp(row.cell(header.need("DATE")), row.cell(header.need("TIME")), self.order),
            signals={self.channel(match[1], float(match[1])): row.value(column) for column, match in columns},
            temperature_c=row.value(header.find("TEMP")),
            pressure_hpa=row.value(header.find("PRESSURE")),
            latitude=row.value(header.find("LATITUDE")),
            longitude=row.value(header.find("LONGITUDE")),
            altitude_m=row.value(header.find("ALTITUDE")),
        )


def _nmea_degrees(text: str) -> float | None:
    """From degrees and minutes run together, like 4648.80323N."""
    found = re.fullmatch(r"(\d{2,3})(\d\d[.,]\d+)\s*([NSEW])", text.upper())
    if not found:
        return None
    return round((int(found[1]) + float(found[2].replace(",", ".")) / 60) * (-1 if found[3] in "SW" else 1), 6)


class Calitoo(Reader):
    name = "Calitoo export"
    models = ("calitoo",)
    date_order = "dmy"
    _FIELDS = (
        "Date",
        "Time",
        "Temperature",
        "Pression",
        "RAW465",
        "RAW540",
        "RAW619",
        "Altitude",
        "Latitude",
        "Longitude",
    )

    @classmethod
    def recognises(cls, head: Sequence[str]) -> bool:
        return has_line(head, "raw465", "raw540")

    @classmethod
    def serial(cls, head: Sequence[str]) -> str | None:
        return found_in(head, r"calitoo\s*#\d+-(\d+)")

    @classmethod
    def constants(cls, lines: Sequence[str]) -> dict[str, Any]:
        v0 = {name: float(value) for name, value in re.findall(r"CN0_(\d+)=(\d+)", "\n".join(lines), re.I)}
        found: dict[str, Any] = {"channels": {name: {"wavelength_nm": float(name)} for name in v0}, "v0": v0}
        for row in map(split, lines):
            if len(row) > 9 and (latitude := _nmea_degrees(row[8])) and row[7].isdigit():
                return found | {"latitude": latitude, "longitude": _nmea_degrees(row[9]), "altitude_m": int(row[7])}
        return found

    def row(self, row: Row) -> Iterable[Record]:
        if not looks_like_data(row):
            if Header(row).matching(r"raw\d+"):
                self.header = Header(row)
                return ()
            return self.stray(row)
        header = self.header or Header(self._FIELDS)
        altitude = None
        with suppress(InputError):  # before a full fix the GPS gives 0000M
            altitude = row.number(header.find("Altitude"))
        return self.observation(
            time=stamp(row.cell(header.need("Date")), row.cell(header.need("Time")), self.order),
            signals={self.channel(m[1], float(m[1])): row.value(column) for column, m in header.matching(r"raw(\d+)")},
            temperature_c=row.value(header.find("Temperature")),
            pressure_hpa=row.value(header.find("Pression", "Pressure")),
            latitude=_nmea_degrees(row.cell(header.need("Latitude"))),
            longitude=_nmea_degrees(row.cell(header.need("Longitude"))),
            altitude_m=altitude,
        )
