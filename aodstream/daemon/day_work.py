"""Settles a day, reviews it with the detectors, and publishes it with its verdict."""

from collections.abc import Sequence

from aodstream.daemon.announcer import Announcer
from aodstream.daemon.fingerprints import Fingerprints
from aodstream.daemon.intake import Intake
from aodstream.daemon.scheduler import Step, Task
from aodstream.engine.archive import Inputs
from aodstream.engine.engine import HINDSIGHT_PERIODS, Review
from aodstream.engine.judging import judged, with_earlier_verdict
from aodstream.health.assess import Before, Evidence, Memory
from aodstream.health.window import WINDOW_DAYS
from aodstream.model.faults import Fault
from aodstream.model.results import Results, merge
from aodstream.model.summary import Figures
from aodstream.model.times import period_beside
from aodstream.model.verdict import Verdict
from aodstream.store.cuts import Cuts
from aodstream.store.days import LAST, Todo
from aodstream.store.evidence import StoredEvidence
from aodstream.store.typed import from_json, to_json

FRESH_PERIODS = 14  # assumed: an early preview starts from a memory only if it is at most a week old


def _is_settled(parts: Sequence[Results]) -> bool:
    """Tell whether a day is stored as one settled table, without live rows that came after it."""
    return len(parts) == 1 and parts[0].settled


