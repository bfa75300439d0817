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
# OLD_S exceeds a day, because a day may be reviewed up to 24 hours after its fault.
LATE_S, OLD_S = HOUR_S, 36 * HOUR_S  # the ages at arrival from which a message is late, and old
QUIET_S = 5  # a run is over after so long without a late message
LONGEST_PREVIEW_WAIT_S = 60  # notifications then wait at most so long for today's preview
LONGEST_HOLD_S = 900
IMPORT_PACE = 10  # an import's stamps advance so many times faster than the clock, and a slow link's do not


@dataclass
class _Run:
    """One instrument's run of late messages. `began` and `latest` are times of the steady clock."""

    began: float
    latest: float
    stamp: float  # of its latest message
    quiet_s: float = QUIET_S  # twice its longest pause so far, if that is more


class CatchingUp:
    """The backlogs and imports that are under way, by instrument."""

    def __init__(self, scheduler: Scheduler, monitors: Mapping[str, Monitor]) -> None:
        self.scheduler, self.clock, self.monitors = scheduler, scheduler.clock, monitors
        self._backlogs: dict[str, _Run] = {}
        self._imports: dict[str, _Run] = {}
        self._finished_imports: dict[str, _Run] = {}  # which may turn out to have only paused
        for name, monitor in monitors.items():
            if (last := monitor.latest_import) and abs(self.clock.now() - last.received) < LONGEST_HOLD_S:
                self._imports[name] = _Run(self.clock.steady(), self.clock.steady(), last.stamp, last.quiet_s)

    def arrived(self, name: str, period: int, stamp: float, received: float) -> None:
        """Take account of an observation. A late one begins or prolongs a backlog, and an old one an import."""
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
        """End the backlogs and imports whose messages have stopped and been reviewed."""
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
        """Tell whether the notification of a fault must wait. If it was `paged` before, that is its reminder or end."""
        is_old, steady = self.clock.now() - found_at > OLD_S, self.clock.steady()
        runs = [self._backlogs.get(name), self._imports.get(name) if is_old else None]
        if is_old and not paged:
            return any(runs) or self.scheduler.is_behind(name)
        return any(run and steady - run.began < LONGEST_HOLD_S for run in runs)
