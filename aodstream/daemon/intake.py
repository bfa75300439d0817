"""Makes live results for the observations that have just come."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from aodstream.alerts.monitor import LatestAod
from aodstream.daemon.alerting import Alerting
from aodstream.daemon.archive import JournalArchive
from aodstream.daemon.catching_up import CatchingUp
from aodstream.daemon.filing import Arrival
from aodstream.daemon.scheduler import Scheduler
from aodstream.daemon.writer import ResultWriter
from aodstream.engine.engine import AncillaryNeed, Engine
from aodstream.engine.live import WINDOW_S, RecentAncillary, Window
from aodstream.model.messages import ANCILLARY, Observation
from aodstream.model.results import Results
from aodstream.model.times import DAY_S
from aodstream.services.clock import Clock
from aodstream.store.days import Days

WINDOWS_KEPT = 2  # assumed: for each instrument, so that one stray stamp does not cost today's window


class Intake:
    """The observations that wait for their live results, and each instrument's window of recent ones.

    Its methods run inside the caller's transaction.
    """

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
        self.config, self.journal, self.days = engine.config, archive.journal, Days(archive.db)
        self.position = self.journal.cursor
        self.waiting: dict[tuple[str, int], list[Observation]] = defaultdict(list)  # for their live results
        self.catching_up = CatchingUp(scheduler, alerting.monitors)
        self.on_results: Callable[[Results], None] = lambda results: None
        self.unanswered = 0
        self._windows: dict[str, dict[int, Window]] = defaultdict(dict)
        self._reading: Iterator[None] | None = None  # the ancillary values that the next answer needs

    def take(self, arrivals: Iterable[Arrival]) -> None:
        """Let these observations wait for their live results."""
        for name, period, observation, received in arrivals:
            self.alerting.heard(name, received)
            self.alerting.observed(name, observation.time)
            self.catching_up.arrived(name, period, observation.time, received)
            self.waiting[name, period].append(observation)
            self.unanswered += 1

    def _window(self, name: str, period: int, first: Observation) -> Window:
        """Return an instrument's live window. After a restart, it is filled from the journal."""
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

    def _ancillary_need(self, name: str) -> AncillaryNeed:
        """Say which stretch of the journal holds the newest ancillary values of an instrument's station."""
        station = self.config.instruments[name].station
        sources = (ANCILLARY, *self.config.measuring_ozone(station))
        latest = min(max(self.journal.latest_time(f"{station}/{each}") or 0 for each in sources), self.clock.now())
        return self.engine.ancillary_need(name, latest, latest + DAY_S)

    def answer_next(self) -> bool:
        """Make the live results of the instrument that has waited longest, and return True.

        If its station's ancillary values must first be read, and are many, read some of them and return False.
        """
        name, period = day = next(iter(self.waiting))
        photometer, recent = self.engine.photometers[name], self.archive.recent_ancillary
        station = photometer.instrument.station
        if station not in recent:
            self._reading = self._reading or self.archive.hours.read_ahead(*self._ancillary_need(name))
            for _ in self._reading:
                return False
        new, self._reading = self.waiting.pop(day), None
        self.unanswered -= len(new)
        if station not in recent:
            recent[station] = RecentAncillary(self.engine.ancillary(self.archive, self._ancillary_need(name)))
        first = min(new, key=lambda each: each.time)
        window = self._window(name, period, first)
        notes = self.archive.notes(name)
        verdict = self.engine.verdict_now(name, self.alerting.monitors[name].verdict, notes)
        results = window.advance(photometer, new, recent[station].series(), notes, verdict)
        self.writer.live(period, results)
        self.note_latest(results)
        self.on_results(results)
        return True

    def forget_latest(self, name: str, parts: Iterable[Results]) -> None:
        """Forget an instrument's newest valid AOD, if it is among these results, which are being replaced."""
        monitor = self.alerting.monitors[name]
        if monitor.latest and any(monitor.latest.time in part.time for part in parts):
            monitor.latest = None
            self.alerting.unsaved[name] = None

    def note_latest(self, results: Results) -> None:
        """Keep the newest valid AOD near 500 nm of these results, which `status` shows."""
        column = int(np.abs(np.array(results.wavelength_nm) - 500).argmin())
        rows = np.flatnonzero(results.valid[:, column])
        monitor = self.alerting.monitors[results.instrument]
        if monitor.latest and monitor.latest.time in results.time[~results.valid[:, column]]:
            monitor.latest = None
        self.alerting.unsaved[results.instrument] = None
        if len(rows) and (monitor.latest is None or results.time[rows[-1]] > monitor.latest.time):
            time, aod = float(results.time[rows[-1]]), float(results["aod"][rows[-1], column])
            monitor.latest = LatestAod(time, results.channels[column], aod)
