"""Turns a reader's records into checked messages, and reports every row that gives none."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import IO, NamedTuple

from aodstream.formats.files.report import Report
from aodstream.formats.files.sites import NearestSites, RowPlace
from aodstream.formats.files.strangers import Strangers
from aodstream.formats.messages.bodies import check_address, parse
from aodstream.formats.readers.base import Reader, Record
from aodstream.formats.readers.jsonl import JsonLines
from aodstream.formats.text.lines import LINES_COMPARED, Lookahead, cut_off, tidy
from aodstream.model import limits
from aodstream.model.errors import InputError, WholeFileError
from aodstream.model.messages import Message

_TOO_LARGE = f"it is larger than this format's limit of {limits.WHOLE_FILE_BYTES >> 20} MiB"


def read_whole(stream: IO[bytes]) -> bytes:
    """Return all of a file's bytes, or raise WholeFileError if there are more than the limit."""
    data = stream.read(limits.WHOLE_FILE_BYTES + 1)
    if len(data) > limits.WHOLE_FILE_BYTES:
        raise WholeFileError(_TOO_LARGE)
    return data


class Item(NamedTuple):
    """A record that has passed the checks, and the message that it became."""

    record: Record
    message: Message


class Checker:
    """Feeds one file to its reader, and passes on the records that the daemon would accept."""

    def __init__(
        self,
        reader: Reader,
        name: str,
        report: Report,
        now: Callable[[], float],
        sites: NearestSites | None = None,
        strangers: Strangers | None = None,
    ) -> None:
        """Make a checker for the file called `name`.

        `sites` holds back the rows that were measured away from their station, and the caller must collect them from
        it. `strangers` is told of the serials that no instrument has.
        """
        self.reader, self.name, self.report, self.now, self.sites = reader, name, report, now, sites
        self.strangers = strangers or Strangers(reader.config)
        self._origin = reader.origin
        self._under_watch: dict[str, str | None] = {}  # the instruments that need `_second_look`, with any doubt
        self._remarked: set[str] = set()
        self.line = 0  # the number of the present line, or 0 where no line can be named
        self.rows = 0  # the rows of data so far, whether used or skipped
        self._checked_addresses: set[tuple[str, str]] = set()
        self._problems: list[str] = []

    def _skip(self, reason: object) -> None:
        self.rows += 1
        self.report.skip(self.name, str(reason), self.line)

    def _checked(self, record: Record) -> Item | None:
        """Return a record with its message, or None if it is skipped, or is held back in `sites`."""
        config, (station, source, body) = self.reader.config, record
        if self.reader.origin is not self._origin:
            self._origin = self.reader.origin
            self._checked_addresses.clear()
        try:
            if type(station) is not str or type(source) is not str or (station, source) not in self._checked_addresses:
                check_address(config, station, source)
                self._checked_addresses.add((station, source))
                self._watch(source)
            item = Item(record, parse(config, station, source, body, self.now(), self._problems))
        except InputError as error:
            self._skip(error)
            return None
        self.rows += 1
        if source in self._under_watch:
            self._second_look(item)
        while self._problems:
            self._skip(f"left out one value: {self._problems.pop()}")
        site = self.reader.site
        if site and self.sites and not self.sites.admits(RowPlace(site, station, self.name, self.line), item):
            return None
        return item

    def _watch(self, source: str) -> None:
        """Put an instrument under watch if its service is limited, or if the file's serial may be another's."""
        self._under_watch.pop(source, None)
        if instrument := self.reader.config.instruments.get(source):
            doubt = self.strangers.doubt(self.reader, source)
            if doubt or instrument.in_service.start or instrument.in_service.to:
                self._under_watch[source] = doubt

    def _second_look(self, item: Item) -> None:
        """Report a row from outside its instrument's service, or with a serial that may be another head's."""
        (_, source, body), doubt = item.record, self._under_watch[item.record.source]
        in_service = self.reader.config.instruments[source].in_service.covers(item.message.time)
        self.strangers.given_to(self.reader, source, body.get("time"), item.message.time, doubted=bool(doubt))
        if doubt:
            self._remark_once(doubt)
        if not in_service:
            self._remark_once(
                f"some rows lie outside {source}'s `in_service`. They stay with it, and are flagged out_of_service"
            )

    def _remark_once(self, text: str) -> None:
        if text not in self._remarked:
            self._remarked.add(text)
            self.report.remark(self.name, text)

    def _take_notes(self) -> None:
        """Move the reader's remarks and skipped rows to the report, and its unclaimed rows to `strangers`."""
        for origin, stamp in self.reader.unclaimed:
            self.strangers.left_unread(self.reader, origin, stamp)
        self.reader.unclaimed.clear()
        while self.reader.remarks:
            self.report.remark(self.name, self.reader.remarks.pop(0))
        while self.reader.skipped:
            self._skip(self.reader.skipped.pop(0))

    def check(self, records: Iterable[Record]) -> Iterator[Item]:
        """Yield the records that pass the checks, each with its message, and report the others."""
        return filter(None, map(self._checked, records))

    def records(self, line: str) -> list[Record]:
        """Give the reader one line, and return its records unchecked. A line that it cannot read is reported."""
        self.line += 1
        try:
            records = list(self.reader.feed(tidy(line)))
        except WholeFileError as error:
            raise type(error)(f"line {self.line}: {error}") from None
        except InputError as error:
            self._skip(error)
            records = []
        if self.reader.remarks or self.reader.skipped or self.reader.unclaimed:
            self._take_notes()
        return records

    def feed(self, line: str) -> Iterator[Item]:
        """Give the reader one line, and yield the records that pass the checks."""
        return self.check(self.records(line))

    def whole(self, lines: Lookahead) -> Iterator[Item]:
        """Read all the lines of a text file, and yield the records that pass the checks."""
        self.reader.ahead = lines.ahead
        earlier: deque[str] = deque(maxlen=LINES_COMPARED)
        size, tabular = 0, not isinstance(self.reader, JsonLines)
        for line in lines:
            if line.startswith("\n\n"):  # blank lines that `text_lines` has gathered
                self.line += len(line)
                continue
            if tabular:
                size += len(line)
                if size > limits.WHOLE_FILE_BYTES and not self.reader.by_line:
                    raise WholeFileError(_TOO_LARGE)
                if line[-1] != "\n" and len(line) <= limits.LINE_BYTES and cut_off(tidy(line), earlier):
                    self.line += 1
                    self._skip("the last line is cut off")
                    continue
                earlier.append(line)
            yield from self.check(self.records(line))
        yield from self.last(self.reader.finish())

    def last(self, records: Iterable[Record]) -> Iterator[Item]:
        """Check the records that end a file, and then complete the report on that file."""
        self.line = 0
        yield from self.check(records)
        self._take_notes()
        self.report.unused.update(self.reader.unused)
        if not self.rows:
            self.report.remark(self.name, f"it was read as {self.reader.name}, and holds no measurement that we use")
