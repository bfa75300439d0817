"""LoCo-ASP LED photometers: the SD card and the serial line, which have no header (Garrido et al. 2021)."""

import re
from collections.abc import Iterable, Sequence
from datetime import datetime

from aodstream.formats.readers.base import Reader, Record, looks_like_data
from aodstream.formats.table import Row, split
from aodstream.model.errors import InputError

FIELDS = 17
SENSORS, DAY, TEMPERATURE, PRESSURE = 1, 7, 14, 15


def _stamp_cells(row: Row) -> list[str]:
    return [cell.removesuffix(".0") for cell in row[DAY : DAY + 6]]


def _rows(head: Sequence[str]) -> list[Row]:
    rows = (row for row in map(split, head) if len(row) >= FIELDS and not any(row[FIELDS:]))
    return [row for row in rows if re.fullmatch(r"(\d\d? ){2}\d{4}( \d\d?){3}", " ".join(_stamp_cells(row)))]


class LocoAsp(Reader):
    name = "LoCo-ASP card"
    models = ("loco-asp",)

    @classmethod
    def recognises(cls, head: Sequence[str]) -> bool:
        return 2 * len(_rows(head)) >= sum(looks_like_data(split(line)) for line in head) > 0

    @classmethod
    def serial(cls, head: Sequence[str]) -> str | None:
        return next((row[0] for row in _rows(head)), None)

    def row(self, row: Row) -> Iterable[Record]:
        if len(row) < FIELDS or any(row[FIELDS:]):
            raise InputError(f"a LoCo-ASP row has {FIELDS} fields, and this has {len(row)}")
        try:
            day, month, year, hour, minute, second = map(int, _stamp_cells(row))
            time = datetime.fromisoformat(f"{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}")
        except ValueError:
            raise InputError("its date or time is not valid") from None
        names = list(self.instrument.channels)
        if len(names) != 4:  # some are left out, so their names must say which they are
            names = [f"s{sensor}" for sensor in (1, 2, 3, 4)]
        return self.observation(
            time=time.isoformat(),
            signals={name: row.value(SENSORS + index) for index, name in enumerate(names)},
            temperature_c=row.value(TEMPERATURE),
            pressure_hpa=row.value(PRESSURE),
        )
