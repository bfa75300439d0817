"""Shares out one file's rows among sensor heads that were in service one after another."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from aodstream.config.serials import seconds_outside
from aodstream.formats.readers.base import Origin, Reader, Record
from aodstream.formats.text.stamps import time_of
from aodstream.formats.text.table import Header
from aodstream.model.errors import AmbiguousError, InputError, WholeFileError


class _Offer(NamedTuple):
    """A row as one head would read it."""

    reader: Reader
    record: Record
    origin: Origin
    remarks: list[str]
    time: float | None  # by that head's time zone and clock; None if it has no such time
    outside_s: float  # how far that lies from the head's service


class Succession(Reader):
    """Reads a file once for each head that it may be of, and keeps each row as the head then in service read it.

    Each head has a reader of its own, so its channels, columns, order of dates, time zone and clock all apply, and
    no format needs to know about heads. A row for which no head is in service goes to the nearest that can read it.
    """

    def __init__(self, readers: Sequence[Reader]) -> None:
        first = readers[0]
        super().__init__(first.config, first.source, first.station)
        self.name, self.models, self.by_line, self.unused = first.name, first.models, first.by_line, first.unused
        self._readers = readers
        for turn, reader in enumerate(readers):
            reader.turn, reader.ahead = turn, lambda: self.ahead()
        self._latest = readers[-1]  # the one that took the row before
        self._served: set[str] = set()  # the heads that have had a row
        self._stamp: float | None = None  # the time of the row before, as its head read it
        self._step = 0.0  # the seconds between the two rows before, negative in a file that runs backwards
        self._refusals: dict[Reader, tuple[Header | None, WholeFileError]] = {}

    @classmethod
    def recognises(cls, head: Sequence[str]) -> bool:
        return False  # it only wraps the readers of a format

    def note_serial(self, serial: str | None) -> None:
        for reader in self._readers:
            reader.note_serial(serial)

    def feed(self, line: str) -> Iterable[Record]:
        return list(self._shared_out(lambda reader: reader.feed(line)))

    def provisional(self) -> list[Record]:
        return list(self._shared_out(lambda reader: reader.provisional()))

    def finish(self) -> Iterator[Record]:
        return self._shared_out(lambda reader: reader.finish())

    def binary(self, data: bytes) -> Iterator[Record]:
        return self._shared_out(lambda reader: reader.binary(data))

    def _shared_out(self, read: Callable[[Reader], Iterable[Record]]) -> Iterator[Record]:
        """Let every head's reader `read`, and yield each row as the right head read it."""
        offered: list[list[_Offer]] = []
        errors: dict[Reader, InputError] = {}
        for reader in self._readers:
            try:
                offered.append(self._offers(reader, read))
            except InputError as error:
                errors[reader] = error
        self._take_notes()
        if not any(offered):
            self._raise_if_unread(errors)
        for offers in _by_row(offered):
            yield self._take(offers, errors)

    def _offers(self, reader: Reader, read: Callable[[Reader], Iterable[Record]]) -> list[_Offer]:
        """Let one head's reader read. One that has refused the file stays out until a further header suits it."""
        offers = []
        try:
            for record in read(reader):
                head = self.config.instruments[record.source]
                time = time_of(head, record.body.get("time"))
                outside_s = math.inf if time is None else seconds_outside(head, time)
                offers.append(_Offer(reader, record, reader.origin, reader.remarks[:], time, outside_s))
                reader.remarks.clear()
        except AmbiguousError:
            raise
        except WholeFileError as error:
            self._refusals[reader] = reader.header, error
        except InputError:
            if reader not in self._refusals:
                raise
        if reader in self._refusals:
            header, refusal = self._refusals[reader]
            if reader.header is header:
                raise refusal.with_traceback(None)
            del self._refusals[reader]
        return offers

    def _take_notes(self) -> None:
        """Pass on the skipped rows of the reader that skipped fewest. The others also skip other heads' rows."""
        able = [reader for reader in self._readers if reader not in self._refusals] or self._readers
        best = min(able, key=lambda reader: len(reader.skipped) + len(reader.unclaimed))
        self.skipped += best.skipped
        self.unclaimed += best.unclaimed
        self.header = next((reader.header for reader in able if reader.header), None)
        for reader in self._readers:
            reader.skipped.clear()
            reader.unclaimed.clear()

    def _raise_if_unread(self, errors: dict[Reader, InputError]) -> None:
        """Raise the most telling error, unless some head's reader has understood the line."""
        if len(errors) < len(self._readers):
            return
        ranked = sorted(errors, key=lambda reader: (reader in self._refusals, reader is not self._latest))
        raise next((error for error in errors.values() if isinstance(error, AmbiguousError)), errors[ranked[0]])

    def _take(self, offers: list[_Offer], errors: dict[Reader, InputError]) -> Record:
        """Choose among the heads' readings of one row, and return the chosen record."""
        serving = list({offer.record.source: offer for offer in offers if not offer.outside_s}.values())
        if len(serving) > 1:
            chosen = self._in_file_order(serving)
        else:
            chosen = serving[0] if serving else min(offers, key=lambda offer: offer.outside_s)
        if not serving:
            self._explain(chosen, errors)
        if chosen.time is not None and chosen.time != self._stamp:
            same_head = self._stamp is not None and chosen.reader is self._latest
            self._step, self._stamp = chosen.time - (self._stamp or 0) if same_head else 0, chosen.time
        self._latest, self.origin = chosen.reader, chosen.origin
        self.remarks += chosen.remarks
        self._served.add(chosen.record.source)
        for reader in self._readers:
            if reader.owner not in self._served and not self.config.instruments[reader.owner].serial:
                reader.owner_serial = None  # that was another head's serial, and its own may yet come
        return chosen.record

    def _in_file_order(self, serving: list[_Offer]) -> _Offer:
        """Choose the head for a stamp that both could have written, because the new clock is behind the old one.

        The rows stay with one head until the stamps turn back. A file that begins in those hours is the new head's.
        """
        self.remarks.append(
            f"by their clocks, some rows could be of {' or '.join(offer.record.source for offer in serving)}, and were "
            "shared out by their order in the file. To be sure, read each head's rows apart, with --instrument"
        )
        same = next((offer for offer in serving if offer.reader is self._latest), serving[-1])
        turned = self._stamp is not None and same.time is not None and (same.time - self._stamp) * self._step < 0
        return next(offer for offer in reversed(serving) if offer is not same) if turned else same

    def _explain(self, chosen: _Offer, errors: dict[Reader, InputError]) -> None:
        """Say why the head in service did not get a row. If a setting would let it read the date, stop."""
        for reader, error in errors.items():
            if chosen.time is not None and reader.instrument.in_service.covers(chosen.time):
                if isinstance(error, AmbiguousError):
                    raise error
                self.remarks.append(f"{reader.source} was in service, and cannot read some rows: {error}")


def _by_row(offered: list[list[_Offer]]) -> Iterable[list[_Offer]]:
    """Group the readers' offers by row. Where they give several rows at once, the written stamp identifies each."""
    if all(len(offers) <= 1 for offers in offered):
        return [row] if (row := [offers[0] for offers in offered if offers]) else []
    rows: dict[object, list[_Offer]] = {}
    for offers in offered:
        seen: Counter[object] = Counter()
        for offer in offers:
            key = offer.record.body.get("time"), "aureole" in offer.record.body
            seen[key] += 1
            rows.setdefault((key, seen[key]), []).append(offer)
    return rows.values()
