"""Reads a logbook from a file, as `export --format logbook` writes it or as a person has typed or saved it."""

import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NoReturn, cast, get_args

from aodstream.config.settings import Config
from aodstream.formats.exports.record import is_netcdf, read_record
from aodstream.formats.exports.table import unguarded
from aodstream.formats.files.packing import Unpacker, opened
from aodstream.formats.files.report import Report
from aodstream.formats.text.dates import readings
from aodstream.formats.text.lines import text_lines, tidy
from aodstream.formats.text.stamps import stamp
from aodstream.formats.text.table import Header, split
from aodstream.model import limits
from aodstream.model.errors import InputError, MissingExtraError, WholeFileError
from aodstream.model.messages import Note, NoteKind
from aodstream.model.text import brief
from aodstream.model.times import LATEST_BOUND, bound_of

KINDS: tuple[str, ...] = get_args(NoteKind)
TITLE_LINES = 50  # assumed: no more lines than these stand above the header
ERRORS_SHOWN = 10  # assumed: so many unreadable rows are listed, and the rest are counted

# Each column's names: the export's first, and then those that `aodstream note` uses.
_COLUMNS = {
    "number": ("number",),
    "instrument": ("instrument",),
    "kind": ("kind",),
    "start": ("start", "from"),
    "end": ("end", "to"),
    "channels": ("channels", "channel"),
    "text": ("text",),
}
_NO_HEADER = f"a logbook begins with a header like {','.join(_COLUMNS)}, of which kind and start are needed"
_COMMENT = re.compile(r"#(?!(N/A|[A-Z/0]+[!?])$)")  # but not a spreadsheet's error, like #REF!
_QUOTED = re.compile(r'[^\S\t]*"((?:[^"]|"")*+)("?)')
_DATE_AND_CLOCK = re.compile(r"(.+?)(?:[\sT,]+(\d{1,2}:\d.*))?", re.IGNORECASE)

Lines = Iterator[tuple[int, str]]  # each line with its number


def _cells(line: str, delimiter: str, below: Lines) -> list[str]:
    """Split one row. A quoted cell is kept exactly and may go on in the lines `below`, and others are trimmed.

    `table.split` does not serve here, since it trims and normalises every cell, which would change a note's text.
    """
    cells = []
    while True:
        quoted = _QUOTED.match(line)
        if quoted and not quoted[2]:
            following = next(below, None)
            if following is None or len(line) > 2 * limits.NOTE_CHARACTERS + 2:
                raise InputError("a quotation mark is never closed")
            line += "\n" + tidy(following[1])
            continue
        cell, more, rest = line[quoted.end() if quoted else 0 :].partition(delimiter)
        if quoted and cell.strip():
            if "\n" in quoted[1]:  # the mark that seems to close it belongs to another note
                raise InputError("a quotation mark is never closed")
            cell, quoted = quoted[0] + cell, None
        cells.append(quoted[1].replace('""', '"') if quoted else cell.strip())
        if not more:
            return cells
        line = rest


def _as_iso(text: str) -> str:
    """Rewrite a spreadsheet's date, with any time of day, as ISO 8601. The order of day and month is never guessed."""
    match = _DATE_AND_CLOCK.fullmatch(text[:80])
    days = set(readings(match[1]).values()) if match else set()
    if not match or not days:
        raise InputError("is not like 2025-07-10 or 2025-07-10T19:30Z")
    if len(days) > 1:
        raise InputError(f"may be {' or '.join(map(str, sorted(days)))}: write it in that way")
    try:
        return stamp(days.pop(), match[2]) if match[2] else days.pop().isoformat()
    except InputError as error:
        raise InputError(f"cannot be read: {error}") from None


