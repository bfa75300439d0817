"""Decides which day to settle, review or preview next.

An instrument's closed days are settled and reviewed in order, because each needs the memory of the one before. A day
waits until its messages have stopped coming, so that a backlog costs one settling per day. It is published once the
days that can change its verdict have been reviewed, so that a backlog is also written once.

Today does not wait for that. It is previewed every few minutes: computed and reviewed as far as it goes. While much
history is still to be done, as after an upgrade, the preview is `early`, and so is that of a day which has just closed.
A preview leaves the day's work listed, so what is finally stored never depends on it.
"""

import math
from bisect import bisect_left, bisect_right, insort
from collections import defaultdict
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

from aodstream.config.settings import Config
from aodstream.engine.engine import HINDSIGHT_PERIODS
from aodstream.model.times import is_night, period_beside, periods_between
from aodstream.services.clock import Clock
from aodstream.store.days import FIRST, LAST, Days, Todo
from aodstream.store.rereading import Rereading

# All of these are assumed.
QUIET_S, LONGEST_QUIET_S = 2, 60  # a closed day is settled once it has had no message for so long
SIMULATED_QUIET_S = 0.2  # the same, under the demo's clock
PREVIEW_INTERVAL_S = 300  # by the wall clock
PREVIEW_SHARE = 0.05  # one instrument's previews take at most this share of the daemon's time
PATIENCE_S = 30  # today's preview waits so long for earlier days
FEW_PERIODS, PATIENCE_FOR_FEW_S = 8, 240  # it waits longer if no more than so many periods are due
JUST_CLOSED = 2  # so many closed periods may be previewed too: the latest day and night


class Step(IntEnum):
    """The kinds of work on one day or night."""

    SETTLE = 0  # within one period, every instrument is settled before any is reviewed
    REVIEW = 1
    PUBLISH = 2
    PREVIEW = 3


class Task(NamedTuple):
    """One piece of work on one instrument's day or night."""

    period: int
    step: Step
    name: str
    early: bool = False  # days or messages that it rests on are still to be done


@dataclass
class _Plan:
    """One instrument's pending work. Its times are of the steady clock, except for `previewed_at`."""

    todo: dict[int, Todo] = field(default_factory=dict)
    queues: tuple[list[int], list[int]] = field(default_factory=lambda: ([], []))  # todo's days, and its nights
    unpublished: list[int] = field(default_factory=list)  # in order. These need nothing else, and are not in `todo`
    touched: dict[int, float] = field(default_factory=dict)  # when each last had a message
    last_settled: int = FIRST
    times_settled: int = 0  # how often in a row that period was settled
    import_period: int = LAST  # old observations are arriving, the earliest for this period,
    import_until: float = -math.inf  # and are taken to have stopped at this time
    unseen: set[int] = field(default_factory=set)  # periods with news since their last preview
    early: set[int] = field(default_factory=set)  # open periods whose last preview was early
    covered: set[int] = field(default_factory=set)  # closed periods that need no preview
    grown: set[int] = field(default_factory=set)  # periods that have had messages since their last step
    previewed_at: dict[bool, float] = field(default_factory=dict)  # keyed by whether the period is a night
    rests_until: float = 0  # no preview is made before this time
    behind_since: float = math.inf  # since when today's preview has waited for earlier days


