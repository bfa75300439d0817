"""Which instruments and stations a logger's topic feeds."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import NamedTuple

from aodstream.config.columns import Columns, Input
from aodstream.config.instrument import Instrument, Station
from aodstream.config.topics import covers, has_wildcard, overlap
from aodstream.model.messages import ANCILLARY

TOPICS_REMEMBERED = 4096  # assumed


class Route(NamedTuple):
    """One instrument, or one of a station's `inputs`, as a reader of a logger's messages."""

    station: str
    source: str  # the instrument's name, or "ancillary"
    topics: tuple[str, ...]
    fields: Columns | Input | None  # None for an instrument that sends its own lines, or our JSON

    @property
    def stream(self) -> str:
        """Return the name under which the store files what it reads."""
        return f"{self.station}/{self.source}"


class Routes:
    """The routes of a configuration, by topic and by stream."""

    def __init__(self, prefix: str, stations: Mapping[str, Station], instruments: Mapping[str, Instrument]) -> None:
        self.prefix = prefix
        self.all = [Route(each.station, name, each.topic, each.columns) for name, each in instruments.items()]
        self.all += [Route(name, ANCILLARY, own.topic, own) for name, each in stations.items() for own in each.inputs]
        self.of_stream: dict[str, list[Route]] = defaultdict(list)
        self._by_filter: dict[str, list[int]] = defaultdict(list)
        for number, route in enumerate(self.all):
            self.of_stream[route.stream].append(route)
            for topic in route.topics:
                self._by_filter[topic].append(number)
        self._wildcards = list(filter(has_wildcard, self._by_filter))
        self.of_topic = lru_cache(TOPICS_REMEMBERED)(self._of_topic)

    def is_ours(self, topic: str) -> bool:
        """Tell whether a topic has the form of our own: the prefix, a station and a source."""
        return topic.startswith(f"{self.prefix}/") and topic.count("/") == self.prefix.count("/") + 2

    def _fitting(self, topic_filter: str) -> Iterator[str]:
        others = self._by_filter if has_wildcard(topic_filter) else [topic_filter, *self._wildcards]
        return (each for each in others if each in self._by_filter and overlap(each, topic_filter))

    def _of_topic(self, topic: str) -> list[Route]:
        """Return the routes that read a topic. A topic of our own form goes only to a route that names it exactly."""
        fitting = (each for each in self._fitting(topic) if each == topic or not self.is_ours(topic))
        return [self.all[number] for number in sorted({number for each in fitting for number in self._by_filter[each]})]

    def sharing_with(self, stream: str) -> list[Route]:
        """Return the routes whose topics overlap those of a stream, including the stream's own routes."""
        filters = (
            each for route in self.of_stream.get(stream, ()) for own in route.topics for each in self._fitting(own)
        )
        return [self.all[number] for number in sorted({number for each in filters for number in self._by_filter[each]})]

    def filters(self, subscribed: list[str]) -> list[str]:
        """Return the fewest filters that bring every route its messages, besides those that are `subscribed` anyway."""
        wide = [*subscribed, *self._wildcards]
        needed = (each for each in self._by_filter if each not in subscribed)
        return [each for each in needed if not any(other != each and covers(other, each) for other in wide)]
