"""The interface through which the engine reads messages, from the daemon's journal or from a spool of files."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

from aodstream.model.messages import Aureole, Note, Observation, Reference
from aodstream.model.series import Series


class Archive(Protocol):
    """A source of messages by instrument and time. A stretch of time includes its start and not its end."""

    def periods(self) -> dict[int, list[str]]:
        """Return, in order, each day and night with the instruments that observed in it."""

    def observations(self, name: str, period: int) -> list[Observation]:
        """Return an instrument's observations of one day or night, in any order and with any repeats."""

    def ancillary(self, station: str, start: float, end: float, earlier_s: float) -> dict[str, Series]:
        """Return the values of that time, and at least each quantity's last one of the `earlier_s` before it."""

    def references(self, station: str, start: float, end: float) -> list[Reference]:
        """Return the station's reference AOD of a stretch of time."""

    def aureoles(self, name: str, period: int) -> list[Aureole]:
        """Return an instrument's scans of the sky near the Sun on one day."""

    def notes(self, name: str) -> Sequence[Note]:
        """Return an instrument's whole logbook, in time order."""


class Inputs(NamedTuple):
    """All that a day's results depend on, besides its observations and the configuration."""

    ancillary: Mapping[str, Series]
    references: Sequence[Reference] = ()
    notes: Sequence[Note] = ()
    aureoles: Sequence[Aureole] = ()


class DayMessages(NamedTuple):
    """All that one instrument's day or night is computed from, besides the configuration."""

    name: str
    period: int
    observations: list[Observation]
    inputs: Inputs

    @property
    def size(self) -> int:
        """Return about how many observations would take as much memory. Ten ancillary values count as one."""
        return len(self.observations) + sum(len(series.time) for series in self.inputs.ancillary.values()) // 10
