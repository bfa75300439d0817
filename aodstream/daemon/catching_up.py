"""Holds notifications back while late messages are worked through, since the fault that they show may be long over.

While a backlog of the last day and a half arrives, all that the detectors find waits until the backlog is reviewed,
but for 15 minutes at most. While older messages arrive, or days are computed again, only faults that were found that
long ago wait, and they wait until all is done.

So an import of last year does not hold up what goes wrong today. Once its pace is known, it pages nobody, however long
it takes.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from aodstream.alerts.monitor import LatestImport, Monitor
from aodstream.daemon.scheduler import FEW_PERIODS, Scheduler
from aodstream.model.times import HOUR_S

# All of these are assumed.
LATE_S, OLD_S = HOUR_S, 36 * HOUR_S  # of a message at its arrival. A day is reviewed up to 24 hours after its fault
QUIET_S = 5  # without a late message, after which they count as over
LONGEST_PREVIEW_WAIT_S = 60  # after that, for today's preview
LONGEST_HOLD_S = 900
IMPORT_PACE = 10  # an import's stamps advance so many times faster than the clock, and a slow link's do not


@dataclass
class _Run:
    """One instrument's late messages. Its times are steady ones."""

    began: float
    latest: float
    stamp: float  # of the latest
    quiet_s: float = QUIET_S  # twice its longest pause so far, if that is more


class CatchingUp:
    def __init__(self, scheduler: Scheduler, monitors: Mapping[str, Monitor]) -> None:
        self.scheduler, self.clock, self.monitors = scheduler, scheduler.clock, monitors
        self._backlogs: dict[str, _Run] = {}
        self._imports: dict[str, _Run] = {}
        self._finished_imports: dict[str, _Run] = {}  # which may turn out to have only paused
        for name, monitor in monitors.items():
            if (known := monitor.latest_import) and abs(self.clock.now() - known.received) < LONGEST_HOLD_S:
                self._imports[name] = _Run(self.clock.steady(), self.clock.steady(), known.stamp, known.quiet_s)

    def arrived(self, name: str, period: int, stamp: float, received: float) -> None:
        if received - stamp <= LATE_S:
            return
        steady = self.clock.steady()
        if received - stamp <= OLD_S:
            self._backlogs.setdefault(name, _Run(steady, steady, stamp)).latest = steady
            return
        run = self._imports.get(name) or self._finished_imports.pop(name, None)
        if run is None or steady - run.latest > LONGEST_HOLD_S:
            run = _Run(steady, steady, stamp)
        if abs(stamp - run.stamp) > IMPORT_PACE * (pause_s := steady - run.latest):
            run.quiet_s = max(run.quiet_s, 2 * pause_s)
        self._imports[name], run.latest, run.stamp = run, steady, stamp
        self.monitors[name].latest_import = LatestImport(received, stamp, run.quiet_s)
        self.scheduler.importing(name, period, run.quiet_s)

    def release_finished(self) -> None:
        for name in [name for name, run in self._backlogs.items() if self._is_over(name, run)]:
            del self._backlogs[name]
        for name in [name for name, run in self._imports.items() if self._is_over(name, run)]:
            self._finished_imports[name] = self._imports.pop(name)

    def _is_over(self, name: str, run: _Run) -> bool:
        """Tell whether the messages have stopped, and today has been looked at with them."""
        waited_s = self.clock.steady() - run.latest - run.quiet_s
        if waited_s < 0:
            return False
        self.scheduler.hurry(name)
        return waited_s >= LONGEST_PREVIEW_WAIT_S or not (self.scheduler.unreviewed(name) or self._nearly_done(name))

    def _nearly_done(self, name: str) -> bool:
        return 0 < self.scheduler.overdue(name) <= FEW_PERIODS

    def holds(self, name: str, found_at: float, *, paged: bool) -> bool:
        """Tell whether a fault's page must wait: if it has been `paged` before, its reminder or its end."""
        is_old, steady = self.clock.now() - found_at > OLD_S, self.clock.steady()
        runs = [self._backlogs.get(name), self._imports.get(name) if is_old else None]
        if is_old and not paged:
            return any(runs) or self.scheduler.is_behind(name)
        return any(run and steady - run.began < LONGEST_HOLD_S for run in runs)