@dataclass
class _Reader:
    """Collects the notes of one file, and what is wrong with its rows."""

    config: Config
    default_instrument: str | None
    report: Report
    notes: list[Note] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)

    def read(self, name: str, text: Iterable[str]) -> None:
        """Read one table. A header may come again, as it does where two exports were joined."""
        lines: Lines = enumerate(text, 1)
        header, delimiter, is_empty = None, ",", True
        for number, line in lines:
            try:
                if not (row := split(line := tidy(line))):
                    continue
                is_empty = False
                if (named := Header(row)).find("kind") is not None and named.find(*_COLUMNS["start"]) is not None:
                    header, delimiter = named, row.delimiter
                    self._report_unused(name, header)
                elif _COMMENT.match(row[0]):
                    if any(cell.lstrip("# ").lower() in KINDS for cell in row):
                        self.report.skip(name, "the note begins with #, which marks a comment", number)
                elif header:
                    self._add(name, number, self._fields(header, _cells(line, delimiter, lines)))
                elif number > TITLE_LINES or any(cell.lower() in KINDS for cell in row):
                    raise WholeFileError(f"line {number} has no header above it: {_NO_HEADER}")
            except WholeFileError:
                raise
            except InputError as error:
                self.errors.append(f"{name}, line {number}: {error}")
        if is_empty:
            self.report.remark(name, "it is empty")
        elif header is None:
            raise WholeFileError(_NO_HEADER)

    def _report_unused(self, name: str, header: Header) -> None:
        """Name the columns that are not read, since a misspelt `channels` would widen a note to all of them."""
        used = {header.find(*names) for names in _COLUMNS.values()}
        for column, title in enumerate(header.names):
            if title and column not in used:
                self.report.remark(name, f"its column {brief(title)} is not read: a logbook has {', '.join(_COLUMNS)}")

    @staticmethod
    def _fields(header: Header, cells: list[str]) -> dict[str, str]:
        """Return a row's cells by column. Those that it lacks are empty."""
        if not any(cells[1:]):  # a spreadsheet took the line for one cell
            cells = _cells(cells[0], split(cells[0]).delimiter, iter(()))
        if any(cells[len(header.names) :]):
            raise InputError("the row has more fields than the header: put the text in quotes, and join channels by |")
        columns = {key: header.find(*names) for key, names in _COLUMNS.items()}
        fields = {key: "" if at is None or at >= len(cells) else unguarded(cells[at]) for key, at in columns.items()}
        return {key: cell if key == "text" else cell.strip() for key, cell in fields.items()}

    def _add(self, name: str, line: int, fields: dict[str, str]) -> None:
        """Check one row's fields, and add its note."""
        instrument, kind = fields["instrument"] or self.default_instrument, fields["kind"].lower()
        if kind not in KINDS:
            raise InputError(f"the kind {brief(fields['kind'])} is none of {', '.join(KINDS)}")
        if not instrument:
            raise InputError(f"the note names no instrument: it may be {', '.join(list(self.config.instruments)[:10])}")
        if len(fields["text"]) > limits.NOTE_CHARACTERS:
            raise InputError(f"the text is longer than the limit of {limits.NOTE_CHARACTERS} characters")
        if instrument not in self.config.instruments:
            self.report.skip(name, f"the note is for {brief(instrument)}, which the configuration lacks", line)
            return
        configured = self.config.instruments[instrument].channels
        channels = tuple(filter(None, re.split(r"[|,;\s]+", fields["channels"])))
        if fields["channels"].lower() == "all" and fields["channels"] not in configured:
            channels = ()
        for unknown in (each for each in channels if each not in configured):  # it may have been removed since
            self.report.remark(f"{name}, line {line}", f"{instrument} has no channel {brief(unknown)} for this note")
        start, end = self._period(instrument, kind, fields)
        self.notes.append(Note(instrument, cast(NoteKind, kind), start, end, fields["text"], channels))

    def _period(self, instrument: str, kind: str, fields: dict[str, str]) -> tuple[float, float]:
        """Return a note's start and end, read as `--from` and `--to` are.

        A `bad` or `good` note needs both. Any other note that has only one lies at that time or date.
        """
        place = self.config.station_of(instrument).longitude, self.config.instruments[instrument].body

        def bound(column: str, side: int) -> float:
            try:
                return bound_of(fields[column], side, *place)
            except ValueError:
                try:
                    return bound_of(_as_iso(fields[column]), side, *place)
                except InputError as error:
                    raise InputError(f"the {column} {brief(fields[column])} {error}") from None

        given = [column for column in ("start", "end") if fields[column]]
        if not given or (len(given) == 1 and kind in ("bad", "good")):
            raise InputError(f"a {kind} note needs a start{' and an end' if kind in ('bad', 'good') else ''}")
        start, end = max(bound(given[0], 0), 0), min(bound(given[-1], 1), LATEST_BOUND)
        if end < start:
            raise InputError("the end lies before the start")
        return start, end


def _refuse(name: str, error: Exception) -> NoReturn:
    raise InputError(f"{name}: {error}")


def read_logbook(path: Path, config: Config, report: Report, instrument: str | None = None) -> list[Note]:
    """Return a file's notes in time order. The file may also be a netCDF export.

    A row that names no instrument belongs to `instrument`, or else to the only one configured. A note for an instrument
    or a channel that the configuration lacks goes to the report. Any row that cannot be read raises InputError, since
    the results would be wrong without its note.
    """
    only = next(iter(config.instruments)) if len(config.instruments) == 1 else None
    reader = _Reader(config, instrument or only, report)
    recorded = io.BytesIO(read_record(path).logbook.encode()) if is_netcdf(path) else None
    try:
        with recorded or opened(path) as stream:
            for file in Unpacker(_refuse).files(str(path), stream):
                reader.read(file.name, text_lines(file.stream, file.head))
    except (InputError, MissingExtraError, OSError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', None) or error}") from None
    if reader.errors:
        more = len(reader.errors) - ERRORS_SHOWN
        raise InputError("\n  ".join(reader.errors[:ERRORS_SHOWN] + [f"and {more} more rows"] * (more > 0)))
    return sorted(reader.notes, key=lambda note: note.start)
