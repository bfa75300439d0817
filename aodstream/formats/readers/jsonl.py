"""JSON Lines: the broker's messages, each with its station and source."""

from collections.abc import Iterable, Sequence

from aodstream.formats.messages import json_object
from aodstream.formats.readers.base import Reader, Record


class JsonLines(Reader):
    name = "JSON Lines"

    @classmethod
    def recognises(cls, head: Sequence[str]) -> bool:
        return any(line.lstrip().startswith("{") and '"time"' in line for line in head)

    def feed(self, line: str) -> Iterable[Record]:
        if line.isspace() or not line:
            return ()
        body = json_object(line)
        source = body.pop("source", self.source or None)
        station = body.pop("station", None)
        if station is None:
            known = isinstance(source, str) and source in self.config.instruments
            chosen = self.station or (self.instrument.station if self.source else None)
            station = self.config.instruments[source].station if known else chosen
        return (Record(station, source, body),)
