"""The readers of the hand-held photometers Microtops II and Calitoo, in which each scan has its own position."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any

from aodstream.config.presets import CIMEL_WATER, WATER_BAND_NM
from aodstream.formats.readers.base import Record, first_match
from aodstream.formats.readers.tabular import TableReader
from aodstream.formats.text.dates import Spelling
from aodstream.formats.text.table import Header, Row, has_line, split
from aodstream.model.errors import InputError

_MICROTOPS_FIELDS = "SN,DATE,TIME,LATITUDE,LONGITUDE,ALTITUDE,PRESSURE,SZA,AM,SDCORR,TEMP,ID"
_SIGNAL = r"sig([1-9]\d\d\d?)"
_CLOCK = re.compile(r"\d?\d:\d\d")
_SCAN = r'^"?(\d{3,6})"?[,;\t][\s"]*\d+[-/.]'  # a row's serial, and the start of its date


def _described_scans(lines: Sequence[str]) -> Iterator[dict[str, float]]:
    """Yield the numbers of each Microtops scan, by the labels of the header above it."""
    header = Header(_MICROTOPS_FIELDS.split(","))
    for row in map(split, lines):
        if Header(row[:30]).matching(_SIGNAL):
            header = Header(row)
        elif any(map(_CLOCK.match, row[1:])):
            values = {name: row.value(column) for column, name in enumerate(header.labels[: len(row)])}
            yield {name: value for name, value in values.items() if isinstance(value, float)}


class Microtops(TableReader):
    """Reads a terminal log with all its menus, the table alone, or an export from the PC program's database."""

    name = "Microtops II log"
    models = ("microtops-ii",)
    headerless = True
    joinable = True
    spellings = (Spelling(r"\d\d/\d\d/\d{4}", "mdy"),)

    @classmethod
    def recognises(cls, head: Sequence[str]) -> bool:
        return has_line(head, "microtopsii") or has_line(head, "sdcorr", r"sig\d{3}")

    @classmethod
    def serial(cls, head: Sequence[str]) -> str | None:
        return first_match(head, r"S/N:?\s*(\d+)") or first_match(head, _SCAN)

    @classmethod
    def constants(cls, lines: Sequence[str]) -> dict[str, Any]:
        """Return the channels, V0 and position.

        A log prints the constants, and the database has them in each row. The latest ones are taken.
        """
        text, scans = "\n".join(lines), list(_described_scans(lines))
        latest = {key: value for scan in scans for key, value in scan.items()}
        printed = re.findall(r"\b(LNV0\d|K|B)=(\d+\.\d+E[-+]\d+)", text, re.I)
        latest |= {key.lower(): float(value) for key, value in printed}
        names = [n for n in dict.fromkeys(re.findall(_SIGNAL, text, re.I)) if f"sig{n}" in latest or not scans]
        channels: dict[str, Any] = {name: {"wavelength_nm": float(name)} for name in names}
        for name in names:
            if WATER_BAND_NM[0] < float(name) < WATER_BAND_NM[1]:
                water = {"a": latest["k"], "b": latest["b"]} if latest.get("k") and latest.get("b") else None
                channels[name]["water"] = water or CIMEL_WATER
        logarithms = {name: latest.get(f"lnv0{number}", 0) for number, name in enumerate(names, 1)}
        v0 = {name: math.exp(logarithm) for name, logarithm in logarithms.items() if 0 < logarithm < 100}
        return {"channels": channels, "v0": v0} | cls._position(text, scans)

    @staticmethod
    def _position(text: str, scans: Sequence[dict[str, float]]) -> dict[str, Any]:
        """Return the position of the last scan that has one, or else the one that the instrument is set to."""
        for scan in reversed(scans):
            if scan.get("latitude") or scan.get("longitude"):
                keys = {"latitude": "latitude", "longitude": "longitude", "altitude_m": "altitude"}
                return {key: scan.get(column) for key, column in keys.items()}
        match = re.search(r"Lat\(\+N\).*\n\s*(-?\d+\.\d+)\s+(-?\d+\.\d+)\s+(-?\d+)", text, re.I)
        return (
            dict(zip(("latitude", "longitude", "altitude_m"), map(float, match.groups()), strict=True)) if match else {}
        )

    def is_data(self, row: Row) -> bool:
        """Tell a scan from the menus, the constants and the header."""
        return any(map(_CLOCK.match, row[1:])) or super().is_data(row) or (len(row) > 1 and row[0].isdigit())

    def is_header(self, row: Row) -> bool:
        return bool(Header(row).matching(_SIGNAL))

    def text(self, row: Row) -> None:
        """Take any other text as a title, since a menu between the scans is no damaged row."""
        self.title(row)

    def use(self, header: Header) -> None:
        header.need_like(_SIGNAL, "SIG500")
        header.need("DATE")
        header.need("TIME")

    def data(self, row: Row) -> Iterable[Record]:
        default = [*_MICROTOPS_FIELDS.split(","), *(f"SIG{name}" for name in self.instrument.channels)]
        header = self.header or Header(default)
        if (serial := header.find("SN")) is not None and row.cell(serial).isdigit():
            self.note_serial(row[serial])
        columns = header.matching(_SIGNAL)
        if self.header is None:
            row.cell(len(default))  # this raises unless a field follows the last signal, which is then whole
        return self.observation(
            time=self.stamp(row.cell(header.need("DATE")), row.cell(header.need("TIME"))),
            signals={self.channel(m[1], float(m[1])): row.value(column) for column, m in columns if row.cell(column)},
            temperature_c=row.value(header.find("TEMP")),
            pressure_hpa=row.value(header.find("PRESSURE")),
            latitude=row.value(header.find("LATITUDE")),
            longitude=row.value(header.find("LONGITUDE")),
            altitude_m=row.value(header.find("ALTITUDE")),
        )


