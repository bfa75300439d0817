"""What the readers of tables share: each row is read by the header above it, and must have its number of fields."""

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

WIDTH_SAMPLE = 9  # the first rows under a header, which show how many fields is usual
NEARBY_LINES = 40  # more than any format has between its header and the rows above or below
FULL_ROWS_WITHIN = 2000  # assumed: the lines below a short row in which fuller ones are looked for
_NUMBER_THEN_WORD = re.compile(r'[-+\d.,]*\d\ufeff?"?([A-Za-z]{2}.*?)"?')


class TableReader(Reader):
    """Files may be joined, so a title or a header may stand anywhere."""

    headerless: ClassVar[bool] = False  # the format fixes the columns, so rows can do without a header

    rows = 0  # under the current header
    _widths: tuple[int, ...] = ()  # of the first of them
    _full: tuple[Row, ...] = ()  # the latest two that fill every named field. The first under the header counts twice
    _slid: tuple[int, bool] | None = None  # the latest width that was short, and whether such rows may have slid
    _refusal = ""  # why the current header cannot be used

    @abstractmethod
    def is_header(self, row: Row) -> bool:
        """It names this format's columns."""

    @abstractmethod
    def use(self, header: Header) -> None:
        """Find the columns. Raises WholeFileError if one is missing."""

    @abstractmethod
    def data(self, row: Row) -> Iterable[Record]: ...

    def is_data(self, row: Row) -> bool:
        return looks_like_data(row)

    def cells(self, line: str) -> Row:
        return split(line)

    def text(self, row: Row) -> None:
        """Above a header it is a title, and just below it the units. Among the rows it may be a damaged one."""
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
            self._after(row)

    def _checked(self, row: Row) -> Iterable[Record]:
        if self._refusal:
            raise InputError(self._refusal)
        if self.header is None and not self.headerless:
            raise InputError("a row of data, with no header above it")
        self.check_width(row)
        return self.data(row)

    def _after(self, row: Row) -> None:
        """If a file's last line has no ending, `cat` puts the next file's first line right behind it."""
        last = min(self.named_fields() or len(row), row.filled) - 1
        if glued := _NUMBER_THEN_WORD.fullmatch(row[last]):
            line = Row([glued[1], *row[last + 1 :]])
            if self._is_any_header(line):
                self._take(Header(line))
            else:
                self.title(line)

    def title(self, row: Row) -> None:
        if self.joinable:
            self.note_serial(self.serial([",".join(row)]))

    def below(self, lines: int | None = NEARBY_LINES) -> Iterator[Row]:
        """Yield the rows below the present one, as far as so many lines."""
        for line in islice(self.ahead(), 1, lines):
            with suppress(InputError):
                yield self.cells(line)

    def _is_any_header(self, row: Row) -> bool:
        """Also a header that this format does not know, since the rows below must not be read by the previous one."""
        if self.is_header(row):
            return True
        if self.header is None or row.filled < 2:
            return False
        labels = set(Header(row).labels) - {""}
        shared = len(labels.intersection(self.header.labels))
        return shared > 1 or (self.rows > 0 and (shared > 0 or len(labels) == len(self.header.labels)))

    def _take(self, header: Header) -> None:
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
        return len(self.header.labels) if self.header else 0

    def used_fields(self) -> int:
        """Return how many of a row's first fields hold all that is read."""
        return self.named_fields()

    def check_width(self, row: Row) -> None:
        """With a field too many or too few, cells would slide under other columns."""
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
        """However many rows are short, they cannot be trusted if full ones show that a column was taken out."""
        if self._slid is None or self._slid[0] != len(row):
            short, full = row, list(self._full)
            if len(full) < 2:
                for each in takewhile(lambda each: not self.is_header(each), self.below(FULL_ROWS_WITHIN)):
                    if each.filled == named and looks_like_data(each):
                        full.insert(0, each)
                    elif len(each) == len(row) and not full and looks_like_data(each):
                        short = each  # the one nearest in time compares best
                    if len(full) > 1:
                        break
            self._slid = len(row), len(full) > 1 and may_have_slid(short, full[-1][:named], self.used_fields())
        return self._slid[1]

    def _usual_widths(self) -> list[int]:
        """Some loggers leave out the last of the fields that they name, so the usual width is taken from the rows."""
        coming = filter(looks_like_data, takewhile(lambda row: not self.is_header(row), self.below()))
        widths = [*self._widths, *map(len, islice(coming, WIDTH_SAMPLE - len(self._widths)))]
        if not self.named_fields() and len(widths) > 2 and widths[0] == widths[1] == max(widths):
            return widths[:1]  # without a header, only the first rows show that a column was taken out later
        return multimode(widths)
