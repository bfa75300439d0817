"""JSON Lines: the broker's messages, each with its station and source."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

from aodstream.config.base import suggestion
from aodstream.config.serials import in_turn
from aodstream.formats.messages.json_values import json_object
from aodstream.formats.readers.base import Reader, Record
from aodstream.formats.text.stamps import head_at
from aodstream.model.errors import InputError
from aodstream.model.messages import ANCILLARY, REFERENCE
from aodstream.model.text import brief


class JsonLines(Reader):
    name = "JSON Lines"

    @classmethod
    def recognises(cls, head: Sequence[str]) -> bool:
        return any(line.lstrip().startswith("{") and '"time"' in line for line in head)

    def feed(self, line: str) -> Iterable[Record]:
        if line.isspace() or not line:
            return ()
        body = json_object(line)
        source, station = body.pop("source", None), body.pop("station", None)
        source = self._only_source(body) if source is None else source
        return (Record(self._station_of(source) if station is None else station, source, body),)

    @cached_property
    def _one_at_a_time(self) -> bool:
        return in_turn(self.config, self.config.instruments)

    def _only_source(self, body: dict[str, Any]) -> str:
        if self.source:
            return self.source
        heads = self.config.instruments
        if body.keys() & {"signals", "spectrum", "aureole"} and self._one_at_a_time:
            return head_at(self.config, heads, body.get("time")) if len(heads) > 1 else next(iter(heads))
        raise InputError(
            "needs 'source': an instrument's name, ancillary or reference. Or give --instrument, or `columns`"
        )

    def _station_of(self, source: Any) -> str:
        if isinstance(source, str) and source in self.config.instruments:
            return self.config.instruments[source].station
        if source not in (ANCILLARY, REFERENCE):
            raise InputError(
                f"unknown instrument {brief(source)}{suggestion(str(source)[:64], self.config.instruments)}"
            )
        if self.station or self.source:
            return self.station or self.instrument.station
        if len(self.config.stations) == 1:
            return next(iter(self.config.stations))
        raise InputError("needs 'station', since several are configured. Or give --station")
