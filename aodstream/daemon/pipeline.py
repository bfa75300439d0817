"""Drives the engine from the journal, in steps short enough to share one thread with the network.

Every step is one transaction, and everything held in memory can be rebuilt from the store. So after a kill,
a failed write or a reload, a new Pipeline simply carries on.
"""

import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence

from aodstream.config.settings import Config
from aodstream.daemon import fingerprints
from aodstream.daemon.alerting import Alerting
from aodstream.daemon.archive import JournalArchive
from aodstream.daemon.day_work import DayWork
from aodstream.daemon.failures import Failures
from aodstream.daemon.filing import Filing
from aodstream.daemon.intake import Intake
from aodstream.daemon.refusals import Refusals
from aodstream.daemon.rereader import Rereader
from aodstream.daemon.rounds import Round
from aodstream.daemon.scheduler import Scheduler
from aodstream.daemon.time_share import SLICE_S, TimeShare
from aodstream.daemon.writer import ResultWriter
from aodstream.engine.engine import Engine
from aodstream.health.window import WINDOW_DAYS
from aodstream.model.errors import StoreError
from aodstream.model.times import periods_between
from aodstream.services.clock import Clock
from aodstream.store.cuts import Cuts
from aodstream.store.database import Database
from aodstream.store.days import Days, Todo
from aodstream.store.failed import FailedDay
from aodstream.store.journal import Journal
from aodstream.store.records import Answer, Request
from aodstream.store.renames import follow_renames
from aodstream.store.rereading import Rereading

# All of these are assumed.
FILED_AT_ONCE = 250  # messages in one step
# During a backlog, live results wait until so many observations have been filed, or for so long.
MOST_UNANSWERED, LONGEST_WAIT_S = 80_000, 10


def periods_within(config: Config, name: str, start: float, end: float) -> range:
    """Return an instrument's days and nights that overlap a stretch of time, which does not include its end."""
    return periods_between(start, max(end - 1, start), config.station_of(name).longitude)


