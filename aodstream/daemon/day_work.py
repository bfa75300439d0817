"""Settles a day, reviews it with the detectors, and stores what comes of that."""

from collections.abc import Sequence

from aodstream.daemon.announcer import Announcer
from aodstream.daemon.fingerprints import Fingerprints
from aodstream.daemon.intake import Intake
from aodstream.daemon.scheduler import Step, Task
from aodstream.engine.archive import Inputs
from aodstream.engine.evaluate import with_earlier_diagnosis
from aodstream.health.assess import Memory
from aodstream.model.faults import Fault
from aodstream.model.results import Results, merge
from aodstream.model.times import period_beside
from aodstream.store.cuts import Cuts
from aodstream.store.days import Todo
from aodstream.store.typed import from_json, to_json

FRESH_PERIODS = 14  # assumed: an early preview starts from a memory only if it is at most a week old


class DayWork:
    """Its methods run inside the caller's transaction."""

    def __init__(self, intake: Intake, fingerprints: Fingerprints, cuts: Cuts) -> None:
        self.intake, self.fingerprints, self.cuts = intake, fingerprints, cuts
        self.engine, self.config, self.clock = intake.engine, intake.config, intake.clock
        self.archive, self.days, self.writer = intake.archive, intake.days, intake.writer
        self.scheduler, self.alerting = intake.scheduler, intake.alerting
        self.announcer = Announcer(self.engine, self.alerting, self.scheduler)

    def do(self, task: Task) -> Todo:
        """Returns what is left to do for that period."""
        steps = {Step.SETTLE: self._settle, Step.REVIEW: self._review, Step.PREVIEW: self._preview}
        left = (self._leave_as_it_is if self.cuts.is_past(task.name, task.period) else steps[task.step])(task)
        self.days.update(self.config.stream(task.name), task.period, todo=int(left))
        return left

    def hand_on(self, name: str, period: int) -> None:
        """The memory that a day hands on has changed, so the next day and the nights before it are due."""
        following = self.days.following(self.config.stream(name), period, self.config.instruments[name].is_main)
        self.scheduler.mark(name, period + 1, following, Todo.REVIEW)
        self.announcer.doubt(name)

    def _leave_as_it_is(self, task: Task) -> Todo:
        """Only send a day whose inputs are gone: computing it again would put worse results in place of good ones."""
        stream = self.config.stream(task.name)
        results, summary = self.days.results(stream, task.period), self.days.summary(stream, task.period)
        if results and summary:
            self.writer.publish(task.period, self.days.parts(stream, task.period), results, summary)
        return Todo.NOTHING

    def _settle(self, task: Task) -> Todo:
        name, period, stream = task.name, task.period, self.config.stream(task.name)
        observations, parts = self.archive.observations(name, period), self.days.parts(stream, period)
        if not observations:
            return self._remove(name, period, parts)
        results = self.engine.settle(name, observations, self.engine.inputs(self.archive, name, period))
        self.writer.keep(name, period, parts, with_earlier_diagnosis(results, merge(parts)) if parts else results)
        self.intake.forget_latest(name, parts)
        self.days.update(stream, period, fingerprint=self.fingerprints.of_day(name, period))
        self._tell_neighbours(name, period)
        return Todo.REVIEW

    def _tell_neighbours(self, name: str, period: int) -> None:
        for other in self.config.witnessed_by(name):
            theirs = period_beside(period, *(self.config.station_of(each).longitude for each in (name, other)))
            self.scheduler.mark(other, theirs, theirs, Todo.REVIEW)

    def _remove(self, name: str, period: int, parts: Sequence[Results]) -> Todo:
        """The day's observations have moved to other days, or can no longer be read."""
        self.writer.keep(name, period, parts, None)
        self.intake.forget_latest(name, parts)
        self.days.remove(self.config.stream(name), period, period)
        self._tell_neighbours(name, period)
        self.hand_on(name, period)
        if period == self.alerting.monitors[name].lifecycle.period:
            self.announcer.review_latest_again(name)
        return Todo.NOTHING

    def _review(self, task: Task) -> Todo:
        name, period, stream = task.name, task.period, self.config.stream(task.name)
        parts = self.days.parts(stream, period)
        if len(parts) != 1 or not parts[0].settled:
            return Todo.SETTLE
        inputs = self.engine.inputs(self.archive, name, period)
        self._judge(task, parts, parts[0], inputs, self._memory_before(name, period))
        return Todo.NOTHING

    def _preview(self, task: Task) -> Todo:
        """Compute the day afresh, since its live rows may be from before a reload, a note or a late gas value."""
        name, period, stream = task.name, task.period, self.config.stream(task.name)
        observations, parts = self.archive.observations(name, period), self.days.parts(stream, period)
        if not observations:
            return Todo.SETTLE if task.early else self._remove(name, period, parts)
        inputs, standing = self.engine.inputs(self.archive, name, period), self.alerting.monitors[name].faults
        evaluate = self.engine.settle if self.scheduler.is_closed(name, period) else self.engine.so_far
        results = evaluate(name, observations, inputs)
        if not self.config.instruments[name].is_main(period):  # the day before may be open, and not remembered
            self._judge(task, parts, results, inputs, Memory(faults=tuple(standing)))
        elif task.early:
            memory = self._memory_before(name, period) if self._has_fresh_memory(name, period) else Memory()
            self._judge(task, parts, results, inputs, memory, standing)
        else:
            self._judge(task, parts, results, inputs, self._memory_before(name, period))
        return Todo.SETTLE

    def _memory_before(self, name: str, period: int) -> Memory:
        remembered = self.days.memory_before(self.config.stream(name), period)
        return from_json(Memory, remembered) if remembered else Memory()

    def _has_fresh_memory(self, name: str, period: int) -> bool:
        """Tell whether the day before has left a memory. That of a long import's latest day may be a year old."""
        stream = self.config.stream(name)
        before = self.days.preceding(stream, period, self.config.instruments[name].is_main)
        return period - before <= FRESH_PERIODS and self.days.column(stream, before, "memory") is not None

    def _judge(
        self,
        task: Task,
        parts: Sequence[Results],
        results: Results,
        inputs: Inputs,
        memory: Memory,
        standing: Sequence[Fault] = (),
    ) -> None:
        """Run the detectors, and store and announce their verdict in place of the stored `parts`."""
        name, period, stream = task.name, task.period, self.config.stream(task.name)
        others = (
            self.days.results(self.config.stream(other), day) for other, day in self.engine.neighbours(name, period)
        )
        review = self.engine.review(results, memory, inputs, [each for each in others if each is not None], standing)
        changed = self.writer.publish(period, parts, review.results, review.summarise())
        if task.step is Step.PREVIEW and (changed or len(parts) > 1):  # live rows are parts of their own
            self._tell_neighbours(name, period)
        hands_on = results.settled and self.config.instruments[name].is_main(period)
        if self.days.keep_memory(stream, period, to_json(review.memory) if hands_on else None):
            self.hand_on(name, period)
        self.intake.forget_latest(name, parts)
        self.intake.note_latest(review.results)
        self.announcer.announce(task, review)
