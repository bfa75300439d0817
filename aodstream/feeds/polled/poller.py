"""Polls every station's feeds into the journal, each when it is due."""

import asyncio
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import aclosing, suppress
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any, NamedTuple
from urllib.parse import urlsplit

import structlog

from aodstream.config.feeds import LONGEST_PAST_DAYS, Feed
from aodstream.config.settings import Config
from aodstream.feeds.polled.base import Batch, Service, service_named
from aodstream.feeds.polled.client import Client, ReplyError
from aodstream.feeds.polled.issues import news, time_of
from aodstream.formats.messages.payloads import topic_for
from aodstream.model.errors import AodstreamError, StoreWriteError
from aodstream.services.clock import Clock
from aodstream.store.database import Database
from aodstream.store.feeds import FeedProgress, keep_progress, load_progress
from aodstream.store.journal import Journal

# All of these are assumed.
FIRST_RETRY_S = 60  # later retries wait as long as the feed has been failing, up to its interval
DOWN_AFTER_INTERVALS = 3  # a feed must fail for this many of its intervals before it counts as down
LONGEST_SLEEP_S = 60  # the time is looked at this often, since the wall clock may step
MESSAGES_AT_ONCE = 500  # in one transaction of the journal

log = structlog.get_logger()


class Source(NamedTuple):
    """One feed of one station, with its settings."""

    station: str
    name: str
    settings: Feed

    @property
    def host(self) -> str:
        """Return the host that the feed is fetched from."""
        return urlsplit(self.settings.url or service_named(self.name).url).netloc


def sources(config: Config) -> Iterator[Source]:
    """Yield every configured feed of every station."""
    for station, place in config.stations.items():
        for name, settings in place.feeds.configured().items():
            yield Source(station, name, settings)


class Clients:
    """The HTTP clients, one for each service and host, so that a rate limit holds for all stations together."""

    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        self._clients: dict[tuple[str, str], Client] = {}

    def of(self, source: Source) -> Client:
        """Return the client that serves this feed."""
        key = source.name, source.host
        if key not in self._clients:
            self._clients[key] = Client(service_named(source.name).limit, self.clock)
        return self._clients[key]

    def service(self, config: Config, source: Source, files: dict[str, str]) -> Service[Any]:
        """Return the feed's service, ready for one poll."""
        return service_named(source.name)(config, source.station, source.settings, self.of(source), files)


@dataclass
class Polled:
    """A feed that is being polled, and how far it has come."""

    source: Source
    progress: FeedProgress
    settings: str  # all that its requests depend on, as text, so that a change can be noticed

    def due_in_s(self, now: float) -> float:
        """Return the seconds until the next poll.

        It is due at once after new settings, or a clock that was set back.
        """
        progress = self.progress
        if progress.settings != self.settings or progress.tried_at > now:
            return 0
        return progress.tried_at + progress.wait_s - now


