"""Splits delimited text into cells and reads its numbers. Every text reader takes its rows and headers from here."""

import csv
import re
import unicodedata
from collections.abc import Iterable, Sequence
from math import isfinite

from aodstream.model.errors import AmbiguousError, InputError, WholeFileError
from aodstream.model.text import brief

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", "-.--", "inf", "-inf", "ovf", "!!!!"}
FILL_VALUES = frozenset({-999.0, -9999.0, -7999.0, -6999.0, -9999.9, -99999.0})  # assumed: missing in any file
# Published (Campbell Scientific's manuals): the ends of the range of a two-byte number, which a logger stores for
# anything beyond them. They are 7999 in CRBasic loggers, and 6999 in the CR10X and its kin. Elsewhere they are counts.
CAMPBELL_FILL_VALUES = frozenset({-7999.0, 7999.0, -6999.0, 6999.0})
_QUOTED = re.compile(r'"[^"]*"')
_SPACES = str.maketrans("", "", " \xa0\u202f'’")
_WORD = re.compile(r'"[^"]*"(?!\S)|\S+')
_WITHOUT_DELIMITER = re.compile(r"[^,]*|[-+]?\d+,\d+([eE][-+]?\d+)?")
_DELIMITERS = "\t;|,"
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*")  # its marks may separate thousands
_DECIMAL = re.compile(r"[-+−]?(?:\d[\d.,' ]*)?([.,])\d+(?:[eE][-+]?\d+)?")
_ACCOUNTANTS_MINUS = re.compile(r"\((\d.*)\)|(\d.*)-")


class Row(list[str]):
    """The cells of one line, without spaces around them.

    Whether the mark in 1,234 or 1.234 is a decimal mark is decided from the row's other numbers.
    """

    delimiter = ","
    has_commas = False  # some cell holds a comma

    def number(self, column: int | None) -> float | None:
        """Return a cell's number. Raise InputError if it holds anything else.

        None stands for a missing value or a fill value, and for a `column` of None, which the file does not have.
        """
        if column is None:
            return None
        text = self.cell(column)
        try:
            value = self._spelled(text) if self.has_commas and _GROUPED.fullmatch(text) else float(text)
        except ValueError:
            if text.lower() in _MISSING:
                return None
            value = self._spelled(text)
        return value if isfinite(value) and value not in FILL_VALUES and value > -1e90 else None

    def value(self, column: int | None) -> float | str | None:
        """Return what `number` does, or the text of a cell that is no number. That spoils a value, not the row."""
        try:
            return self.number(column)
        except InputError as error:
            if isinstance(error, WholeFileError) or column is None or column >= len(self):
                raise
            return self[column]

    def _spelled(self, text: str) -> float:
        """Read a number that has a decimal comma, thousands separators or an accountant's minus."""
        plain = text.translate(_SPACES).replace("−", "-")
        if negative := _ACCOUNTANTS_MINUS.fullmatch(plain):
            plain = f"-{negative[1] or negative[2]}"
        if grouped := _GROUPED.fullmatch(plain):
            mark = grouped[1]
            plain = plain.replace(mark, "" if grouped[2] or not self._is_decimal(mark, text) else ".")
        elif plain.rfind(",") > plain.rfind("."):
            plain = plain.replace(".", "").replace(",", ".")
        elif _GROUPED.fullmatch(plain.partition(".")[0]):
            plain = plain.replace(",", "")
        try:
            return float(plain)
        except ValueError:
            raise InputError(f"{brief(text)} is no number") from None

    def _is_decimal(self, mark: str, text: str) -> bool:
        """Tell whether the only mark in `text`, which has three digits after it, is a decimal mark."""
        shown = {match[1] for cell in self if (match := _DECIMAL.fullmatch(cell)) and not _GROUPED.fullmatch(cell)}
        if shown:
            return mark in shown
        if mark == "." or self.delimiter == ";":
            return True
        raise AmbiguousError(f"{brief(text)} may hold a decimal comma or a thousands separator: save it with neither")

    @property
    def filled(self) -> int:
        """Return the number of fields, without the empty ones that spreadsheets add at the end."""
        count = len(self)
        while count and not self[count - 1]:
            count -= 1
        return count

    def cell(self, column: int) -> str:
        """Return a cell's text, or raise InputError if the row ends before it."""
        if column >= len(self):
            raise InputError(f"the row is cut off after {len(self)} fields")
        return self[column]


def _row(cells: Iterable[str], delimiter: str) -> Row:
    row = Row(map(str.strip, cells))
    row.delimiter, row.has_commas = delimiter, "," in "".join(row)
    return row if any(row) else Row()


