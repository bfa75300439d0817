"""The days that could not be computed, through a defect of ours. They make up the `processing` alert."""

import structlog

from aodstream.daemon.scheduler import Scheduler, Step, Task
from aodstream.model.times import HOUR_S, period_date
from aodstream.store.days import Todo
from aodstream.store.failed import FailedDay, failed_days, keep_failed_days

FIRST_RETRY_S, LAST_RETRY_S = 60, HOUR_S  # assumed. The wait doubles from the one to the other

log = structlog.get_logger()


class Failures:
    """The work that has failed. Each failure stands until the same work succeeds, even over a restart.

    Its methods run inside the caller's transaction.
    """

    def __init__(self, scheduler: Scheduler) -> None:
        self.scheduler, self.config, self.days = scheduler, scheduler.config, scheduler.days
        stored = (each for each in failed_days(self.days.db) if each.name in self.config.instruments)
        self._waits_s = {each: 0.0 for each in stored if self._todo(each)}  # the latest failure comes last
        self._retry_at: dict[FailedDay, float] = {}
        keep_failed_days(self.days.db, self._waits_s)

    def _todo(self, day: FailedDay) -> Todo:
        return Todo(self.days.column(self.config.stream(day.name), day.period, "todo") or 0)

    @property
    def latest(self) -> str | None:
        """Name the instrument and day of the latest failure, if any stands."""
        return next((f"{each.name}, {period_date(each.period)}" for each in reversed(self._waits_s)), None)

    def add(self, day: FailedDay) -> None:
        """Record a failure and plan its retry. Call it while the exception is being handled, so that it is logged."""
        log.exception("a day could not be computed", instrument=day.name, day=str(period_date(day.period)))
        wait_s = self._waits_s[day] = min(max(2 * self._waits_s.pop(day, 0), FIRST_RETRY_S), LAST_RETRY_S)
        if not day.live:
            self._retry_at[day] = self.scheduler.clock.steady() + wait_s
        keep_failed_days(self.days.db, self._waits_s)

    def _drop(self, days: list[FailedDay]) -> None:
        for day in days:
            del self._waits_s[day]
            self._retry_at.pop(day, None)
        if days:
            keep_failed_days(self.days.db, self._waits_s)

    def answered(self, name: str) -> None:
        """End an instrument's failures of live results, since some have now been made."""
        self._drop([day for day in self._waits_s if day.live and day.name == name])

    def passed(self, task: Task, left: Todo) -> None:
        """End the failures that a successful task disproves. Settling alone does not, since the review may fail."""
        own = (day for day in self._waits_s if (day.name, day.period) == (task.name, task.period))
        self._drop([day for day in own if left is Todo.NOTHING or (task.step is Step.PREVIEW and not day.live)])

    def forget(self, name: str, first: int, last: int) -> None:
        """Drop the failures of days that are to be computed again."""
        self._drop([day for day in self._waits_s if day.name == name and first <= day.period <= last])

    def plan_retries(self) -> None:
        """Hand the failed days whose wait is over back to the scheduler."""
        for day in [day for day, time in self._retry_at.items() if time <= self.scheduler.clock.steady()]:
            del self._retry_at[day]
            self.scheduler.noted(day.name, day.period, self._todo(day) or Todo.SETTLE, wait=False)
