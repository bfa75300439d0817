"""Follows a file that a logger is still writing, and reads what has been added to it."""

import math
import os
from collections import deque
from collections.abc import Iterable, Iterator
from hashlib import blake2b
from itertools import chain, islice
from pathlib import Path
from typing import IO, NamedTuple

from aodstream.formats.files.checker import Checker, Item
from aodstream.formats.files.file_set import FileSet
from aodstream.formats.files.packing import is_packed
from aodstream.formats.files.recognition import HEAD_COLUMNS, binary_format_of, complaint, reader_for
from aodstream.formats.files.report import Report
from aodstream.formats.readers.base import Reader
from aodstream.formats.text.lines import LINES_COMPARED, Lookahead, cut_off
from aodstream.model import limits
from aodstream.model.errors import InputError
from aodstream.model.text import decode, encoding_of

CHUNK_BYTES = 2 * limits.LINE_BYTES
STILL_S = 1  # assumed: a file that is read whole must have stayed unchanged for so long
ABANDONED_S = 300  # assumed: after so long without a change, a last line without an ending is taken to be complete
HEADING_LINES = 200  # assumed: a header and its titles have no more lines than this
MARK_BYTES = 1024  # assumed: so many bytes at each end of what has been read identify it
SNIFFED_BYTES = 1 << 18  # assumed: so many first bytes show any packing, a binary format and the encoding
UNRECOGNISED, NO_ROWS, ROWS, OWN_HEADER = range(4)  # the outcomes of trying to read a file, from worst to best


class Position(NamedTuple):
    """How far a file has been read, with what is needed to go on from there after a restart."""

    offset: int = 0  # in bytes
    mark: str = ""  # a hash of the bytes at the start and just before the offset. It changes if the file is rewritten
    heading: str = ""  # the latest header and the lines above it, which the file loses if it is truncated


def _mark(file: IO[bytes], offset: int) -> str:
    size = min(offset, MARK_BYTES)
    ends = os.pread(file.fileno(), size, 0) + os.pread(file.fileno(), size, offset - size)
    return blake2b(ends, digest_size=8).hexdigest() if offset else ""


def _is_plain_text(head: bytes) -> bool:
    return not is_packed(head) and not binary_format_of(head) and encoding_of(head)[0] == "utf-8-sig"


def _chunks(file: IO[bytes], start: int, stop: int) -> Iterator[tuple[list[str], int]]:
    """Yield the complete lines between two offsets, a chunk at a time, each with the offset at which it ends."""
    while start < stop:
        data = os.pread(file.fileno(), min(stop - start, CHUNK_BYTES), start)
        whole = data[: max(data.rfind(b"\n"), data.rfind(b"\r")) + 1] or (data if len(data) == CHUNK_BYTES else b"")
        if not whole:
            return
        start += len(whole)
        # A logger that keeps its file open through a truncation leaves zeros up to where it was.
        yield [line.decode(*encoding_of(b"")) for line in whole.lstrip(b"\x00").splitlines()], start


def _lines(file: IO[bytes], start: int, stop: int) -> Iterator[str]:
    return chain.from_iterable(lines for lines, _ in _chunks(file, start, stop))


