"""Takes messages from the broker into the journal, and watches for each way in which they can fail to arrive."""

import asyncio
import math
from collections.abc import Callable

import structlog
from pydantic import BaseModel

from aodstream.daemon.disk import DiskWatch
from aodstream.daemon.service_faults import LOSS_SHOWN_S, ServiceFaults
from aodstream.daemon.setup import Setup
from aodstream.model.errors import ConfigError, ServiceError, StoreWriteError
from aodstream.model.messages import Sending
from aodstream.model.times import iso
from aodstream.services import mqtt, mqtt_probe
from aodstream.services.backoff import Backoff
from aodstream.store.database import Database
from aodstream.store.journal import Journal

# All of these are assumed.
DROPS_OF_A_RIVAL = 3  # two clients with one id keep disconnecting each other, so this many drops in a row suggest one
STEADY_S = 60  # a connection that lasts so long ends that count
SHORTEST_QUIET_S, LONGEST_QUIET_S = 3, 300  # the time without a message after which the right to read is tested
# After more than a brief absence, the broker first sends what it has queued. The arrival of those messages says
# nothing about their time. The queue counts as draining while messages come faster than stations send them.
BRIEF_ABSENCE_S, LONGEST_DRAIN_S = 30, 600
DRAIN_MESSAGES, DRAIN_TURNS, DRAIN_TURN_S = 50, 5, 0.05

log = structlog.get_logger()


class Session(BaseModel):
    """The subscription that the broker should remember for us. It is stored under the key `broker_session`."""

    broker: str
    client_id: str
    subscribed_at: float  # the latest time at which the subscription is known to have existed


