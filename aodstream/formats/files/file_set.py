"""Files, to checked messages. Nothing is dropped in silence: every skipped row and file goes to a report."""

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
from aodstream.model.errors import AmbiguousError, InputError, MissingExtraError, WholeFileError
from aodstream.model.text import brief

_UNREADABLE = (InputError, MissingExtraError, OSError)


def _reason(error: Exception) -> str:
    return str(getattr(error, "strerror", None) or error)


@dataclass
class FileSet:
    """Reads files for one configuration into one report."""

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
        """A file that the user named must be readable. One in a folder or an archive is otherwise reported."""
        named = set(paths)
        for path in expand(paths):
            name = "standard input" if path == STANDARD_INPUT else str(path)
            yield from self._guarded(name, self._file(path, name, required=path in named), required=path in named)
        yield from self.sites.waiting(self.report)
        self.report.advice[:] = self.strangers.advice()

    def checker(self, reader: Reader, name: str) -> Checker:
        return Checker(reader, name, self.report, self.now, self.sites, self.strangers)

    def _guarded(self, name: str, items: Iterator[Item], *, required: bool) -> Iterator[Item]:
        """A fault stops everything if rows of the file have been used, or if a setting would mend it."""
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
        with opened(path) as stream:
            for plain in Unpacker(self._skip_file).files(name, self.watch(stream)):
                items = self._plain(plain)
                if plain.name != name:
                    yield from self._guarded(plain.name, items, required=False)
                else:
                    yield from self._of_some_instrument(items) if required else items

    def _of_some_instrument(self, items: Iterator[Item]) -> Iterator[Item]:
        """Refuse a file of which every row bears a serial that no instrument has."""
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
        for remark in file.remarks:
            self.report.remark(file.name, remark)
        if binary := binary_format_of(file.head):
            whole = assign(self.config, binary, binary.binary_serial(file.head), self.choice)
            yield from self.checker(whole, file.name).last(whole.binary(read_whole(file.stream)))
            return
        lines = Lookahead(text_lines(file.stream, file.head, gather_blanks=True))
        if len(file.head) < HEAD_BYTES and not any(lines.ahead()):
            self.report.remark(file.name, "it is empty")
            return
        yield from self.checker(reader_for(self.config, lines.ahead, self.choice, file.name), file.name).whole(lines)