def _nmea_degrees(text: str) -> float | None:
    """Return degrees north or east, from degrees and minutes that run together as in 4648.80323N."""
    match = re.fullmatch(r"(\d{2,3})(\d\d[.,]\d+)\s*([NSEW])", text.upper())
    if not match:
        return None
    return round((int(match[1]) + float(match[2].replace(",", ".")) / 60) * (-1 if match[3] in "SW" else 1), 6)


_CALITOO_FIELDS = "Date,Time,Temperature,Pression,RAW465,RAW540,RAW619,Altitude,Latitude,Longitude"
_CALITOO_HEADER = Header(_CALITOO_FIELDS.split(","))
_RAW = r"raw([1-9]\d\d)"


def _calitoo_position(row: Row) -> dict[str, Any]:
    """Return a row's position, or nothing unless it has a latitude and a longitude where a Calitoo writes them."""
    if len(row) < len(_CALITOO_HEADER.labels):
        return {}
    place = {key: _nmea_degrees(row[_CALITOO_HEADER.need(key)]) for key in ("latitude", "longitude")}
    altitude = row[_CALITOO_HEADER.need("Altitude")]
    return {} if None in place.values() else place | {"altitude_m": int(altitude) if altitude.isdecimal() else None}


class Calitoo(TableReader):
    """Reads the export of a Calitoo's PC program, with or without its header."""

    name = "Calitoo export"
    models = ("calitoo",)
    headerless = True
    joinable = True

    @classmethod
    def recognises(cls, head: Sequence[str]) -> bool:
        return has_line(head, "raw465", "raw540") or any(map(_calitoo_position, map(split, head)))

    @classmethod
    def serial(cls, head: Sequence[str]) -> str | None:
        return first_match(head, r"calitoo\s*#\d+-(\d+)")

    @classmethod
    def constants(cls, lines: Sequence[str]) -> dict[str, Any]:
        v0 = {name: float(value) for name, value in re.findall(r"CN0_(\d+)=(\d+)", "\n".join(lines), re.I)}
        places = (place for place in map(_calitoo_position, map(split, lines)) if place.get("altitude_m") is not None)
        return {"channels": {name: {"wavelength_nm": float(name)} for name in v0}, "v0": v0} | next(places, {})

    def is_header(self, row: Row) -> bool:
        return bool(Header(row).matching(_RAW))

    def use(self, header: Header) -> None:
        header.need_like(_RAW, "RAW465")
        for name in ("Date", "Time", "Latitude", "Longitude"):
            header.need(name)

    def data(self, row: Row) -> Iterable[Record]:
        header = self.header or _CALITOO_HEADER
        altitude = None
        with suppress(InputError):  # before a full fix the GPS gives 0000M
            altitude = row.number(header.find("Altitude"))
        return self.observation(
            time=self.stamp(row.cell(header.need("Date")), row.cell(header.need("Time"))),
            signals={self.channel(m[1], float(m[1])): row.value(column) for column, m in header.matching(_RAW)},
            temperature_c=row.value(header.find("Temperature")),
            pressure_hpa=row.value(header.find("Pression", "Pressure")),
            latitude=_nmea_degrees(row.cell(header.need("Latitude"))),
            longitude=_nmea_degrees(row.cell(header.need("Longitude"))),
            altitude_m=altitude,
        )
