"""Empties one target's queue of notifications."""

import asyncio
from collections import deque
from contextlib import suppress

import structlog

from aodstream.alerts.paging import Page
from aodstream.daemon.pictures.painter import Painter
from aodstream.daemon.service_faults import LOSS_SHOWN_S, ServiceFaults
from aodstream.model.errors import StoreWriteError
from aodstream.services.backoff import Backoff
from aodstream.services.notify import Target
from aodstream.store.outbox import Notification, Notifications

POLL_S = 0.25  # assumed: the pause between looks at an empty queue
ATTEMPTS = 3  # assumed: after so many failures, a test message shows whether the target or the notification is at fault
MOST_WAITING = 4  # assumed: a longer queue is a storm of alerts, which goes without pictures until it is this short
CAPTION = "The evidence for this alert."
STAND_IN = Page("aodstream: a notification was held up", "See: aodstream alerts --history 20", "warning")

log = structlog.get_logger()


class Notifier:
    """Delivers one target's notifications. If the target fails, the other targets get a `delivery` alert."""

    def __init__(
        self,
        queue: Notifications,
        target: Target,
        faults: ServiceFaults,
        patience_s: float,
        painter: Painter | None = None,
    ) -> None:
        self.queue, self.target, self.faults, self.patience_s = queue, target, faults, patience_s
        self.painter = painter if target.takes_pictures else None
        self.unstored: deque[Page] = deque()  # pages about a disk that cannot be written to
        self._sent = 0  # the id of a notification that has been sent, but is still in the queue

    async def run(self) -> None:
        """Deliver the queue's notifications in order, for ever."""
        while True:
            if self.unstored:
                await self._deliver(self.unstored[0])
                self.unstored.popleft()
                continue
            try:
                self._dequeue()
                waiting = self.queue.oldest(self.target.key)
                storm = bool(waiting) and self.queue.more_than(MOST_WAITING, self.target.key)
            except StoreWriteError:  # the pipeline reports it
                waiting = None
            if waiting:
                await self._tell(waiting, None if storm else self.painter)
            else:
                self.faults.clear("notify", self.target.key)
                await asyncio.sleep(POLL_S)

    async def _tell(self, waiting: Notification, painter: Painter | None) -> None:
        """Deliver a notification, and its picture if it has one.

        Most chat services take the text and the picture in separate requests, and Apprise does not say which of them
        failed. They get the text first and the picture after it, so that a refused picture repeats no text.
        """
        page, together = Page(waiting.title, waiting.body, waiting.level), self.target.in_one_request
        await self._deliver(page, await painter.picture(waiting) if painter and together else None)
        self._sent = waiting.id
        if painter and not together:
            with suppress(StoreWriteError):  # now, so that a restart during the drawing repeats no text either
                self._dequeue()
            picture = await painter.picture(waiting)
            if picture and not await self.target.send("", CAPTION, page.level, picture):
                log.warning("a target refused a picture", target=self.target.name, title=page.title)

    def _dequeue(self) -> None:
        if self._sent:
            self.queue.delivered(self._sent)
            self._sent = 0

    async def _send(self, page: Page, picture: bytes | None) -> bool:
        """Try once. If the target does not take the page with its picture, try the text alone at once."""
        if picture and await self.target.send(*page, picture):
            return True
        sent = await self.target.send(*page)
        if sent and picture:
            log.warning("a target refused a picture", target=self.target.name, title=page.title)
        return sent

    async def _deliver(self, page: Page, picture: bytes | None = None) -> None:
        """Try until the target takes a notification.

        If it takes a test message and still refuses this one, give up, so that the rest of the queue is not held up.
        """
        target, backoff, failures = self.target, Backoff(1, 60), 0
        test_at = self.faults.clock.steady() + self.patience_s
        target_works = False
        while not await self._send(page, picture):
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
