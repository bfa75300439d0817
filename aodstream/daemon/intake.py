"""Live results for the observations that have just come."""

from collections import defaultdict
from collections.abc import Callable, Iterable

import numpy as np

from aodstream.alerts.monitor import LatestAod
from aodstream.daemon.alerting import Alerting
from aodstream.daemon.archive import JournalArchive
from aodstream.daemon.catching_up import CatchingUp
from aodstream.daemon.filing import Arrival
from aodstream.daemon.scheduler import Scheduler
from aodstream.daemon.writer import ResultWriter
from aodstream.engine.engine import Engine, ancillary_reach
from aodstream.engine.live import WINDOW_S, RecentAncillary, Window
from aodstream.model.messages import ANCILLARY, Observation
from aodstream.model.results import Results
from aodstream.model.times import DAY_S, HOUR_S
from aodstream.services.clock import Clock
from aodstream.store.days import Days

WINDOWS_KEPT = 2  # per instrument, so that one stray stamp does not cost today's window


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
        self.config, self.journal, self.days = engine.config, archive.journal, Days(archive.db)
        self.position = self.journal.cursor
        self.waiting: dict[tuple[str, int], list[Observation]] = defaultdict(list)  # for their live results
        self.catching_up = CatchingUp(scheduler, clock)
        self.on_results: Callable[[Results], None] = lambda results: None
        self.unanswered = 0
        self._windows: dict[str, dict[int, Window]] = defaultdict(dict)

    def take(self, arrivals: Iterable[Arrival]) -> None:
        """Let these observations wait for their live results."""
        for name, period, observation, received in arrivals:
            self._heard(name, observation, received)
            self.waiting[name, period].append(observation)
            self.unanswered += 1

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
        recent = self.archive.recent_ancillary
        if station not in recent:
            _, after = ancillary_reach(self.config.stations[station])
            sources = (ANCILLARY, *self.config.measuring_ozone(station))
            latest = min(max(self.journal.latest_time(f"{station}/{each}") or 0 for each in sources), self.clock.now())
            series = self.engine.ancillary(self.archive, station, latest - after, latest + DAY_S)
            recent[station] = RecentAncillary(series)
        return recent[station]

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
