"""Reads the cells of an .xlsx workbook from its XML. This module needs the extra `xlsx`.

openpyxl supplies the rules for dates and number formats. Its `iter_rows` cannot be used here, because it makes up every
empty cell and row before the farthest one, and shows a formula that has no stored value as an empty cell.
"""

import posixpath
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, time
from typing import NamedTuple
from xml.etree.ElementTree import Element, fromstring, iterparse
from zipfile import ZipFile

from openpyxl.styles.numbers import builtin_format_code, is_date_format, is_timedelta_format
from openpyxl.utils.cell import coordinate_to_tuple
from openpyxl.utils.datetime import CALENDAR_MAC_1904, CALENDAR_WINDOWS_1900, from_excel, from_ISO8601

from aodstream.formats.files.sheet_text import SheetRow, sheet_row

_MAIN = "{http://schemas.openxmlformats.org/spreadsheetml/2006/main}"
_RELATION_ID = "{http://schemas.openxmlformats.org/officeDocument/2006/relationships}id"
_ROW, _VALUE, _FORMULA, _STRING, _TEXT = (_MAIN + tag for tag in ("row", "v", "f", "si", "t"))
_STYLES = "xl/styles.xml"


class _DateFormat(NamedTuple):
    """A number format that marks a cell's number as a date, a time of day or a duration."""

    is_duration: bool
    shows_hours: bool


@dataclass
class Formulas:
    """Counts of a sheet's formulas. Only a spreadsheet program computes them, and a script stores no value or 0."""

    count: int = 0
    zeros: int = 0
    empty: int = 0
    first_empty: str = ""  # the address of the first that has no stored value

    def see(self, cell: Element) -> None:
        """Count a cell if it holds a formula."""
        if cell.find(_FORMULA) is None:
            return
        value = cell.findtext(_VALUE)
        self.count += 1
        self.zeros += value == "0"
        if value is None or (not value and cell.get("t") != "str"):  # a formula may give an empty text
            self.empty, self.first_empty = self.empty + 1, self.first_empty or cell.get("r", "")

    def remarks(self) -> Iterator[str]:
        """Yield a remark for the user if the formulas seem never to have been computed."""
        advice = "open the workbook in a spreadsheet program, recalculate it and save it"
        if self.empty:
            first = f", first in cell {self.first_empty[:12]}" if self.first_empty else ""
            yield f"{self.empty} of its formulas have no stored value, and count as missing{first}: {advice}"
        elif self.count == self.zeros > 1:
            yield f"all its formulas have the stored value 0, as if they were never computed: {advice}"


def _elements(archive: ZipFile, member: str, tag: str) -> Iterator[Element]:
    """Yield a member's elements that have this tag. Each is emptied after use, to save memory."""
    with archive.open(member) as xml:
        for _, element in iterparse(xml):
            if element.tag == tag:
                yield element
                element.clear()


def _plain_text(string: Element) -> str:
    """Return a string's text, joined from its differently styled runs, and without any phonetic guide."""
    return "".join(part.findtext(_TEXT, "") for part in (string, *string.findall(f"{_MAIN}r")))


def _date_formats(archive: ZipFile) -> dict[int, _DateFormat]:
    """Return the formats of the styles that mark dates and times, by the number with which a cell names its style."""
    if _STYLES not in archive.namelist():
        return {}
    styles = fromstring(archive.read(_STYLES))
    custom = {int(own.attrib["numFmtId"]): own.get("formatCode") for own in styles.findall("{*}numFmts/{*}numFmt")}
    numbers = (int(style.get("numFmtId", 0)) for style in styles.findall("{*}cellXfs/{*}xf"))
    codes = (custom.get(number) or builtin_format_code(number) for number in numbers)
    return {
        style: _DateFormat(is_timedelta_format(code), "h" in code.lower())
        for style, code in enumerate(codes)
        if is_date_format(code)
    }


class Workbook:
    """An open workbook. A damaged one may raise an error of any class."""

    def __init__(self, archive: ZipFile) -> None:
        self._archive, present = archive, set(archive.namelist())
        book = fromstring(archive.read("xl/workbook.xml"))
        members = {  # by the id of the relation that leads to each
            relation.get("Id"): posixpath.normpath(posixpath.join("/xl", relation.attrib["Target"])).lstrip("/")
            for relation in fromstring(archive.read("xl/_rels/workbook.xml.rels"))
            if not relation.get("Type", "").endswith("/chartsheet")
        }
        self.sheets = [  # the title of each worksheet, and the member that holds it
            (sheet.attrib["name"], member)
            for sheet in book.findall("{*}sheets/{*}sheet")
            if (member := members.get(sheet.get(_RELATION_ID), "")) in present
        ]
        is_1904 = any(each.get("date1904") in ("1", "true") for each in book.findall("{*}workbookPr"))
        self._epoch = CALENDAR_MAC_1904 if is_1904 else CALENDAR_WINDOWS_1900
        self._date_formats = _date_formats(archive)
        self._shared_strings = [
            _plain_text(string).replace("_x005F_", "_")  # the escape of an underscore
            for part in fromstring(archive.read("[Content_Types].xml"))
            if part.get("ContentType", "").endswith(".sharedStrings+xml")
            for string in _elements(archive, part.attrib["PartName"].lstrip("/"), _STRING)
        ]

    def rows(self, member: str, formulas: Formulas) -> Iterator[SheetRow]:
        """Yield a sheet's rows that hold something, and count its formulas in `formulas`."""
        number = 0
        for row in _elements(self._archive, member, _ROW):
            number, column, texts = int(float(row.get("r", number + 1))), 0, {}
            for cell in row:  # a row or a cell that has no address follows the one before it
                column = coordinate_to_tuple(address)[1] if (address := cell.get("r")) else column + 1
                formulas.see(cell)
                if text := self._text(cell):
                    texts[column] = " ".join(text.splitlines())
            if texts:
                yield sheet_row(number, texts)

    def _text(self, cell: Element) -> str:
        """Return a cell's stored value and not what Excel shows of it, since its format may hide the seconds."""
        kind, date_format = cell.get("t", "n"), self._date_formats.get(int(cell.get("s") or 0))
        if kind == "inlineStr":
            return "".join(map(_plain_text, cell.findall(f"{_MAIN}is")))
        if not (stored := cell.findtext(_VALUE)):
            return ""
        match kind:
            case "s":
                return self._shared_strings[int(stored)]
            case "b":
                return str(bool(int(stored)))
            case "d":
                return _moment_text(from_ISO8601(stored), date_format)
            case "n":
                number = float(stored) if any(mark in stored for mark in ".eE") else int(stored)
                return self._date_text(number, date_format) if date_format else str(number)
        return stored  # the text that a formula gave, or an error such as #N/A

    def _date_text(self, days: float, date_format: _DateFormat) -> str:
        """Return the text of a number that is formatted as a date or a time, and so counts days."""
        try:
            return _moment_text(from_excel(days, self._epoch, date_format.is_duration), date_format)
        except (OverflowError, ValueError):
            return "#VALUE!"


def _moment_text(moment: object, date_format: _DateFormat | None) -> str:
    """Write a date, a time of day or a duration. Midnight is left out of a date whose format shows no hours."""
    if not isinstance(moment, datetime):
        return str(moment)
    is_date_alone = moment.time() == time() and not (date_format and date_format.shows_hours)
    return moment.date().isoformat() if is_date_alone else moment.isoformat(" ")
