"""Drives the engine from the journal, in steps short enough to share one thread with the network.

Every step is one transaction, and everything held in memory can be rebuilt from the store. So after a kill,
a failed write or a reload, a new Pipeline simply carries on.
"""

import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import structlog

from aodstream.daemon import fingerprints
from aodstream.daemon.alerting import Alerting
from aodstream.daemon.archive import JournalArchive
from aodstream.daemon.intake import Intake
from aodstream.daemon.scheduler import Scheduler, Task
from aodstream.daemon.writer import ResultWriter
from aodstream.engine.engine import Engine, Review
from aodstream.engine.evaluate import with_faults
from aodstream.health.memory import Memory
from aodstream.model.errors import StoreError
from aodstream.model.times import HOUR_S, period_date, period_of, periods_between
from aodstream.services.clock import Clock
from aodstream.store.codec import pack
from aodstream.store.database import Database
from aodstream.store.days import LAST, Days, Todo
from aodstream.store.journal import Journal

SLICE_S = 0.01
FILED_AT_ONCE = 250
MOST_UNANSWERED = 80_000  # under load, more per instrument at once is what keeps the cost per message down
LONGEST_WAIT_S = 10  # for a live result, while more messages are waiting
DAYS_SHARE = 0.05  # of the time, kept for settling and alerts however many messages wait
LOOK_AGAIN_S = 0.25
BACKLOG_QUIET_S = 5
LONGEST_HOLD_S = 900

log = structlog.get_logger()


