"""Reads a set of files into checked messages, and reports every row and file that it skips."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

from aodstream.config.settings import Config
from aodstream.formats.files.checker import Checker, Item, read_whole
from aodstream.formats.files.packing import HEAD_BYTES, STANDARD_INPUT, Plain, Unpacker, expand, opened
from aodstream.formats.files.recognition import Choice, UnknownFormatError, assign, binary_format_of, reader_for
from aodstream.formats.files.report import Report
from aodstream.formats.files.sites import NearestSites
from aodstream.formats.files.strangers import Strangers
from aodstream.formats.readers.base import Reader
from aodstream.formats.text.lines import Lookahead, text_lines
from aodstream.model import limits
from aodstream.model.errors import AmbiguousError, InputError, MissingExtraError, WholeFileError
from aodstream.model.text import brief, decode

_UNREADABLE = (InputError, MissingExtraError, OSError)
_JSON_ON_ONE_LINE = (
    f"it is JSON on one line, which is longer than the limit of {limits.LINE_BYTES >> 20} MiB. "
    "A CSIJSON file can be read once it is spread over many lines, as by `python -m json.tool`"
)


def _reason(error: Exception) -> str:
    return str(getattr(error, "strerror", None) or error)


@dataclass
class FileSet:
    """Reads files for one configuration, and keeps one report on all of them."""

    config: Config
    choice: Choice
    now: Callable[[], float]
    report: Report = field(default_factory=Report)
    watch: Callable[[IO[bytes]], IO[bytes]] = lambda stream: stream  # a progress bar can wrap each file

    def __post_init__(self) -> None:
        self.choice.check(self.config)
        self.sites = NearestSites(self.config.stations)
        self.strangers = Strangers(self.config, *self.choice)

    def read(self, paths: Sequence[Path]) -> Iterator[Item]:
        """Yield the checked messages of these files, and of the files in these folders.

        An unreadable file raises InputError if the user named it. In a folder or an archive it is only reported.
        """
        named = set(paths)
        for path in expand(paths):
            name = "standard input" if path == STANDARD_INPUT else str(path)
            yield from self._guarded(name, self._file(path, name, required=path in named), required=path in named)
        yield from self.sites.waiting(self.report)
        self.report.advice[:] = self.strangers.advice()

    def checker(self, reader: Reader, name: str) -> Checker:
        """Return a checker for the file of this name, which writes to this set's report."""
        return Checker(reader, name, self.report, self.now, self.sites, self.strangers)

    def _guarded(self, name: str, items: Iterator[Item], *, required: bool) -> Iterator[Item]:
        """Pass on one file's items, and report the file as skipped if it cannot be read.

        The error is raised instead if the file is required, if some of its rows have been used already, or if a setting
        would make it readable.
        """
        used = False
        try:
            for item in items:
                used = True
                yield item
        except _UNREADABLE as error:
            reason = _reason(error)
            message = reason if reason.startswith(f"{name}:") else f"{name}: {reason}"
            if isinstance(error, AmbiguousError):
                raise AmbiguousError(message) from None
            if required or used:
                raise InputError(message) from None
            self._skip_file(name, error)

    def _skip_file(self, name: str, error: Exception) -> None:
        path = Path(name)
        self.report.skipped_files.append(
            f"{path.parent}: skipped {path.name}, which is of no known format"
            if isinstance(error, UnknownFormatError)
            else f"skipped {name}: {_reason(error)}"
        )

    def _file(self, path: Path, name: str, *, required: bool) -> Iterator[Item]:
        """Yield the items of one path, which may be an archive of many files."""
        with opened(path) as stream:
            for plain in Unpacker(self._skip_file).files(name, self.watch(stream)):
                items = self._plain(plain)
                if plain.name != name:
                    yield from self._guarded(plain.name, items, required=False)
                else:
                    yield from self._refusing_strangers(items) if required else items

    def _refusing_strangers(self, items: Iterator[Item]) -> Iterator[Item]:
        """Pass on a file's items, but refuse the file if all its rows bear a serial that no instrument has."""
        unread = self.strangers.rows
        first = next(items, None)
        if first is not None:
            yield first
            yield from items
        elif self.strangers.rows > unread:
            reason = (
                f"it comes from serial {brief(self.strangers.latest)}, which no instrument has: "
                "add it, or say whose it is with --instrument"
            )
            raise WholeFileError("\n".join([reason, *self.strangers.advice()]))

    def _plain(self, file: Plain) -> Iterator[Item]:
        """Yield the items of one unpacked file."""
        for remark in file.remarks:
            self.report.remark(file.name, remark)
        if binary_format := binary_format_of(file.head):
            reader = assign(self.config, binary_format, binary_format.binary_serial(file.head), self.choice)
            yield from self.checker(reader, file.name).last(reader.binary(read_whole(file.stream)))
            return
        lines = Lookahead(text_lines(file.stream, file.head, gather_blanks=True))
        if not any(lines.ahead()):
            if len(file.head) < HEAD_BYTES:
                self.report.remark(file.name, "it is empty")
                return
            if decode(file.head).lstrip().startswith(('{"', "{ ", "[{")):
                raise WholeFileError(_JSON_ON_ONE_LINE)
        yield from self.checker(reader_for(self.config, lines.ahead, self.choice, file.name), file.name).whole(lines)