class Receiver:
    """The daemon's subscriber. It calls `on_messages` whenever it has added some to the journal."""

    def __init__(
        self,
        db: Database,
        setup: Callable[[], Setup],
        faults: ServiceFaults,
        disk: DiskWatch,
        on_messages: Callable[[], None],
    ) -> None:
        self.db, self.setup, self.faults, self.disk, self.on_messages = db, setup, faults, disk, on_messages
        self.clock = faults.clock
        self.listening_since: float | None = None
        self.uncommitted: list[mqtt.Message] = []
        self._backoff = Backoff(longest_s=5)
        self._heard = False
        self._drops, self._dropped_at = 0, 0.0
        self._draining, self._count, self._listened_at = False, 0, -math.inf

    async def run(self, client_id: str) -> None:
        """Stay subscribed for ever, and connect again after any failure."""
        while True:
            try:
                if self.uncommitted:
                    self._commit(self.uncommitted)
                await self._receive(client_id)
            except (ServiceError, ConfigError) as error:
                self.faults.report("broker", error, self.setup().config.alerts.delivery_after_s)
                self._count_drop(error, client_id)
            except StoreWriteError as error:
                self.disk.failed(error)
            finally:
                if self.listening_since is not None:
                    self._listened_at = self.clock.steady()
                self.listening_since = None
            await asyncio.sleep(self._backoff.next_s())

    def _commit(self, messages: list[mqtt.Message]) -> None:
        """Add messages to the journal. If the disk refuses them they are kept, since QoS 0 would not repeat them."""
        self.uncommitted = [
            each
            for each in messages
            if not (mqtt_probe.is_probe(each[0]) or each[1].startswith(mqtt_probe.PAYLOAD_START))
        ]
        if self.uncommitted:
            Journal(self.db).append(self.uncommitted, self.clock.now(), list(map(self._sending, self.uncommitted)))
            self._count += len(self.uncommitted)
            self.uncommitted, self._heard = [], True
            self.faults.clear("unreadable")
            self.on_messages()

    def _sending(self, message: mqtt.Message) -> Sending:
        """Tell whether a message is ours or a logger's, and whether a logger's may have waited at the broker."""
        routes = self.setup().config.routes
        if routes.is_ours(message[0]) and not routes.of_topic(message[0]):
            return Sending.OWN
        return Sending.LATE if self._draining or isinstance(message, mqtt.Retained) else Sending.LOGGER

    async def _receive(self, client_id: str) -> None:
        """Receive over one connection, which only an error ends."""
        connection = mqtt.Connection(self.setup().config.mqtt, client_id)
        inbox, self._heard = mqtt.Inbox(connection, self._commit), False
        session = Session(broker=connection.name, client_id=client_id, subscribed_at=0)
        async with connection.opened():
            if not connection.session_present:
                self._report_if_forgotten(session)
            self._draining = connection.session_present and self.clock.steady() - self._listened_at > BRIEF_ABSENCE_S
            await connection.unless_lost(inbox.run(), self._listen(connection, session))

    async def _listen(self, connection: mqtt.Connection, session: Session) -> None:
        """Subscribe, and then test during each quiet spell that the broker still lets us read."""
        topics = self.setup().topics
        of_loggers = set(topics) - set(self.setup().own_topics)
        if refused := await connection.subscribe(topics, of_loggers):
            self.faults.report("unreadable", f"The broker refuses to deliver {', '.join(refused[:5])}", which="loggers")
        else:
            self.faults.clear("unreadable", "loggers")
        if stale := sorted(set(self.db.get("topics", [])) - set(topics)):  # the session remembers them
            await connection.client.unsubscribe(stale)
        self._remember(session, topics)
        self._draining = self._draining and bool(self.setup().config.routes.filters([])) and await self._is_flooded()
        self.listening_since = self.clock.now()
        self.faults.clear("broker")
        self._backoff.reset()
        log.info("subscribed", topics=topics[:5])
        while self._draining:
            self._draining = await self._is_flooded() and self.clock.now() - self.listening_since < LONGEST_DRAIN_S
        quiet_s: float = SHORTEST_QUIET_S
        while True:
            await asyncio.sleep(quiet_s)
            if not (self._heard or self.clock.simulated):
                await self._test_reading()
            self._heard = False
            self._remember(session, topics)
            quiet_s = min(max(self.setup().config.alerts.delivery_after_s / 2, SHORTEST_QUIET_S), LONGEST_QUIET_S)

    async def _is_flooded(self) -> bool:
        """Tell whether messages come as fast as a broker hands over those that it has queued."""
        before = self._count
        for _ in range(DRAIN_TURNS):  # in turns, since a long step of the pipeline may take up the whole of one
            await asyncio.sleep(DRAIN_TURN_S)
        return self._count - before >= DRAIN_MESSAGES

    def _remember(self, session: Session, topics: list[str]) -> None:
        session.subscribed_at = self.clock.now()
        with self.db.transaction():
            self.db.put("topics", topics)
            self.db.put("broker_session", session.model_dump())

    def _report_if_forgotten(self, new: Session) -> None:
        """Report possible loss, if this broker once had a session of ours and now has none."""
        stored = self.db.get("broker_session")
        old = Session.model_validate(stored) if stored else None
        if old and (old.broker, old.client_id) == (new.broker, new.client_id):
            seen = (
                f"The {old.broker} no longer had the session of {old.client_id}. What was published between "
                f"{iso(round(old.subscribed_at))} and {iso(round(self.clock.now()))} may not have arrived"
            )
            self.faults.report("session", seen, lasts_s=LOSS_SHOWN_S)

    def _count_drop(self, error: Exception, client_id: str) -> None:
        """Report a second client with our id, if connections are accepted and then dropped again and again.

        A broker that restarts also refuses a connection in between, which ends the count.
        """
        dropped, now = isinstance(error, mqtt.ConnectionLostError), self.clock.steady()
        if not dropped or now - self._dropped_at > STEADY_S:
            self._drops = 0
        if dropped:
            self._drops, self._dropped_at = self._drops + 1, now
        if self._drops >= DROPS_OF_A_RIVAL:
            seen = f"The broker keeps accepting the client id {client_id}, and then ending its connection"
            self.faults.report("client_id", seen, lasts_s=STEADY_S)

    async def _test_reading(self) -> None:
        config = self.setup().config
        found = await mqtt_probe.reading(config)
        if found.withheld and not self._heard:
            self.faults.report("unreadable", found.complaint(config.mqtt), config.alerts.delivery_after_s)
        else:
            self.faults.clear("unreadable")
