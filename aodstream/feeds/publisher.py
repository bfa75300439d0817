"""Sends messages to the broker from the relay, the queue on disk that holds what `publish` has read."""

import asyncio
import json
import math
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress

import structlog
from paho.mqtt.reasoncodes import ReasonCode

from aodstream.config.services import Mqtt
from aodstream.config.settings import Config
from aodstream.feeds.hang_ups import HangUps
from aodstream.formats.files.checker import Item
from aodstream.formats.files.report import Report
from aodstream.formats.files.strangers import Strangers
from aodstream.formats.messages.payloads import topic_for
from aodstream.model.errors import ServiceError
from aodstream.services import mqtt, mqtt_probe
from aodstream.services.backoff import Backoff
from aodstream.services.mqtt_probe import Fate
from aodstream.store.relay import Queued, Relay

# All of these are assumed.
MESSAGES_AT_ONCE = 200
POLL_S = 0.5  # between two looks for new data
PATIENCE_S = 60  # `once` gives up after this long without progress, if it has ever reached the broker
DAEMON_START_S = 5  # `once` waits this long for a subscriber, in case the daemon has just been started
RETRY_S = 5  # `forever` tries a refused topic again after this time
REASONS_SHOWN = 5  # in the error about messages that were not published

log = structlog.get_logger()


def encoded(config: Config, items: Iterable[Item]) -> Iterator[tuple[float, str, bytes]]:
    """Yield each item as the relay holds it: its time, its topic and its JSON payload."""
    for (station, source, body), message in items:
        yield (message.time, topic_for(config, station, source), json.dumps(body, separators=(",", ":")).encode())


