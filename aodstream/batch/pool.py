"""Shares work that is independent from day to day among the machine's cores, and keeps the days in order.

The workers are forked, so they start at once and inherit the configuration. They only compute: each day's messages are
read by the main process and sent to them, and no worker touches a file or the store.
"""

import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import Any, TypeVar

from aodstream.model.errors import AodstreamError

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

# Work is counted in observations. These are tuned on a year of three-minute triplets, on two cores.
DAY_COST = 300  # A day's fixed cost is that of so many observations.
BATCH_COST = 2000  # A worker is sent about this much at once.
SMALL_JOB_COST = 20_000  # A job below this takes under a second, and starts no pool.
MOST_JOBS = 4  # assumed: by default there are no more workers, since the main process could not keep them busy
BATCHES_AHEAD = 2  # assumed: so many batches wait for each worker, which bounds the memory

_work: Callable[[Any], Any]  # In a worker, this is the function that it applies to each task.


def default_jobs() -> int:
    """Return the number of workers for this machine, going by the cores that this process may use."""
    return min(len(os.sched_getaffinity(0)), MOST_JOBS) if sys.platform == "linux" else 1


def mapped(
    work: Callable[[Task], Outcome], tasks: Iterable[Task], observations: Callable[[Task], int], jobs: int
) -> Iterator[tuple[Task, Outcome]]:
    """Yield each task with what `work` makes of it, in order, using up to `jobs` workers.

    A task is one day's work, and `observations` tells how many it holds. Tasks and outcomes must be fit to pickle.
    With one job, for a small job, and on systems where forking is unsafe, this process does all the work.
    """
    if jobs > 1 and sys.platform == "linux":
        batches = _batches(tasks, observations)
        first, is_large = _look_ahead(batches)
        all_batches = (batch for batch, _ in chain(_emptied(first), batches))
        if is_large:
            yield from _in_a_pool(work, all_batches, jobs)
            return
        tasks = chain.from_iterable(all_batches)
    for task in tasks:
        yield task, work(task)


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


def _in_a_pool(
    work: Callable[[Task], Outcome], batches: Iterable[list[Task]], jobs: int
) -> Iterator[tuple[Task, Outcome]]:
    # These imports take 20 ms, which a small job is spared.
    from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
    from multiprocessing import get_context

    pool = ProcessPoolExecutor(jobs, get_context("fork"), _start_worker, (work,))
    under_way: deque[tuple[list[Task], Future[list[Outcome]]]] = deque()
    try:
        for batch in batches:
            under_way.append((batch, pool.submit(_do_batch, batch)))
            if len(under_way) > BATCHES_AHEAD * jobs:
                oldest, outcomes = under_way.popleft()
                yield from zip(oldest, outcomes.result(), strict=True)
        for oldest, outcomes in _emptied(under_way):
            yield from zip(oldest, outcomes.result(), strict=True)
    except BrokenExecutor:
        raise AodstreamError("a worker process was killed, perhaps for lack of memory: try --jobs 1") from None
    finally:
        pool.shutdown(cancel_futures=True)


def _start_worker(work: Callable[[Any], Any]) -> None:
    """Prepare a new worker. Ctrl-C is left to the main process, and the worker never outlives it."""
    global _work
    _work = work
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_the_main_process, daemon=True).start()


def _end_with_the_main_process() -> None:
    from multiprocessing import parent_process

    if parent := parent_process():
        parent.join()
        os._exit(1)


def _do_batch(batch: list[Any]) -> list[Any]:
    return list(map(_work, batch))
