"""Works through the tasks that the scheduler plans, one step at a time."""

import time
from collections import deque
from collections.abc import Callable, Iterator

from aodstream.daemon.archive import ReadAhead
from aodstream.daemon.day_work import DayWork
from aodstream.daemon.failures import Failures
from aodstream.daemon.scheduler import Step, Task
from aodstream.daemon.time_share import SLICE_S
from aodstream.model.errors import StoreError
from aodstream.model.messages import REFERENCE
from aodstream.store.days import Todo
from aodstream.store.failed import FailedDay

LOOK_AGAIN_S = 0.25  # assumed: the pause after a look that found nothing due


class Round:
    """One kind of task, of which it does all that `plan` returns before it asks for more."""

    def __init__(self, plan: Callable[[], list[Task]], work: DayWork, failures: Failures) -> None:
        self.plan, self.work, self.failures = plan, work, failures
        self.scheduler, self.clock, self.db = work.scheduler, work.clock, work.days.db
        self._tasks: deque[Task] = deque()
        self._under_way: Iterator[None] | None = None
        self._look_at = 0.0

    def end_rest(self) -> None:
        """Look for tasks at the next step, without the usual pause."""
        self._look_at = 0

    def step(self) -> bool:
        """Do a task, or a short part of a long one. Return False if none is due."""
        if self._under_way is None:
            task = self._next_due()
            if task is None and self.clock.steady() >= self._look_at:
                self._tasks.extend(self.plan())
                pause_s = SLICE_S if self._tasks else LOOK_AGAIN_S
                task = self._next_due()
                self._look_at = 0 if task or self.clock.simulated else self.clock.steady() + pause_s
            if task is None:
                return False
            self._under_way = self._steps(task)
        for _ in self._under_way:
            return True
        self._under_way = None
        return True

    def _is_due(self, task: Task) -> bool:
        """Tell whether a task may run. It waits for its day's pending live results, which would overwrite it."""
        return self.scheduler.still_due(task) and (task.name, task.period) not in self.work.intake.waiting

    def _next_due(self) -> Task | None:
        while self._tasks:
            if self._is_due(task := self._tasks.popleft()):
                return task
        return None

    def _read_ahead(self, task: Task, parsed: ReadAhead) -> Iterator[None]:
        """Parse a task's messages, yielding now and then. This is most of a day's work, and can be interrupted."""
        engine, archive, config = self.work.engine, self.work.archive, self.work.config
        start, end = engine.span(task.name, task.period)
        need = engine.ancillary_need(task.name, start, end)
        yield from archive.hours.read_ahead(*need)
        yield from archive.read_ahead(f"{need.station}/{REFERENCE}", start, end, parsed)
        for other in config.measuring_ozone(need.station):
            yield from archive.read_ahead(config.stream(other), need.start - need.earlier_s, need.end, parsed)
        if task.step is not Step.REVIEW:
            yield from archive.read_ahead(config.stream(task.name), start, end, parsed)

    def _steps(self, task: Task) -> Iterator[None]:
        """Do one task, yielding between its short steps."""
        parsed: ReadAhead = {}
        started = time.perf_counter()
        try:
            if task.step is not Step.PUBLISH:
                yield from self._read_ahead(task, parsed)
            if not self._is_due(task):
                return
            with self.db.transaction(), self.work.archive.having_read(parsed):
                left = self.work.do(task)
                self.failures.passed(task, left)
        except StoreError:
            raise
        except Exception:  # a defect of ours costs one instrument's day, and not the stream
            with self.db.transaction():
                self.failures.add(FailedDay(task.name, task.period))
            # The later days go on without it, while the store still lists it.
            left = Todo.SETTLE if task.step is Step.PREVIEW else Todo.NOTHING
        self.scheduler.done(task, left, time.perf_counter() - started)
