"""Which format a file has, and whose it is."""

import re
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

from aodstream.config.base import suggestion
from aodstream.config.settings import Config
from aodstream.formats.readers import READERS
from aodstream.formats.readers.base import BinaryReader, Reader
from aodstream.formats.readers.generic import Generic
from aodstream.model.errors import InputError, WholeFileError
from aodstream.model.text import brief

HEAD_LINES = 120
HEAD_COLUMNS = 20_000

SomeReader = TypeVar("SomeReader", bound=Reader)


class UnknownFormatError(WholeFileError):
    pass


class Choice(NamedTuple):
    """What the user said about files that could belong to several."""

    instrument: str | None = None
    station: str | None = None

    def checked(self, config: Config) -> "Choice":
        if self.station is not None and self.station not in config.stations:
            raise InputError(f"unknown station {brief(self.station)}{suggestion(self.station, config.stations)}")
        own = config.instrument(self.instrument).station if self.instrument else None
        return Choice(self.instrument, self.station or own)


def format_of(head: Sequence[str]) -> type[Reader] | None:
    return next((reader for reader in READERS if reader.recognises(head)), None)


def binary_format_of(head: bytes) -> type[BinaryReader] | None:
    return next((each for each in READERS if issubclass(each, BinaryReader) and each.recognises_bytes(head)), None)


def _same_serial(a: str, b: str) -> bool:
    return a.lower().lstrip("0") == b.lower().lstrip("0")


def _number(config: Config, name: str) -> str:
    """The configured serial, or the number that ends the instrument's name."""
    digits = re.search(r"\d+$", name)
    return config.instruments[name].serial or (digits[0] if digits else "")


def _owner(config: Config, candidates: list[str], serial: str | None, choice: Choice) -> str:
    """By the user's choice, or by its number."""
    exact = [name for name in candidates if serial and _same_serial(_number(config, name) or "-", serial)]
    if len(exact) == 1 and (config.instruments[exact[0]].serial or choice.instrument not in candidates):
        return exact[0]
    if choice.instrument in candidates:
        return str(choice.instrument)
    possible = [name for name in candidates if not (serial and config.instruments[name].serial)] or exact
    possible = [name for name in possible if choice.station in (None, config.instruments[name].station)] or possible
    if not possible:
        raise WholeFileError(
            f"it comes from serial {brief(serial)}, which no instrument has: say whose it is with --instrument"
        )
    if len(possible) > 1:
        raise WholeFileError(f"it could belong to {' or '.join(possible[:5])}: say which with --instrument")
    return possible[0]


def assign(config: Config, reader: type[SomeReader], serial: str | None, choice: Choice) -> SomeReader:
    if not reader.models:
        return reader(config, choice.instrument, choice.station)
    candidates = [name for name, each in config.instruments.items() if each.model in reader.models]
    if not candidates and not choice.instrument:
        raise WholeFileError(f"it is a {reader.name}, and no instrument has the model {reader.models[0]}")
    name = _owner(config, candidates or [str(choice.instrument)], serial, choice)
    assigned = reader(config, name, None)
    if serial and (own := _number(config, name)) and not _same_serial(own, serial) and not choice.instrument:
        assigned.doubt = f"it bears the serial {brief(serial)}, and was read as {name}'s. If it is, set `serial`"
    return assigned


def reader_for(config: Config, head: Sequence[str], choice: Choice) -> Reader:
    head = [line[:HEAD_COLUMNS] for line in head if line.strip()]
    reader = format_of(head)
    ownerless = reader and reader.models and not any(i.model in reader.models for i in config.instruments.values())
    mapped = config.instruments if reader is None or ownerless else {}
    if fitting := [name for name, each in mapped.items() if Generic.fits(each, head)]:
        return Generic(config, _owner(config, fitting, None, choice), None)
    if reader is None:
        known = ", ".join(each.name for each in READERS)
        raise UnknownFormatError(
            f"its format is not recognised, and no instrument's `columns` fit it. Known formats: {known}"
        )
    return assign(config, reader, reader.serial(head), choice)


def native_reader(config: Config, name: str) -> Reader:
    """For the lines that an instrument sends by itself."""
    instrument = config.instruments[name]
    own = (each for each in READERS if instrument.model in each.models and each.native and each.by_line)
    return (Generic if instrument.columns else next(own, Generic))(config, name, None)
