"""What the engine asks of whoever keeps the messages: the journal, or a spool of files."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

from aodstream.model.messages import Aureole, Note, Observation, Reference
from aodstream.model.series import Series


class Archive(Protocol):
    """Stretches of time include their start and not their end."""

    def periods(self) -> dict[int, list[str]]:
        """In order, each day and night with the instruments that observed in it."""

    def observations(self, name: str, period: int) -> list[Observation]: ...

    def ancillary(self, station: str, start: float, end: float, earlier_s: float) -> dict[str, Series]:
        """Return the values of that time, and at least each quantity's last one of the `earlier_s` before it."""

    def references(self, station: str, start: float, end: float) -> list[Reference]: ...

    def aureoles(self, name: str, period: int) -> list[Aureole]: ...

    def notes(self, name: str) -> Sequence[Note]: ...


class Inputs(NamedTuple):
    """All that a day's results depend on, besides its observations and the configuration."""

    ancillary: Mapping[str, Series]
    references: Sequence[Reference] = ()
    notes: Sequence[Note] = ()
    aureoles: Sequence[Aureole] = ()