class Scheduler:
    """The pending work of all instruments, and the rules for what may be done now."""

    def __init__(self, config: Config, days: Days, rereading: Rereading, clock: Clock) -> None:
        self.config, self.days, self.rereading, self.clock = config, days, rereading, clock
        self._plans: dict[str, _Plan] = defaultdict(_Plan)
        self._longitude = {name: config.station_of(name).longitude for name in config.instruments}
        self.patient = True  # more messages may come for a day that has just had some
        names = {self.config.stream(name): name for name in self.config.instruments}
        for stream, period, todo in self.days.pending():
            if stream in names:
                self.noted(names[stream], period, Todo(todo), wait=False)
                self._plans[names[stream]].touched[period] = self.clock.steady()

    def noted(self, name: str, period: int, todo: Todo, *, wait: bool) -> None:
        """Plan work that the store lists already. If `wait`, more of the same may be on its way."""
        plan = self._plans[name]
        if period in plan.unpublished[(place := bisect_left(plan.unpublished, period)) : place + 1]:
            del plan.unpublished[place]
        if todo is Todo.PUBLISH:
            plan.unpublished[place:place] = [period] * (period not in plan.todo)
            return
        if period not in plan.todo:
            insort(plan.queues[is_night(period)], period)
        plan.todo[period] = max(todo, plan.todo.get(period, todo))
        plan.unseen.add(period)
        if wait:
            plan.touched[period] = self.clock.steady()
            plan.grown.add(period)

    def mark(self, name: str, first: int, last: int, todo: Todo, *, wait: bool = False) -> int:
        """List and plan work on the stored periods of a range, and return how many there are."""
        periods = self.days.mark(self.config.stream(name), first, last, todo)
        for period, listed in periods:
            self.noted(name, period, Todo(listed), wait=wait)
        return len(periods)

    def importing(self, name: str, period: int, for_s: float) -> None:
        """Note that old observations are arriving, and hold later days' reviews for `for_s` seconds.

        The days in between may be on their way too, in any order.
        """
        plan, steady = self._plans[name], self.clock.steady()
        plan.import_period = min(period, plan.import_period) if steady < plan.import_until else period
        plan.import_until = steady + min(for_s, LONGEST_QUIET_S)

    def hurry(self, name: str) -> None:
        """Let an instrument's next preview come at once, without the usual interval."""
        self._plans[name].previewed_at.clear()

    def done(self, task: Task, left: Todo, took_s: float) -> None:
        """Record that a task is done, and what is `left` to do for its period."""
        plan, period = self._plans[task.name], task.period
        if task.step is Step.PUBLISH:
            plan.unpublished.remove(period)
            if left is not Todo.NOTHING:
                self.noted(task.name, period, left, wait=False)
            return
        plan.unseen.discard(period)
        plan.grown.discard(period)
        if task.step is Step.SETTLE:
            plan.times_settled = plan.times_settled + 1 if plan.last_settled == period else 1
            plan.last_settled = period
        if task.step is not Step.PREVIEW:
            plan.touched.pop(period, None)
        elif self.is_closed(task.name, period):
            plan.covered.add(period)
        else:
            (plan.early.add if task.early else plan.early.discard)(period)
            plan.previewed_at[is_night(period)] = self.clock.now()
            plan.rests_until = self.clock.steady() + min(took_s / PREVIEW_SHARE, PREVIEW_INTERVAL_S)
        plan.todo[period] = left
        if left <= Todo.PUBLISH:
            queue = plan.queues[is_night(period)]
            del plan.todo[period], queue[bisect_left(queue, period)]
            plan.early.discard(period)
            plan.covered.discard(period)
        if left is Todo.PUBLISH:
            self.noted(task.name, period, left, wait=False)

    def last_closed_period(self, name: str) -> int:
        """Return the latest day or night that has ended at an instrument's station."""
        now = self.clock.now()
        return periods_between(now, now, self._longitude[name])[0] - 1

    def is_closed(self, name: str, period: int) -> bool:
        """Tell whether a day or night has ended."""
        return period <= self.last_closed_period(name)

    def overdue(self, name: str) -> int:
        """Count the closed periods that still wait."""
        plan, last = self._plans[name], self.last_closed_period(name)
        return sum(bisect_right(queue, last) for queue in (*plan.queues, plan.unpublished))

    def is_being_read(self, name: str) -> bool:
        """Tell whether messages that its days rest on are still to be read again, its own or its witnesses'."""
        if self.rereading.retrying or not self.rereading.streams:
            return self.rereading.retrying
        return not self.rereading.streams.isdisjoint([self.config.stream(name), *self.config.streams_behind(name)])

    def is_behind(self, name: str) -> bool:
        """Tell whether messages or closed periods are still to be done, or today's preview did not wait for them."""
        return bool(self._plans[name].early or self.overdue(name)) or self.is_being_read(name)

    def up_to_date(self, name: str) -> bool:
        """Tell whether every closed period is done, and the open ones have been previewed on top of them."""
        plan = self._plans[name]
        return not self.is_behind(name) and all(is_night(period) in plan.previewed_at for period in plan.todo)

    def unreviewed(self, name: str) -> bool:
        """Tell whether an open period has had news since its last preview."""
        last = self.last_closed_period(name)
        return not self._plans[name].unseen.isdisjoint((last + 1, last + 2))

    def _quiet_s(self, plan: _Plan, period: int) -> float:
        """Return for how long a closed day must have had no message. This doubles each time it is settled again."""
        if not self.patient:
            return 0
        if self.clock.simulated:
            return SIMULATED_QUIET_S
        again = plan.times_settled if plan.last_settled == period else 0
        return float(min(QUIET_S * 2**again, LONGEST_QUIET_S))

    def _first_main(self, name: str) -> int:
        """Return the first waiting day (for a star photometer, the first night). Only these hand on a memory."""
        queue = self._plans[name].queues[self.config.instruments[name].is_main(1)]
        return queue[0] if queue else LAST

    def _awaits_import(self, plan: _Plan, period: int) -> bool:
        return self.patient and period > plan.import_period and self.clock.steady() < plan.import_until

    def _in_turn(self, name: str, period: int) -> Task | None:
        """Return the settling or review that a closed period is ready for."""
        plan, steady = self._plans[name], self.clock.steady()
        if period not in plan.todo or not self.is_closed(name, period) or self.is_being_read(name):
            return None
        quiet_s = self._quiet_s(plan, period)
        if steady - plan.touched.get(period, -math.inf) < quiet_s:
            return None
        if plan.todo[period] is Todo.SETTLE:
            return Task(period, Step.SETTLE, name)
        if self._first_main(name) < period or self._awaits_import(plan, period):
            return None
        # A neighbour that is about to settle is worth waiting for, but not one that is being flooded.
        for other in self.config.neighbours(name):
            theirs, day = self._plans[other], period_beside(period, self._longitude[name], self._longitude[other])
            if theirs.todo.get(day) is Todo.SETTLE and steady - theirs.touched.get(day, -math.inf) >= quiet_s / 2:
                return None
        return Task(period, Step.REVIEW, name)

    def _publishing(self, name: str) -> Task | None:
        """Return the task for the first unpublished period, unless a day that can change its verdict is still due."""
        plan, due = self._plans[name], self._first_main(name)
        if not plan.unpublished or self.is_being_read(name):
            return None
        period = plan.unpublished[0]
        waits = due <= period + HINDSIGHT_PERIODS and self.is_closed(name, due)
        return None if waits else Task(period, Step.PUBLISH, name)

    def closed_days(self) -> list[Task]:
        """Return at most one day, one night and one publishing of each instrument, so that none starves another."""
        tasks: list[Task | None] = []
        for name, plan in list(self._plans.items()):
            tasks.append(self._publishing(name))
            for queue in filter(None, plan.queues):
                # Settling needs no memory, so a day that a neighbour waits for need not queue behind our reviews.
                unsettled = (period for period in queue if plan.todo[period] is Todo.SETTLE)
                tasks.append(self._in_turn(name, queue[0]) or self._in_turn(name, next(unsettled, LAST)))
        return sorted(filter(None, tasks))

    def _is_early(self, name: str, period: int) -> bool:
        """Tell whether days or messages that this period rests on are still to be done."""
        plan = self._plans[name]
        if self.is_being_read(name):
            return True
        if not (self.config.instruments[name].is_main(period) or self.is_closed(name, period)):
            return False  # an open night takes the faults that stand, and needs no memory
        return min(self._first_main(name), plan.queues[is_night(period)][0]) < period or self._awaits_import(
            plan, period
        )

    def _has_waited_enough(self, name: str) -> bool:
        """Tell whether today may be previewed before the earlier days are done.

        Such a preview knows less than one in its turn. So if only a few days are left, the wait is longer.
        """
        much_is_left = self.overdue(name) > FEW_PERIODS or self.is_being_read(name)
        waited_s = self.clock.steady() - self._plans[name].behind_since
        return waited_s >= (PATIENCE_S if much_is_left else PATIENCE_FOR_FEW_S)

    def _preview(self, name: str, period: int) -> Task | None:
        """Return the preview of a period, if one is due."""
        plan, last_closed = self._plans[name], self.last_closed_period(name)
        if period not in plan.todo:
            return None
        early = self._is_early(name, period)
        if early and (period > last_closed + 2 or not self._has_waited_enough(name)):  # or it has not begun yet
            return None
        if period <= last_closed:
            if early and period not in plan.covered and self.days.was_reviewed(self.config.stream(name), period):
                plan.covered.add(period)
            has_news = period in plan.grown and self.clock.steady() - plan.touched[period] >= QUIET_S
            due = early and (has_news or period not in plan.covered)
        else:
            since_s = abs(self.clock.now() - plan.previewed_at.get(is_night(period), 0))
            due = period in plan.unseen and since_s >= PREVIEW_INTERVAL_S and self.clock.steady() >= plan.rests_until
            due |= period in plan.early and not early
        return Task(period, Step.PREVIEW, name, early) if due else None

    def previews(self) -> list[Task]:
        """Return the previews that are due, of open periods and of those that have just closed."""
        tasks = []
        for name, plan in list(self._plans.items()):
            oldest = self.last_closed_period(name) - JUST_CLOSED
            recent = [period for queue in plan.queues for period in queue[bisect_right(queue, oldest) :]]
            behind = any(self._is_early(name, period) for period in recent if period <= oldest + JUST_CLOSED + 2)
            plan.behind_since = min(plan.behind_since, self.clock.steady()) if behind else math.inf
            tasks += [self._preview(name, period) for period in recent]
        return sorted(filter(None, tasks))

    def still_due(self, task: Task) -> bool:
        """Tell whether a task that was planned a moment ago should still be done."""
        if task.step is Step.PUBLISH:
            return task == self._publishing(task.name)
        return task == (self._preview if task.step is Step.PREVIEW else self._in_turn)(task.name, task.period)
