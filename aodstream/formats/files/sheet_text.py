"""Writes one sheet's cells as delimited text, without the notes that people put beside a table."""

import csv
from collections.abc import Iterable, Iterator
from itertools import islice
from statistics import median_low
from typing import IO, NamedTuple

from aodstream.formats.text.table import looks_like_data

LAST_ROW = 1 << 20  # published (Excel's limit): a row numbered past it has no true line number
MOST_BLANK_LINES = 1000  # assumed: up to so many empty rows in a run are kept, so that line numbers equal row numbers
WIDEST_GAP = 100  # assumed: whatever stands behind more empty columns than this is no part of a table
ROWS_COMPARED = 200  # assumed: enough rows to show how wide their table is


class SheetRow(NamedTuple):
    """The cells of a row that hold something."""

    number: int  # from 1
    cells: list[str]  # from column A to the last that holds something
    far: int  # how many more lie behind a gap wider than WIDEST_GAP


def sheet_row(number: int, texts: dict[int, str]) -> SheetRow:
    """Return a row from the texts of its cells, which are keyed by their columns, counted from 1."""
    cells: list[str] = []
    for taken, column in enumerate(sorted(texts)):
        if (gap := column - 1 - len(cells)) > WIDEST_GAP:
            return SheetRow(number, cells, len(texts) - taken)
        cells += [""] * gap + [texts[column]]
    return SheetRow(number, cells, 0)


def _is_number(text: str) -> bool:
    """Tell whether a cell holds a number, a date or a time, and no words."""
    return bool(text) and not text.strip("0123456789+-.,:/ eE")


def _numbers_end(cells: list[str]) -> int:
    """Return the column of a row's last number, counted from 1, or 0 if it has none."""
    return max((column for column, text in enumerate(cells, 1) if _is_number(text)), default=0)


class SheetText:
    """Writes the rows of one sheet, and counts the cells that it leaves out."""

    def __init__(self, out: IO[str]) -> None:
        self.notes = 0  # cells beside the table
        self.first_note_row = 0
        self._out, self._writer = out, csv.writer(out, delimiter="\t", lineterminator="\n")
        self._line = self._widest = 0
        self._named = 0  # the width of the latest header, with its titles and units
        self._among_data = False

    def write(self, rows: Iterable[SheetRow]) -> Iterator[int]:
        """Write the rows, and yield the number of characters that each took."""
        rows = iter(rows)
        while block := list(islice(rows, ROWS_COMPARED)):
            data = [row.cells for row in block if looks_like_data(row.cells)] or [[]]
            numbers_end, usual_width = median_low(map(_numbers_end, data)), median_low(map(len, data))
            for row in block:
                cells = self._within_table(row.cells, numbers_end, usual_width)
                if notes := row.far + sum(map(bool, row.cells[len(cells) :])):
                    self.notes, self.first_note_row = self.notes + notes, self.first_note_row or row.number
                yield self._write(row.number, cells)

    def _within_table(self, cells: list[str], numbers_end: int, usual_width: int) -> list[str]:
        """Return a row without its notes. A header gives the table's width, or else the usual row does.

        A number right beside the table stays, since it may show that the row slid when it was imported.
        """
        has_header = self._named >= max(numbers_end, 2)
        width = self._named if has_header else usual_width
        table, beside = cells[:width], cells[width:]
        if looks_like_data(table):
            self._among_data = True
            is_note = (has_header and beside[:1] == [""]) or not any(map(_is_number, beside))
            return table if is_note else cells
        if self._among_data and not any(table) and not any(map(_is_number, beside)):
            return []
        if sum(map(bool, cells)) > 1 and not looks_like_data(cells[: numbers_end or None]):
            self._named, self._among_data = max(len(cells), 0 if self._among_data else self._named), False
        return cells

    def _write(self, number: int, cells: list[str]) -> int:
        """Write one row, with blank lines for the empty rows above it, and return the number of characters."""
        blank = min(number - self._line - 1, MOST_BLANK_LINES) if number <= LAST_ROW else 0
        self._line, self._widest = max(self._line, number), max(self._widest, len(cells))
        size = self._out.write("\n" * blank)
        if any(cells[1:]):
            return size + int(self._writer.writerow(cells + [""] * (self._widest - len(cells))))
        return size + self._out.write("".join(cells) + "\n")  # a whole line may stand in the first column