class Pipeline:
    def __init__(self, engine: Engine, db: Database, clock: Clock, targets: Sequence[str] = ()) -> None:
        self.engine, self.config, self.db, self.clock = engine, engine.config, db, clock
        self.journal, self.days = Journal(db), Days(db)
        self.archive, self.writer = JournalArchive(self.config, db), ResultWriter(self.config, db)
        self.scheduler = Scheduler(self.config, self.days, clock)
        self.alerting = Alerting(self.config, db, clock, targets)
        self.intake = Intake(engine, self.archive, self.scheduler, self.alerting, self.writer, clock)
        self.failure: str | None = None  # of the latest day that could not be computed
        self._witnessed: dict[str, list[str]] = {name: [] for name in self.config.instruments}
        for name in self.config.instruments:
            for other in self.config.neighbours(name):
                self._witnessed[other].append(name)
        self._tasks: deque[Task] = deque()
        self._look_at = self._days_owed_s = self._rests_until = self._answered_at = self._waiting_since = 0.0
        self._answering, self._refiling = False, True
        self._held_since: dict[str, float] = {}
        with db.transaction():
            fingerprints.adopt(engine, db, self.scheduler)
            self.alerting.notifications.retarget(targets)

    def step(self, *, eager: bool = False) -> bool:
        """Do the most urgent piece of work. Returns False if there was none. If `eager`, it never rests."""
        if eager:
            self._look_at = self._rests_until = 0
        started = time.perf_counter()
        if self._days_owed_s < SLICE_S and self._take_in():
            self._days_owed_s += (time.perf_counter() - started) * DAYS_SHARE
            return True
        owed = self._days_owed_s >= SLICE_S
        if not owed and started < self._rests_until:
            return False
        worked = self._refile() or self._next_day()
        if worked and started - self._answered_at < 0.5:  # leave half the time to the live results' way out
            self._rests_until = 2 * time.perf_counter() - started
        self._days_owed_s = max(self._days_owed_s - (time.perf_counter() - started), -0.1) if worked and owed else 0
        return worked or owed

    def drain(self, progress: Callable[[int], object] = int) -> None:
        """With no more messages coming: work until every closed day is done, telling how many are left."""
        self.scheduler.patient = False
        while True:
            if not self.step(eager=True) and not self._tasks and not self.scheduler.ready():
                return
            if not self._tasks and not self.intake.waiting:
                progress(self.overdue())

    def _take_in(self) -> bool:
        intake = self.intake
        entries = [] if self._answering else self.journal.after(intake.position, FILED_AT_ONCE)
        if not entries and not intake.waiting:
            return False
        if not intake.waiting:
            self._waiting_since = self.clock.steady()
        deadline = time.perf_counter() + SLICE_S
        with self.db.transaction():
            if entries:
                intake.file(entries, live=True)
                intake.position = entries[-1].id
            waited_s = self.clock.steady() - self._waiting_since
            self._answering |= (
                len(entries) < FILED_AT_ONCE or intake.unanswered >= MOST_UNANSWERED or waited_s > LONGEST_WAIT_S
            )
            while self._answering and intake.waiting and time.perf_counter() < deadline:
                self._answer()
            if not intake.waiting:
                self._answering = False
                self.journal.advance(intake.position)
        return True

    def _answer(self) -> None:
        name, period = next(iter(self.intake.waiting))
        self._answered_at = time.perf_counter()
        try:
            self.intake.answer_next()
        except (StoreError, *self.db.ERRORS):
            raise
        except Exception:
            self._failed(name, period)

    def _failed(self, name: str, period: int) -> None:
        """A defect of ours costs one instrument's day, and not the stream."""
        self.failure = f"{name}, {period_date(period)}"
        log.exception("a day could not be computed", instrument=name, day=str(period_date(period)))

    def refile(self) -> None:
        """There may be messages in the store that are to be read again."""
        self._refiling = True

    def _refile(self) -> bool:
        if self._refiling:
            with self.db.transaction():
                entries = self.journal.take_refiled(FILED_AT_ONCE)
                self.intake.file(entries, live=False)
            self._refiling = bool(entries)
        return self._refiling

    def _next_day(self) -> bool:
        if not self._tasks and self.clock.steady() >= self._look_at:
            self._tasks.extend(self.scheduler.ready())
            self._look_at = 0 if self._tasks else self.clock.steady() + LOOK_AGAIN_S * (not self.clock.simulated)
        while self._tasks:
            planned = self._tasks.popleft()
            # Live results that are still to come would land on top of the settled ones.
            if (
                planned == self.scheduler.task(planned.name, planned.period)
                and (planned.name, planned.period) not in self.intake.waiting
            ):
                self._do(planned)
                return True
            if not self._tasks:
                self._look_at = self.clock.steady() + SLICE_S
        return False

    def _do(self, task: Task) -> None:
        started, stream = time.perf_counter(), self.config.stream(task.name)
        try:
            with self.db.transaction():
                left = self._review(task) if task.is_review else self._settle(task)
                if task.closed:
                    self.days.update(stream, task.period, todo=int(left))
        except StoreError:
            raise
        except Exception:
            self._failed(task.name, task.period)
            left = Todo.NOTHING  # for this run: the store still lists it
        self.scheduler.done(task, left, time.perf_counter() - started)

    def _settle(self, task: Task) -> Todo:
        name, period, stream = task.name, task.period, self.config.stream(task.name)
        observations, before = self.archive.observations(name, period), self.days.results(stream, period)
        after = (
            self.engine.settle(name, observations, self.engine.inputs(self.archive, name, period))
            if observations
            else None
        )
        self.writer.withdraw(before)
        for other in self._witnessed[name]:
            self.scheduler.mark(other, period, period, Todo.REVIEW)
        self.intake.sizes.pop((name, period), None)
        if after is None:
            self.days.remove(stream, period, period)
            self._carry_on(name, period)
            return Todo.NOTHING
        self.days.replace_results(stream, period, pack(after))
        self.days.update(
            stream, period, size=len(observations), fingerprint=fingerprints.of_day(self.engine, name, period)
        )
        return Todo.REVIEW

    def _carry_on(self, name: str, period: int) -> None:
        """The memory that a day hands on has changed, so the next day and the nights before it are due."""
        self.scheduler.mark(name, period + 1, self.days.next_day(self.config.stream(name), period) or LAST, Todo.REVIEW)

    def _review(self, task: Task) -> Todo:
        name, period, stream = task.name, task.period, self.config.stream(task.name)
        results = stored = self.days.results(stream, period)
        channels = self.config.instruments[name].aerosol_channels
        if task.closed and not (stored and stored.settled and stored.channels == channels):
            return Todo.SETTLE
        inputs = self.engine.inputs(self.archive, name, period)
        if not task.closed:  # its live rows may be from before a reload, a note or a late gas value
            observations = self.archive.observations(name, period)
            results = self.engine.so_far(name, observations, inputs) if observations else None
            self.writer.withdraw(stored)
        if results is None:
            return Todo.SETTLE
        remembered = self.days.memory_before(stream, period)
        memory = Memory.from_json(remembered) if remembered else Memory()
        others = (self.days.results(self.config.stream(other), period) for other in self.config.neighbours(name))
        review = self.engine.review(results, memory, inputs, [other for other in others if other is not None])
        if task.closed:
            self.writer.settled(period, review.results)
            if results.body == "sun" and self.days.keep_memory(stream, period, memory.as_json()):
                self._carry_on(name, period)
        else:
            if results.body == "moon" and name in self.intake.faults:  # the day before may be open, and not remembered
                review = review._replace(results=with_faults(results, self.intake.faults[name]))
            self.writer.revise(period, stored, review.results)
        self.intake.note_latest(review.results)
        self.writer.summary(period, sum(self.engine.span(name, period)) / 2, results, review.summary)
        self._announce(name, period, review)
        return Todo.NOTHING

    def _announce(self, name: str, period: int, review: Review) -> None:
        lifecycle, now = self.alerting.monitors[name].lifecycle, self.clock.now()
        today = period_of(now + HOUR_S, self.config.station_of(name).longitude)
        if period > today:  # stamped by a clock that has since been set right
            return
        lifecycle.forget_days_after(today, now)
        self.alerting.record(name, self.engine.announce(lifecycle, period, review))
        if period == lifecycle.period:
            self.intake.faults[name] = review.faults
            self.alerting.save(name)

    def page(self) -> None:
        """Runs in a transaction."""
        for name in list(self._held_since):  # a hold ends with its backlog, also if no alert is left to hold
            self._catching_up(name)
        self.alerting.page(self._catching_up)

    def heard_until(self) -> float:
        """All that was received before this time has been read."""
        waiting = self.journal.after(self.intake.position, 1)
        return min([self.clock.now(), *(entry.received for entry in waiting)])

    def _catching_up(self, name: str) -> bool:
        """The instrument's alerts may be out of date, because old data are still being worked through."""
        steady = self.clock.steady()
        backlog_at = self.intake.backlog_at.get(name)
        if backlog_at is not None and steady - backlog_at >= BACKLOG_QUIET_S:
            self.scheduler.hurry(name)
            if not self.scheduler.unreviewed(name) or steady - backlog_at >= 4 * BACKLOG_QUIET_S:
                del self.intake.backlog_at[name]
        if name in self.intake.backlog_at or self.scheduler.overdue(name):
            return steady - self._held_since.setdefault(name, steady) < LONGEST_HOLD_S
        self._held_since.pop(name, None)
        return False

    def overdue(self) -> int:
        """Closed days and nights that are not yet settled and reviewed."""
        return sum(map(self.scheduler.overdue, self.config.instruments))

    def serve(self, request: dict[str, Any]) -> dict[str, Any]:
        """Compute a stretch of time again, for `reprocess` or after a note. Runs in a transaction."""
        self.archive.reread_notes()
        count = 0
        for name in self.config.instruments.keys() & request["stretches"].keys():
            start, end = request["stretches"][name]
            periods = periods_between(start, max(end - 1, start), self.config.station_of(name).longitude)
            first, last = periods[0], periods[-1]
            count += self.scheduler.mark(name, first, last, Todo.SETTLE)
            if request.get("resend"):
                self.days.resend(self.config.stream(name), first, last)
            self._carry_on(name, last)
            self.scheduler.hurry(name)
        return {"periods": count}
