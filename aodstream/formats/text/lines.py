"""Decodes a text file into lines of limited length, and tells whether its last line is cut off."""

import io
import re
from collections.abc import Iterable, Iterator
from itertools import chain, tee
from typing import IO

from aodstream.formats.text.table import looks_like_data, split
from aodstream.model import limits
from aodstream.model.errors import InputError
from aodstream.model.text import encoding_of

LINES_COMPARED = 20  # assumed: so many lines above the last one show whether it is cut off
_LINE_OVERHEAD_BYTES = 64  # assumed: about what an empty line takes in memory
BLANKS_ONE_BY_ONE = 20  # assumed: no format gives a meaning to more blank lines in a row than this
_BLOCK_CHARACTERS = 1 << 16
_BLANK = " \t,;\x00\n"  # a spreadsheet's empty row still has its delimiters
_BLANKS_OR_LINE = re.compile(rf"([{_BLANK}]*\n)|(.*\n)")


class Lookahead:
    """An iterator over lines that can also show the lines still to come, without using them up."""

    def __init__(self, lines: Iterable[str]) -> None:
        self._lines, self._current = iter(lines), ""

    def __iter__(self) -> Iterator[str]:
        while (line := next(self._lines, None)) is not None:
            self._current = line
            yield line

    def ahead(self) -> Iterator[str]:
        """Yield the current line and those below it, tidied, as far as `limits.LOOKAHEAD_BYTES`.

        Blank lines are left out, and so are lines longer than `limits.LINE_BYTES`.
        """
        self._lines, coming = tee(self._lines)
        size = 0
        for line in chain([self._current], coming):
            size += len(line) + _LINE_OVERHEAD_BYTES
            if size > limits.LOOKAHEAD_BYTES:
                return
            if len(line) <= limits.LINE_BYTES and (text := tidy(line)).strip():
                yield text


def text_lines(stream: IO[bytes], head: bytes, *, gather_blanks: bool = False) -> Iterator[str]:
    """Yield a stream's decoded lines, each ending in \\n. `head` is its first bytes, which show the encoding.

    A line that is too long is cut to one character over the limit, so that `tidy` refuses it. With `gather_blanks`,
    most of a long run of blank lines comes as a few strings of nothing but \\n, which are quick to pass over.
    """
    encoding, errors = encoding_of(head)
    text, blanks = io.TextIOWrapper(stream, encoding, errors), 0
    while line := text.readline(limits.LINE_BYTES + 1):
        yield line if len(line) <= limits.LINE_BYTES else _cut(line, text)
        blanks = blanks + 1 if gather_blanks and not line.lstrip(_BLANK) else 0
        if blanks > BLANKS_ONE_BY_ONE:
            yield from _block(text)


def _cut(line: str, text: IO[str]) -> str:
    """Return the start of a line that is past the limit, and pass over the rest of it."""
    rest = line
    while rest and not rest.endswith("\n"):
        rest = text.readline(limits.LINE_BYTES)
    return line


def _block(text: IO[str]) -> Iterator[str]:
    """Read a block of text at once and yield its lines, with each run of blank lines as one string."""
    block = text.read(_BLOCK_CHARACTERS)
    end = block.rfind("\n") + 1
    for blank, line in _BLANKS_OR_LINE.findall(block, 0, end):
        yield line or "\n" * blank.count("\n")
    if start := block[end:]:
        line = start + text.readline(limits.LINE_BYTES + 1 - len(start))
        yield line if len(line) <= limits.LINE_BYTES else _cut(line, text)


def tidy(line: str) -> str:
    """Return a line without its ending, and without the marks that joining files, a power cut or DOS leave.

    Raise InputError if the line is longer than the limit.
    """
    if len(line) > limits.LINE_BYTES:
        raise InputError(f"the line is longer than the limit of {limits.LINE_BYTES >> 20} MiB")
    return line.strip("\n\r\x00\x1a\ufeff")


def _cells(line: str) -> list[str]:
    row = split(tidy(line)) if len(line) <= limits.LINE_BYTES else []
    return row if len(row) > 1 else line.split()


def cut_off(line: str, earlier: Iterable[str]) -> bool:
    """Tell whether a last line without an ending was cut off while it was being written.

    It was if it has fewer fields than any row of data among the `earlier` lines, or a shorter last number.
    """
    row = _cells(line)
    above = [cells for cells in map(_cells, earlier) if looks_like_data(cells)]
    if len(above) < 2 or not any(character.isdigit() for character in line):
        return False
    # A row with about half the fields of the last one above, or fewer, is of another kind and does not count.
    width = min(len(cells) for cells in above if 2 * len(cells) > len(above[-1]) + 2 or cells is above[-1])
    endings = [cells[-1] for cells in above if len(cells) == len(row) and cells[-1][-1:].isdigit()]
    numeric = re.fullmatch(r"\+?[\d.,]*([eE][-+]?\d*)?", row[-1])  # a negative number may be a short fill value
    return len(row) < width or bool(numeric and len(endings) >= 2 and len(row[-1]) < min(map(len, endings)))
