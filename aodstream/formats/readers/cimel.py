"""The readers of a Cimel CE318's text files: AERONET's raw export, and Cimel's own ASCII export."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

from aodstream.config.presets import cimel_channel
from aodstream.formats.readers.base import Record, first_match
from aodstream.formats.readers.tabular import TableReader
from aodstream.formats.text.dates import Spelling
from aodstream.formats.text.table import Header, Row, has_line, looks_like_data, split
from aodstream.model.errors import InputError, WholeFileError
from aodstream.model.messages import HEAD_TEMPERATURE_C

HOTTEST_C = HEAD_TEMPERATURE_C[1]  # a last field above this is a signal, in a row that has lost its end


class AeronetRaw(TableReader):
    """Reads AERONET's raw export, in which each row has a triplet under V1_500, V2_500, V3_500 and so on."""

    native = False
    joinable = True
    name = "AERONET raw export"
    models = ("cimel-ce318",)

    @classmethod
    def recognises(cls, head: Sequence[str]) -> bool:
        return has_line(head, "date", r"v1\d{3}", r"v2\d{3}")

    @classmethod
    def serial(cls, head: Sequence[str]) -> str | None:
        return first_match(head, r"instrument:\s*(\d+)")

    @classmethod
    def constants(cls, lines: Sequence[str]) -> dict[str, Any]:
        first_scan = (Header(split(line)).matching(r"v1([1-9]\d\d\d?)(\(ingaas\))?") for line in lines)
        names = [match[1] + ("i" if match[2] else "") for _, match in next(filter(None, first_scan), [])]
        return {"channels": {name: cimel_channel(name) for name in names}}

    def is_header(self, row: Row) -> bool:
        return bool(Header(row).matching(r"v1\d.*"))

    def use(self, header: Header) -> None:
        signals = header.need_like(r"v(\d)([1-9]\d\d\d?)(\(ingaas\))?", "V1_500")
        self.bursts: dict[str, list[int]] = {}
        for column, match in sorted(signals, key=lambda m: m[1][1]):
            name = self.channel(match[2] + ("i" if match[3] else ""), float(match[2]))
            self.bursts.setdefault(name, []).append(column)
        self.date, self.time = header.need("Date"), header.need("Time")
        self.body, self.temperature = header.find("Type"), header.find("Temperature")

    def check_width(self, row: Row) -> None:
        """Also accept a row that ends with the temperature, as one does for which AERONET has no AOD."""
        if len(row) - 1 != self.temperature:
            super().check_width(row)

    def data(self, row: Row) -> Iterable[Record]:
        return self.observation(
            time=self.stamp(row.cell(self.date), row.cell(self.time)),
            body=None if self.body is None else row.cell(self.body),
            signals={name: [row.value(column) for column in columns] for name, columns in self.bursts.items()},
            temperature_c=row.value(self.temperature),
        )


class CimelAscii(TableReader):
    """Reads Cimel's .NSU files of triplets and .SUN files of single scans.

    Their labels are often wrong. The columns are then taken in the order of the configured channels.
    """

    name = "Cimel ASCII export"
    models = ("cimel-ce318",)
    headerless = True
    spellings = (
        Spelling(r"\d\d/\d\d/\d{4}", "dmy", always=False),  # a PC may be set to write the month first
        Spelling(r"\d\d:\d\d:(\d\d){1,2}", "dmy"),
    )

    @classmethod
    def recognises(cls, head: Sequence[str]) -> bool:
        if has_line(head, r"^\W*date\W*time", r"suni?\d{3,4}nm"):
            return True
        rows = [row for row in map(split, head) if row.filled > 7]
        dated = [row for row in rows if re.fullmatch(r"\d\d?([/:])\d\d?\1\d{2,4} \d?\d:\d\d:\d\d", " ".join(row[:2]))]
        return all(map(looks_like_data, rows)) and 2 * len(dated) >= len(head) > 0

    def is_header(self, row: Row) -> bool:
        return bool(Header(row).matching(r"suni?\d.*"))

    def use(self, header: Header) -> None:
        names = list(self.instrument.channels)
        columns = [column for column, text in enumerate(header.labels) if re.match(r"suni?\d", text)]
        self.bursts = self._by_label(header)
        if missing := [name for name in names if name not in self.bursts]:
            if len({header.labels[column] for column in columns}) != len(names):
                raise WholeFileError(
                    f"the header has the channels {', '.join(self.bursts) or 'of no Cimel'}, and not "
                    f"{', '.join(missing)}: configure all of them, in the order of its columns"
                )
            self.bursts = {name: columns[index :: len(names)] for index, name in enumerate(names)}
        self.date, self.time, self.temperature = header.need("Date"), header.need("Time"), header.find("Temperature")

    def _by_label(self, header: Header) -> dict[str, list[int]]:
        bursts: dict[str, list[int]] = {}
        for column, text in enumerate(header.labels):
            if match := re.match(r"sun(i?)([1-9]\d\d\d?)nm", text):
                twin = "i" if match[1] and match[2] == "1020" else ""
                bursts.setdefault(self.channel(match[2] + twin, float(match[2])), []).append(column)
        return bursts

    def check_width(self, row: Row) -> None:
        """Check a row's length. Without a header, that length also shows whether the row is a scan or a triplet."""
        if self.header:
            super().check_width(row)
            return
        names, signals = list(self.instrument.channels), row.filled - 3
        if signals not in (len(names), 3 * len(names)):
            raise InputError(f"{signals} signals are no scan or triplet of the {len(names)} configured channels")
        self.date, self.time, self.temperature = 0, 1, row.filled - 1
        self.bursts = {name: list(range(2 + index, 2 + signals, len(names))) for index, name in enumerate(names)}
        if signals == len(names) and (row.number(self.temperature) or 0) > HOTTEST_C:
            raise InputError("the row ends in a signal, where its temperature should be")

    def data(self, row: Row) -> Iterable[Record]:
        return self.observation(
            time=self.stamp(row.cell(self.date), row.cell(self.time)),
            signals={name: [row.value(column) for column in columns] for name, columns in self.bursts.items()},
            temperature_c=row.value(self.temperature),
        )
