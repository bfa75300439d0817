"""The base class for readers of tables, in which each row is read by the header above it."""

import re
from abc import abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice, takewhile
from statistics import multimode
from typing import ClassVar

from aodstream.formats.readers.base import Reader, Record
from aodstream.formats.text.sliding import may_have_slid
from aodstream.formats.text.table import Header, Row, looks_like_data, split
from aodstream.model.errors import InputError, WholeFileError

WIDTH_SAMPLE = 9  # assumed: so many first rows under a header show the usual number of fields
NEARBY_LINES = 40  # assumed: no format has more lines than this between a header and the rows above or below it
FULL_ROWS_WITHIN = 2000  # assumed: full rows are looked for within so many lines below a short one
_NUMBER_THEN_WORD = re.compile(r'[-+\d.,]*\d\ufeff?"?([A-Za-z]{2}.*?)"?')


class TableReader(Reader):
    """Sorts a table's lines into headers, rows of data and other text, and checks each row's number of fields.

    Files may have been joined, so a title or a header may stand anywhere.
    """

    headerless: ClassVar[bool] = False  # the format fixes the columns, so rows can do without a header

    rows = 0  # the rows of data under the present header
    _widths: tuple[int, ...] = ()  # the numbers of fields in the first of those rows
    # The latest two rows that fill every named field. The first row under a header counts twice.
    _full: tuple[Row, ...] = ()
    _slid: tuple[int, bool] | None = None  # the width of the latest short row, and whether such rows may have slid
    _refusal = ""  # why the present header cannot be used

    @abstractmethod
    def is_header(self, row: Row) -> bool:
        """Tell whether a row names this format's columns."""

    @abstractmethod
    def use(self, header: Header) -> None:
        """Find the format's columns in a new header. Raise WholeFileError if one is missing."""

    @abstractmethod
    def data(self, row: Row) -> Iterable[Record]:
        """Return the records in a row of data, whose number of fields has been checked."""

    def is_data(self, row: Row) -> bool:
        """Tell whether a row holds measurements, and is no header or title."""
        return looks_like_data(row)

    def cells(self, line: str) -> Row:
        """Split a line into its cells."""
        return split(line)

    def text(self, row: Row) -> None:
        """Take a row that is neither data nor a header.

        Above a header it is a title, and just below one it gives the units. Among the rows of data it is taken for a
        damaged row, and raises InputError.
        """
        self.title(row)
        if self.rows and not any(map(self._is_any_header, takewhile(lambda r: not self.is_data(r), self.below()))):
            raise InputError("not a row of data")

    def feed(self, line: str) -> Iterable[Record]:
        row = self.cells(line)
        if not row:
            return ()
        if not self.is_data(row):
            if self._is_any_header(row):
                self._take(Header(row))
            else:
                self.text(row)
            return ()
        self.rows += 1
        try:
            return self._checked(row)
        finally:
            self._check_for_joined_line(row)

    def _checked(self, row: Row) -> Iterable[Record]:
        if self._refusal:
            raise InputError(self._refusal)
        if self.header is None and not self.headerless:
            raise InputError("a row of data, with no header above it")
        self.check_width(row)
        return self.data(row)

    def _check_for_joined_line(self, row: Row) -> None:
        """Take any header or title at the end of a row, where `cat` puts it if a file's last line has no ending."""
        last = min(self.named_fields() or len(row), row.filled) - 1
        if glued := _NUMBER_THEN_WORD.fullmatch(row[last]):
            line = Row([glued[1], *row[last + 1 :]])
            if self._is_any_header(line):
                self._take(Header(line))
            else:
                self.title(line)

    def title(self, row: Row) -> None:
        """Take a line of title, which may give the serial of the rows below it."""
        if self.joinable:
            self.note_serial(self.serial([",".join(row)]))

    def below(self, lines: int | None = NEARBY_LINES) -> Iterator[Row]:
        """Yield the rows below the present one, within so many lines."""
        for line in islice(self.ahead(), 1, lines):
            with suppress(InputError):
                yield self.cells(line)

    def _is_any_header(self, row: Row) -> bool:
        """Tell whether a row is a header, even one that this format cannot use.

        The rows below an unusable header must not be read by the previous one.
        """
        if self.is_header(row):
            return True
        if self.header is None or row.filled < 2:
            return False
        labels = set(Header(row).labels) - {""}
        shared = len(labels.intersection(self.header.labels))
        return shared > 1 or (self.rows > 0 and (shared > 0 or len(labels) == len(self.header.labels)))

    def _take(self, header: Header) -> None:
        """Begin a new table. A header that cannot be used stops the file if it is the first, and else its own rows."""
        try:
            self.use(header)
        except WholeFileError as error:
            if self.header is None and not self.rows:
                raise
            self._refusal = f"above it, {error}"
        else:
            self._refusal = ""
        self.header, self.rows, self._widths, self._full, self._slid = header, 0, (), (), None

    def named_fields(self) -> int:
        """Return how many fields the header names, or 0 if there is none."""
        return len(self.header.labels) if self.header else 0

    def used_fields(self) -> int:
        """Return how many of a row's first fields hold all that is read."""
        return self.named_fields()

    def check_width(self, row: Row) -> None:
        """Raise InputError if a row has too many or too few fields, since its cells may be under other columns."""
        if len(self._widths) < WIDTH_SAMPLE and looks_like_data(row):
            self._widths += (len(row),)
        named = self.named_fields()
        if named and row.filled > named:
            raise InputError(f"the row has {row.filled} fields, and its header {named}")
        if named and len(row) >= named:
            if len(self._full) < 2:
                self._slid = None
            if row[named - 1]:
                self._full = (row, row) if self.rows == 1 else (*self._full[-1:], row)
            return
        usual = self._usual_widths() or [len(row)]
        if len(row) < min(usual) or (not named and row.filled > max(usual)):
            raise InputError(f"the row has {len(row)} fields, and the others {min(usual)}")
        if named and self._may_have_slid(row, named):
            raise InputError(f"the row has {len(row)} fields, and the others {named}")

    def _may_have_slid(self, row: Row, named: int) -> bool:
        """Tell whether a comparison with full rows suggests that a short row has lost a field before its end."""
        if self._slid is None or self._slid[0] != len(row):
            short, full = row, list(self._full)
            if len(full) < 2:
                for other in takewhile(lambda other: not self.is_header(other), self.below(FULL_ROWS_WITHIN)):
                    if other.filled == named and looks_like_data(other):
                        full.insert(0, other)
                    elif len(other) == len(row) and not full and looks_like_data(other):
                        short = other  # the one nearest in time compares best
                    if len(full) > 1:
                        break
            self._slid = len(row), len(full) > 1 and may_have_slid(short, full[-1][:named], self.used_fields())
        return self._slid[1]

    def _usual_widths(self) -> list[int]:
        """Return the commonest numbers of fields in the rows, since some loggers name more fields than they write."""
        coming = filter(looks_like_data, takewhile(lambda row: not self.is_header(row), self.below()))
        widths = [*self._widths, *map(len, islice(coming, WIDTH_SAMPLE - len(self._widths)))]
        if not self.named_fields() and len(widths) > 2 and widths[0] == widths[1] == max(widths):
            return widths[:1]  # without a header, only the first rows show that a column was taken out later
        return multimode(widths)
