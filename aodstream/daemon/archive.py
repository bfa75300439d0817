"""Serves the journal to the engine. Messages are parsed again from their bytes whenever they are needed."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import TypeVar

from aodstream.config.settings import Config
from aodstream.daemon.ancillary_hours import AncillaryHours
from aodstream.daemon.parsing import messages_of
from aodstream.engine.live import RecentAncillary
from aodstream.formats.messages.json_values import json_object
from aodstream.formats.messages.spectrum import in_narrow_bands
from aodstream.model.messages import REFERENCE, Ancillary, Aureole, Message, Note, Observation, Reference
from aodstream.model.results import Results
from aodstream.model.series import Series
from aodstream.model.text import decode
from aodstream.model.times import period_of, period_span, periods_between
from aodstream.store.database import Database
from aodstream.store.days import Days
from aodstream.store.journal import Entry, Journal
from aodstream.store.records import Records

Kind = TypeVar("Kind", Observation, Aureole, Ancillary, Reference)
ReadAhead = dict[tuple[str, int], list[Message]]  # by stream and by the id of their entry

FETCHED_AT_ONCE = 100  # assumed, as is the next
PARSED_AT_ONCE_BYTES = 300_000  # about a day of one-minute triplets


class JournalArchive:
    """An `Archive` of the messages in the daemon's journal, as the present settings read them."""

    def __init__(self, config: Config, db: Database) -> None:
        self.config, self.db, self.journal = config, db, Journal(db)
        self.hours = AncillaryHours(self.journal, lambda *stretch: self.between(Ancillary, *stretch))
        self.recent_ancillary: dict[str, RecentAncillary] = {}  # by station, for live results
        self._at_hand: Mapping[tuple[str, int], list[Message]] = {}

    def _messages(self, entry: Entry, stream: str) -> list[Message]:
        return messages_of(self.config, entry, stream, self.journal)

    def between(self, kind: type[Kind], stream: str, start: float, end: float) -> list[Kind]:
        """Return a stream's messages of one kind from a stretch of time."""
        messages = (
            message
            for entry in self.journal.between(stream, start, end)
            for message in self._at_hand.get((stream, entry.id)) or self._messages(entry, stream)
        )
        return [message for message in messages if isinstance(message, kind) and start <= message.time < end]

    def read_ahead(self, stream: str, start: float, end: float, parsed: ReadAhead) -> Iterator[None]:
        """Put the messages of a stretch of time into `parsed`. Where they are many, yield now and then."""
        ids, size = self.journal.ids(stream, start, end), 0
        for first in range(0, len(ids), FETCHED_AT_ONCE):
            for entry in self.journal.entries(ids[first : first + FETCHED_AT_ONCE]):
                if (size := size + len(entry.payload)) > PARSED_AT_ONCE_BYTES:
                    size = len(entry.payload)
                    yield
                parsed[stream, entry.id] = self._messages(entry, stream)

    @contextmanager
    def having_read(self, parsed: ReadAhead) -> Iterator[None]:
        """Use messages that were read ahead. They cannot be out of date, since the settings are the same."""
        self._at_hand = parsed
        try:
            yield
        finally:
            self._at_hand = {}

    def periods(self) -> dict[int, list[str]]:
        """Return, in order, each day and night with the instruments that observed in it."""
        found: dict[int, list[str]] = defaultdict(list)
        for name in self.config.instruments:
            for period in Days(self.db).periods(self.config.stream(name)):
                found[period].append(name)
        return dict(sorted(found.items()))

    def observations(self, name: str, period: int) -> list[Observation]:
        """Return an instrument's observations of one day or night."""
        longitude, body = self.config.station_of(name).longitude, self.config.instruments[name].body_in(period)
        start, end = period_span(period, longitude)
        near = self.between(Observation, self.config.stream(name), start - 1, end + 1)
        return [each for each in near if each.body == body and period_of(each.time, longitude, body) == period]

    def aureoles(self, name: str, period: int) -> list[Aureole]:
        """Return an instrument's scans of the sky near the Sun on one day."""
        stream, span = self.config.stream(name), period_span(period, self.config.station_of(name).longitude)
        with_signals = [each.aureole for each in self.between(Observation, stream, *span) if each.aureole]
        return with_signals + self.between(Aureole, stream, *span)

    def narrow_observations(self, name: str, period: int) -> list[Observation]:
        """Return a spectroradiometer's observations of one day, in narrow bands."""
        stream, found = self.config.stream(name), []
        span = period_span(period, self.config.station_of(name).longitude)
        for entry in self.journal.between(stream, *span):
            for message in self._messages(entry, stream):
                if isinstance(message, Observation) and b'"spectrum"' in entry.payload:
                    found.append(in_narrow_bands(message, json_object(decode(entry.payload))))
        return [each for each in found if each and each.body == self.config.instruments[name].body_in(period)]

    def stored_results(self, stretches: Mapping[str, tuple[float, float]]) -> Iterator[tuple[int, list[Results]]]:
        """Yield, by period, the stored results of these instruments and stretches of time."""
        days = Days(self.db)
        for period, names in self.periods().items():
            wanted = (name for name in names if name in stretches)
            near = (
                name
                for name in wanted
                if period in periods_between(*stretches[name], self.config.station_of(name).longitude)
            )
            yield (period, [results for name in near if (results := days.results(self.config.stream(name), period))])

    def ancillary(self, station: str, start: float, end: float, earlier_s: float = 0) -> dict[str, Series]:
        """Return a station's values of a stretch of time, and each quantity's last one in the time before."""
        return self.hours.series(station, start, end, earlier_s)

    def ancillary_filed(self, station: str, message: Ancillary) -> None:
        """Bring the values that are kept in memory up to date with a new message."""
        self.hours.forget(station, message.time)
        if station in self.recent_ancillary:
            self.recent_ancillary[station].add(message)

    def references(self, station: str, start: float, end: float) -> list[Reference]:
        """Return a station's reference AOD of a stretch of time."""
        return self.between(Reference, f"{station}/{REFERENCE}", start, end)

    @cached_property
    def _logbook(self) -> dict[str, list[Note]]:
        logbook = defaultdict(list)
        for note in Records(self.db).notes().values():
            logbook[note.instrument].append(note)
        return logbook

    def notes(self, name: str) -> Sequence[Note]:
        """Return an instrument's logbook."""
        return self._logbook.get(name, ())

    def reread_notes(self) -> None:
        """Forget the logbook that is kept in memory, since a note has been added or deleted."""
        vars(self).pop("_logbook", None)
