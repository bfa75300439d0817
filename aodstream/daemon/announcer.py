"""Turns the review of a day into alerts. The latest day says what is firing, and any day can add to the history."""

from aodstream.alerts import hindsight
from aodstream.alerts.lifecycle import REDATED, REFUTED, Change, Episode
from aodstream.alerts.monitor import Monitor
from aodstream.daemon.alerting import Alerting
from aodstream.daemon.scheduler import Scheduler, Task
from aodstream.engine.engine import Engine, Review
from aodstream.model.faults import Fault
from aodstream.model.times import HOUR_S, period_of
from aodstream.store.days import FIRST, Todo
from aodstream.store.ended_faults import EndedFault, EndedFaults


class Announcer:
    """Keeps the firing alerts, and the history of ended faults, true to the reviews.

    Its methods run inside the caller's transaction.
    """

    def __init__(self, engine: Engine, alerting: Alerting, scheduler: Scheduler) -> None:
        self.engine, self.alerting, self.scheduler = engine, alerting, scheduler
        self.config, self.days, self.clock = engine.config, scheduler.days, scheduler.clock
        self.ended = EndedFaults(self.days.db)

    def review_latest_again(self, name: str) -> None:
        """Have the latest stored day say anew what is firing."""
        latest = self._latest_period(name)
        self.scheduler.mark(name, latest, latest, Todo.REVIEW)
        self.doubt(name)

    def doubt(self, name: str) -> None:
        """Note that the latest day's inputs have changed, so that its faults stand only if they show again."""
        lifecycle = self.alerting.monitors[name].lifecycle
        if lifecycle.episodes and not lifecycle.in_doubt:
            lifecycle.in_doubt = True
            self.alerting.save(name)

    def _latest_period(self, name: str) -> int:
        """Return the day that decides what is firing. If a corrected clock has removed it, take the one before."""
        lifecycle, stream = self.alerting.monitors[name].lifecycle, self.config.stream(name)
        if lifecycle.period >= 0 and not self.days.has(stream, lifecycle.period):
            earlier = self.days.preceding(stream, lifecycle.period, self.config.instruments[name].is_main)
            lifecycle.period = lifecycle.period if earlier == FIRST else earlier
        return lifecycle.period

    def announce(self, task: Task, review: Review) -> None:
        """Record the alerts that a review begins, changes or ends."""
        name, period, now = task.name, task.period, self.clock.now()
        monitor, instrument = self.alerting.monitors[name], self.config.instruments[name]
        today = period_of(now + HOUR_S, self.config.station_of(name).longitude, instrument.body)
        if period > today or not instrument.is_main(period):  # a future day was stamped by a wrong clock
            return
        self._latest_period(name)
        monitor.lifecycle.forget_days_after(today, now)
        recorded, (day_start, day_end) = self._recorded(task, review), self.engine.span(name, period)
        # A fault that one preview ended and the next shows again begins anew only when the day has closed on it.
        may_waver = not (review.results.settled or monitor.lifecycle.in_doubt)

        def is_history(fault: Fault) -> bool:
            ends = [each.fault.ended or 0 for each in recorded if each.is_same(fault)]
            if fault.ended is None:
                return any(end > day_end or may_waver for end in ends)
            return bool(ends) or fault.ended <= monitor.lifecycle.told_until.get(fault.kind, 0)

        standing = list(monitor.lifecycle.episodes)
        changes = self.engine.announce(monitor.lifecycle, period, review, is_history)
        monitor.lifecycle.in_doubt |= task.early  # an early preview keeps the standing faults unchecked
        self._hush_old_news(monitor, standing)
        self._record(task, changes)
        if period == monitor.lifecycle.period:
            monitor.faults, monitor.verdict = list(review.faults), review.verdict.since(day_start)
        if not task.early:
            self._mend_history(task, review, self._recorded(task, review) if changes else recorded)
        if period == monitor.lifecycle.period or review.faults:
            self.alerting.save(name)

    def _recorded(self, task: Task, review: Review) -> list[EndedFault]:
        """Return the history's ended faults that this review may confirm or contradict."""
        start, end = self.engine.span(task.name, task.period)
        start = min([start, *(fault.since for fault in review.faults)])
        return self.ended.around(self.config.stream(task.name), task.period, start, end)

    def _record(self, task: Task, changes: list[Change]) -> None:
        """Record changes of alerts, and add the faults that they end to the history."""
        longitude, body = self.config.station_of(task.name).longitude, self.config.instruments[task.name].body
        for fault in (fault for change in changes for fault in change.past_faults):
            shown_on = min(task.period, period_of(fault.ended or 0, longitude, body))
            self.ended.add(self.config.stream(task.name), shown_on, fault)
        self.alerting.record(task.name, [change.alert for change in changes])

    def _mend_history(self, task: Task, review: Review, recorded: list[EndedFault]) -> None:
        """Add the faults that ended on this day to the history, and take back those that the day no longer shows."""
        lifecycle, is_final = self.alerting.monitors[task.name].lifecycle, review.results.settled
        outdated = [each for each in recorded if is_final and any(map(each.is_outdated_by, review.faults))]
        shown = [each for each in recorded if any(map(each.is_same, review.faults)) and each not in outdated]
        self.ended.shown_on(task.period, shown)
        gone = [each for each in recorded if is_final and each.period == task.period and each not in shown + outdated]
        self.ended.remove(gone + outdated)
        others = [each.fault for each in recorded if each not in gone + outdated]
        self._record(task, hindsight.taken_back(lifecycle, others, [each.fault for each in gone], REFUTED))
        self._record(task, hindsight.taken_back(lifecycle, others, [each.fault for each in outdated], REDATED))
        lacking = [fault for fault in review.faults if fault.ended and not any(each.is_same(fault) for each in shown)]
        self._record(task, hindsight.discovered(lifecycle, others, lacking))

    def _hush_old_news(self, monitor: Monitor, stood_before: list[Episode]) -> None:
        """After an upgrade, notify nobody of a new verdict on data that the old version had already judged."""
        if (until := monitor.recomputing_until) is not None:
            for episode in monitor.lifecycle.episodes:
                episode.quiet |= episode not in stood_before and episode.fault.known <= until
            for episode in monitor.lifecycle.over:
                fault = episode.fault
                episode.quiet |= (fault.known if fault.ending == REFUTED else fault.ended or 0) <= until