def _split(line: str) -> Row:
    bare = _QUOTED.sub("", line) if '"' in line else line
    counts = {mark: bare.count(mark) for mark in _DELIMITERS}
    # A number may hold a comma or two, so another delimiter counts if it is a third as common.
    delimiter = next((mark for mark, count in counts.items() if count and 3 * count >= counts[","]), ",")
    if bare is line:
        return _row(line.split(delimiter), delimiter)
    try:
        return _row(next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)), delimiter)
    except csv.Error as error:
        raise InputError(f"the row cannot be split: {error}") from None


def split(line: str) -> Row:
    """Split a line at tabs, else at semicolons, else at bars, else at commas. Quoted marks do not count.

    A number may hold commas, so another mark is chosen if it is at least a third as common as they are.
    The row is empty if all its cells are.
    """
    row = _split(line if line.isascii() else unicodedata.normalize("NFKC", line))
    if row.filled == 1 and any(mark in row[0] for mark in _DELIMITERS):  # a spreadsheet took the line for one cell
        return _split(row[0])
    return row


def split_any(line: str) -> Row:
    """Split a line as `split` does, or at spaces if it has no other delimiter. A decimal comma is no delimiter."""
    row, pieces = split(line), line.split()
    decimal_commas = row.delimiter == "," and len(pieces) > 2 and all(map(_WITHOUT_DELIMITER.fullmatch, pieces))
    if len(row) == 1 or decimal_commas:
        return _row((word.strip('"') for word in _WORD.findall(line.lstrip("# "))), " ")
    return row


def looks_like_data(row: Sequence[str]) -> bool:
    """Tell whether at least half of a row's values are numbers, so that it is no title, comment or menu."""
    given = [cell for cell in row if cell.lower() not in _MISSING]
    numbers = sum(cell.lstrip("+-−.")[:1].isdigit() for cell in given)
    return 2 * numbers >= len(given) > 0 and sum(map(bool, row)) > 1


def label(text: str) -> str:
    """Return a column's name without the things that people change: letter case, spaces, underscores and #."""
    return re.sub(r"[\s_\ufeff#]+", "", unicodedata.normalize("NFKC", text).lower())


class Header:
    """Finds columns by name. An exact name wins over one in another case or spacing, and the first over a repeat."""

    def __init__(self, cells: Sequence[str]) -> None:
        self.names = list(cells[: Row(cells).filled])
        self.labels = [label(cell) for cell in self.names]
        self._columns = {name: column for column, name in reversed(list(enumerate(self.labels)))}
        self._alike: dict[str, list[int]] = {}

    def alike(self, name: str) -> list[int]:
        """Return the columns that match a name exactly, or else in another case, or else with other spacing too."""
        if name not in self._alike:
            wanted = label(name)
            loose = [column for column, each in enumerate(self.labels) if each == wanted]
            exact = [column for column in loose if self.names[column].lstrip("#\ufeff ") == name]
            self._alike[name] = exact or [each for each in loose if self.names[each].lower() == name.lower()] or loose
        return self._alike[name]

    def find(self, *names: str) -> int | None:
        """Return the column of the first of these names that the header has."""
        return next((columns[0] for columns in map(self.alike, names) if columns), None)

    def need(self, *names: str) -> int:
        """Return the column of the first of these names that the header has, or raise WholeFileError."""
        column = self.find(*names)
        if column is None:
            raise WholeFileError(self.lacks(names[:1]))
        return column

    def need_like(self, pattern: str, example: str) -> list[tuple[int, re.Match[str]]]:
        """Return what `matching` does, or raise a WholeFileError that names `example` if nothing matches."""
        if not (matches := self.matching(pattern)):
            raise WholeFileError(f"{self.lacks([example])} or the like")
        return matches

    def lacks(self, names: Iterable[str]) -> str:
        """Say what the header has, and that it lacks these names, for the message of a refusal."""
        return f"the header {brief(', '.join(self.names), 200)} has no column {' and no '.join(map(brief, names))}"

    def matching(self, pattern: str) -> list[tuple[int, re.Match[str]]]:
        """Return the columns whose labels match a pattern, each with its match, from left to right."""
        matches = ((column, re.fullmatch(pattern, name)) for name, column in self._columns.items())
        return sorted(((column, match) for column, match in matches if match), key=lambda pair: pair[0])


def has_line(head: Iterable[str], *patterns: str) -> bool:
    """Tell whether one of these lines holds all the patterns, once it has been reduced by `label`."""
    return any(
        all(re.search(pattern, line) for pattern in patterns)
        for line in (label(each.replace("\t", ",")) for each in head)
    )
