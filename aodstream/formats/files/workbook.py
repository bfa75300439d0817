"""An Excel workbook's sheets, as the delimited text that every reader takes."""

import csv
import io
import tempfile
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from datetime import datetime, time
from typing import IO, Any

from aodstream.model import limits
from aodstream.model.errors import MissingExtraError, WholeFileError

_TOO_LARGE = f"it unpacks past a workbook's limit of {limits.WHOLE_FILE_BYTES >> 20} MiB"


def is_document(members: Collection[str]) -> bool:
    """Office documents are zips with one of these members."""
    return "[Content_Types].xml" in members or "mimetype" in members


def _text(cell: Any) -> str:
    """The value and not what Excel shows of it, so that a format which hides the seconds loses nothing."""
    value = cell.value
    if isinstance(value, datetime):
        only_date = value.time() == time() and "h" not in cell.number_format.lower()
        return value.date().isoformat() if only_date else value.isoformat(" ")
    return "" if value is None else " ".join(str(value).splitlines())


def _write(sheet: Any, out: IO[str]) -> None:
    sheet.reset_dimensions()  # some programs state a wrong size, and rows beyond it would be lost
    writer, width, size = csv.writer(out, delimiter="\t", lineterminator="\n"), 0, 0
    for row in sheet.iter_rows():
        cells = [_text(cell) for cell in row]
        width = max(width, len(cells))
        if any(cells[1:]):
            size += writer.writerow(cells + [""] * (width - len(cells)))
        else:  # a whole line may stand in the first column
            size += out.write("".join(cells) + "\n")
        if size > limits.WHOLE_FILE_BYTES:
            raise WholeFileError(_TOO_LARGE)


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


def sheets(stream: IO[bytes], members: Collection[str], unpacked_bytes: int) -> Iterator[tuple[str, IO[bytes]]]:
    """Each sheet's title, unless it is the only one, and its text."""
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
                _write(sheet, text)
            text.seek(0)
            yield sheet.title if len(found) > 1 else "", text.buffer
