"""Holds an instrument's notifications while old data are worked through: its fault may be long over."""

from aodstream.daemon.scheduler import Scheduler
from aodstream.services.clock import Clock

QUIET_S = 5  # without an old message, after which a backlog counts as over
LONGEST_REVIEW_WAIT_S = 20  # for the open day's review, after the last old message
LONGEST_HOLD_S = 900


class CatchingUp:
    def __init__(self, scheduler: Scheduler, clock: Clock) -> None:
        self.scheduler, self.clock = scheduler, clock
        self._old_message_at: dict[str, float] = {}
        self._held_since: dict[str, float] = {}

    def old_message(self, name: str) -> None:
        self._old_message_at[name] = self.clock.steady()

    def release_finished(self) -> None:
        """A hold ends with its backlog, also if no alert is left to hold."""
        for name in list(self._held_since):
            self.holds(name)

    def holds(self, name: str) -> bool:
        steady = self.clock.steady()
        quiet_s = steady - self._old_message_at.get(name, steady)
        if quiet_s >= QUIET_S:
            self.scheduler.hurry(name)
            if not self.scheduler.unreviewed(name) or quiet_s >= LONGEST_REVIEW_WAIT_S:
                del self._old_message_at[name]
        if name in self._old_message_at or self.scheduler.overdue(name):
            return steady - self._held_since.setdefault(name, steady) < LONGEST_HOLD_S
        self._held_since.pop(name, None)
        return False
