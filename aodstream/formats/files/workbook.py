"""An Excel workbook's sheets, as the delimited text that every reader takes."""

import io
import tempfile
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime, time
from itertools import accumulate
from typing import IO, Any, NamedTuple

from aodstream.formats.files.sheet_text import SheetRow, SheetText, sheet_row
from aodstream.model import limits
from aodstream.model.errors import MissingExtraError, WholeFileError

_NAMESPACE = "{http://schemas.openxmlformats.org/spreadsheetml/2006/main}"
_TOO_LARGE = f"it unpacks past a workbook's limit of {limits.WHOLE_FILE_BYTES >> 20} MiB"


def is_document(members: Collection[str]) -> bool:
    """Office documents are zips with one of these members."""
    return "[Content_Types].xml" in members or "mimetype" in members


class Sheet(NamedTuple):
    """One sheet of a workbook, as text."""

    title: str  # empty if it is the only sheet
    text: IO[bytes]
    remarks: tuple[str, ...]


@dataclass
class _Formulas:
    """Counts a sheet's formulas. Only a spreadsheet program computes them: a script stores no value, or 0."""

    count: int = 0
    zeros: int = 0
    empty: int = 0
    first_empty: str = ""

    def see(self, cell: Any) -> None:
        """Take note of a cell's XML element."""
        if cell.find(f"{_NAMESPACE}f") is None:
            return
        value = cell.findtext(f"{_NAMESPACE}v")
        self.count += 1
        self.zeros += value == "0"
        if value is None or (not value and cell.get("t") != "str"):  # a formula may give an empty text
            self.empty, self.first_empty = self.empty + 1, self.first_empty or cell.get("r", "")

    def remarks(self) -> Iterator[str]:
        advice = "open the workbook in a spreadsheet program, recalculate it and save it"
        if self.empty:
            first = f", first in cell {self.first_empty[:12]}" if self.first_empty else ""
            yield f"{self.empty} of its formulas have no stored value, and count as missing{first}: {advice}"
        elif self.count == self.zeros > 1:
            yield f"all its formulas have the stored value 0, as if they were never computed: {advice}"


def _text(sheet: Any, cell: dict[str, Any]) -> str:
    """The value and not what Excel shows of it, so that a format which hides the seconds loses nothing."""
    value = cell["value"]
    if isinstance(value, datetime):
        from openpyxl.cell.read_only import ReadOnlyCell

        only_date = value.time() == time() and "h" not in ReadOnlyCell(sheet, **cell).number_format.lower()
        return value.date().isoformat() if only_date else value.isoformat(" ")
    return " ".join(str(value).splitlines())


def _rows(sheet: Any, formulas: _Formulas) -> Iterator[SheetRow]:
    """Yield the rows that hold something.

    This uses openpyxl's own parser, since its public `iter_rows` makes up every empty cell and row before the
    farthest one, and does not tell a formula without a value from an empty cell.
    """
    from openpyxl.worksheet._reader import WorkSheetParser

    book = sheet.parent
    with sheet._get_source() as source:
        parser = WorkSheetParser(
            source, sheet._shared_strings, True, book.epoch, book._date_formats, book._timedelta_formats
        )
        parse_cell = parser.parse_cell

        def watched(element: Any) -> Any:
            formulas.see(element)
            return parse_cell(element)

        parser.parse_cell = watched
        for number, cells in parser.parse():
            if texts := {cell["column"]: _text(sheet, cell) for cell in cells if cell["value"] not in (None, "")}:
                yield sheet_row(number, texts)


def _write(sheet: Any, out: IO[str]) -> tuple[str, ...]:
    """Write a sheet as text, and return what its user should be told about it."""
    formulas, text = _Formulas(), SheetText(out)
    if any(size > limits.WHOLE_FILE_BYTES for size in accumulate(text.write(_rows(sheet, formulas)))):
        raise WholeFileError(_TOO_LARGE)
    notes = f"cells beside the table were taken for notes and left out: {text.notes}, from row {text.first_note_row}"
    return (*formulas.remarks(), *([notes] if text.notes else []))


@contextmanager
def _reading() -> Iterator[None]:
    """openpyxl warns of styles that it does not know, and meets damage with errors of any class."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except WholeFileError:
        raise
    except Exception as error:
        raise WholeFileError(f"it is a damaged workbook: {error}") from None


def sheets(stream: IO[bytes], members: Collection[str], unpacked_bytes: int) -> Iterator[Sheet]:
    """Yield each sheet of a workbook. Its text is open until the next is asked for."""
    if "xl/workbook.xml" not in members:
        raise WholeFileError("it is an office document but no .xlsx workbook: save the sheet as .xlsx or CSV")
    if unpacked_bytes > limits.WHOLE_FILE_BYTES:
        raise WholeFileError(_TOO_LARGE)
    try:
        import openpyxl
    except ImportError:
        raise MissingExtraError("xlsx", "Reading an Excel workbook") from None
    with _reading():
        found = openpyxl.load_workbook(stream, read_only=True, data_only=True).worksheets
    for sheet in found:
        with io.TextIOWrapper(tempfile.TemporaryFile(), "utf-8", "replace") as text:
            with _reading():
                remarks = _write(sheet, text)
            text.seek(0)
            yield Sheet(sheet.title if len(found) > 1 else "", text.buffer, remarks)
