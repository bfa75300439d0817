"""Finds an instrument's `columns` in a logger's file: under a header, by `names`, or by their numbers."""

import re
from collections.abc import Sequence
from itertools import takewhile

from aodstream.config.columns import RECEIVED, Columns
from aodstream.config.instrument import Instrument
from aodstream.config.settings import Config
from aodstream.config.topics import one_or_more
from aodstream.config.units import unit_by_name, unit_of
from aodstream.formats.text.table import Header, Row, looks_like_data, split_any
from aodstream.formats.text.written_time import USUAL_TIME_NAMES
from aodstream.model.bodies import STAR
from aodstream.model.text import brief

TITLE_LINES = 30  # assumed: a header stands within so many lines of a file's start
PART_OF_A_STAMP = re.compile(r"\d:\d\d|\d{9}|\d{8}T\d")  # no column's name holds any of these
_NOT_RECEIVED = f'time = "{RECEIVED}" dates only messages, and a file needs a column of times'


def _usual_time_columns(header: Header) -> tuple[str, ...]:
    """Return the names of the columns that seem to hold the time, where the configuration names none.

    A column called `time` comes last, since beside any of the others it may hold only the time of day.
    """
    choices = [("date", "time"), *((name,) for name in reversed(USUAL_TIME_NAMES))]
    return next((names for names in choices if all(header.find(name) is not None for name in names)), ())


class Layout:
    """The indices of an instrument's columns under one header."""

    def __init__(self, instrument: Instrument, header: Header, first: Header | None = None) -> None:
        """Look up the instrument's columns in a header, and list in `missing` those that it lacks.

        `first` is the file's first header. A column that is configured by number is looked up by the name that it had
        there, in case the columns have moved since.
        """
        self.found: list[int] = []  # the indices of the configured columns that the header has
        self.missing: list[str] = []
        self.unclear = ""  # for a refusal: why a missing name was not matched with a similar one
        columns = instrument.columns or Columns()
        given = {*columns.time, *(each for scans in columns.signals.values() for each in one_or_more(scans))}
        given |= {*columns.sky.values(), *(each.field for each in columns.measures.values())}

        def named(name: str, *aliases: str) -> int | None:
            """Find a column by name. An inexact match must be the only one, and no other setting's exact name."""
            places = next(filter(None, map(header.alike, (name, *aliases))), [])
            places = [each for each in places if header.names[each] == name or header.names[each] not in given]
            if len(spellings := dict.fromkeys(header.names[each] for each in places)) > 1 and name not in spellings:
                self.unclear = f" ({brief(name)} could be {' or '.join(map(brief, spellings))})"
                return None
            return places[0] if places else None

        def index(column: int | str, *aliases: str) -> int:
            if isinstance(column, int) and first and first.names != header.names and column <= len(first.names):
                column = first.names[column - 1]
            place = column - 1 if isinstance(column, int) else named(column, *aliases)
            if place is None:
                self.missing.append(str(column))
                return 0
            self.found.append(place)
            return place

        usual = _usual_time_columns(header)
        on_receipt = columns.time == (RECEIVED,) and header.find(RECEIVED) is None
        if on_receipt and not usual:
            self.unclear = f" ({_NOT_RECEIVED})"
        times = columns.time if columns.time and not on_receipt else usual or ("time",)
        self.time = [index(column) for column in times]
        self.signals = {  # by channel, the columns of its scans
            name: [*map(index, one_or_more(columns.signals[name]))]
            if name in columns.signals
            else [index(name, *channel.aliases)]
            for name, channel in instrument.channels.items()
        }
        self.extras = {key: header.find(key) for key in ("temperature_c", "pressure_hpa")}
        self.extras |= {key: index(each.field) for key, each in columns.measures.items()}
        self.units = {
            key: unit_of(key, each.unit or "") or unit_by_name(key, str(each.field))
            for key, each in columns.measures.items()
        }
        self.star: int | None = None
        self.sky: dict[str, int] = {}
        if instrument.body == STAR:
            self.star = index(columns.star)
            usual_sky = {name: f"sky_{name}" for name in instrument.channels if header.find(f"sky_{name}") is not None}
            self.sky = {name: index(column) for name, column in (usual_sky | columns.sky).items()}
        # The number of a row's first fields that hold all that is read.
        self.width = 1 + max([0, *self.found, *(column or 0 for column in self.extras.values())])
        self.has_bursts = any(len(scans) > 1 for scans in self.signals.values())

    def stamp(self, row: Row) -> str:
        """Return the cells of a row's time, joined by spaces."""
        return " ".join([row.cell(column) for column in self.time])


def configured_names(instrument: Instrument) -> tuple[str, ...]:
    """Return what the columns of a row without a header are called, if the configuration says."""
    return instrument.columns.names if instrument.columns else ()


def headerless_layout(instrument: Instrument) -> Layout | None:
    """Return the layout of rows without a header: by the columns' numbers, or by `names`."""
    layout = Layout(instrument, Header(configured_names(instrument)))
    return None if layout.missing else layout


def _first_rows(head: Sequence[str]) -> list[Row]:
    return [row for row in map(split_any, head[:TITLE_LINES]) if len(row) > 1]


def goes_by_names(instrument: Instrument) -> bool:
    """Tell whether some column is known only by its name, so that a header has to have that name."""
    return bool(Layout(instrument, Header(())).missing)


def _has_header(head: Sequence[str]) -> bool:
    """Tell whether a line above the first row of data has as many fields as that."""
    rows = _first_rows(head)
    above = list(takewhile(lambda row: not looks_like_data(row) and not any(map(PART_OF_A_STAMP.search, row)), rows))
    return len(above) < len(rows) and any(len(row) == len(rows[len(above)]) for row in above)


def fits(instrument: Instrument, head: Sequence[str]) -> bool:
    """Tell whether a file that begins with these lines has the instrument's columns."""
    numbered = headerless_layout(instrument)
    if not numbered or goes_by_names(instrument):
        if any(not Layout(instrument, Header(row)).missing for row in _first_rows(head)):
            return True
        if not numbered or _has_header(head):
            return False
    return any(len(row) > max(numbered.found) and looks_like_data(row) for row in map(split_any, head))


def _missing_from_names(config: Config, head: Sequence[str]) -> str | None:
    """Say which columns an instrument's `names` lack, if there are as many names as the file's rows have fields."""
    widths = {len(row) for row in _first_rows(head) if looks_like_data(row)}
    for name, instrument in config.instruments.items():
        names = configured_names(instrument)
        if len(names) in widths and (layout := Layout(instrument, Header(names))).missing:
            lacking = " and no ".join(map(brief, layout.missing))
            return f"it has no header, and instruments.{name}.columns.names has no {lacking}{layout.unclear}"
    return None


def near_miss(config: Config, head: Sequence[str]) -> str | None:
    """Say which columns are missing from the header that comes nearest to some instrument's, if any comes near."""
    headers, near = list(map(Header, _first_rows(head))), []
    for name, instrument in config.instruments.items():
        enough = 1 if instrument.columns or instrument.model == "generic" else 2  # a time alone is in any file
        layouts = ((Layout(instrument, header), header, name) for header in headers)
        near += [each for each in layouts if each[0].missing and len(each[0].found) >= enough]
    if not near:
        return _missing_from_names(config, head)
    layout, header, name = max(near, key=lambda each: len(each[0].found))
    return f"{header.lacks(layout.missing)}{layout.unclear}, which {name} needs: see instruments.{name}.columns"
