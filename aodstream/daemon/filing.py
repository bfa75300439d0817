"""Reads journalled messages, enters them in the index by stream and time, and marks the days that they bear on."""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import structlog

from aodstream.calibration.matching import WITHIN_S
from aodstream.daemon.alerting import Alerting
from aodstream.daemon.archive import JournalArchive
from aodstream.daemon.field_watch import FieldWatch
from aodstream.daemon.parsing import is_ours, parse_entry
from aodstream.daemon.scheduler import Scheduler
from aodstream.engine.engine import ancillary_reach
from aodstream.formats.messages.loggers import UNNAMED
from aodstream.formats.messages.payloads import Parsed
from aodstream.model import limits
from aodstream.model.messages import CLOCK_CORRECTION, QUANTITIES, Ancillary, Message, Observation, Reference
from aodstream.model.times import Stamp, period_of, period_span, periods_between
from aodstream.retrieval.ozone import measured_ozone
from aodstream.store.cuts import Cuts
from aodstream.store.days import Days, Todo
from aodstream.store.journal import Entry, Journal
from aodstream.store.quarantine import Loss, Quarantine

# These three are assumed.
QUARANTINE_CHECK = 1000  # the size of the quarantine is checked after so many messages
USUAL_BYTES = 16_384  # for that check, a larger message counts as several
DAYS_COUNTED = 10_000  # the most days whose counts of observations are kept in memory
TOO_OLD = "older than retention_days allows"

log = structlog.get_logger()


class Arrival(NamedTuple):
    """An observation that is new to the store."""

    name: str
    period: int
    observation: Observation
    received: float


@dataclass
class _Batch:
    """What some messages add to the store. It is written in one go."""

    rows: list[tuple[str, float, int]] = field(default_factory=list)  # of the index
    grown: set[tuple[str, int]] = field(default_factory=set)  # days with a new observation, by instrument and period
    confirmed: set[tuple[str, int]] = field(default_factory=set)  # days with an observation that was filed before
    touched: set[tuple[str, int, int, Todo]] = field(default_factory=set)  # by instrument, first and last period
    arrivals: list[Arrival] = field(default_factory=list)
    moved: bool = False  # a message has left its place in the index


def _unread(topic: str, problems: Sequence[str]) -> Parsed:
    """Return a message of this topic or stream, of which nothing was read."""
    *_, station, source = ["", "", *topic.split("/")]
    return Parsed(station, source, [], list(problems))


