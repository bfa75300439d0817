"""Shares work that is independent from day to day among the machine's cores, and keeps the days in order.

The workers are forked, so they start at once and inherit the configuration. They only compute: each day's messages are
read by the main process and sent to them, and no worker touches a file or the store.
"""

import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future
from functools import partial
from itertools import chain
from typing import Any, TypeVar

from aodstream.model.errors import AodstreamError

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

# Work is counted in observations. These three are assumed, from the times of three-minute triplets.
DAY_COST = 300  # A day's fixed cost is that of so many observations.
BATCH_COST = 4000  # About this much is done at once, by a worker or by the main process.
SMALL_JOB_COST = 20_000  # A job below this takes under a second, and starts no pool.
MOST_JOBS = 4  # assumed: by default there are no more workers, since the main process could not keep them busy
BATCHES_AHEAD = 2  # assumed: at most so many batches wait for each worker, which bounds the memory

_inherited: Sequence[Callable[[Any], list[Any]]] = ()  # In a worker, these are the functions that it can apply.


def default_jobs() -> int:
    """Return the number of workers for this machine, going by the cores that this process may use."""
    return min(len(os.sched_getaffinity(0)), MOST_JOBS) if sys.platform == "linux" else 1


class Workers:
    """Up to `jobs` worker processes, which exist only while a large job is under way.

    With one job, and on systems where forking is unsafe, this process does all the work.
    """

    def __init__(self, jobs: int = 1) -> None:
        self.jobs = jobs if sys.platform == "linux" else 1
        self._stages: list[Callable[[Any], Any]] = []  # the work of each stage that is under way
        self._pool: Executor | None = None

    def mapped(
        self, work: Callable[[Task], Outcome], tasks: Iterable[Task], observations: Callable[[Task], int]
    ) -> Iterator[tuple[Task, Outcome]]:
        """Yield each task with what `work` makes of it, in order.

        A task is one day's work, and `observations` tells how many it holds. Tasks and outcomes must be fit to pickle.
        The tasks may come from another call of `mapped`. Each call is then a *stage*, and the stages share the workers.
        """
        return self.in_batches(partial(_to_each, work), tasks, observations)

    def in_batches(
        self, work: Callable[[list[Task]], list[Outcome]], tasks: Iterable[Task], observations: Callable[[Task], int]
    ) -> Iterator[tuple[Task, Outcome]]:
        """Do as `mapped` does, for `work` that takes a batch of tasks and returns their outcomes.

        Batches save time even without workers, since the code stays in the processor's cache from one day to the next.
        """
        batches = _batches(tasks, observations)
        if self.jobs == 1 or self._pool:  # Workers that are already running were forked too early to know `work`.
            yield from _in_this_process(work, (batch for batch, _ in batches))
            return
        stage = len(self._stages)
        self._stages.append(work)
        try:
            first, is_large = _look_ahead(batches)
            all_batches = (batch for batch, _ in chain(_emptied(first), batches))
            yield from self._in_the_pool(stage, all_batches) if is_large else _in_this_process(work, all_batches)
        finally:
            del self._stages[stage:]
            if self._pool and not self._stages:
                self._pool.shutdown(cancel_futures=True)
                self._pool = None

    def _in_the_pool(self, stage: int, batches: Iterable[list[Task]]) -> Iterator[tuple[Task, Any]]:
        """Keep a few batches under way in the workers, and yield their tasks and outcomes in order."""
        if self._pool is None:
            # A small job is spared these imports.
            from concurrent.futures import ProcessPoolExecutor
            from multiprocessing import get_context

            self._pool = ProcessPoolExecutor(self.jobs, get_context("fork"), _start_worker, (tuple(self._stages),))
        under_way: deque[tuple[list[Task], Future[list[Any]]]] = deque()
        try:
            for batch in batches:
                under_way.append((batch, self._pool.submit(_do_batch, stage, batch)))
                if len(under_way) > BATCHES_AHEAD * self.jobs:
                    oldest, outcomes = under_way.popleft()
                    yield from zip(oldest, outcomes.result(), strict=True)
            for oldest, outcomes in _emptied(under_way):
                yield from zip(oldest, outcomes.result(), strict=True)
        except BrokenExecutor:
            raise AodstreamError("a worker process was killed, perhaps for lack of memory: try --jobs 1") from None


def _to_each(work: Callable[[Task], Outcome], batch: list[Task]) -> list[Outcome]:
    return list(map(work, batch))


def _in_this_process(
    work: Callable[[list[Task]], list[Outcome]], batches: Iterable[list[Task]]
) -> Iterator[tuple[Task, Outcome]]:
    for batch in batches:
        yield from zip(batch, work(batch), strict=True)


def _batches(tasks: Iterable[Task], observations: Callable[[Task], int]) -> Iterator[tuple[list[Task], int]]:
    """Gather tasks into batches of about `BATCH_COST`, and yield each with its cost."""
    batch, cost = [], 0
    for task in tasks:
        batch.append(task)
        cost += DAY_COST + observations(task)
        if cost >= BATCH_COST:
            yield batch, cost
            batch, cost = [], 0
    if batch:
        yield batch, cost


def _look_ahead(batches: Iterator[tuple[list[Task], int]]) -> tuple[deque[tuple[list[Task], int]], bool]:
    """Take batches until it is clear whether the job is worth a pool. Return them, and the answer."""
    taken: deque[tuple[list[Task], int]] = deque()
    for batch in batches:
        taken.append(batch)
        if len(taken) > 1 and sum(cost for _, cost in taken) >= SMALL_JOB_COST:
            return taken, True
    return taken, False


def _emptied(queue: deque[Task]) -> Iterator[Task]:
    """Yield a queue's items, and let go of each."""
    while queue:
        yield queue.popleft()


def _start_worker(stages: Sequence[Callable[[Any], Any]]) -> None:
    """Prepare a new worker. Ctrl-C is left to the main process, and the worker never outlives it."""
    global _inherited
    _inherited = stages
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_the_main_process, daemon=True).start()


def _end_with_the_main_process() -> None:
    from multiprocessing import parent_process

    if parent := parent_process():
        parent.join()
        os._exit(1)


def _do_batch(stage: int, batch: list[Any]) -> list[Any]:
    return _inherited[stage](batch)
