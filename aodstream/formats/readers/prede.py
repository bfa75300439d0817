"""Prede POM sky scans, of which the first row looks at the Sun, and SKYRAD's file of constants."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

from aodstream.config.presets import PRESETS
from aodstream.formats.readers.base import Reader, Record, found_in
from aodstream.formats.stamps import stamp
from aodstream.formats.table import Row, has_line, split
from aodstream.model.errors import InputError


class Prede(Reader):
    name = "Prede POM scans"
    models = ("prede-pom",)
    wavelengths: tuple[float, ...] = ()
    scan_date = ""  # set until the scan's first row has come

    @classmethod
    def recognises(cls, head: Sequence[str]) -> bool:
        return has_line(head, r"^\W*pom-0\d\W") or has_line(head, r"instrumenttype\(pom")

    @classmethod
    def serial(cls, head: Sequence[str]) -> str | None:
        return found_in(head, r"^POM-0\d\w*,\w*,\s*(\w+)") or found_in(head, r'^"(\w+)"\s*: instrument S/N')

    @classmethod
    def constants(cls, lines: Sequence[str]) -> dict[str, Any]:
        for row in map(split, lines[:5]):
            if len(row) > 4 and row[0].upper().startswith("POM"):
                return {"longitude": row.number(3), "latitude": row.number(4)}
        numbers = [line.split() for line in lines if re.fullmatch(r"[-+\d\s.eE]+", line)]
        if len(numbers) < 3:
            return {}
        names = [str(round(float(centimetres) * 1e7)) for centimetres in numbers[0]]
        preset = PRESETS["prede-pom"]["channels"]
        return {
            "channels": {name: preset.get(name, {"wavelength_nm": int(name)}) for name in names},
            "v0": {name: float(v0) for name, v0 in zip(names, numbers[-1][4:], strict=False) if float(v0) > 0},
        }

    def row(self, row: Row) -> Iterable[Record]:
        if row[0].isdigit() and len([cell for cell in row if cell]) == int(row[0]) + 1:
            self.wavelengths = tuple(row.number(column) or 1 for column in range(1, int(row[0]) + 1))
        elif re.fullmatch(r"\d\d/\d\d/\d\d", row[0]):  # year, month and day, in UTC
            self.scan_date = ("20" if row[0] < "90" else "19") + row[0]
        elif re.fullmatch(r"\d{4}[-/]\d\d[-/]\d\d", row[0]):
            self.scan_date = row[0]
        elif re.match(r"\d?\d:", row[0]) and self.scan_date:
            day, self.scan_date = self.scan_date, ""
            if not self.wavelengths:
                raise InputError("no line above lists the wavelengths")
            signals = {self.channel(f"{nm:.0f}", nm): row.value(4 + i) for i, nm in enumerate(self.wavelengths)}
            return self.observation(time=stamp(day, row[0]) + "Z", signals=signals)
        return ()
