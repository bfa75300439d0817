"""Finds the messages at which a broker ends the connection, so that `publish` can keep them and send the others.

Brokers hang up at a message over their size limit. Some also do so at a topic that they forbid or cannot carry.
"""

import time

from aodstream.services import mqtt
from aodstream.store.relay import Queued, Relay

RETRY_S = 60  # assumed: held messages are tried again after this time, since a bad link may have been the real cause


class HangUps:
    """Works out which messages make the broker hang up, and holds them back.

    A message is blamed when two connections in a row have ended at it, the second with no other message under way. All
    messages of its topic that are at least as large are then held. The topic's smallest message is sent next, which
    tells a size limit from a forbidden topic. So a topic costs a few connections, however many messages it has.
    """

    def __init__(self, relay: Relay) -> None:
        self._relay = relay
        self.held_from: dict[str, int] = {}  # by topic, the size in bytes from which messages are held
        self._blamed: dict[str, int] = {}  # the same sizes, kept during a retry until so large a message is taken
        self._largest_taken: dict[str, int] = {}
        self._unanswered: set[int] = set()  # the ids of messages that were under way as a connection ended
        self._suspect: Queued | None = None
        self._goes_next: Queued | None = None
        self._retry_at = 0.0

    def to_send(self, due: list[Queued]) -> list[Queued]:
        """Choose which messages to send at once. Those that are under suspicion go one by one."""
        if self._goes_next:
            return [self._goes_next]
        return due[:1] if due[0].id in self._unanswered else due

    def ended_at(self, unanswered: list[Queued]) -> None:
        """Note the messages that had no answer when a connection ended."""
        first = unanswered[0]
        self._unanswered |= {row.id for row in unanswered}
        if unanswered != [self._suspect]:
            self._suspect = first
            return
        self.held_from[first.topic] = self._blamed[first.topic] = len(first.payload)
        self._retry_at, self._suspect = time.monotonic() + RETRY_S, None
        smallest = self._relay.smallest(first.topic)
        self._goes_next = smallest if len(smallest.payload) < len(first.payload) else None

    def answered(self, row: Queued, taken: bool) -> None:
        """Note that the broker has answered a message, which frees it of suspicion."""
        self._unanswered.discard(row.id)
        self._suspect = None if row == self._suspect else self._suspect
        self._goes_next = None if row == self._goes_next else self._goes_next
        if taken:
            size = len(row.payload)
            self._largest_taken[row.topic] = max(size, self._largest_taken.get(row.topic, 0))
            if size >= self._blamed.get(row.topic, size + 1):
                del self._blamed[row.topic]

    def release_if_due(self) -> None:
        """Let the held messages be tried again, once they have waited long enough."""
        if time.monotonic() > self._retry_at:
            self.held_from.clear()

    def reasons(self) -> list[str]:
        """Say for each topic why messages are held."""
        return [self._reason(topic, size) for topic, size in self._blamed.items()]

    def _reason(self, topic: str, size: int) -> str:
        if 0 < self._largest_taken.get(topic, 0) < size:
            return f"the broker hangs up at a message of {size} bytes to {topic}, and takes smaller: check its limits"
        if character := mqtt.awkward_character(topic):
            return f"the broker hangs up at every message to {topic}, likely for {character}: change that name"
        return f"the broker hangs up at every message to {topic}, even one of {size} bytes: check its ACL and limits"
