"""What a reader is. It turns a file's rows into the same message bodies that the broker carries."""

import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, ClassVar, NamedTuple

from aodstream.config.instrument import Instrument
from aodstream.config.presets import SAME_FILTER
from aodstream.config.serials import bearers, by_service, in_turn, of_model, same_serial
from aodstream.config.settings import Config
from aodstream.formats.files.sites import SAME_PLACE_KM, SITE_KM, Site
from aodstream.formats.text.dates import Dates, Spelling
from aodstream.formats.text.stamps import stamp
from aodstream.formats.text.table import Header, Row, split
from aodstream.model.errors import InputError
from aodstream.model.text import brief


class Record(NamedTuple):
    station: str
    source: str
    body: dict[str, Any]


class Origin(NamedTuple):
    """What a file has shown so far of the head that wrote its present rows."""

    serial: str  # empty if it gives none
    channels: dict[str, float]  # wavelengths in nm, by the file's own labels
    place: list[tuple[float, float]]  # the latest latitude and longitude, if it gave any


class Reader(ABC):
    """Made for one file. A text reader is fed its lines, and then asked for what it held back."""

    name: str
    models: tuple[str, ...] = ()  # the instruments that write it; none for a station's own files
    by_line: bool = True  # each line stands for itself, so a growing file can be followed
    native: ClassVar[bool] = True  # the instrument itself writes these lines, so they may come over MQTT or a port
    joinable: ClassVar[bool] = False  # it passes each serial to `bears`. In text, `serial` works on a single line too
    spellings: ClassVar[tuple[Spelling, ...]] = ()  # of dates that could be read in two ways, as the format has them

    def __init__(self, config: Config, instrument: str | None, station: str | None) -> None:
        """`station` is one that the user named."""
        self.config, self.source, self.station = config, instrument or "", station
        self.header: Header | None = None
        self.file_name = ""  # given to the reader of a logger's file, whose rows may take their date from it
        self.unit: str | None = None  # the serial that stands for `instrument` in this file
        self.site: Site | None = None  # where the latest row was measured, in a station's own files
        self.ahead: Callable[[], Iterator[str]] = lambda: iter(())  # the current line and those below, if in a file
        # For the report: about the whole file; rows found bad only later; sound rows that hold nothing for us.
        self.remarks: list[str] = []
        self.faults: list[str] = []
        self.unused: Counter[str] = Counter()
        self.dates = Dates(self.spellings, lambda: self.ahead(), self.remarks)
        self.owner = self.source  # whose the file is. `source` is whose the present row is
        self.turn = 0  # which of the heads that share a serial it reads for: see `Succession`
        self.origin = Origin("", {}, [])
        self.unclaimed: list[tuple[Origin, object]] = []  # the rows of a serial that no instrument has, with stamps
        self._refusal_of_serial = ""  # why the present rows are no instrument's

    @classmethod
    @abstractmethod
    def recognises(cls, head: Sequence[str]) -> bool:
        """From a file's first lines."""

    @classmethod
    def serial(cls, head: Sequence[str]) -> str | None:
        """The instrument's number, if the file gives it."""
        return None

    @classmethod
    def serial_in_name(cls, name: str) -> str | None:
        """The instrument's number, if the file's name gives it."""
        return None

    @classmethod
    def constants(cls, lines: Sequence[str]) -> dict[str, Any]:
        """What the file says of its instrument: any of the keys that `config.template.template` takes."""
        return {}

    def feed(self, line: str) -> Iterable[Record]:
        """Raises InputError for a row that should have held data and does not."""
        row = split(line)
        return self.row(row) if row else ()

    def row(self, row: Row) -> Iterable[Record]:
        return ()

    def binary(self, data: bytes) -> Iterator[Record]:
        """The records of a whole file that is not text."""
        yield from ()

    def provisional(self) -> list[Record]:
        """At the present end of a growing file: what is held for a later line, as it stands. It comes again in full."""
        return []

    def finish(self) -> Iterator[Record]:
        yield from ()

    @property
    def instrument(self) -> Instrument:
        return self.config.instruments[self.source]

    def stamp(self, day: str, clock: str) -> str:
        """ISO 8601, from a date's cell and a time's."""
        return stamp(self.dates.day(day, self.instrument.date_order), clock)

    @property
    def is_stranger(self) -> bool:
        """Tell whether the present rows bear a serial that cannot be given to an instrument."""
        return bool(self._refusal_of_serial)

    def bears(self, serial: str | None) -> None:
        """The rows from here on come from this serial. Two serials never share one instrument's calibration."""
        if not serial:
            return
        if serial != self.origin.serial:
            self.origin = Origin(serial, {}, [])
        self.source, self._refusal_of_serial = self.owner, ""
        if self.unit and same_serial(serial, self.unit):
            return
        config = self.config
        heads = by_service(config, bearers(config, of_model(config, self.instrument.model), serial))
        configured = bool(heads and config.instruments[heads[0]].serial)
        if self.owner in heads and (configured or not self.unit):
            if self.unit:
                self.remarks.append(
                    f"its rows of serial {brief(self.unit)}, which no instrument has, were read as {self.owner}'s too"
                )
            self.unit = self.unit or serial
        elif heads and (self.unit or configured) and in_turn(config, heads):
            self.source = heads[min(self.turn, len(heads) - 1)]
        elif configured:
            self._refusal_of_serial = f"which {' and '.join(heads[:5])} have at the same time: set their `in_service`"
        elif self.unit:
            self._refusal_of_serial = "which no instrument has"
        else:
            self.unit = serial

    def observation(self, **body: Any) -> list[Record]:
        if self._refusal_of_serial:
            self.unclaimed.append((self.origin, body.get("time")))
            raise InputError(f"it comes from serial {brief(self.origin.serial)}, {self._refusal_of_serial}")
        return [Record(self.instrument.station, self.source, {k: v for k, v in body.items() if v is not None})]

    def channel(self, label: str, wavelength_nm: float) -> str:
        """The configured channel that a file means: by its name, else by its wavelength."""
        self.origin.channels[label] = wavelength_nm
        if label.lower() in self.instrument.channel_by_label:
            return self.instrument.channel_by_label[label.lower()]
        channels = self.instrument.channels
        near = [name for name, each in channels.items() if abs(each.wavelength_nm / wavelength_nm - 1) < SAME_FILTER]
        if label.endswith("i"):  # the InGaAs twin comes after the silicon channel
            return near[1] if len(near) > 1 else label
        return near[0] if near else label

    def position(self, latitude: float | None, longitude: float | None) -> dict[str, float]:
        """For the observation of a fixed instrument: the position in its file, unless that is the station's."""
        if latitude is None or longitude is None or latitude == longitude == 0:  # zeros stand for none
            return {}
        km = Site(latitude, longitude).km_to(self.config.station_of(self.source))
        self.origin.place[:] = [(latitude, longitude)]
        if km > SITE_KM and not self.is_stranger:
            self.remarks.append(
                f"it was measured over {SITE_KM} km from station {self.instrument.station}. Its own position is "
                "used, with the station's altitude, pressure and gases"
            )
        return {"latitude": latitude, "longitude": longitude} if km > SAME_PLACE_KM else {}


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


def found_in(head: Sequence[str], pattern: str) -> str | None:
    return next((match[1] for line in head if (match := re.search(pattern, line, re.IGNORECASE))), None)
