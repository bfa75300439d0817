"""Which day to settle or review next.

An instrument's days go in order, because each needs the memory of the one before. A day that has closed
waits until its messages have stopped coming, so that a backlog costs one settling per day.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import filterfalse
from typing import NamedTuple

from aodstream.config.settings import Config
from aodstream.model.times import is_night, period_beside, period_span
from aodstream.services.clock import Clock
from aodstream.store.days import FIRST, LAST, Days, Todo
from aodstream.store.rereading import Rereading

QUIET_S = 2
LONGEST_QUIET_S = 60
SIMULATED_QUIET_S = 0.2
REVIEW_INTERVAL_S = 300  # of an open day, by the wall clock
REVIEW_SHARE = 0.05  # of the daemon's time, at most, for one instrument's open day


class Task(NamedTuple):
    period: int
    is_review: bool  # of one period, the settlings sort first
    name: str
    closed: bool


@dataclass
class _Plan:
    todo: dict[int, Todo] = field(default_factory=dict)
    touched: dict[int, float] = field(default_factory=dict)  # steady time
    unseen: set[int] = field(default_factory=set)  # open periods with news since their last review
    last_settled: int = FIRST
    times_settled: int = 0  # that period, in a row
    reviewed_at: dict[bool, float] = field(default_factory=dict)  # of nights, and of days
    rests_until: float = 0


class Scheduler:
    def __init__(self, config: Config, days: Days, rereading: Rereading, clock: Clock) -> None:
        self.config, self.days, self.rereading, self.clock = config, days, rereading, clock
        self._plans: dict[str, _Plan] = defaultdict(_Plan)
        self._longitude = {name: config.station_of(name).longitude for name in config.instruments}
        self.patient = True  # more messages may come for a day that has just had some
        names = {self.config.stream(name): name for name in self.config.instruments}
        for stream, period, todo in self.days.pending():
            if stream in names:
                self.noted(names[stream], period, Todo(todo), wait=True)

    def noted(self, name: str, period: int, todo: Todo, *, wait: bool) -> None:
        """The store has this already. If `wait`, more of the same may be on its way."""
        plan = self._plans[name]
        plan.todo[period] = max(todo, plan.todo.get(period, todo))
        plan.unseen.add(period)
        if wait:
            plan.touched[period] = self.clock.steady()

    def mark(self, name: str, first: int, last: int, todo: Todo, *, wait: bool = False) -> int:
        """Returns how many periods there are in that range."""
        periods = self.days.mark(self.config.stream(name), first, last, todo)
        for period in periods:
            self.noted(name, period, todo, wait=wait)
        return len(periods)

    def hurry(self, name: str) -> None:
        self._plans[name].reviewed_at.clear()

    def done(self, task: Task, left: Todo, took_s: float) -> None:
        plan = self._plans[task.name]
        if not task.closed:
            plan.unseen.discard(task.period)
            plan.reviewed_at[is_night(task.period)] = self.clock.now()
            plan.rests_until = self.clock.steady() + took_s / REVIEW_SHARE
            return
        plan.touched.pop(task.period, None)
        plan.todo[task.period] = left
        if not task.is_review:
            plan.times_settled = plan.times_settled + 1 if plan.last_settled == task.period else 1
            plan.last_settled = task.period
        if left is Todo.NOTHING:
            del plan.todo[task.period]
            plan.unseen.discard(task.period)

    def is_closed(self, name: str, period: int) -> bool:
        return period_span(period, self._longitude[name])[1] <= self.clock.now()

    def _quiet_s(self, plan: _Plan, period: int) -> float:
        """How long a closed day must have had no message. It doubles for one whose messages keep trickling in."""
        if not self.patient:
            return 0
        if self.clock.simulated:
            return SIMULATED_QUIET_S
        again = plan.times_settled if plan.last_settled == period else 0
        return float(min(QUIET_S * 2**again, LONGEST_QUIET_S))

    def _is_being_read(self, name: str) -> bool:
        """Tell whether messages that its days rest on are still to be read again, its own or its witnesses'."""
        if self.rereading.retrying or not self.rereading.streams:
            return self.rereading.retrying
        return not self.rereading.streams.isdisjoint([self.config.stream(name), *self.config.streams_behind(name)])

    def task(self, name: str, period: int) -> Task | None:
        """What may be done for this period now, the earlier days aside."""
        plan, steady = self._plans[name], self.clock.steady()
        if period not in plan.todo:
            return None
        if not self.is_closed(name, period):
            due = abs(self.clock.now() - plan.reviewed_at.get(is_night(period), 0)) >= REVIEW_INTERVAL_S
            due = due and period in plan.unseen and steady >= plan.rests_until
            return Task(period, is_review=True, name=name, closed=False) if due else None
        quiet_s = self._quiet_s(plan, period)
        if steady - plan.touched.get(period, -math.inf) < quiet_s or self._is_being_read(name):
            return None
        if plan.todo[period] is Todo.SETTLE:
            return Task(period, is_review=False, name=name, closed=True)
        # A neighbour that is about to settle is worth waiting for, but not one that is being flooded.
        for other in self.config.neighbours(name):
            theirs, day = self._plans[other], period_beside(period, self._longitude[name], self._longitude[other])
            if theirs.todo.get(day) is Todo.SETTLE and steady - theirs.touched.get(day, -math.inf) >= quiet_s / 2:
                return None
        return Task(period, is_review=True, name=name, closed=True)

    def ready(self) -> list[Task]:
        """At most one day and one night of each instrument, so that none starves another."""
        tasks = []
        for name, plan in list(self._plans.items()):
            is_main = self.config.instruments[name].is_main
            main = min(filter(is_main, plan.todo), default=LAST)
            other = min(filterfalse(is_main, plan.todo), default=LAST)
            for period in (main, other):
                task = self.task(name, period)
                # The last review of a sun photometer's night needs the memory of the day before it.
                if task and (period == main or other < main or not (task.is_review and task.closed)):
                    tasks.append(task)
            # Settling needs no memory, so a day that a neighbour waits for need not queue behind our reviews.
            if len(plan.todo) > 1 and main != LAST and not self.task(name, main):
                waited = (p for p, todo in plan.todo.items() if todo is Todo.SETTLE and p > main and is_main(p))
                task = self.task(name, min(waited, default=LAST))
                if task and not task.is_review:
                    tasks.append(task)
        return sorted(tasks)

    def overdue(self, name: str) -> int:
        """The closed periods that still wait."""
        return sum(self.is_closed(name, period) for period in self._plans[name].todo)

    def up_to_date(self, name: str) -> bool:
        """Every closed period is done, and the open ones have been reviewed since the start."""
        plan = self._plans[name]
        return not self.overdue(name) and all(is_night(period) in plan.reviewed_at for period in plan.todo)

    def unreviewed(self, name: str) -> bool:
        return bool(self._plans[name].unseen)
