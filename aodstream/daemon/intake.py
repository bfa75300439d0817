"""From the journal to live results: read each new message, file it by day, and answer at once."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence

import numpy as np
import structlog

from aodstream.alerts.monitor import LatestAod
from aodstream.calibration.matching import WITHIN_S
from aodstream.daemon.alerting import Alerting
from aodstream.daemon.archive import JournalArchive
from aodstream.daemon.catching_up import CatchingUp
from aodstream.daemon.scheduler import Scheduler
from aodstream.daemon.writer import ResultWriter
from aodstream.engine.engine import Engine, ancillary_reach
from aodstream.engine.live import WINDOW_S, RecentAncillary, Window
from aodstream.engine.ozone import measured_ozone
from aodstream.formats.payloads import Parsed, parse_payload
from aodstream.model import limits
from aodstream.model.bodies import BODIES
from aodstream.model.messages import ANCILLARY, Ancillary, Message, Observation, Reference
from aodstream.model.results import Results
from aodstream.model.times import DAY_S, HOUR_S, period_of, periods_between
from aodstream.services.clock import Clock
from aodstream.store.days import Days, Todo
from aodstream.store.journal import Entry, Journal, Quarantine

WINDOWS_KEPT = 2  # per instrument, so that one stray stamp does not cost today's window
QUARANTINE_CHECK = 1000  # messages between looks at its size
USUAL_BYTES = 16_384  # a larger message counts as several

log = structlog.get_logger()


class Intake:
    """Its methods run inside the caller's transaction."""

    def __init__(
        self,
        engine: Engine,
        archive: JournalArchive,
        scheduler: Scheduler,
        alerting: Alerting,
        writer: ResultWriter,
        clock: Clock,
    ) -> None:
        self.engine, self.archive, self.scheduler = engine, archive, scheduler
        self.alerting, self.writer, self.clock = alerting, writer, clock
        self.config, db = engine.config, archive.db
        self.journal, self.quarantine, self.days = Journal(db), Quarantine(db), Days(db)
        self.position = self.journal.cursor
        self.waiting: dict[tuple[str, int], list[Observation]] = defaultdict(list)  # for their live results
        self.catching_up = CatchingUp(scheduler, clock)
        self.sizes: dict[tuple[str, int], int] = {}  # observations of the days that are not yet settled
        self.on_results: Callable[[Results], None] = lambda results: None
        self.unanswered = 0
        self._windows: dict[str, dict[int, Window]] = defaultdict(dict)
        self._ancillary: dict[str, RecentAncillary] = {}
        self.purged: dict[str, float] = db.get("purged", {})  # by stream, the time before which nothing is kept
        self._quarantined, self._logged_at = 0, -math.inf

    def _parse(self, entry: Entry) -> Parsed:
        try:
            return parse_payload(self.config, entry.topic, entry.payload, max(entry.received, self.clock.now()))
        except Exception as error:  # one message must not stop the stream, even through a defect of ours
            log.exception("a message could not be read", topic=entry.topic)
            return Parsed("", "", [], [f"aodstream failed on it: {type(error).__name__}"])

    def _set_aside(self, entry: Entry, parsed: Parsed, used: bool) -> None:
        reason = "; ".join(list(dict.fromkeys(parsed.problems))[:3])
        self.quarantine.add(entry, reason, partly_used=used, early=parsed.early)
        if self.clock.steady() - self._logged_at > 1:
            log.warning("quarantined", topic=entry.topic[:200], reason=reason)
            self._logged_at = self.clock.steady()
        self._quarantined += 1 + len(entry.payload) // USUAL_BYTES
        if self._quarantined >= QUARANTINE_CHECK:
            self._quarantined = 0
            if dropped := self.quarantine.trim():
                log.warning("the quarantine is past its limit: its oldest messages were dropped", dropped=dropped)

    def file(self, entries: list[Entry], *, live: bool) -> None:
        filed: list[tuple[str, float, int]] = []
        grown: Counter[tuple[str, int]] = Counter()
        touched: set[tuple[str, int, int, Todo]] = set()
        for entry in entries:
            parsed, used = self._parse(entry), False
            station, source = parsed.station, parsed.source
            stream = f"{station}/{source}"
            for message in parsed.messages:
                # A night that began before the cut went with it, and ends half a day later.
                by_night = isinstance(message, Observation) and BODIES[message.body].by_night
                if message.time < self.purged.get(stream, -DAY_S) + (DAY_S / 2 if by_night else 0):
                    parsed.problems.append("older than retention_days allows")
                    continue
                if isinstance(message, Observation):
                    day = (source, period_of(message.time, self.config.stations[station].longitude, message.body))
                    if day not in self.sizes:
                        self.sizes[day] = self.days.column(stream, day[1], "size") or 0
                    if self.sizes[day] >= limits.OBSERVATIONS_PER_DAY:
                        parsed.problems.append(f"past the limit of {limits.OBSERVATIONS_PER_DAY} observations a day")
                        continue
                    grown[day] += 1
                    self.sizes[day] += 1
                    if live or self.alerting.monitors[source].odd_stamps:  # a correction may have put them right
                        self.alerting.stamp_seen(source, message.time, entry.received, refused=False)
                    if live:
                        self._heard(source, message, entry.received)
                        self.waiting[day].append(message)
                        self.unanswered += 1
                for shared in self._for_the_station(station, source, message):
                    touched.add(self._reach(station, shared))
                    if isinstance(shared, Ancillary):
                        self._ancillary_filed(station, shared)
                filed.append((stream, message.time, entry.id))
                used = True
            if parsed.bad_stamp is not None and live and source in self.config.instruments:
                self.alerting.stamp_seen(source, parsed.bad_stamp, entry.received, refused=True)
            if parsed.problems:
                self._set_aside(entry, parsed, used)
        self.journal.file(filed)
        self.days.grow([(self.config.stream(name), period, count) for (name, period), count in grown.items()])
        for name, period in grown:
            self.scheduler.noted(name, period, Todo.SETTLE, wait=True)
        for station, first, last, todo in touched:
            for name in self.config.instruments_at[station]:
                self.scheduler.mark(name, first, last, todo, wait=True)

    def _for_the_station(self, station: str, source: str, message: Message) -> Sequence[Message]:
        """What in this message may bear on all the station's instruments."""
        if not isinstance(message, Observation):
            return [message]
        if self.config.instruments[source].measures_ozone:
            return measured_ozone([message], self.config.stations[station])
        return ()

    def _ancillary_filed(self, station: str, message: Ancillary) -> None:
        self.archive.ancillary_filed(station, message.time)
        if station in self._ancillary:
            self._ancillary[station].add(message)

    def _reach(self, station: str, message: Message) -> tuple[str, int, int, Todo]:
        """The periods that a message other than an observation bears on."""
        place = self.config.stations[station]
        before = after = float(WITHIN_S)
        if isinstance(message, Ancillary):
            before, after = ancillary_reach(place, message.values)
        periods = periods_between(message.time - before, message.time + after, place.longitude)
        return (station, periods[0], periods[-1], Todo.REVIEW if isinstance(message, Reference) else Todo.SETTLE)

    def _heard(self, name: str, observation: Observation, received: float) -> None:
        monitor = self.alerting.monitors[name]
        monitor.watched_since, monitor.heard = received, True
        self.alerting.unsaved[name] = None
        if received - observation.time > HOUR_S:
            self.catching_up.old_message(name)
        if "silent" in monitor.lifecycle.firing:
            self.alerting.record(name, self.engine.heard(monitor.lifecycle, received))

    def _window(self, name: str, period: int, first: Observation) -> Window:
        """After a restart, it begins with what the journal holds from just before."""
        windows = self._windows[name]
        window = windows.pop(period, None)
        if window is None:
            start = max(first.time - WINDOW_S, self.engine.span(name, period)[0])
            earlier = self.archive.between(Observation, self.config.stream(name), start, first.time)
            window = Window(sorted((each for each in earlier if each.body == first.body), key=lambda each: each.time))
        windows[period] = window
        while len(windows) > WINDOWS_KEPT:
            del windows[next(iter(windows))]
        return window

    def _recent_ancillary(self, station: str) -> RecentAncillary:
        if station not in self._ancillary:
            _, after = ancillary_reach(self.config.stations[station])
            sources = (ANCILLARY, *self.config.measuring_ozone(station))
            latest = min(max(self.journal.latest_time(f"{station}/{each}") or 0 for each in sources), self.clock.now())
            series = self.engine.ancillary(self.archive, station, latest - after, latest + DAY_S)
            self._ancillary[station] = RecentAncillary(series)
        return self._ancillary[station]

    def answer_next(self) -> None:
        """Live results for the instrument that has waited longest."""
        name, period = day = next(iter(self.waiting))
        new, photometer = self.waiting.pop(day), self.engine.photometers[name]
        self.unanswered -= len(new)
        first = min(new, key=lambda each: each.time)
        ancillary = self._recent_ancillary(photometer.instrument.station).series()
        window = self._window(name, period, first)
        notes = self.archive.notes(name)
        faults = self.engine.faults_now(name, self.alerting.monitors[name].faults, notes)
        results = window.advance(photometer, new, ancillary, notes, faults)
        self.writer.live(period, results)
        self.note_latest(results)
        self.on_results(results)

    def note_latest(self, results: Results) -> None:
        column = int(np.abs(np.array(results.wavelength_nm) - 500).argmin())
        rows = np.flatnonzero(results.valid[:, column])
        monitor = self.alerting.monitors[results.instrument]
        if monitor.latest and monitor.latest.time in results.time[~results.valid[:, column]]:
            monitor.latest = None
        self.alerting.unsaved[results.instrument] = None
        if len(rows) and (monitor.latest is None or results.time[rows[-1]] > monitor.latest.time):
            time, aod = float(results.time[rows[-1]]), float(results["aod"][rows[-1], column])
            monitor.latest = LatestAod(time, results.channels[column], aod)
