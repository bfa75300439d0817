"""Turns each sheet of an Excel workbook into the delimited text that every reader takes."""

import io
import tempfile
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from itertools import accumulate
from typing import IO, NamedTuple
from zipfile import ZipFile

from aodstream.formats.files.sheet_text import SheetRow, SheetText
from aodstream.model import limits
from aodstream.model.errors import MissingExtraError, WholeFileError

_TOO_LARGE = f"it unpacks past a workbook's limit of {limits.WHOLE_FILE_BYTES >> 20} MiB"


def is_document(members: Collection[str]) -> bool:
    """Tell from the names of a zip's members whether it is an office document."""
    return "[Content_Types].xml" in members or "mimetype" in members


class Sheet(NamedTuple):
    """One sheet of a workbook, as text."""

    title: str  # empty if it is the only sheet
    text: IO[bytes]
    remarks: tuple[str, ...]


def _write(rows: Iterable[SheetRow], out: IO[str]) -> list[str]:
    """Write a sheet's rows as text, and return a remark if cells beside the table were left out."""
    text = SheetText(out)
    if any(size > limits.WHOLE_FILE_BYTES for size in accumulate(text.write(rows))):
        raise WholeFileError(_TOO_LARGE)
    notes = f"cells beside the table were taken for notes and left out: {text.notes}, from row {text.first_note_row}"
    return [notes] if text.notes else []


@contextmanager
def _reporting_damage() -> Iterator[None]:
    """Turn any error into a WholeFileError, since damage to the zip or its XML raises errors of many classes."""
    try:
        yield
    except WholeFileError:
        raise
    except Exception as error:
        raise WholeFileError(f"it is a damaged workbook: {error}") from None


def sheets(archive: ZipFile, unpacked_bytes: int) -> Iterator[Sheet]:
    """Yield each sheet of a workbook. Its text stays open until the next sheet is asked for."""
    if "xl/workbook.xml" not in archive.namelist():
        raise WholeFileError("it is an office document but no .xlsx workbook: save the sheet as .xlsx or CSV")
    if unpacked_bytes > limits.WHOLE_FILE_BYTES:
        raise WholeFileError(_TOO_LARGE)
    try:
        import openpyxl  # noqa: F401 (`sheet_cells` needs it)
    except ImportError:
        raise MissingExtraError("xlsx", "Reading an Excel workbook") from None
    from aodstream.formats.files.sheet_cells import Formulas, Workbook

    with _reporting_damage():
        book = Workbook(archive)
    if not book.sheets:
        raise WholeFileError("it has no worksheet that can be read: save it as an ordinary .xlsx workbook, or as CSV")
    for title, member in book.sheets:
        with io.TextIOWrapper(tempfile.TemporaryFile(), "utf-8", "replace") as text:
            formulas = Formulas()
            with _reporting_damage():
                notes = _write(book.rows(member, formulas), text)
            text.seek(0)
            yield Sheet(title if len(book.sheets) > 1 else "", text.buffer, (*formulas.remarks(), *notes))
