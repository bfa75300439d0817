"""What a reader is. It turns a file's rows into the same message bodies that the broker carries."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, ClassVar, NamedTuple

from aodstream.config.instrument import Instrument
from aodstream.config.settings import Config, distance_km
from aodstream.formats.stamps import DateOrder
from aodstream.formats.table import Header, Row, split
from aodstream.model.errors import InputError

SITE_KM = 100


class Record(NamedTuple):
    station: str
    source: str
    body: dict[str, Any]


class Reader(ABC):
    """Made for one file. A text reader is fed its lines, and then asked for what it held back."""

    name: ClassVar[str]
    models: ClassVar[tuple[str, ...]] = ()  # the instruments that write it; none for a station's own files
    by_line: ClassVar[bool] = True  # each line stands for itself, so a growing file can be followed
    native: ClassVar[bool] = True  # the instrument itself writes these lines, so they may come over MQTT or a port
    date_order: ClassVar[DateOrder | None] = None

    def __init__(self, config: Config, instrument: str | None, station: str | None) -> None:
        self.config, self.source, self.station = config, instrument or "", station
        self.header: Header | None = None
        self.doubt = ""  # about whose the file is

    @classmethod
    @abstractmethod
    def recognises(cls, head: Sequence[str]) -> bool:
        """From a file's first lines."""

    @classmethod
    def serial(cls, head: Sequence[str]) -> str | None:
        """The instrument's number, if the file gives it."""
        return None

    @classmethod
    def constants(cls, lines: Sequence[str]) -> dict[str, Any]:
        """What the file says of its instrument: any of `channels`, `v0`, `latitude`, `longitude`, `altitude_m`."""
        return {}

    def feed(self, line: str) -> Iterable[Record]:
        """Raises InputError for a row that should have held data and does not."""
        row = split(line)
        return self.row(row) if row else ()

    def row(self, row: Row) -> Iterable[Record]:
        return ()

    def stray(self, row: Row) -> Iterable[Record]:
        """Text above the header is a title. Anything else that is no data is reported."""
        if self.header is None and not looks_like_data(row):
            return ()
        raise InputError("not a row of data" if self.header else "a row of data above the header")

    def finish(self) -> Iterator[Record]:
        yield from ()

    @property
    def instrument(self) -> Instrument:
        return self.config.instruments[self.source]

    @property
    def order(self) -> DateOrder | None:
        return self.instrument.date_order or self.date_order

    def observation(self, **body: Any) -> list[Record]:
        return [Record(self.instrument.station, self.source, {k: v for k, v in body.items() if v is not None})]

    def channel(self, label: str, wavelength_nm: float) -> str:
        """The configured channel that a file means: by its name, else by its wavelength."""
        if label.lower() in self.instrument.channel_by_label:
            return self.instrument.channel_by_label[label.lower()]
        near = [n for n, c in self.instrument.channels.items() if abs(c.wavelength_nm / wavelength_nm - 1) < 0.02]
        if label.endswith("i"):  # the InGaAs twin comes after the silicon channel
            return near[1] if len(near) > 1 else label
        return near[0] if near else label

    def station_near(self, latitude: float | None, longitude: float | None, *, strict: bool) -> str:
        """The station that a row from this place serves. Unless `strict`, a lone station takes any."""
        stations = {self.station: self.config.stations[self.station]} if self.station else self.config.stations
        unplaced = latitude is None or longitude is None
        if len(stations) == 1 and (unplaced or not strict):
            return next(iter(stations))
        if unplaced:
            raise InputError("the file gives no position: say which station it serves with --station")
        place = next(iter(stations.values())).model_copy(update={"latitude": latitude, "longitude": longitude})
        km, name = min((distance_km(place, station), name) for name, station in stations.items())
        if km > SITE_KM:
            raise InputError(f"measured at {latitude}, {longitude}: {km:.0f} km from the nearest station, {name}")
        return name


class BinaryReader(Reader):
    """For a format that is not text. It is known by its first bytes, and read whole."""

    by_line = False

    @classmethod
    def recognises(cls, head: Sequence[str]) -> bool:
        return False

    @classmethod
    @abstractmethod
    def recognises_bytes(cls, head: bytes) -> bool:
        """From a file's first few thousand bytes."""

    @classmethod
    def binary_constants(cls, data: bytes) -> dict[str, Any]:
        """As `constants`, and also the `serial`."""
        return {}

    @classmethod
    def binary_serial(cls, head: bytes) -> str | None:
        """As `serial`."""
        return None

    @abstractmethod
    def binary(self, data: bytes) -> Iterator[Record]:
        """The whole file's records."""


def looks_like_data(row: Sequence[str]) -> bool:
    """Mostly numbers, so not a title, a comment or a menu."""
    filled = [cell for cell in row if cell]
    return len(filled) > 1 and 2 * sum(cell.lstrip("+-")[:1].isdigit() for cell in filled) >= len(filled)


def found_in(head: Sequence[str], pattern: str) -> str | None:
    return next((match[1] for line in head if (match := re.search(pattern, line, re.IGNORECASE))), None)
