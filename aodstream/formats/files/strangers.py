"""Keeps account of strangers, which are serials in files that no configured instrument has.

They are reported to the user with the configuration to add, and a publisher sends the daemon a notice of each.
"""

import math
import re
from dataclasses import dataclass, field

from aodstream.config.instrument import RESET_EPOCH, YEAR_S
from aodstream.config.serials import bearers, number_of, of_model, plain_serial, same_serial
from aodstream.config.settings import Config
from aodstream.config.unknown_serial import LABEL, SERIAL, SOURCE, UnknownSerial
from aodstream.formats.files.sites import SITE_KM, Site
from aodstream.formats.readers.base import Origin, Reader
from aodstream.formats.text.stamps import unix_time
from aodstream.model import limits
from aodstream.model.errors import InputError
from aodstream.model.limits import LONGEST_NM, SHORTEST_NM
from aodstream.model.text import brief

MOST_STRANGERS = 20  # assumed: more unknown serials than this come from damaged files, and not from real heads


@dataclass
class _Stranger:
    """What the files have shown about one unknown serial."""

    origin: Origin
    model: str
    station: str
    read_as: str | None  # the instrument that was given its rows, if any was
    first: float = math.inf  # the earliest plausible time of its rows

    def notice(self) -> UnknownSerial:
        """Return the notice about this serial, with those of its channels that could be configured."""
        low, high = SHORTEST_NM, LONGEST_NM
        usable = [(key, nm) for key, nm in self.origin.channels.items() if re.match(LABEL, key) and low <= nm <= high]
        return UnknownSerial(
            serial=self.origin.serial,
            model=self.model,
            first=math.floor(self.first) if self.first < limits.LATEST_WRITABLE else None,
            channels=dict(usable[: limits.CHANNELS]),
            read_as=self.read_as,
        )


@dataclass
class Strangers:
    """The unknown serials that some files have shown. `instrument` and `station` are those that the user named."""

    config: Config
    instrument: str | None = None
    station: str | None = None
    rows: int = 0  # how many rows were given to no instrument
    latest: str = ""  # the serial of the last of them
    _strangers: dict[tuple[str, str], _Stranger] = field(default_factory=dict)  # by model and serial
    _serials: dict[str, str] = field(default_factory=dict)  # by instrument, the first serial that was not its own
    _served: set[tuple[str, str]] = field(default_factory=set)  # each instrument and serial that had a row in service
    _told: set[tuple[str, bytes]] = field(default_factory=set)  # the topic and payload of each notice already given

    def left_unread(self, reader: Reader, origin: Origin, stamp: object) -> None:
        """Note a row that was given to no instrument."""
        self.rows, self.latest = self.rows + 1, origin.serial
        if reader.models:  # a logger's serial need not be the photometer's
            self._note(reader, origin, stamp, None)

    def doubt(self, reader: Reader, name: str) -> str | None:
        """Say why the serial of the reader's latest row may not be this instrument's, or return None if it is."""
        serial, number = reader.origin.serial, number_of(self.config, name)
        if not serial or same_serial(number or "-", serial):
            return None
        bears = f"it bears the serial {brief(serial)}, and was read as {name}'s"
        if not same_serial(first := self._serials.setdefault(name, serial), serial):
            return (
                f"{bears}, like a file with {brief(first)}. "
                "If these are two instruments, configure both, each with its `serial`"
            )
        if number and reader.models and (self.config.instruments[name].serial or not self.instrument):
            return f"{bears}. If it is, set `serial`"
        return None

    def given_to(self, reader: Reader, name: str, stamp: object, time: float, *, doubted: bool) -> None:
        """Note a row that went to an instrument.

        Its serial counts as a stranger if it was `doubted`, or if it first appears after the instrument's service
        ended.
        """
        serial, service = reader.origin.serial, self.config.instruments[name].in_service
        if not (serial and reader.models):
            return
        if service.covers(time) and not doubted and (name, serial) not in self._served:
            self._served.add((name, serial))
            self._strangers.pop((reader.models[0], plain_serial(serial)), None)  # its newest rows may have come first
        suspect = doubted or (time >= service.span[1] and (name, serial) not in self._served)
        if suspect and not same_serial(number_of(self.config, name) or "-", serial):
            self._note(reader, reader.origin, stamp, name)

    def _note(self, reader: Reader, origin: Origin, stamp: object, read_as: str | None) -> None:
        """Add a row to what is known of its serial, unless some instrument has that serial."""
        model = reader.models[0]
        key = model, plain_serial(origin.serial)
        if key not in self._strangers:
            owners = bearers(self.config, of_model(self.config, model), origin.serial)
            if owners or len(self._strangers) >= MOST_STRANGERS or not re.fullmatch(SERIAL, origin.serial):
                return
            self._strangers[key] = _Stranger(origin, model, self._station_for(reader, origin, read_as), read_as)
        stranger = self._strangers[key]
        if not stranger.origin.channels:
            stranger.origin = origin
        try:
            time = unix_time(stamp, "UTC")  # the suggested block has no time zone either
        except InputError:
            return
        if time >= limits.EARLIEST_TIME and not RESET_EPOCH <= time < RESET_EPOCH + YEAR_S:
            stranger.first = min(stranger.first, time)

    def _station_for(self, reader: Reader, origin: Origin, read_as: str | None) -> str:
        """Return the station to suggest for a stranger.

        It is the one that the user named, or the publisher's own, or the one nearest to the file's position. Without
        any of these, it is the station of the instrument whose reader met the row.
        """
        config = self.config
        if name := read_as or self.instrument:
            return config.instruments[name].station
        for station in (self.station, config.publisher_mqtt.username):
            if station in config.stations:
                return str(station)
        usual = reader.instrument.station
        if not origin.place:
            return usual
        site = Site(*origin.place[0])
        km, _, nearest = min((site.km_to(each), name != usual, name) for name, each in config.stations.items())
        return nearest if km <= SITE_KM else usual

    def advice(self) -> list[str]:
        """Return a text for each unknown serial: a remark, and below it the block to add to the configuration."""
        return [
            "\n".join(stranger.notice().advice(self.config, stranger.station)) for stranger in self._strangers.values()
        ]

    def news(self) -> list[tuple[float, str, bytes]]:
        """Return the notices that the daemon has not been sent yet, each with its time and topic."""
        prefix, news = self.config.mqtt.topic_prefix, []
        for stranger in self._strangers.values():
            notice = stranger.notice()
            message = f"{prefix}/{stranger.station}/{SOURCE}", notice.model_dump_json().encode()
            if message not in self._told:
                self._told.add(message)
                news.append((float(notice.first or 0), *message))
        return news