class Poller:
    """Polls the feeds, and calls `on_messages` whenever it has added to the journal.

    One poller lasts through reloads of the configuration, so that a reload does not reset the services' rate limits.
    """

    def __init__(self, db: Database, clock: Clock, on_messages: Callable[[], None]) -> None:
        self.db, self.clock, self.on_messages = db, clock, on_messages
        self.clients = Clients(clock)
        self.feeds: list[Polled] = []

    def adopt(self, config: Config) -> None:
        """Take the feeds of a configuration, each with its stored progress."""
        self.config, self.feeds = config, []
        for source in sources(config):
            place = config.stations[source.station]
            settings = f"{source.settings.model_dump_json()} at {place.latitude}, {place.longitude}, {place.altitude_m}"
            self.feeds.append(Polled(source, load_progress(config, self.db, source.station, source.name), settings))

    async def run(self) -> None:
        """Poll until the task is cancelled. Each service has its own task, so that a slow one holds up no other."""
        by_client = defaultdict(list)
        for feed in self.feeds:
            by_client[self.clients.of(feed.source)].append(feed)
        async with asyncio.TaskGroup() as group:
            for client, feeds in by_client.items():
                group.create_task(self._take_turns(client, feeds))
            await asyncio.Future()

    async def _take_turns(self, client: Client, feeds: list[Polled]) -> None:
        while True:
            now = self.clock.now()
            feed = min(feeds, key=lambda feed: feed.due_in_s(now))
            if (wait_s := max(feed.due_in_s(now), client.pause_s)) > 0:
                await asyncio.sleep(min(wait_s, LONGEST_SLEEP_S))
            else:
                await self.poll(feed)

    async def poll(self, feed: Polled) -> None:
        """Poll one feed now. A failure is recorded in the feed's progress, and is not raised."""
        station, name, _ = feed.source
        try:
            await self._fetch(feed)
        except AodstreamError as error:
            self._failed(feed, str(error))
        except Exception as error:  # a reply must not stop the daemon, even through a defect of ours
            log.exception("a feed's reply could not be read", station=station, feed=name)
            self._failed(feed, f"aodstream failed on the reply: {type(error).__name__}")
        else:
            self._succeeded(feed)
        with suppress(StoreWriteError):  # the pipeline reports it
            keep_progress(self.db, station, name, feed.progress)

    async def _fetch(self, feed: Polled) -> None:
        """Write to the journal what the feed has had since its last complete poll."""
        progress = feed.progress
        service = self.clients.service(self.config, feed.source, progress.files)
        if progress.settings != feed.settings:
            _begin_anew(progress, service.today - timedelta(days=feed.source.settings.past_days))
            progress.settings, progress.tried_at, progress.wait_s = feed.settings, service.now, 0
        shortfall = ""
        async with aclosing(service.fetch(self._since(progress, service))) as batches:
            async for batch in batches:
                shortfall = shortfall or batch.shortfall
                if batch.bodies:  # an empty reply is more likely the service's fault than a withdrawal of all
                    await self._journal(service, batch)
                    progress.newest = max(progress.newest or 0, *map(time_of, batch.bodies))
                    keep_progress(self.db, feed.source.station, feed.source.name, progress)
        if shortfall:
            raise ReplyError(shortfall)
        progress.complete_until = service.today

    def _since(self, progress: FeedProgress, service: Service[Any]) -> date:
        """Return the first day to ask for. It is never after today, even if a wrong clock stored later days."""
        today, reissued = service.today, timedelta(days=service.reissued_days)
        first = progress.first_day = min(progress.first_day or today, today)
        earliest = today - timedelta(days=min(LONGEST_PAST_DAYS, self.config.retention_days or LONGEST_PAST_DAYS))
        return max(min(progress.complete_until or first, today) - reissued, first, earliest)

    async def _journal(self, service: Service[Any], batch: Batch) -> None:
        """Append the batch's new, changed and withdrawn values to the journal."""

        def compare() -> list[bytes]:
            with Database(self.config.state_dir, "read") as db:
                return news(Journal(db), f"{service.station}/{service.stream}", batch, service.now)

        topic, payloads = topic_for(self.config, service.station, service.stream), await asyncio.to_thread(compare)
        for start in range(0, len(payloads), MESSAGES_AT_ONCE):
            messages = [(topic, payload) for payload in payloads[start : start + MESSAGES_AT_ONCE]]
            Journal(self.db).append(messages, self.clock.now())
            self.on_messages()
            await asyncio.sleep(0)

    def _succeeded(self, feed: Polled) -> None:
        (station, name, settings), progress = feed.source, feed.progress
        if progress.error:
            log.info("a feed works again", station=station, feed=name)
        progress.tried_at = progress.succeeded_at = self.clock.now()
        progress.wait_s = 60 * settings.every_min
        progress.error, progress.failing_since, progress.down = None, None, False

    def _failed(self, feed: Polled, reason: str) -> None:
        """Record a failed poll, set the time of the next, and decide whether the feed now counts as down."""
        (station, name, settings), progress, now = feed.source, feed.progress, self.clock.now()
        error = f"{feed.source.host}: {reason}"
        if error != progress.error:
            log.warning("a feed failed", station=station, feed=name, error=error)
        progress.error, progress.failing_since = error, min(progress.failing_since or now, now)
        interval_s, failing_s = 60 * settings.every_min, now - progress.failing_since
        pause_s = self.clients.of(feed.source).pause_s
        progress.tried_at, progress.wait_s = now, max(min(max(failing_s, FIRST_RETRY_S), interval_s), pause_s)
        patience_s = max(DOWN_AFTER_INTERVALS * interval_s, self.config.alerts.delivery_after_s)
        progress.down |= failing_s + pause_s >= patience_s


def _begin_anew(progress: FeedProgress, first_day: date) -> None:
    """Have a new or changed feed ask from `first_day` on, and still for all that it had missed before that day."""
    progress.first_day = min(progress.first_day or first_day, first_day)
    progress.complete_until = progress.complete_until and min(progress.complete_until, first_day)
