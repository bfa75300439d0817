"""The journal as the engine's archive: messages are parsed again from their bytes whenever they are needed."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import TypeVar

from aodstream.config.settings import Config
from aodstream.daemon.ancillary_hours import AncillaryHours
from aodstream.engine.live import RecentAncillary
from aodstream.formats.json_values import json_object
from aodstream.formats.payloads import parse_payload
from aodstream.formats.spectrum import in_narrow_bands
from aodstream.model.messages import REFERENCE, Ancillary, Aureole, Note, Observation, Reference
from aodstream.model.results import Results
from aodstream.model.series import Series
from aodstream.model.text import decode
from aodstream.model.times import period_of, period_span, periods_between
from aodstream.store.database import Database
from aodstream.store.days import Days
from aodstream.store.journal import Journal
from aodstream.store.records import Records

Kind = TypeVar("Kind", Observation, Aureole, Ancillary, Reference)


class JournalArchive:
    def __init__(self, config: Config, db: Database) -> None:
        self.config, self.db, self.journal = config, db, Journal(db)
        self.hours = AncillaryHours(self.journal, lambda *stretch: self.between(Ancillary, *stretch))
        self.recent_ancillary: dict[str, RecentAncillary] = {}  # by station, for live results

    def between(self, kind: type[Kind], stream: str, start: float, end: float) -> list[Kind]:
        payloads = self.journal.between(stream, start, end)
        messages = (m for payload in payloads for m in parse_payload(self.config, stream, payload, math.inf).messages)
        return [message for message in messages if isinstance(message, kind) and start <= message.time < end]

    def periods(self) -> dict[int, list[str]]:
        found: dict[int, list[str]] = defaultdict(list)
        for name in self.config.instruments:
            for period in Days(self.db).periods(self.config.stream(name)):
                found[period].append(name)
        return dict(sorted(found.items()))

    def observations(self, name: str, period: int) -> list[Observation]:
        longitude, body = self.config.station_of(name).longitude, self.config.instruments[name].body_in(period)
        start, end = period_span(period, longitude)
        near = self.between(Observation, self.config.stream(name), start - 1, end + 1)
        return [each for each in near if each.body == body and period_of(each.time, longitude, body) == period]

    def aureoles(self, name: str, period: int) -> list[Aureole]:
        stream, span = self.config.stream(name), period_span(period, self.config.station_of(name).longitude)
        with_signals = [each.aureole for each in self.between(Observation, stream, *span) if each.aureole]
        return with_signals + self.between(Aureole, stream, *span)

    def narrow_observations(self, name: str, period: int) -> list[Observation]:
        stream, found = self.config.stream(name), []
        for payload in self.journal.between(stream, *period_span(period, self.config.station_of(name).longitude)):
            for message in parse_payload(self.config, stream, payload, math.inf).messages:
                if isinstance(message, Observation) and b"spectrum" in payload:
                    found.append(in_narrow_bands(message, json_object(decode(payload))))
        return [each for each in found if each and each.body == self.config.instruments[name].body_in(period)]

    def stored_results(self, stretches: Mapping[str, tuple[float, float]]) -> Iterator[tuple[int, list[Results]]]:
        """By period, for these instruments and stretches of time."""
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
        return self.hours.series(station, start, end, earlier_s)

    def ancillary_filed(self, station: str, message: Ancillary) -> None:
        self.hours.forget(station, message.time)
        if station in self.recent_ancillary:
            self.recent_ancillary[station].add(message)

    def references(self, station: str, start: float, end: float) -> list[Reference]:
        return self.between(Reference, f"{station}/{REFERENCE}", start, end)

    @cached_property
    def _logbook(self) -> dict[str, list[Note]]:
        logbook = defaultdict(list)
        for note in Records(self.db).notes().values():
            logbook[note.instrument].append(note)
        return logbook

    def notes(self, name: str) -> Sequence[Note]:
        return self._logbook.get(name, ())

    def reread_notes(self) -> None:
        vars(self).pop("_logbook", None)