class Pipeline:
    """All the daemon's work between the journal and the outboxes, for one configuration."""

    def __init__(self, engine: Engine, db: Database, clock: Clock, targets: Sequence[str] = ()) -> None:
        """Take up the work that the store lists. `targets` are the keys of the notification targets."""
        self.engine, self.config, self.db, self.clock = engine, engine.config, db, clock
        with db.transaction():
            renamed = follow_renames(self.config, db)
        self.journal, self.days, self.cuts = Journal(db), Days(db), Cuts(self.config, db)
        self.archive, self.rereading = JournalArchive(self.config, db), Rereading(db)
        self.scheduler = Scheduler(self.config, self.days, self.rereading, clock)
        self.writer, self.alerting = ResultWriter(self.scheduler), Alerting(self.config, db, clock, targets)
        self.intake = Intake(engine, self.archive, self.scheduler, self.alerting, self.writer, clock)
        self.filing = Filing(self.archive, self.scheduler, self.alerting, self.cuts)
        digests = fingerprints.Fingerprints(engine)
        self._day_work, self._share = DayWork(self.intake, digests, self.cuts), TimeShare()
        self._waiting_since, self._answering = 0.0, False
        self._refusals = Refusals(self.alerting, self.rereading)
        with db.transaction():
            self._adopt(digests, renamed)
            self.alerting.notifications.retarget(targets)
            self.failures = Failures(self.scheduler)
        plans = self.scheduler.previews, self.scheduler.closed_days
        self._rounds = [Round(plan, self._day_work, self.failures) for plan in plans]
        # These take turns, so that neither a long history nor many instruments can hold up the others.
        self._turns = deque(
            [Rereader(self.rereading, self.filing, digests).step, *(each.step for each in self._rounds)]
        )

    def _adopt(self, digests: fingerprints.Fingerprints, renamed: Mapping[str, str]) -> None:
        """Plan the work that is due if the software or the settings differ from those that the store last saw."""
        self.alerting.retire_unconfigured(renamed)
        if fingerprints.adopt_software(self.db):
            for name in self.config.instruments:
                stream = self.config.stream(name)
                if (period := self.days.latest_done(stream)) is not None:
                    judged_until = min(self.engine.span(name, period)[1], self.journal.latest_time(stream) or 0)
                    self.alerting.begin_recomputing(name, judged_until)
        if fingerprints.adopt(digests, self.db, self.scheduler, self.rereading):
            self.alerting.judge_silences_again()
            for name in self.config.instruments:
                # A setting that bears on no result may still end a fault.
                if self.alerting.monitors[name].lifecycle.episodes:
                    self._day_work.announcer.review_latest_again(name)
        self.cuts.adopt_careless()
        self.writer.adopt_destination()

    @property
    def failure(self) -> str | None:
        """Name the latest of the days that could not be computed."""
        return self.failures.latest

    def step(self, *, eager: bool = False) -> bool:
        """Do the most urgent piece of work, and return whether there was any.

        If `eager`, it makes none of the pauses that leave time for live results.
        """
        share = self._share
        if eager:
            share.end_rest()
            for each in self._rounds:
                each.end_rest()
        started, owed = time.perf_counter(), share.days_are_owed
        if not owed and self._take_in():
            share.spent_on_messages(started)
            return True
        if not share.days_may_run:
            return False
        self.failures.plan_retries()
        for _ in range(len(self._turns)):
            self._turns.rotate(-1)
            if self._turns[-1]():
                share.spent_on_days(started)
                return True
        share.no_day_is_due()
        return owed  # the messages that were passed over may be waiting

    def drain(self, progress: Callable[[int], object] = int) -> None:
        """Work until every closed day is done, expecting no more messages. `progress` is told how many are left."""
        self.scheduler.patient = False
        while self.step(eager=True):
            progress(self.overdue())

    def _take_in(self) -> bool:
        """File some new messages, or make some live results. Return whether either was due.

        During a backlog, messages are filed first and answered afterwards, so that each instrument's are computed
        together.
        """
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
            while self._answering and intake.waiting:
                self._answer()
                if time.perf_counter() >= deadline:
                    break
            if not intake.waiting:
                self._answering = False
                self.journal.advance(intake.position)
        return True

    def _answer(self) -> None:
        """Make the live results of the instrument that has waited longest."""
        name, period = next(iter(self.intake.waiting))
        self._share.answered()
        try:
            if self.intake.answer_next():
                self.failures.answered(name)
        except (StoreError, *self.db.ERRORS):
            raise
        except Exception:  # a defect of ours costs one instrument's results, and not the stream
            self.failures.add(FailedDay(name, period, live=True))

    def page(self) -> None:
        """Bring the alerts up to date, and queue the notifications that are due. Call it in a transaction."""
        self.intake.catching_up.release_finished()
        self._refusals.tell()
        self.filing.field_watch.tell()
        self.alerting.page(self.intake.catching_up)

    def heard_until(self) -> float:
        """Return the time before which every message that was received has been read."""
        waiting = self.journal.after(self.intake.position, 1)
        return min([self.clock.now(), *(entry.received for entry in waiting)])

    def overdue(self) -> int:
        """Count the closed days and nights that are not yet settled and reviewed."""
        return sum(map(self.scheduler.overdue, self.config.instruments))

    def serve(self, request: Request) -> Answer:
        """Plan to compute a stretch of time again, for `reprocess` or after a note. Call it in a transaction."""
        self.archive.reread_notes()
        count = 0
        for name in self.config.instruments.keys() & request.stretches.keys():
            start, end = request.stretches[name]
            periods = periods_within(self.config, name, start, end)
            first, last = periods[0], periods[-1]
            count += self.scheduler.mark(name, first, last, Todo.SETTLE)
            self.failures.forget(name, first, last)
            if request.resend:
                self.days.resend(self.config.stream(name), first, last)
                self.rereading.begin(self.config.stream(name), start, end)
            self._day_work.hand_on(name, last, WINDOW_DAYS)
            self.scheduler.hurry(name)
        return Answer(count)