class Publisher:
    """Sends a relay's messages in time order, and removes each once the broker has taken it for a subscriber.

    What the broker will not take stays in the relay, and does not hold up the rest. With `speed`, the messages are
    replayed at that many times real time. `sent` is called with the size of each group that was taken.
    """

    def __init__(
        self, settings: Mqtt, relay: Relay, speed: float | None = None, sent: Callable[[int], object] = int
    ) -> None:
        self.settings, self.relay, self.speed, self.sent = settings, relay, speed, sent
        self._refused: dict[str, str] = {}  # by topic, why the broker did not take it
        self._unheard = False  # one of the refused topics has no subscriber
        self._hang_ups = HangUps(relay)
        self._hung_up = False  # the last connection ended while messages were under way
        self._tried_names: set[str] = set()
        self._renamed: dict[str, str] = {}  # by topic, the reason, if the broker would deliver it under another topic
        self._backoff = Backoff(longest_s=5)
        self._reached = False
        self._failing_since: float | None = None
        self._complaints: set[str] = set()
        self._started, self._first = time.monotonic(), min((row.time for row in relay.oldest(1)), default=0)

    async def once(self) -> None:
        """Send what the relay holds now, and raise ServiceError unless the broker takes every message."""
        while True:
            try:
                async with mqtt.sender(self.settings) as broker:
                    self._connected(broker)
                    await self._send_waiting(broker)
                    while self._unheard and time.monotonic() - self._started < DAEMON_START_S:
                        await asyncio.sleep(POLL_S)
                        self._forget_refusals()
                        await self._send_waiting(broker)
                reasons = self._reasons()
                break
            except ServiceError as error:
                if self._narrowing_down():
                    continue
                self._failing_since = self._failing_since or time.monotonic()
                if not self._reached or time.monotonic() - self._failing_since > PATIENCE_S:
                    reasons = [str(error), *self._reasons()]
                    break
                await self._back_off(error)
        if left := self.relay.count():
            more = f"; and {len(reasons) - REASONS_SHOWN} more" if reasons[REASONS_SHOWN:] else ""
            raise ServiceError(f"{'; '.join(reasons[:REASONS_SHOWN])}{more}. {left} messages were not published")

    async def forever(self) -> None:
        """Send messages as they enter the relay, and connect again after every failure."""
        while True:
            try:
                async with mqtt.sender(self.settings) as broker:
                    self._connected(broker)
                    await self._keep_sending(broker)
            except ServiceError as error:
                if not self._narrowing_down():
                    await self._back_off(error)

    def _narrowing_down(self) -> bool:
        """Tell whether the connection ended at a message. If so, the next is made at once, to find out at which."""
        hung_up, self._hung_up = self._hung_up, False
        return hung_up

    def _connected(self, broker: mqtt.Sender) -> None:
        if not (self._reached or broker.gives_reasons):
            log.warning("the broker lacks MQTT 5, and cannot say if it drops a message: look at `aodstream status`")
        self._reached = True
        self._tried_names -= self._renamed.keys()  # this may be a newer broker
        self._renamed.clear()

    def _forget_refusals(self) -> None:
        self._refused, self._unheard = {}, False

    def _reasons(self) -> list[str]:
        """Return each reason for which messages are held back."""
        return list(dict.fromkeys([*self._refused.values(), *self._renamed.values(), *self._hang_ups.reasons()]))

    async def _keep_sending(self, broker: mqtt.Sender) -> None:
        while True:
            retry_at = time.monotonic() + RETRY_S
            self._forget_refusals()
            self._hang_ups.release_if_due()
            while time.monotonic() < retry_at:
                await self._send_waiting(broker)
                for reason in self._reasons():
                    self._complain(reason)
                await asyncio.sleep(POLL_S if self._refused else POLL_S / 5)

    def _held_from(self) -> dict[str, int]:
        """Return by topic the size in bytes from which messages are held back."""
        return self._hang_ups.held_from | dict.fromkeys([*self._refused, *self._renamed], 0)

    async def _send_waiting(self, broker: mqtt.Sender) -> None:
        """Send until the relay holds only messages that are held back."""
        while rows := self.relay.oldest(MESSAGES_AT_ONCE, self._held_from()):
            if not broker.gives_reasons and (untried := {row.topic for row in rows} - self._tried_names):
                await self._try_names(untried)
                continue
            until = self._first + (time.monotonic() - self._started) * self.speed if self.speed else math.inf
            if due := [row for row in rows if row.time <= until]:
                await self._send(broker, self._hang_ups.to_send(due))
            else:
                await asyncio.sleep(0.02)

    async def _send(self, broker: mqtt.Sender, rows: list[Queued]) -> None:
        answers: dict[int, ReasonCode] = {}
        try:
            await broker.send([(row.topic, row.payload) for row in rows], answers)
        except mqtt.ConnectionLostError:
            if unanswered := [row for number, row in enumerate(rows) if number not in answers]:
                self._hang_ups.ended_at(unanswered)
                self._hung_up = True
            raise
        finally:
            self._take_answers([(rows[number], answer) for number, answer in answers.items()])

    async def _try_names(self, topics: set[str]) -> None:
        """Test the topics with a character that some brokers cannot carry: RabbitMQ acknowledges and loses those."""
        for topic in sorted(topics):
            if character := mqtt.awkward_character(topic):
                stand_in, fate = topic + mqtt_probe.SOURCE, None
                with suppress(ServiceError):  # a publisher need not have the right to read
                    fate = (await mqtt_probe.round_trip(self.settings, self.settings, [stand_in]))[stand_in]
                if fate is Fate.RENAMED:
                    self._renamed[topic] = f"the broker would misdeliver {topic}, for {character}: change that name"
                elif fate not in (Fate.DELIVERED, Fate.HUNG_UP):
                    log.warning(f"messages to {topic} may be lost, for {character}: run `aodstream check`")
        self._tried_names |= topics

    def _take_answers(self, answers: list[tuple[Queued, ReasonCode]]) -> None:
        """Remove the messages that the broker took from the relay, and note why it did not take the others."""
        taken = []
        for row, answer in answers:
            self._hang_ups.answered(row, taken=answer.value == 0)
            if answer.is_failure:
                self._refused[row.topic] = f"the broker refused {row.topic}: {answer}. Check [publish] and its ACL"
            elif answer.value == mqtt.NO_SUBSCRIBERS:
                self._refused[row.topic] = f"the broker has no subscriber for {row.topic}: start the daemon"
                self._unheard = True
            else:
                taken.append(row.id)
        if taken:
            self.relay.acknowledged(taken)
            self.sent(len(taken))
            self._backoff.reset()
            self._failing_since = None
            self._complaints &= set(self._reasons())

    def _complain(self, reason: str) -> None:
        """Log a reason for holding messages back, once for as long as it lasts."""
        if reason not in self._complaints:
            self._complaints.add(reason)
            log.error("not published: the messages are kept", error=reason)

    async def _back_off(self, error: ServiceError) -> None:
        self._complain(str(error))
        await asyncio.sleep(self._backoff.next_s())


def log_skipped(report: Report) -> None:
    """Log the rows and files that were skipped or not used, and empty the report."""
    for line in report.problems():
        log.warning(line)
    for line in report.not_used():
        log.info(line)
    report.clear()


def queue_notices(strangers: Strangers, relay: Relay) -> None:
    """Tell the daemon and the log of each unknown serial that they have not been told of."""
    if notices := strangers.news():
        relay.add(notices)
        for advice in strangers.advice():
            log.warning(advice)
