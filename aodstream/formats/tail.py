"""Reads what has been added to a file, as a logger writes it."""

import math
import os
from collections import deque
from collections.abc import Iterator
from copy import copy
from hashlib import blake2b
from pathlib import Path
from typing import IO, NamedTuple

from aodstream.formats.files import Checker, FileSet, Item, Report, cut_off
from aodstream.formats.recognition import HEAD_LINES, binary_format_of, reader_for
from aodstream.model import limits
from aodstream.model.text import decode, encoding_of

CHUNK_BYTES = 2 * limits.LINE_BYTES
STILL_S = 1  # a file that is read whole must have stopped changing
ABANDONED_S = 300  # a last line without an ending is then taken to be complete


class Position(NamedTuple):
    offset: int = 0
    mark: str = ""  # of the bytes at the start and just before the offset, to notice a file written anew


def _position(file: IO[bytes], offset: int) -> Position:
    ends = os.pread(file.fileno(), min(offset, 1024), 0) + os.pread(
        file.fileno(), min(offset, 1024), max(offset - 1024, 0)
    )
    return Position(offset, blake2b(ends, digest_size=8).hexdigest() if offset else "")


class Tail:
    """One file, whatever it is renamed to."""

    def __init__(self, files: FileSet, position: Position) -> None:
        self.files, self.position = files, position
        self._checker: Checker | None = None
        self._earlier: deque[str] = deque(maxlen=20)

    def news(self, path: Path, idle_s: float) -> Iterator[tuple[Iterator[Item], Position]]:
        """Batches of items, each with the position to keep once the batch is safe."""
        with path.open("rb") as file:
            if _position(file, self.position.offset) != self.position:
                self.position, self._checker = Position(), None
            size = os.fstat(file.fileno()).st_size
            if size == self.position.offset:
                return
            head = os.pread(file.fileno(), 1 << 18, 0)
            is_text = not head.startswith(b"PK\x03\x04") and not binary_format_of(head)
            by_line = is_text and encoding_of(head)[0] == "utf-8-sig"
            if by_line and self._checker is None:
                reader = reader_for(self.files.config, decode(head).splitlines()[:HEAD_LINES], self.files.choice)
                if by_line := reader.by_line:
                    self._resume(file, Checker(reader, str(path), Report(), lambda: math.inf))
            if by_line:
                yield from self._added_lines(file, size, idle_s)
            elif idle_s >= STILL_S:
                yield self.files.read([path]), (position := _position(file, size))
                self.position = position

    def _lines(self, file: IO[bytes], start: int, stop: int) -> tuple[list[str], int]:
        """The complete lines in the next chunk, and where they end."""
        data = os.pread(file.fileno(), min(stop - start, CHUNK_BYTES), start)
        whole = data[: max(data.rfind(b"\n"), data.rfind(b"\r")) + 1] or (data if len(data) == CHUNK_BYTES else b"")
        lines = [line.decode(*encoding_of(b"")) for line in whole.splitlines()]
        self._earlier.extend(lines[-20:])
        return lines, start + len(whole)

    def _resume(self, file: IO[bytes], checker: Checker) -> None:
        """A reader needs the headers above its position, so it reads up to there in silence."""
        offset = 0
        while offset < self.position.offset:
            lines, end = self._lines(file, offset, self.position.offset)
            for line in lines:
                checker.feed(line)
            offset = end if end > offset else self.position.offset
        checker.report, self._checker = self.files.report, checker

    def _added_lines(self, file: IO[bytes], size: int, idle_s: float) -> Iterator[tuple[Iterator[Item], Position]]:
        checker, self._checker = self._checker, None  # after an error it has read too far, and is made anew
        assert checker is not None
        while True:
            lines, end = self._lines(file, self.position.offset, size)
            if end == self.position.offset:
                break
            yield (item for line in lines for item in checker.feed(line)), (position := _position(file, end))
            self.position = position
        self._checker = checker
        rest = decode(os.pread(file.fileno(), size - end, end))
        if rest and idle_s >= ABANDONED_S and not cut_off(rest, self._earlier):
            # The position stays, so the line is read again if it ever does go on.
            yield (Checker(copy(checker.reader), checker.name, checker.report, checker.now).feed(rest), self.position)
