"""Empties one target's queue of notifications."""

import asyncio
from collections import deque

import structlog

from aodstream.alerts.paging import Page
from aodstream.daemon.service_faults import LOSS_SHOWN_S, ServiceFaults
from aodstream.model.errors import StoreWriteError
from aodstream.services.backoff import Backoff
from aodstream.services.notify import Target
from aodstream.store.outbox import Notifications

POLL_S = 0.25
ATTEMPTS = 3  # at least, before the fault is looked for in the message
STAND_IN = Page("aodstream: a notification was held up", "See: aodstream alerts --history 20", "warning")

log = structlog.get_logger()


class Notifier:
    """A target that fails is a fault of the daemon, of which the other targets are told."""

    def __init__(self, queue: Notifications, target: Target, faults: ServiceFaults, patience_s: float) -> None:
        self.queue, self.target, self.faults, self.patience_s = queue, target, faults, patience_s
        self.unstored: deque[Page] = deque()  # pages about a disk that cannot be written to
        self._sent = 0  # a notification that has gone, and is still in the queue

    async def run(self) -> None:
        """For ever, in order."""
        while True:
            if self.unstored:
                await self._deliver(self.unstored[0])
                self.unstored.popleft()
                continue
            try:
                if self._sent:
                    self.queue.delivered(self._sent)
                    self._sent = 0
                waiting = self.queue.oldest(self.target.key)
            except StoreWriteError:  # the pipeline reports it
                waiting = None
            if waiting:
                await self._deliver(Page(waiting.title, waiting.body, waiting.level))
                self._sent = waiting.id
            else:
                self.faults.clear("notify", self.target.key)
                await asyncio.sleep(POLL_S)

    async def _deliver(self, page: Page) -> None:
        """Until the target takes it, or shows that it refuses just this one, which must not hold up the others."""
        target, backoff, failures = self.target, Backoff(1, 60), 0
        test_at = self.faults.clock.steady() + self.patience_s
        target_works = False
        while not await target.send(*page):
            if target_works:
                seen = f'{target.name} takes other notifications, but refuses "{page.title}"'
                self.faults.report("notify_refused", seen, which=target.key, lasts_s=LOSS_SHOWN_S)
                break
            failures += 1
            log.warning("a notification failed, and will be tried again", target=target.name)
            self.faults.report("notify", f"{target.name} takes no notification", self.patience_s, which=target.key)
            if failures >= ATTEMPTS and self.faults.clock.steady() >= test_at:
                target_works = await target.send(*STAND_IN)
            if not target_works:
                await asyncio.sleep(backoff.next_s())
        else:
            log.info("notified", target=target.name, title=page.title)
        self.faults.clear("notify", target.key)
