"""A text file's lines."""

import io
import re
from collections.abc import Iterable, Iterator
from itertools import chain, tee
from typing import IO

from aodstream.formats.text.table import looks_like_data, split
from aodstream.model import limits
from aodstream.model.errors import InputError
from aodstream.model.text import encoding_of

LINES_COMPARED = 20  # above a last line, to tell whether it is cut off
_LINE_OVERHEAD_BYTES = 64  # what even an empty line takes in memory
BLANKS_ONE_BY_ONE = 20  # assumed: more blank lines in a row than mean anything in any format
_BLOCK_CHARACTERS = 1 << 16
_BLANK = " \t,;\x00\n"  # a spreadsheet's empty row still has its delimiters
_BLANKS_OR_LINE = re.compile(rf"([{_BLANK}]*\n)|(.*\n)")


class Lookahead:
    """Lines to go through once, with a view of those that are still to come."""

    def __init__(self, lines: Iterable[str]) -> None:
        self._lines, self._current = iter(lines), ""

    def __iter__(self) -> Iterator[str]:
        while (line := next(self._lines, None)) is not None:
            self._current = line
            yield line

    def ahead(self) -> Iterator[str]:
        """The current line and those below it, as far as the limit. They are tidy, and none is blank."""
        self._lines, coming = tee(self._lines)
        size = 0
        for line in chain([self._current], coming):
            size += len(line) + _LINE_OVERHEAD_BYTES
            if size > limits.LOOKAHEAD_BYTES:
                return
            if len(line) <= limits.LINE_BYTES and (text := tidy(line)).strip():
                yield text


def text_lines(stream: IO[bytes], head: bytes, *, gather_blanks: bool = False) -> Iterator[str]:
    """Yield decoded lines with their endings as \\n. One past the limit comes cut to one character over it.

    With `gather_blanks`, the rest of a long run of blank lines comes in few pieces, each nothing but their endings.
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
    """Yield a block of lines, with each run of blank ones in one piece."""
    block = text.read(_BLOCK_CHARACTERS)
    end = block.rfind("\n") + 1
    for blank, line in _BLANKS_OR_LINE.findall(block, 0, end):
        yield line or "\n" * blank.count("\n")
    if start := block[end:]:
        line = start + text.readline(limits.LINE_BYTES + 1 - len(start))
        yield line if len(line) <= limits.LINE_BYTES else _cut(line, text)


def tidy(line: str) -> str:
    """Without what concatenation, a power cut or DOS leave around a line."""
    if len(line) > limits.LINE_BYTES:
        raise InputError(f"the line is longer than the limit of {limits.LINE_BYTES >> 20} MiB")
    return line.strip("\n\r\x00\x1a\ufeff")


def _cells(line: str) -> list[str]:
    row = split(tidy(line)) if len(line) <= limits.LINE_BYTES else []
    return row if len(row) > 1 else line.split()


def cut_off(line: str, earlier: Iterable[str]) -> bool:
    """A last line without an ending: it has fewer fields than any row of data above it, or a shorter last one."""
    row = _cells(line)
    above = [cells for cells in map(_cells, earlier) if looks_like_data(cells)]
    if len(above) < 2 or not any(character.isdigit() for character in line):
        return False
    # A row with about half the fields of the last one above, or fewer, is of another kind and does not count.
    width = min(len(cells) for cells in above if 2 * len(cells) > len(above[-1]) + 2 or cells is above[-1])
    endings = [cells[-1] for cells in above if len(cells) == len(row) and cells[-1][-1:].isdigit()]
    numeric = re.fullmatch(r"\+?[\d.,]*([eE][-+]?\d*)?", row[-1])  # a negative one is a fill value, of any length
    return len(row) < width or bool(numeric and len(endings) >= 2 and len(row[-1]) < min(map(len, endings)))
