"""The reader of LoCo-ASP LED photometers' SD cards and serial lines, which have no header (Garrido et al. 2021)."""

import re
from collections.abc import Iterable, Sequence
from datetime import datetime
from statistics import mode
from typing import Any

from aodstream.formats.readers.base import Reader, Record
from aodstream.formats.text.table import Row, looks_like_data, split
from aodstream.model import limits
from aodstream.model.errors import InputError

FIELDS = 17
FIELDS_WITH_FIX = 19  # the latitude and the longitude are each followed by a letter
SENSORS, LATITUDE, DAY, TEMPERATURE, PRESSURE = 1, 5, 7, 14, 15  # the first index of each, in a row without a GPS fix


def _has_fix(row: Row) -> bool:
    return bool(re.fullmatch(r"[NS][EW]", "".join(row[LATITUDE + 1 : LATITUDE + 4 : 2]).upper()))


def _shift(row: Row) -> int:
    """Return the number of fields by which a GPS fix moves those after it."""
    return FIELDS_WITH_FIX - FIELDS if _has_fix(row) else 0


def _is_whole(row: Row) -> bool:
    return row.filled <= FIELDS + _shift(row) <= len(row)


def _stamp_cells(row: Row) -> list[str]:
    return [cell.removesuffix(".0") for cell in row[DAY + _shift(row) :][:6]]


def _rows(head: Sequence[str]) -> list[Row]:
    rows = filter(_is_whole, map(split, head))
    return [row for row in rows if re.fullmatch(r"(\d\d? ){2}\d{4}( \d\d?){3}", " ".join(_stamp_cells(row)))]


def _degrees(row: Row, column: int) -> float | None:
    value = row.value(column)
    if not isinstance(value, float):
        return None
    return -abs(value) if row[column + 1].upper() in "SW" else abs(value)


class LocoAsp(Reader):
    """Reads one scan from each row. Rows that share a stamp are the scans of a burst.

    Nothing shows that a burst is complete, so each row gives the burst as far as it has come. When results are
    computed, the longest version is kept.
    """

    name = "LoCo-ASP card"
    models = ("loco-asp",)
    joinable = True

    burst_of = ("", "")  # the instrument and time of the present burst
    scans: tuple[list[float | str | None], ...] = ()

    @classmethod
    def recognises(cls, head: Sequence[str]) -> bool:
        return 2 * len(_rows(head)) >= sum(looks_like_data(split(line)) for line in head) > 0

    @classmethod
    def serial(cls, head: Sequence[str]) -> str | None:
        serials = [row[0].removesuffix(".0") for row in _rows(head)]
        return mode(serials) if serials else None

    @classmethod
    def constants(cls, lines: Sequence[str]) -> dict[str, Any]:
        row = next(filter(_has_fix, reversed(_rows(lines))), None)
        return {"latitude": _degrees(row, LATITUDE), "longitude": _degrees(row, LATITUDE + 2)} if row else {}

    def row(self, row: Row) -> Iterable[Record]:
        if not _is_whole(row):
            raise InputError(
                f"a LoCo-ASP row has {FIELDS} fields, or {FIELDS_WITH_FIX} with a fix, and this has {len(row)}"
            )
        try:
            day, month, year, hour, minute, second = map(int, _stamp_cells(row))
            time = datetime.fromisoformat(f"{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}")
        except ValueError:
            raise InputError("its date or time is not valid") from None
        self.note_serial(row[0].removesuffix(".0"))
        fix = self.position(_degrees(row, LATITUDE), _degrees(row, LATITUDE + 2)) if _has_fix(row) else {}
        (record,) = self.observation(
            time=time.isoformat(),
            temperature_c=row.value(TEMPERATURE + _shift(row)),
            pressure_hpa=row.value(PRESSURE + _shift(row)),
            **fix,
        )
        record.body["signals"] = self._burst(time.isoformat(), [row.value(SENSORS + index) for index in range(4)])
        return [record]

    def _burst(self, time: str, scan: list[float | str | None]) -> dict[str, Any]:
        """Add a scan to the burst of its time, and return the burst's signals so far, by channel."""
        if self.burst_of != (self.source, time):
            self.burst_of, self.scans = (self.source, time), ()
        if scan not in self.scans:  # else the row stands twice, as where copies of a card overlap
            if len(self.scans) == limits.BURST_SCANS:
                raise InputError(f"more rows share its stamp than the limit of {limits.BURST_SCANS}: the clock stood")
            self.scans += (scan,)
        names = list(self.instrument.channels)
        if len(names) != 4:  # some are left out, so their names must say which they are
            names = [f"s{sensor}" for sensor in (1, 2, 3, 4)]
        bursts = map(list, zip(*self.scans, strict=True))
        return dict(zip(names, scan if len(self.scans) == 1 else bursts, strict=True))
