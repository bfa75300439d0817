"""The reader of JSON Lines files, in which each line is a message in aodstream's own form."""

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
    """Reads one message from each line. Its `station` and `source` may be left out where they are unambiguous."""

    name = "JSON Lines"

    @classmethod
    def recognises(cls, head: Sequence[str]) -> bool:
        return any(line.lstrip().startswith("{") and '"time"' in line for line in head)

    def feed(self, line: str) -> Iterable[Record]:
        if line.isspace() or not line:
            return ()
        body = json_object(line)
        source, station = body.pop("source", None), body.pop("station", None)
        source = self._implied_source(body) if source is None else source
        return (Record(self._station_of(source) if station is None else station, source, body),)

    @cached_property
    def _date_tells_instrument(self) -> bool:
        """Tell whether a row's date is enough to choose among all the configured instruments."""
        return in_turn(self.config, self.config.instruments)

    def _implied_source(self, body: dict[str, Any]) -> str:
        """Return the source of a line that names none: the user's choice, or else the head that was in service."""
        if self.source:
            return self.source
        heads = self.config.instruments
        if body.keys() & {"signals", "spectrum", "aureole"} and self._date_tells_instrument:
            return head_at(self.config, heads, body.get("time")) if len(heads) > 1 else next(iter(heads))
        raise InputError(
            "needs 'source': an instrument's name, ancillary or reference. Or give --instrument, or `columns`"
        )

    def _station_of(self, source: Any) -> str:
        """Return the station of a line that names none."""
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
