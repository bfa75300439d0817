"""Settles a day, reviews it with the detectors, and stores what comes of that."""

from aodstream.daemon.fingerprints import Fingerprints
from aodstream.daemon.intake import Intake
from aodstream.daemon.scheduler import Task
from aodstream.engine.engine import Review
from aodstream.engine.evaluate import with_earlier_diagnosis
from aodstream.health.assess import Memory
from aodstream.model.results import merge
from aodstream.model.times import HOUR_S, period_beside, period_of
from aodstream.store.cuts import Cuts
from aodstream.store.days import Todo
from aodstream.store.typed import from_json, to_json


class DayWork:
    """Its methods run inside the caller's transaction."""

    def __init__(self, intake: Intake, fingerprints: Fingerprints, cuts: Cuts) -> None:
        self.fingerprints, self.cuts = fingerprints, cuts
        self.intake, self.engine, self.config, self.clock = intake, intake.engine, intake.config, intake.clock
        self.archive, self.days, self.writer = intake.archive, intake.days, intake.writer
        self.scheduler, self.alerting = intake.scheduler, intake.alerting

    def do(self, task: Task) -> Todo:
        """Returns what is left to do for that period."""
        if self.cuts.is_past(task.name, task.period):
            left = self._leave_as_it_is(task)
        else:
            left = self._review(task) if task.is_review else self._settle(task)
        if task.closed:
            self.days.update(self.config.stream(task.name), task.period, todo=int(left))
        return left

    def _leave_as_it_is(self, task: Task) -> Todo:
        """Only send a day whose inputs are gone: computing it again would put worse results in place of good ones."""
        stream = self.config.stream(task.name)
        results, summary = self.days.results(stream, task.period), self.days.summary(stream, task.period)
        if results and summary:
            self.writer.publish(task.period, self.days.parts(stream, task.period), results, summary)
        return Todo.NOTHING

    def _settle(self, task: Task) -> Todo:
        name, period, stream = task.name, task.period, self.config.stream(task.name)
        observations = self.archive.observations(name, period)
        after = None
        if observations:
            after = self.engine.settle(name, observations, self.engine.inputs(self.archive, name, period))
        parts = self.days.parts(stream, period)
        self.writer.keep(name, period, parts, with_earlier_diagnosis(after, merge(parts)) if after and parts else after)
        for other in self.config.witnessed_by(name):
            theirs = period_beside(period, *(self.config.station_of(each).longitude for each in (name, other)))
            self.scheduler.mark(other, theirs, theirs, Todo.REVIEW)
        if after is None:
            self.days.remove(stream, period, period)
            self.hand_on(name, period)
            return Todo.NOTHING
        self.days.update(stream, period, fingerprint=self.fingerprints.of_day(name, period))
        return Todo.REVIEW

    def hand_on(self, name: str, period: int) -> None:
        """The memory that a day hands on has changed, so the next day and the nights before it are due."""
        following = self.days.following(self.config.stream(name), period, self.config.instruments[name].is_main)
        self.scheduler.mark(name, period + 1, following, Todo.REVIEW)

    def _review(self, task: Task) -> Todo:
        name, period, stream = task.name, task.period, self.config.stream(task.name)
        parts = self.days.parts(stream, period)
        results = stored = self.days.results(stream, period)
        instrument = self.config.instruments[name]
        if task.closed and not (stored and stored.settled and stored.channels == instrument.aerosol_channels):
            return Todo.SETTLE
        inputs = self.engine.inputs(self.archive, name, period)
        if not task.closed:  # its live rows may be from before a reload, a note or a late gas value
            observations = self.archive.observations(name, period)
            results = self.engine.so_far(name, observations, inputs) if observations else None
        if results is None:
            self.writer.keep(name, period, parts, None)
            return Todo.SETTLE
        remembered = self.days.memory_before(stream, period)
        memory = from_json(Memory, remembered) if remembered else Memory()
        if not task.closed and not instrument.is_main(period):  # the day before may be open, and not remembered
            memory = Memory(faults=tuple(self.alerting.monitors[name].faults))
        others = (
            self.days.results(self.config.stream(other), day) for other, day in self.engine.neighbours(name, period)
        )
        review = self.engine.review(results, memory, inputs, [other for other in others if other is not None])
        self.writer.publish(period, parts, review.results, review.summarise())
        if task.closed and instrument.is_main(period) and self.days.keep_memory(stream, period, to_json(review.memory)):
            self.hand_on(name, period)
        self.intake.note_latest(review.results)
        self._announce(name, period, review)
        return Todo.NOTHING

    def _announce(self, name: str, period: int, review: Review) -> None:
        monitor, instrument, now = self.alerting.monitors[name], self.config.instruments[name], self.clock.now()
        lifecycle = monitor.lifecycle
        today = period_of(now + HOUR_S, self.config.station_of(name).longitude, instrument.body)
        if period > today:  # stamped by a clock that has since been set right
            return
        if period < lifecycle.period and not self.days.has(self.config.stream(name), lifecycle.period):
            lifecycle.forget_days_after(period, now)  # a corrected clock or longitude has taken the latest day away
        lifecycle.forget_days_after(today, now)
        self.alerting.record(name, self.engine.announce(lifecycle, period, review, monitor.stamp_faults))
        if period == lifecycle.period:
            monitor.faults = list(review.memory.faults)
            self.alerting.save(name)
