"""Any delimited logger file, Campbell's TOA5 included, by the instrument's `columns`."""

from collections.abc import Iterable, Sequence
from datetime import datetime

from aodstream.config.instrument import Columns, Instrument
from aodstream.formats.readers.base import Reader, Record, looks_like_data
from aodstream.formats.stamps import written_time
from aodstream.formats.table import Header, Row, split
from aodstream.model.errors import InputError
from aodstream.model.text import brief

_USUAL_TIMES = (("time",), ("timestamp",), ("datetime",), ("date", "time"))
UNIT_ROWS = 2  # TOA5 follows its header with units and processing


class Layout:
    """An instrument's columns as indices. Raises LookupError if the header lacks one."""

    def __init__(self, instrument: Instrument, header: Header) -> None:
        def index(*columns: int | str) -> int:
            first = columns[0]
            found = first - 1 if isinstance(first, int) else header.find(*map(str, columns))
            if found is None:
                raise LookupError(first)
            return found

        usual = [names for names in _USUAL_TIMES if all(header.find(name) is not None for name in names)]
        columns = instrument.columns or Columns(time=usual[-1] if usual else ("time",))
        self.time_format = columns.time_format
        self.time = [index(column) for column in columns.time]
        self.signals = {
            name: index(columns.signals[name]) if name in columns.signals else index(name, *channel.aliases)
            for name, channel in instrument.channels.items()
        }
        self.extras = {
            key: header.find(key) if column is None else index(column)
            for key, column in (("temperature_c", columns.temperature_c), ("pressure_hpa", columns.pressure_hpa))
        }

    @classmethod
    def of(cls, instrument: Instrument, row: Sequence[str]) -> "Layout | None":
        try:
            return cls(instrument, Header(row))
        except LookupError:
            return None


class Generic(Reader):
    name = "delimited file"
    layout: Layout | None = None
    unit_rows = UNIT_ROWS

    @classmethod
    def recognises(cls, head: Sequence[str]) -> bool:
        return False  # only an instrument's columns can: see `fits`

    @staticmethod
    def fits(instrument: Instrument, head: Sequence[str]) -> bool:
        return any(Layout.of(instrument, row) for row in map(split, head[:30]) if len(row) > 1)

    def row(self, row: Row) -> Iterable[Record]:
        numbered = Layout.of(self.instrument, ()) if self.layout is None else None
        if self.layout is None or not looks_like_data(row):
            layout = numbered or Layout.of(self.instrument, row)
            if layout and not numbered and (self.layout is None or not Layout.of(self.instrument, ())):
                self.layout, self.header, self.unit_rows = layout, Header(row), UNIT_ROWS
                return ()
            if not looks_like_data(row):
                self.unit_rows -= self.layout is not None
                return () if self.unit_rows >= 0 else self.stray(row)
            if not numbered:
                raise InputError("its columns are named in the configuration, and no header has come")
            self.layout, self.header = numbered, Header(())
        self.unit_rows = 0
        text = " ".join(row.cell(column) for column in self.layout.time)
        return self.observation(
            time=self._time(text, self.layout.time_format),
            signals={name: row.value(column) for name, column in self.layout.signals.items()},
            **{key: row.value(column) for key, column in self.layout.extras.items()},
        )

    def _time(self, text: str, pattern: str | None) -> str:
        if pattern is None:
            return written_time(text, self.order)
        try:
            return datetime.strptime(text, pattern).isoformat()  # noqa: DTZ007 (the instrument's timezone applies)
        except ValueError:
            raise InputError(f"time {brief(text)} does not fit time_format {brief(pattern)}") from None
