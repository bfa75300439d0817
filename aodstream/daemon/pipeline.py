"""Drives the engine from the journal, in steps short enough to share one thread with the network.

Every step is one transaction, and everything held in memory can be rebuilt from the store. So after a kill,
a failed write or a reload, a new Pipeline simply carries on.
"""

import time
from collections import deque
from collections.abc import Callable, Sequence

import structlog

from aodstream.daemon import fingerprints
from aodstream.daemon.alerting import Alerting
from aodstream.daemon.archive import JournalArchive
from aodstream.daemon.day_work import DayWork
from aodstream.daemon.filing import Filing
from aodstream.daemon.intake import Intake
from aodstream.daemon.rereader import Rereader
from aodstream.daemon.scheduler import Scheduler, Task
from aodstream.daemon.time_share import SLICE_S, TimeShare
from aodstream.daemon.writer import ResultWriter
from aodstream.engine.engine import Engine
from aodstream.model.errors import StoreError
from aodstream.model.times import period_date, periods_between
from aodstream.services.clock import Clock
from aodstream.store.cuts import Cuts
from aodstream.store.database import Database
from aodstream.store.days import Days, Todo
from aodstream.store.journal import Journal
from aodstream.store.records import Answer, Request
from aodstream.store.renames import follow_renames
from aodstream.store.rereading import Rereading

FILED_AT_ONCE = 250
MOST_UNANSWERED = 80_000  # under load, more per instrument at once is what keeps the cost per message down
LONGEST_WAIT_S = 10  # for a live result, while more messages are waiting
LOOK_AGAIN_S = 0.25

log = structlog.get_logger()


class Pipeline:
    def __init__(self, engine: Engine, db: Database, clock: Clock, targets: Sequence[str] = ()) -> None:
        self.engine, self.config, self.db, self.clock = engine, engine.config, db, clock
        with db.transaction():
            renamed = follow_renames(self.config, db)
        self.journal, self.days = Journal(db), Days(db)
        self.archive, self.rereading = JournalArchive(self.config, db), Rereading(db)
        self.scheduler = Scheduler(self.config, self.days, self.rereading, clock)
        self.writer, self.alerting = ResultWriter(self.scheduler), Alerting(self.config, db, clock, targets)
        self.intake = Intake(engine, self.archive, self.scheduler, self.alerting, self.writer, clock)
        self.cuts = Cuts(self.config, db)
        self.filing = Filing(self.archive, self.scheduler, self.alerting, self.cuts)
        self.failure: str | None = None  # of the latest day that could not be computed
        digests = fingerprints.Fingerprints(engine)
        self._rereader = Rereader(self.rereading, self.filing, digests)
        self._day_work, self._share = DayWork(self.intake, digests, self.cuts), TimeShare()
        self._tasks: deque[Task] = deque()
        self._look_at = self._waiting_since = 0.0
        self._answering = False
        with db.transaction():
            self.alerting.retire_unconfigured(renamed)
            if fingerprints.adopt_software(db):
                self.alerting.begin_recomputing()
            fingerprints.adopt(digests, db, self.scheduler, self.rereading)
            self.cuts.adopt_careless()
            self.writer.adopt_destination()
            self.alerting.notifications.retarget(targets)

    def step(self, *, eager: bool = False) -> bool:
        """Do the most urgent piece of work. Returns False if there was none. If `eager`, it never rests."""
        share = self._share
        if eager:
            self._look_at = 0
            share.end_rest()
        started, owed = time.perf_counter(), share.days_are_owed
        if not owed and self._take_in():
            share.spent_on_messages(started)
            return True
        if not share.days_may_run:
            return False
        if self._rereader.step() or self._next_day():
            share.spent_on_days(started)
            return True
        share.no_day_is_due()
        return owed  # the messages that were passed over may be waiting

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
                intake.take(self.filing.file_new(entries))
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
        self._share.answered()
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

    def _next_day(self) -> bool:
        if not self._tasks and self.clock.steady() >= self._look_at:
            self._tasks.extend(self.scheduler.ready())
            self._look_at = 0 if self._tasks or self.clock.simulated else self.clock.steady() + LOOK_AGAIN_S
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
        started = time.perf_counter()
        try:
            with self.db.transaction():
                left = self._day_work.do(task)
        except StoreError:
            raise
        except Exception:
            self._failed(task.name, task.period)
            left = Todo.NOTHING  # for this run: the store still lists it
        self.scheduler.done(task, left, time.perf_counter() - started)

    def page(self) -> None:
        """Runs in a transaction."""
        self.intake.catching_up.release_finished()
        self.alerting.page(self.intake.catching_up.holds, self.scheduler.up_to_date)

    def heard_until(self) -> float:
        """All that was received before this time has been read."""
        waiting = self.journal.after(self.intake.position, 1)
        return min([self.clock.now(), *(entry.received for entry in waiting)])

    def overdue(self) -> int:
        """Closed days and nights that are not yet settled and reviewed."""
        return sum(map(self.scheduler.overdue, self.config.instruments))

    def serve(self, request: Request) -> Answer:
        """Compute a stretch of time again, for `reprocess` or after a note. Runs in a transaction."""
        self.archive.reread_notes()
        count = 0
        for name in self.config.instruments.keys() & request.stretches.keys():
            start, end = request.stretches[name]
            periods = periods_between(start, max(end - 1, start), self.config.station_of(name).longitude)
            first, last = periods[0], periods[-1]
            count += self.scheduler.mark(name, first, last, Todo.SETTLE)
            if request.resend:
                self.days.resend(self.config.stream(name), first, last)
                self.rereading.begin(self.config.stream(name), start, end)
            self._day_work.hand_on(name, last)
            self.scheduler.hurry(name)
        return Answer(count)
