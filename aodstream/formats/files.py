"""Files and zips, to checked messages. Nothing is dropped in silence: every skipped row goes to a report."""

import io
import re
import zipfile
import zlib
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path
from typing import IO, Any, NamedTuple

from aodstream.config.settings import Config
from aodstream.formats.messages import check_address, parse
from aodstream.formats.readers.base import Reader, Record, looks_like_data
from aodstream.formats.readers.jsonl import JsonLines
from aodstream.formats.recognition import (
    HEAD_LINES,
    Choice,
    UnknownFormatError,
    assign,
    binary_format_of,
    format_of,
    reader_for,
)
from aodstream.formats.table import split
from aodstream.model import limits
from aodstream.model.errors import InputError, WholeFileError
from aodstream.model.messages import Message
from aodstream.model.text import decode, encoding_of

REASONS_SHOWN = 12
_UNZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError)


@dataclass
class Report:
    """What was skipped, by kind of reason."""

    skipped: Counter[str] = field(default_factory=Counter)
    examples: dict[str, str] = field(default_factory=dict)
    remarks: dict[str, str] = field(default_factory=dict)  # about whole files, each with the first that it concerns

    def skip(self, place: str, reason: str) -> None:
        kind = re.sub(r"'[^']*'|[-\d.:TZ]*\d[-\d.:TZ]*", "…", reason)
        kind = kind if kind in self.skipped or len(self.skipped) < REASONS_SHOWN else "other"
        self.skipped[kind] += 1
        self.examples.setdefault(kind, f"{place}: {reason}")

    def lines(self) -> list[str]:
        return [f"{place}: {remark}" for remark, place in self.remarks.items()] + [
            f"skipped {count} {'row' if count == 1 else 'rows like this'}: {self.examples[kind]}"
            for kind, count in self.skipped.most_common()
        ]


class Item(NamedTuple):
    record: Record
    message: Message


def text_lines(stream: IO[bytes], head: bytes) -> Iterator[str]:
    """Decoded lines with their endings as \\n. One past the limit comes cut to one character over it."""
    encoding, errors = encoding_of(head)
    text = io.TextIOWrapper(stream, encoding, errors)
    while line := text.readline(limits.LINE_BYTES + 1):
        if len(line) > limits.LINE_BYTES:
            while (rest := text.readline(limits.LINE_BYTES)) and not rest.endswith("\n"):
                pass
        yield line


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
    width = min(len(cells) for cells in above if 2 * len(cells) > len(above[-1]) + 2 or cells is above[-1])
    endings = [cells[-1] for cells in above if len(cells) == len(row) and cells[-1][-1:].isdigit()]
    numeric = re.fullmatch(r"\+?[\d.,]*([eE][-+]?\d*)?", row[-1])  # a negative one is a fill value, of any length
    return len(row) < width or bool(numeric and len(endings) >= 2 and len(row[-1]) < min(map(len, endings)))


class Checker:
    """Feeds a reader, and passes on the records that the daemon would accept."""

    def __init__(self, reader: Reader, name: str, report: Report, now: Callable[[], float]) -> None:
        self.reader, self.name, self.report, self.now = reader, name, report, now
        self.line = 0
        if reader.doubt:
            report.remarks.setdefault(reader.doubt, name)
        self._known: set[tuple[str, str]] = set()
        self._problems: list[str] = []

    def _skip(self, reason: object) -> None:
        self.report.skip(f"{self.name}, line {self.line}" if self.line else self.name, str(reason))

    def _checked(self, record: Record) -> Item | None:
        config, (station, source, body) = self.reader.config, record
        try:
            if type(station) is not str or type(source) is not str or (station, source) not in self._known:
                check_address(config, station, source)
                self._known.add((station, source))
            message = parse(config, station, source, body, self.now(), self._problems)
        except InputError as error:
            self._skip(error)
            return None
        while self._problems:
            self._skip(f"left out one value: {self._problems.pop()}")
        return Item(record, message)

    def check(self, records: Iterable[Record]) -> Iterator[Item]:
        return filter(None, map(self._checked, records))

    def feed(self, line: str) -> Iterator[Item]:
        self.line += 1
        try:
            records = self.reader.feed(tidy(line))
        except WholeFileError as error:
            raise WholeFileError(f"line {self.line}: {error}") from None
        except InputError as error:
            self._skip(error)
            records = ()
        return self.check(records)

    def whole(self, lines: Iterable[str]) -> Iterator[Item]:
        earlier: deque[str] = deque(maxlen=20)
        size, tabular = 0, not isinstance(self.reader, JsonLines)
        for line in lines:
            if tabular:
                size += len(line)
                if size > limits.WHOLE_FILE_BYTES and not self.reader.by_line:
                    raise WholeFileError(
                        f"it is larger than this format's limit of {limits.WHOLE_FILE_BYTES >> 20} MiB"
                    )
                if line[-1] != "\n" and len(line) <= limits.LINE_BYTES and cut_off(tidy(line), earlier):
                    self.line += 1
                    self._skip("the last line is cut off")
                    continue
                earlier.append(line)
            yield from self.feed(line)
        self.line = 0
        yield from self.check(self.reader.finish())


