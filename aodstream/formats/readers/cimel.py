"""Cimel CE318: AERONET's raw export, and Cimel's own ASCII export."""

import re
from collections.abc import Iterable, Sequence

from aodstream.formats.readers.base import Reader, Record, found_in, looks_like_data
from aodstream.formats.stamps import stamp
from aodstream.formats.table import Header, Row, has_line, split
from aodstream.model.errors import InputError, WholeFileError


class AeronetRaw(Reader):
    native = False
    name = "AERONET raw export"
    models = ("cimel-ce318",)
    date_order = "mdy"

    @classmethod
    def recognises(cls, head: Sequence[str]) -> bool:
        return has_line(head, "date", r"v1\d{3}", r"v2\d{3}")

    @classmethod
    def serial(cls, head: Sequence[str]) -> str | None:
        return found_in(head, r"instrument:\s*(\d+)")

    def row(self, row: Row) -> Iterable[Record]:
        if not looks_like_data(row) and (header := Header(row)).matching(r"v1\d.*"):
            self.header = header
            self.bursts: dict[str, list[int]] = {}
            for column, match in sorted(header.matching(r"v(\d)(\d{3,4})(\(ingaas\))?"), key=lambda m: m[1][1]):
                name = self.channel(match[2] + "i" * bool(match[3]), float(match[2]))
                self.bursts.setdefault(name, []).append(column)
            self.date, self.time = header.need("Date"), header.need("Time")
            self.body, self.temperature = header.find("Type"), header.find("Temperature")
            return ()
        if self.header is None or not looks_like_data(row):
            return self.stray(row)
        return self.observation(
            time=stamp(row.cell(self.date), row.cell(self.time), self.order),
            body=None if self.body is None else row.cell(self.body),
            signals={name: [row.value(column) for column in columns] for name, columns in self.bursts.items()},
            temperature_c=row.value(self.temperature),
        )


class CimelAscii(Reader):
    """.NSU (triplets) and .SUN (single scans). Labels are often wrong, so columns go by the channels' order."""

    name = "Cimel ASCII export"
    models = ("cimel-ce318",)
    date_order = "dmy"

    @classmethod
    def recognises(cls, head: Sequence[str]) -> bool:
        rows = [row for row in map(split, head) if len(row) > 7]
        dated = [row for row in rows if re.fullmatch(r"\d\d/\d\d/\d{4}", row[0]) and re.fullmatch(r"[\d:]{8}", row[1])]
        return has_line(head, r"^\W*date\W*time", r"suni?\d{3,4}nm") or (
            len(dated) == len(rows) > 0 and len(rows) == len(head)
        )

    def _by_order(self, values: int) -> dict[str, list[int]]:
        names = list(self.instrument.channels)
        if values not in (len(names), 3 * len(names)):
            raise InputError(f"{values} signals are no scan or triplet of the {len(names)} configured channels")
        return {name: list(range(2 + index, 2 + values, len(names))) for index, name in enumerate(names)}

    def _by_label(self, header: Header) -> dict[str, list[int]]:
        bursts: dict[str, list[int]] = {}
        for column, text in enumerate(header.labels):
            if match := re.match(r"sun(i?)(\d{3,4})nm", text):
                twin = "i" if match[1] and match[2] == "1020" else ""
                bursts.setdefault(self.channel(match[2] + twin, float(match[2])), []).append(column)
        if missing := self.instrument.channels.keys() - bursts.keys():
            raise WholeFileError(
                f"the file has no channel {', '.join(sorted(missing))}: "
                f"configure all its {len(bursts)} channels, in the order of its columns"
            )
        return bursts

    def row(self, row: Row) -> Iterable[Record]:
        if not looks_like_data(row):
            header = Header(row)
            columns = [column for column, text in enumerate(header.labels) if re.match(r"suni?\d", text)]
            if not columns:
                return self.stray(row)
            self.header, self.temperature = header, header.find("Temperature")
            labelled = len({header.labels[column] for column in columns})
            if labelled == len(self.instrument.channels):
                self.bursts = {n: columns[i::labelled] for i, n in enumerate(self.instrument.channels)}
            else:
                self.bursts = self._by_label(header)
            self.date, self.time = header.need("Date"), header.need("Time")
            return ()
        if self.header is None:
            self.date, self.time, self.temperature = 0, 1, len(row) - 1
            self.bursts = self._by_order(len(row) - 3)
        return self.observation(
            time=stamp(row.cell(self.date), row.cell(self.time), self.order),
            signals={name: [row.value(column) for column in columns] for name, columns in self.bursts.items()},
            temperature_c=row.value(self.temperature),
        )
