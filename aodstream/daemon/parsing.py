"""Reads an entry of the journal, as a message of ours or as a logger's."""

import math
from collections.abc import Sequence

from aodstream.config.settings import Config
from aodstream.formats.messages.loggers import UNNAMED, parse_logger, routes_for
from aodstream.formats.messages.payloads import Parsed, parse_payload
from aodstream.model.messages import Message, Sending
from aodstream.store.journal import Entry, Journal


def is_ours(config: Config, entry: Entry) -> bool:
    """Tell whether an entry came on one of our own topics, which the configuration does not give to a logger."""
    return entry.sending == Sending.OWN and not config.routes.of_topic(entry.topic)


def _received(entry: Entry) -> float | None:
    """Return the time of arrival, unless the message may have waited at the broker."""
    return None if entry.sending == Sending.LATE else entry.received


def parse_entry(config: Config, entry: Entry, now: float, holders: Sequence[str] = ()) -> list[Parsed]:
    """Return what each stream gets of an entry, which may be filed under the streams of `holders` already.

    A message of ours stays with the instrument that it was filed under, whose name its topic may no longer have.
    """
    if is_ours(config, entry):
        return [parse_payload(config, holders[0] if holders else entry.topic, entry.payload, now)]
    if routes_for(config, entry.topic, holders):
        return parse_logger(config, entry.topic, entry.payload, now, _received(entry), holders)
    if config.routes.is_ours(entry.topic):
        return [parse_payload(config, entry.topic, entry.payload, now)]
    return [] if holders else [Parsed("", "", [], [UNNAMED])]


def messages_of(config: Config, entry: Entry, stream: str, journal: Journal) -> list[Message]:
    """Return an entry's messages for one of the streams under which it is filed."""
    if is_ours(config, entry):
        return parse_payload(config, stream, entry.payload, math.inf).messages
    holders = list(dict.fromkeys(holder for holder, _ in journal.rows_of(entry.id)))
    parsed = parse_logger(config, entry.topic, entry.payload, math.inf, _received(entry), holders)
    return next((each.messages for each in parsed if each.stream == stream), [])