class Filing:
    """Keeps the journal's index and the quarantine true to the present settings.

    Its methods run inside the caller's transaction.
    """

    def __init__(self, archive: JournalArchive, scheduler: Scheduler, alerting: Alerting, cuts: Cuts) -> None:
        self.archive, self.scheduler, self.alerting, self.cuts = archive, scheduler, alerting, cuts
        self.config, self.db, self.clock = archive.config, archive.db, scheduler.clock
        self.journal, self.quarantine, self.days = Journal(self.db), Quarantine(self.db), Days(self.db)
        self.field_watch = FieldWatch(alerting, self.db)
        self._sizes: dict[tuple[str, int], int] = {}
        self._quarantined, self._logged_at = 0, -math.inf

    def file_new(self, entries: Iterable[Entry]) -> list[Arrival]:
        """File messages that have just come, and return their observations."""
        batch = _Batch()
        for entry in entries:
            troubles, is_used = [], False
            for parsed in self._parse(entry):
                earlier = len(batch.arrivals)
                is_used |= bool(self._enter(entry, parsed, batch))
                for arrival in batch.arrivals[earlier:]:
                    self.alerting.stamp_seen(parsed.source, self._stamp(arrival), entry.received, refused=False)
                if parsed.bad_stamp:
                    self.alerting.stamp_seen(parsed.source, parsed.bad_stamp, entry.received, refused=True)
                if parsed.readings:
                    self.field_watch.note(parsed, entry)
                if parsed.problems:
                    troubles.append((parsed, Loss(parsed.stream)))
            if troubles:
                self._set_aside(entry, troubles, is_used)
        self._store(batch)
        return batch.arrivals

    def file_again(self, entries: Sequence[Entry]) -> None:
        """File messages as the present settings read them. Only what has moved, come or gone marks a day."""
        batch = _Batch()
        for entry in entries:
            filed: dict[str, set[float]] = {}
            for stream, time in self.journal.rows_of(entry.id):
                filed.setdefault(stream, set()).add(time)
            loss = self.quarantine.loss_of(entry.id)
            holders = list(dict.fromkeys([*filed, *([loss.stream] if loss else ())]))
            configured = list(filter(self.config.has_stream, holders))
            if (
                holders
                and not configured
                and (is_ours(self.config, entry) or not self.config.routes.of_topic(entry.topic))
            ):
                continue
            self.quarantine.release([entry.id])
            found = {parsed.stream: parsed for parsed in self._parse(entry, configured)}
            # A stream that no longer reads the message has lost it, unless another has taken it over.
            why = [] if any(each.messages and each.stream not in filed for each in found.values()) else [UNNAMED]
            found |= {each: _unread(each, why) for each in configured if each not in found}
            rows = len(batch.rows)
            losses = [
                self._enter_again(entry, each, filed.get(each.stream, set()), loss, batch) for each in found.values()
            ]
            for each, own in zip(found.values(), losses, strict=True):
                if filed and not own.rows:  # retention took these rows, and kept the message for its others
                    each.problems[:] = [problem for problem in each.problems if problem != TOO_OLD]
            if troubles := [(each, own) for each, own in zip(found.values(), losses, strict=True) if each.problems]:
                self._set_aside(entry, troubles, len(batch.rows) > rows or bool(self.journal.rows_of(entry.id)))
        self._store(batch)

    def _enter_again(self, entry: Entry, parsed: Parsed, before: set[float], loss: Loss | None, batch: _Batch) -> Loss:
        """File one stream's part of a message that it held at the times `before`. Return what it has lost of it."""
        loss = loss if loss and loss.stream == parsed.stream else None
        once = [*before, *filter(None, (loss.first, loss.last) if loss else ())]
        first, earlier = min(once, default=None), len(batch.arrivals)
        # If any of its rows has moved, another may have taken that row's time.
        kept = before if before == {message.time for message in parsed.messages} else set()
        for time in before - kept:
            self._unfile(parsed, time, entry.id, batch)
        times = self._enter(entry, parsed, batch, first, kept)
        batch.moved |= bool(before - times)
        for arrival in batch.arrivals[earlier:]:
            self.alerting.stamp_corrected(parsed.source, self._stamp(arrival), entry.received)
            if not self.alerting.monitors[parsed.source].heard:  # all its messages came before it could read them
                self.alerting.heard(parsed.source, entry.received)
        rows = max((loss.rows if loss else 0) + len(before) - len(times), 0)
        if rows and not parsed.problems:
            parsed.problems.extend(each.complaint for each in parsed.readings if each.absent)
        return Loss(parsed.stream, rows, loss.since if loss else self.clock.now(), first, max(once, default=None))

    def _stamp(self, arrival: Arrival) -> Stamp:
        """Return an observation's time both as its logger wrote it and as it was corrected."""
        time, readings = arrival.observation.time, arrival.observation.readings or {}
        return Stamp(
            time - self.config.instruments[arrival.name].time_offset_s - readings.get(CLOCK_CORRECTION, 0), time
        )

    def _parse(self, entry: Entry, holders: Sequence[str] = ()) -> list[Parsed]:
        """Return what each stream gets of an entry. `holders` are the streams under which it is filed already."""
        try:
            return parse_entry(self.config, entry, max(entry.received, self.clock.now()), holders)
        except Exception as error:  # one message must not stop the stream, even through a defect of ours
            log.exception("a message could not be read", topic=entry.topic)
            problem = f"aodstream failed on it: {type(error).__name__}"
            return [_unread(each, [problem]) for each in holders or [entry.topic]]

    def _enter(
        self, entry: Entry, parsed: Parsed, batch: _Batch, once_at: float | None = None, kept: Collection[float] = ()
    ) -> set[float]:
        """Add a message to the batch, and return the times under which it is now filed.

        It is filed under the times of `kept` already. `once_at` is the earliest time that earlier settings gave it. A
        message that has such a time is exempt from the limit on a day's size. If that time lies before retention's cut,
        the message was kept only for other days' sake, and it gets no day of its own.
        """
        times, source = set(), parsed.source
        for message in parsed.messages:
            is_new = message.time not in kept
            if isinstance(message, Observation):
                longitude = self.config.stations[parsed.station].longitude
                period = period_of(message.time, longitude, message.body)
                if self.cuts.is_past(source, period):
                    if once_at is None or not self.cuts.is_past(source, period_of(once_at, longitude, message.body)):
                        parsed.problems.append(TOO_OLD)
                        continue
                elif not is_new:
                    batch.confirmed.add((source, period))
                elif self._counted_in(source, period) > limits.OBSERVATIONS_PER_DAY and once_at is None:
                    parsed.problems.append(f"past the limit of {limits.OBSERVATIONS_PER_DAY} observations a day")
                    continue
                else:
                    batch.grown.add((source, period))
                    batch.arrivals.append(Arrival(source, period, message, entry.received))
            if is_new:
                batch.rows.append((parsed.stream, message.time, entry.id))
                self._share_with_station(parsed, message, batch)
            times.add(message.time)
        return times

    def _counted_in(self, name: str, period: int) -> int:
        """Count one more observation for that day, and return how many it has."""
        if (name, period) not in self._sizes:
            span = period_span(period, self.config.station_of(name).longitude)
            self._sizes[name, period] = self.journal.count(self.config.stream(name), *span)
        self._sizes[name, period] += 1
        return self._sizes[name, period]

    def _share_with_station(self, parsed: Parsed, message: Message, batch: _Batch) -> None:
        """Mark the days of all the station's instruments, if this message holds a gas or reference value."""
        station, place = parsed.station, self.config.stations[parsed.station]
        if not isinstance(message, Observation):
            shared: Sequence[Message] = [message]
        else:
            instrument = self.config.instruments[parsed.source]
            serves = instrument.measures_ozone and instrument.in_service.covers(message.time)
            shared = measured_ozone([message], place) if serves else ()
        for each in shared:
            before = after = float(WITHIN_S)
            if isinstance(each, Ancillary):
                before, after = ancillary_reach(place, each.values)
                self.archive.ancillary_filed(station, each)
            todo = Todo.REVIEW if isinstance(each, Reference) else Todo.SETTLE
            self._touch(
                self.config.instruments_at[station], station, each.time - before, each.time + after, todo, batch
            )

    def _touch(self, names: Iterable[str], station: str, start: float, end: float, todo: Todo, batch: _Batch) -> None:
        """Mark these instruments' days that overlap a stretch of time."""
        periods = periods_between(start, end, self.config.stations[station].longitude)
        batch.touched.update((name, periods[0], periods[-1], todo) for name in names)

    def _unfile(self, parsed: Parsed, time: float, id_: int, batch: _Batch) -> None:
        """Remove a time that a message no longer has. Every day that its former values could reach becomes due."""
        station, source = parsed.station, parsed.source
        self.journal.unfile(parsed.stream, time, id_)
        if source in self.config.instruments and not self.config.instruments[source].measures_ozone:
            self._touch([source], station, time, time, Todo.SETTLE, batch)
        else:
            before, after = ancillary_reach(self.config.stations[station], QUANTITIES)
            self._touch(self.config.instruments_at[station], station, time - before, time + after, Todo.SETTLE, batch)
            self.archive.hours.forget(station, time)

    def _store(self, batch: _Batch) -> None:
        """Write a batch to the store, and plan the work that follows from it."""
        self.journal.file(batch.rows)
        stream = self.config.stream
        restored = {(name, period) for name, period in batch.confirmed if not self.days.has(stream(name), period)}
        self.days.add([(stream(name), period) for name, period in batch.grown | restored])
        for name, period in batch.grown | restored:
            self.scheduler.noted(name, period, Todo.SETTLE, wait=True)
        for name, first, last, todo in batch.touched:
            self.scheduler.mark(name, first, last, todo, wait=True)
        if batch.moved:
            self.db.put("messages_moved_at", self.clock.now())
        if batch.moved or len(self._sizes) > DAYS_COUNTED:
            self._sizes.clear()

    def _set_aside(self, entry: Entry, troubles: Sequence[tuple[Parsed, Loss]], used: bool) -> None:
        """Put a message into the quarantine, under the stream that has lost most of it."""
        reason = "; ".join(list(dict.fromkeys(problem for each, _ in troubles for problem in each.problems))[:3])
        loss = max((loss for _, loss in troubles), key=lambda loss: loss.rows)
        self.quarantine.add(entry, reason, loss, partly_used=used, early=any(each.early for each, _ in troubles))
        if self.clock.steady() - self._logged_at > 1:
            log.warning("quarantined", topic=entry.topic[:200], reason=reason)
            self._logged_at = self.clock.steady()
        self._quarantined += 0 if loss.rows else 1 + len(entry.payload) // USUAL_BYTES
        if self._quarantined >= QUARANTINE_CHECK:
            self._quarantined = 0
            if dropped := self.quarantine.trim([each.stream for each in self.config.routes.all if each.topics]):
                log.warning("the quarantine is past its limit: its oldest messages were dropped", dropped=dropped)