class DayWork:
    """Does the scheduler's tasks, with the engine and the store.

    Its methods run inside the caller's transaction.
    """

    def __init__(self, intake: Intake, fingerprints: Fingerprints, cuts: Cuts) -> None:
        self.intake, self.fingerprints, self.cuts = intake, fingerprints, cuts
        self.engine, self.config, self.clock = intake.engine, intake.config, intake.clock
        self.archive, self.days, self.writer = intake.archive, intake.days, intake.writer
        self.scheduler, self.alerting = intake.scheduler, intake.alerting
        self.evidence = StoredEvidence(self.days.db)
        self.announcer = Announcer(self.engine, self.alerting, self.scheduler)

    def do(self, task: Task) -> Todo:
        """Do a task, and return what is left to do for its period."""
        steps = {
            Step.SETTLE: self._settle,
            Step.REVIEW: self._review,
            Step.PUBLISH: self._publish,
            Step.PREVIEW: self._preview,
        }
        left = (self._leave_as_it_is if self.cuts.is_past(task.name, task.period) else steps[task.step])(task)
        self.days.update(self.config.stream(task.name), task.period, todo=int(left))
        return left

    def hand_on(self, name: str, period: int, days: int = 1) -> None:
        """Have this many `days` after a period reviewed again, with their nights, since their past has changed."""
        following = self.days.following(self.config.stream(name), period, self.config.instruments[name].is_main, days)
        self.scheduler.mark(name, period + 1, following, Todo.REVIEW)
        self.announcer.doubt(name)

    def _leave_as_it_is(self, task: Task) -> Todo:
        """Send a day whose inputs retention has removed. Computing it again would give worse results."""
        stream = self.config.stream(task.name)
        results, summary = self.days.results(stream, task.period), self.days.summary(stream, task.period)
        if results and summary:
            self.writer.publish(task.period, self.days.parts(stream, task.period), results, summary)
        return Todo.NOTHING

    def _settle(self, task: Task) -> Todo:
        """Compute a closed day from its messages, and store it. It keeps its old verdict until its review."""
        name, period, stream = task.name, task.period, self.config.stream(task.name)
        observations, parts = self.archive.observations(name, period), self.days.parts(stream, period)
        if not observations:
            return self._remove(name, period, parts)
        results = self.engine.settle(name, observations, self.engine.inputs(self.archive, name, period))
        self.writer.keep(name, period, parts, with_earlier_verdict(results, merge(parts)) if parts else results)
        self.intake.forget_latest(name, parts)
        self.days.update(stream, period, fingerprint=self.fingerprints.of_day(name, period))
        self._tell_neighbours(name, period)
        return Todo.REVIEW

    def _tell_neighbours(self, name: str, period: int) -> None:
        """Have the same day reviewed again for each instrument that this one is a witness of."""
        for other in self.config.witnessed_by(name):
            theirs = period_beside(period, *(self.config.station_of(each).longitude for each in (name, other)))
            self.scheduler.mark(other, theirs, theirs, Todo.REVIEW)

    def _remove(self, name: str, period: int, parts: Sequence[Results]) -> Todo:
        """Remove a day whose observations have moved to other days, or can no longer be read."""
        self.writer.keep(name, period, parts, None)
        self.intake.forget_latest(name, parts)
        stream, is_main = self.config.stream(name), self.config.instruments[name].is_main
        self.days.remove(stream, period, period)
        self._tell_neighbours(name, period)
        self.hand_on(name, period, WINDOW_DAYS if self.evidence.keep(stream, period, None) else 1)
        if is_main(period):  # the verdicts that it gave now fall to the day before it
            first = max(self.days.preceding(stream, period, is_main), period - HINDSIGHT_PERIODS)
            self.scheduler.mark(name, first, period, Todo.REVIEW)
        if period == self.alerting.monitors[name].lifecycle.period:
            self.announcer.review_latest_again(name)
        return Todo.NOTHING

    def _review(self, task: Task) -> Todo:
        """Run the detectors on a settled day, and store their verdict."""
        name, period, stream = task.name, task.period, self.config.stream(task.name)
        parts = self.days.parts(stream, period)
        if not _is_settled(parts):
            return Todo.SETTLE
        inputs = self.engine.inputs(self.archive, name, period)
        review = self._assess(task, parts[0], inputs, self._before(name, period))
        self.days.update(stream, period, figures=to_json(review.figures()))
        self._keep_verdicts(name, period, review.verdict)
        return Todo.PUBLISH

    def _keep_verdicts(self, name: str, period: int, verdict: Verdict) -> None:
        """Store this review's verdict for the periods that take theirs from it, and publish those that change.

        A period takes its verdict from the last closed day within HINDSIGHT_PERIODS after it, or else from itself.
        """
        stream, is_main = self.config.stream(name), self.config.instruments[name].is_main
        later = self.days.following(stream, period, is_main)
        theirs_from = later - HINDSIGHT_PERIODS if self.scheduler.is_closed(name, later) else LAST
        first = period - HINDSIGHT_PERIODS if is_main(period) else period
        for each, stored in self.days.verdicts(stream, first, period).items():
            has_last_word = each < theirs_from or (each == period and stored is None)
            if has_last_word and (own := to_json(verdict.within(*self.engine.span(name, each)))) != stored:
                self.days.update(stream, each, verdict=own)
                self.scheduler.mark(name, each, each, Todo.PUBLISH)
            if each == period >= theirs_from and stored is None and not is_main(period):  # a night that came late
                latest = min(period + HINDSIGHT_PERIODS, self.scheduler.last_closed_period(name))
                last_word = self.days.preceding(stream, latest + 1, is_main)
                self.scheduler.mark(name, last_word, last_word, Todo.REVIEW)

    def _publish(self, task: Task) -> Todo:
        """Apply a day's stored verdict to its results, and send them."""
        period, stream = task.period, self.config.stream(task.name)
        parts = self.days.parts(stream, period)
        verdict, figures = (self.days.column(stream, period, column) for column in ("verdict", "figures"))
        if not _is_settled(parts) or None in (verdict, figures):
            return Todo.SETTLE
        self._store(period, parts, parts[0], from_json(Verdict, verdict), from_json(Figures, figures))
        return Todo.NOTHING

    def _store(
        self, period: int, parts: Sequence[Results], results: Results, verdict: Verdict, figures: Figures
    ) -> bool:
        """Store and send results with their verdict, in place of the stored `parts`. Return whether a row changed."""
        name = results.instrument
        results = judged(results, verdict, self.archive.notes(name))
        changed = self.writer.publish(period, parts, results, self.engine.summary(results, figures))
        self.intake.forget_latest(name, parts)
        self.intake.note_latest(results)
        return changed

    def _preview(self, task: Task) -> Todo:
        """Compute, review and send a day as far as it goes.

        It is computed afresh, since its live rows may date from before a reload, a note or a late gas value.
        """
        name, period, stream = task.name, task.period, self.config.stream(task.name)
        observations, parts = self.archive.observations(name, period), self.days.parts(stream, period)
        if not observations:
            return Todo.SETTLE if task.early else self._remove(name, period, parts)
        inputs, monitor = self.engine.inputs(self.archive, name, period), self.alerting.monitors[name]
        evaluate = self.engine.settle if self.scheduler.is_closed(name, period) else self.engine.so_far
        results = evaluate(name, observations, inputs)
        if not self.config.instruments[name].is_main(period):  # the day before may be open, and not remembered
            before = Before(Memory(faults=tuple(monitor.faults), lasting=monitor.verdict))
        else:
            before = Before() if task.early and not self._has_fresh_memory(name, period) else self._before(name, period)
        review = self._assess(task, results, inputs, before, monitor.faults if task.early else ())
        verdict = review.verdict.within(*self.engine.span(name, period))
        if self._store(period, parts, results, verdict, review.figures()) or len(parts) > 1:
            self._tell_neighbours(name, period)  # of a changed row, or of live rows, which are parts of their own
        return Todo.SETTLE

    def _before(self, name: str, period: int) -> Before:
        """Return the stored memory and evidence that a period's review starts from."""
        stream, days = self.config.stream(name), WINDOW_DAYS * self.config.instruments[name].is_main(period)
        remembered = self.days.memory_before(stream, period)
        evidence = self.evidence.before(Evidence, stream, period, days)
        return Before(from_json(Memory, remembered) if remembered else Memory(), evidence)

    def _has_fresh_memory(self, name: str, period: int) -> bool:
        """Tell whether the day before has left a memory. That of a long import's latest day may be a year old."""
        stream = self.config.stream(name)
        before = self.days.preceding(stream, period, self.config.instruments[name].is_main)
        return period - before <= FRESH_PERIODS and self.days.column(stream, before, "memory") is not None

    def _keep_memory(self, stream: str, period: int, memory: Memory | None) -> bool:
        """Store what a day hands on. Return whether the next day must be reviewed again for it."""
        new = to_json(memory) if memory else None
        old = self.days.exchange_memory(stream, period, new)
        if old is None or memory is None or old == new:
            return old != new
        return to_json(from_json(Memory, old).in_outline()) != to_json(memory.in_outline())

    def _assess(
        self, task: Task, results: Results, inputs: Inputs, before: Before, standing: Sequence[Fault] = ()
    ) -> Review:
        """Run the detectors, keep what later days need of that, and announce the faults."""
        name, period, stream = task.name, task.period, self.config.stream(task.name)
        others = (
            self.days.results(self.config.stream(other), day) for other, day in self.engine.neighbours(name, period)
        )
        review = self.engine.review(results, before, inputs, [each for each in others if each is not None], standing)
        hands_on = results.settled and self.config.instruments[name].is_main(period)
        memory_changed = self._keep_memory(stream, period, review.memory if hands_on else None)
        if self.evidence.keep(stream, period, to_json(review.evidence) if hands_on else None):
            self.hand_on(name, period, WINDOW_DAYS)
        elif memory_changed:
            self.hand_on(name, period)
        self.announcer.announce(task, review)
        return review