def _read_whole(stream: IO[bytes]) -> bytes:
    data = stream.read(limits.WHOLE_FILE_BYTES + 1)
    if len(data) > limits.WHOLE_FILE_BYTES:
        raise WholeFileError(f"it is larger than this format's limit of {limits.WHOLE_FILE_BYTES >> 20} MiB")
    return data


@dataclass
class FileSet:
    """Reads files for one configuration into one report."""

    config: Config
    choice: Choice
    now: Callable[[], float]
    report: Report = field(default_factory=Report)
    watch: Callable[[IO[bytes]], IO[bytes]] = lambda stream: stream  # a progress bar can wrap each file

    def read(self, paths: Sequence[Path]) -> Iterator[Item]:
        self.choice = self.choice.checked(self.config)
        for path in expand(paths):
            try:
                with path.open("rb") as file:
                    head = file.peek(4096)
                    stream = self.watch(file)
                    yield from (
                        self._zip(stream, path)
                        if head.startswith(b"PK\x03\x04")
                        else self._stream(stream, head, str(path))
                    )
            except OSError as error:
                raise InputError(f"{path}: {error.strerror or error}") from None
            except InputError as error:
                if path in paths or not isinstance(error, UnknownFormatError):
                    raise InputError(f"{path}: {error}") from None
                self.report.remarks[f"skipped {path.name}, which is of no known format"] = str(path.parent)

    def _stream(self, stream: IO[bytes], head: bytes, name: str) -> Iterator[Item]:
        if binary := binary_format_of(head):
            whole = assign(self.config, binary, binary.binary_serial(head), self.choice)
            yield from Checker(whole, name, self.report, self.now).check(whole.binary(_read_whole(stream)))
            return
        if head.startswith(b"\x1f\x8b"):
            raise WholeFileError("it is compressed with gzip: unpack it first")
        lines = text_lines(stream, head)
        first = list(islice(lines, HEAD_LINES))
        if not "".join(first).strip():
            self.report.skip(name, "the file is empty")
            return
        reader = reader_for(self.config, [line.strip("\n\x00\ufeff") for line in first], self.choice)
        yield from Checker(reader, name, self.report, self.now).whole(chain(first, lines))

    def _zip(self, stream: IO[bytes], path: Path) -> Iterator[Item]:
        """Members that are of no known format are reported; zipfile holds each to its declared size."""
        try:
            with zipfile.ZipFile(stream) as archive:
                members = [m for m in archive.infolist() if not m.is_dir() and not m.filename.startswith("__MACOSX")]
                if any(member.filename == "[Content_Types].xml" for member in members):
                    raise WholeFileError("it is an office document: save the sheet as CSV")
                if len(members) > limits.ZIP_MEMBERS or sum(m.file_size for m in members) > limits.ZIP_UNPACKED_BYTES:
                    raise WholeFileError(
                        f"it unpacks past the limit of {limits.ZIP_MEMBERS} files or "
                        f"{limits.ZIP_UNPACKED_BYTES >> 30} GiB"
                    )
                for member in members:
                    name, read = f"{path}:{member.filename}", False
                    with archive.open(member) as inner:
                        try:
                            for item in self._stream(inner, inner.peek(4096), name):  # type: ignore[attr-defined]
                                read = True
                                yield item
                        except WholeFileError as error:
                            if read:
                                raise
                            self.report.skip(name, str(error))
        except _UNZIP_ERRORS as error:
            raise WholeFileError(f"the zip cannot be unpacked: {error}") from None


def expand(paths: Sequence[Path]) -> list[Path]:
    """A folder stands for the files in it and below it, hidden ones aside."""
    found = []
    for path in paths:
        inside = sorted(path.rglob("*")) if path.is_dir() else None
        if inside is None:
            found.append(path)
        else:
            found += [
                p for p in inside if p.is_file() and not any(n.startswith(".") for n in p.relative_to(path).parts)
            ]
    return found


def constants_in(path: Path) -> dict[str, Any]:
    """What a file says about its instrument: `model`, `serial`, and whatever `Reader.constants` finds."""
    try:
        with path.open("rb") as file:
            data = _read_whole(file)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if binary := binary_format_of(data[:4096]):
        return {"model": binary.models[0]} | binary.binary_constants(data)
    lines = [line for line in decode(data).splitlines() if line.strip()]
    reader = format_of(lines[:HEAD_LINES])
    if reader is None or not reader.models:
        raise InputError(f"{path}: it is not the file of a known instrument")
    return {"model": reader.models[0], "serial": reader.serial(lines[:HEAD_LINES])} | reader.constants(lines)
