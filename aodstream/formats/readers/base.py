"""The base classes of readers, which turn a file's rows into the same message bodies that the broker carries."""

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
    """A message body that has not been checked yet, with the station and source that it belongs to."""

    station: str
    source: str
    body: dict[str, Any]


class Origin(NamedTuple):
    """What a file has shown so far about the sensor head that wrote its present rows."""

    serial: str  # empty if the file gives none
    channels: dict[str, float]  # wavelengths in nm, by the file's own labels
    place: list[tuple[float, float]]  # the latest latitude and longitude, or empty


class Reader(ABC):
    """Reads one file, or one serial port, in one format.

    The caller passes each line to `feed`, and at the end calls `finish` for the records that were held back. A subclass
    overrides `feed`, or `row` if its lines are delimited.
    """

    name: str  # the format's name in messages to the user
    models: tuple[str, ...] = ()  # the models that write this format; none for weather, gas columns and references
    by_line: bool = True  # records come line by line, so a growing file can be followed
    native: ClassVar[bool] = True  # the instrument itself writes these lines, so they may come over MQTT or a port
    # Files of several serials may be joined, since the reader passes each serial that it meets to `note_serial`.
    # In a text format, `serial` must then work on a single line too.
    joinable: ClassVar[bool] = False
    spellings: ClassVar[tuple[Spelling, ...]] = ()  # how the format itself writes dates that could be read in two ways

    def __init__(self, config: Config, instrument: str | None, station: str | None) -> None:
        """Make a reader for this instrument's rows. `station` is the one that the user named, if any."""
        self.config, self.source, self.station = config, instrument or "", station
        self.header: Header | None = None
        self.file_name = ""  # given to the reader of a logger's file, whose rows may take their date from it
        self.site: Site | None = None  # where the latest row of weather, a gas column or a reference was measured
        self.ahead: Callable[[], Iterator[str]] = lambda: iter(())  # in a file, the current line and those below it

        # The caller passes these on to the report.
        self.remarks: list[str] = []  # about the whole file
        self.skipped: list[str] = []  # the reason for each row that was left out without raising an error
        self.unused: Counter[str] = Counter()  # sound rows that hold nothing that we use, by what they are
        self.dates = Dates(self.spellings, lambda: self.ahead(), self.remarks)

        self.owner = self.source  # the instrument that the file was given to, while `source` is the present row's
        self.owner_serial: str | None = None  # the serial that stands for `owner` in this file
        self.turn = 0  # of the instruments that have one serial in turn, the one that this reads for: see `Succession`
        self.origin = Origin("", {}, [])
        self.unclaimed: list[tuple[Origin, object]] = []  # the origin and stamp of each row that no instrument got
        self._refusal_of_serial = ""  # why the present rows can be given to no instrument

    @classmethod
    @abstractmethod
    def recognises(cls, head: Sequence[str]) -> bool:
        """Tell whether a file that begins with these lines has this format."""

    @classmethod
    def serial(cls, head: Sequence[str]) -> str | None:
        """Return the instrument's serial number, if a file's first lines give it."""
        return None

    @classmethod
    def serial_in_name(cls, name: str) -> str | None:
        """Return the instrument's serial number, if the file's name gives it."""
        return None

    @classmethod
    def constants(cls, lines: Sequence[str]) -> dict[str, Any]:
        """Return what a file says about its instrument, under the keys that `config.template.template` takes."""
        return {}

    def feed(self, line: str) -> Iterable[Record]:
        """Return the records that a line completes. Raise InputError if it should hold data and cannot be read."""
        row = split(line)
        return self.row(row) if row else ()

    def row(self, row: Row) -> Iterable[Record]:
        """Return the records that a line completes, given its cells."""
        return ()

    def binary(self, data: bytes) -> Iterator[Record]:
        """Yield the records of a whole file that is not text."""
        yield from ()

    def provisional(self) -> list[Record]:
        """Return the records that still wait for a later line, as they stand at the end of a growing file.

        Each of them is returned again, in full, once that line has come.
        """
        return []

    def finish(self) -> Iterator[Record]:
        """Yield the records that were held back until the end of the file."""
        yield from ()

    @property
    def instrument(self) -> Instrument:
        """Return the settings of the instrument that the present row belongs to."""
        return self.config.instruments[self.source]

    def stamp(self, day: str, clock: str) -> str:
        """Return an ISO 8601 stamp, from the cell of a date and the cell of a time of day."""
        return stamp(self.dates.day(day, self.instrument.date_order), clock)

    @property
    def is_stranger(self) -> bool:
        """Tell whether the present rows bear a serial that cannot be given to an instrument."""
        return bool(self._refusal_of_serial)

    def note_serial(self, serial: str | None) -> None:
        """Note that the following rows come from this serial number, and decide which instrument gets them.

        Rows of a second serial go to the instrument that has that serial, or to none. Two heads must not share one
        calibration.
        """
        if not serial:
            return
        if serial != self.origin.serial:
            self.origin = Origin(serial, {}, [])
        self.source, self._refusal_of_serial = self.owner, ""
        if self.owner_serial and same_serial(serial, self.owner_serial):
            return
        config = self.config
        heads = by_service(config, bearers(config, of_model(config, self.instrument.model), serial))
        is_configured = bool(heads and config.instruments[heads[0]].serial)
        if self.owner in heads and (is_configured or not self.owner_serial):
            if self.owner_serial:
                self.remarks.append(
                    f"its rows of serial {brief(self.owner_serial)}, which no instrument has, "
                    f"were read as {self.owner}'s too"
                )
            self.owner_serial = self.owner_serial or serial
        elif heads and (self.owner_serial or is_configured) and in_turn(config, heads):
            self.source = heads[min(self.turn, len(heads) - 1)]
        elif is_configured:
            self._refusal_of_serial = f"which {' and '.join(heads[:5])} have at the same time: set their `in_service`"
        elif self.owner_serial:
            self._refusal_of_serial = "which no instrument has"
        else:
            self.owner_serial = serial

    def observation(self, **body: Any) -> list[Record]:
        """Return the record of one observation, without the fields that are None.

        Raise InputError if the present serial can be given to no instrument.
        """
        if self._refusal_of_serial:
            self.unclaimed.append((self.origin, body.get("time")))
            raise InputError(f"it comes from serial {brief(self.origin.serial)}, {self._refusal_of_serial}")
        return [Record(self.instrument.station, self.source, {k: v for k, v in body.items() if v is not None})]

    def channel(self, label: str, wavelength_nm: float) -> str:
        """Return the configured channel that a file's label means: by its name, or else by its wavelength."""
        self.origin.channels[label] = wavelength_nm
        if label.lower() in self.instrument.channel_by_label:
            return self.instrument.channel_by_label[label.lower()]
        channels = self.instrument.channels
        near = [name for name, each in channels.items() if abs(each.wavelength_nm / wavelength_nm - 1) < SAME_FILTER]
        if label.endswith("i"):  # an InGaAs channel, which is listed after the silicon channel of its wavelength
            return near[1] if len(near) > 1 else label
        return near[0] if near else label

    def position(self, latitude: float | None, longitude: float | None) -> dict[str, float]:
        """Return a file's latitude and longitude as fields of an observation, unless they are the station's own."""
        if latitude is None or longitude is None or latitude == longitude == 0:  # two zeros mean no GPS fix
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
    """Reads a format that is not text. Such a file is recognised by its first bytes, and read whole."""

    by_line = False

    @classmethod
    def recognises(cls, head: Sequence[str]) -> bool:
        return False

    @classmethod
    @abstractmethod
    def recognises_bytes(cls, head: bytes) -> bool:
        """Tell whether a file has this format, from its first few thousand bytes."""

    @classmethod
    def binary_constants(cls, data: bytes) -> dict[str, Any]:
        """Return what a file says about its instrument, as `constants` does, and its `serial` too."""
        return {}

    @classmethod
    def binary_serial(cls, head: bytes) -> str | None:
        """Return the instrument's serial number, if a file's first bytes give it."""
        return None

    @abstractmethod
    def binary(self, data: bytes) -> Iterator[Record]:
        """Yield the records of the whole file."""


def first_match(head: Sequence[str], pattern: str) -> str | None:
    """Return the pattern's first group from the first line that matches it, in any letter case."""
    return next((match[1] for line in head if (match := re.search(pattern, line, re.IGNORECASE))), None)