class Tail:
    """Follows one file, under whatever name it has at the time."""

    def __init__(self, files: FileSet, position: Position) -> None:
        self.files, self.position = files, position
        self.read_whole = False  # the latest batch is all of the file, and not only what was added
        self._checker: Checker | None = None
        self._earlier: deque[str] = deque(maxlen=LINES_COMPARED)
        self._heading = position.heading
        self._since_a_row: deque[str] = deque(maxlen=HEADING_LINES)

    def news(self, path: Path, idle_s: float) -> Iterator[tuple[Iterable[Item], Position]]:
        """Yield batches of new items, each with the position to store once that batch is safe.

        `idle_s` is the time for which the file has not changed.
        """
        with path.open("rb") as file:
            if _mark(file, self.position.offset) != self.position.mark:
                self.position, self._checker = Position(heading=self.position.heading), None
            size = os.fstat(file.fileno()).st_size
            if size == self.position.offset:
                return
            by_line = _is_plain_text(os.pread(file.fileno(), SNIFFED_BYTES, 0))
            if by_line and self._checker is None:
                reader, heading = self._reader(file, size, str(path))
                if by_line := reader.by_line:
                    self._resume(file, size, self.files.checker(reader, str(path)), heading)
            self.read_whole = not by_line
            if by_line:
                yield from self._added_lines(file, size, idle_s)
            elif idle_s >= STILL_S:
                yield self.files.read([path]), (position := Position(size, _mark(file, size)))
                self.position = position

    def again(self, path: Path) -> Iterator[Item]:
        """Yield the items up to the position once more, as the present configuration reads them."""
        stop = self.position.offset
        with path.open("rb") as file:
            if not stop or _mark(file, stop) != self.position.mark:
                return
            if _is_plain_text(os.pread(file.fileno(), SNIFFED_BYTES, 0)):
                rereader = Tail(self.files, Position(heading=self.position.heading))
                reader, heading = rereader._reader(file, stop, str(path))
                if reader.by_line:
                    rereader._resume(file, stop, self.files.checker(reader, str(path)), heading)
                    yield from chain.from_iterable(items for items, _ in rereader._added_lines(file, stop, 0))
                    return
        yield from self.files.read([path])

    def _reader(self, file: IO[bytes], size: int, name: str) -> tuple[Reader, list[str]]:
        """Return the file's reader, and the old heading to feed it first if the file has begun anew without one."""
        heading = self.position.heading.splitlines()

        def lines(above: list[str]) -> Iterator[str]:
            short = decode(os.pread(file.fileno(), size, 0)).splitlines() if size < CHUNK_BYTES else None
            return Lookahead(chain(above, short or _lines(file, 0, size))).ahead()  # even one line without an ending

        def reader(above: list[str]) -> Reader:
            return reader_for(self.files.config, lambda: lines(above), self.files.choice, name)

        def merit(above: list[str]) -> int:
            """Return how well the file reads with these lines above it. A header of its own is best."""
            try:
                trial = reader(above)
            except InputError:
                return UNRECOGNISED
            outcome = NO_ROWS if complaint(trial, lines(above)) else ROWS
            return OWN_HEADER if trial.header and not above else outcome

        # The heading from before is kept if it reads the file at least as well as no heading does.
        above = heading if heading and merit(heading) >= max(merit([]), NO_ROWS) else []
        return reader(above), above

    def _resume(self, file: IO[bytes], size: int, checker: Checker, heading: list[str]) -> None:
        """Feed a new reader the lines before the position, without reporting on them, so that it knows the header."""
        silent = Checker(checker.reader, checker.name, Report(), lambda: math.inf, strangers=checker.strangers)
        self._heading = ""
        self._feed(silent, heading, _lines(file, 0, size), checked=False)
        silent.line = 0
        for lines, end in _chunks(file, 0, self.position.offset):
            self._feed(silent, lines, _lines(file, end, size), checked=False)
        checker.line, self._checker = silent.line, checker

    def _feed(self, checker: Checker, lines: list[str], later: Iterable[str], *, checked: bool = True) -> list[Item]:
        """Feed lines to the reader and return their items. The reader may look ahead into the `later` lines."""
        reader, coming, items = checker.reader, Lookahead(chain(lines, later)), list[Item]()
        reader.ahead = coming.ahead
        for line in islice(coming, len(lines)):
            header, records = reader.header, checker.records(line)
            items += checker.check(records) if checked else ()
            if records:
                self._since_a_row.clear()
            elif line.strip():
                self._since_a_row.append(line[:HEAD_COLUMNS])
            if reader.header is not header:
                self._heading = "\n".join(self._since_a_row)
        items += checker.check(reader.provisional()) if checked else ()
        reader.ahead = Lookahead(()).ahead
        self._earlier.extend(lines[-LINES_COMPARED:])
        return items + list(self.files.sites.waiting(checker.report))

    def _added_lines(self, file: IO[bytes], size: int, idle_s: float) -> Iterator[tuple[list[Item], Position]]:
        """Yield the items of the lines behind the position, in batches, as `news` does."""
        checker, self._checker = self._checker, None  # after an error it would have read too far, so it is dropped
        assert checker is not None
        for lines, end in _chunks(file, self.position.offset, size):
            items = self._feed(checker, lines, _lines(file, end, size))
            yield items, (position := Position(end, _mark(file, end), self._heading))
            self.position = position
        self._checker = checker
        rest = decode(os.pread(file.fileno(), size - self.position.offset, self.position.offset))
        if rest and idle_s >= ABANDONED_S:
            if cut_off(rest, self._earlier):
                checker.report.skip(checker.name, "the last line is cut off, unless it goes on", checker.line + 1)
                return
            # The position stays, so the line is read again if it ever does go on, by a reader that has not seen it.
            self._checker = None
            yield self._feed(checker, [rest], ()), self.position
