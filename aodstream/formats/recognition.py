"""Which format a file has, and whose it is."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import NamedTuple, TypeVar

from aodstream.config.base import suggestion
from aodstream.config.settings import Config
from aodstream.formats.readers import READERS
from aodstream.formats.readers.base import BinaryReader, Reader
from aodstream.formats.readers.generic import Generic
from aodstream.formats.serials import bearers, number_of, same_serial
from aodstream.model.errors import AmbiguousError, InputError, WholeFileError
from aodstream.model.text import brief

HEAD_LINES = 120
HEAD_COLUMNS = 20_000
TRIAL_LINES = 5_000  # in which a reader that the user asks for must find a measurement

SomeReader = TypeVar("SomeReader", bound=Reader)
Lines = Callable[[], Iterator[str]]  # a file's lines from its start, each time anew


class UnknownFormatError(WholeFileError):
    pass


class Choice(NamedTuple):
    """What the user said about files that could belong to several."""

    instrument: str | None = None
    station: str | None = None

    def check(self, config: Config) -> None:
        if self.station is not None and self.station not in config.stations:
            raise InputError(f"unknown station {brief(self.station)}{suggestion(self.station, config.stations)}")
        if self.instrument:
            config.instrument(self.instrument)


def format_of(head: Sequence[str]) -> type[Reader] | None:
    return next((reader for reader in READERS if reader.recognises(head)), None)


def binary_format_of(head: bytes) -> type[BinaryReader] | None:
    return next((each for each in READERS if issubclass(each, BinaryReader) and each.recognises_bytes(head)), None)


def _owner(config: Config, candidates: list[str], serial: str | None, choice: Choice) -> str:
    """By the user's choice, or by its number."""
    exact = bearers(config, candidates, serial)
    if len(exact) == 1 and (config.instruments[exact[0]].serial or choice.instrument not in candidates):
        return exact[0]
    if choice.instrument in candidates:
        return str(choice.instrument)
    station = choice.station or (config.instruments[choice.instrument].station if choice.instrument else None)
    possible = [name for name in candidates if not (serial and config.instruments[name].serial)] or exact
    possible = [name for name in possible if station in (None, config.instruments[name].station)] or possible
    if not possible:
        raise WholeFileError(
            f"it comes from serial {brief(serial)}, which no instrument has: say whose it is with --instrument"
        )
    if len(possible) > 1:
        raise AmbiguousError(f"it could belong to {' or '.join(possible[:5])}: say which with --instrument")
    return possible[0]


def _of_model(config: Config, reader: type[Reader]) -> list[str]:
    return [name for name, each in config.instruments.items() if each.model in reader.models]


def assign(config: Config, reader: type[SomeReader], serial: str | None, choice: Choice) -> SomeReader:
    if not reader.models:
        return reader(config, choice.instrument, choice.station)
    candidates = _of_model(config, reader)
    if not candidates and not choice.instrument:
        raise WholeFileError(f"it is a {reader.name}, and no instrument has the model {reader.models[0]}")
    name = _owner(config, candidates or [str(choice.instrument)], serial, choice)
    assigned = reader(config, name, None)
    assigned.unit = serial
    if serial and (own := number_of(config, name)) and not same_serial(own, serial) and not choice.instrument:
        assigned.remarks.append(
            f"it bears the serial {brief(serial)}, and was read as {name}'s. If it is, set `serial`"
        )
    return assigned


def _main_serial(config: Config, reader: type[Reader], head: Sequence[str], lines: Lines, choice: Choice) -> str | None:
    """The serial by which joined files get their instrument: the first that a candidate has, else an unknown one."""
    first, candidates = reader.serial(head), _of_model(config, reader)
    if not first or not reader.joinable or not any(number_of(config, name) for name in candidates):
        return first
    chosen = [choice.instrument] if choice.instrument in candidates else candidates
    unclaimed = None
    for serial in chain([first], (reader.serial([line]) for line in lines())):
        if bearers(config, chosen, serial):
            return serial
        if not unclaimed and not bearers(config, candidates, serial):
            unclaimed = serial
    return unclaimed or first


def complaint(reader: Reader, lines: Iterable[str]) -> str | None:
    """Why a reader finds no measurement in these lines, or None if it finds one."""
    first = ""
    for line in islice(lines, TRIAL_LINES):
        try:
            if any(reader.feed(line)):
                return None
        except AmbiguousError:
            return None
        except InputError as error:
            first = first or f"in {brief(line)}, {error}"
    try:
        return None if any(reader.finish()) else first or "no line holds a measurement"
    except InputError as error:
        return first or str(error)


def _by_trial(config: Config, name: str, head: Sequence[str], lines: Lines) -> type[Reader]:
    """For a file that no reader recognises, but that the user says is this instrument's."""
    instrument = config.instruments[name]
    readers = [each for each in READERS if instrument.model in each.models and not issubclass(each, BinaryReader)]
    if instrument.columns or not readers:
        readers.insert(0, Generic)
    complaints = []
    for reader in readers:
        if not (reason := complaint(reader(config, name, None), lines())):
            return reader
        complaints.append(f"as {reader.name}: {reason}")
    failed = f"its format is not recognised, and it does not read {'; nor '.join(complaints)}"
    raise WholeFileError(Generic.near_miss(config, head) or failed)


def _refusal(config: Config, head: Sequence[str]) -> WholeFileError:
    if missing := Generic.near_miss(config, head):
        return WholeFileError(missing)
    found = f"It begins with {brief(head[0], 80)}" if head else "It has no line of text at its start"
    return UnknownFormatError(
        f"its format is not recognised, and no instrument's `columns` fit it. {found}. "
        f"--instrument makes that model's reader try it. Known formats: {', '.join(each.name for each in READERS)}"
    )


def _mapped(config: Config, candidates: list[str], head: Sequence[str], choice: Choice) -> Generic:
    """A logger's serial tells instruments apart only if one of them is configured with it."""
    serial = Generic.serial(head)
    named = [name for name in bearers(config, candidates, serial) if config.instruments[name].serial]
    reader = Generic(config, _owner(config, named or candidates, None, choice), None)
    reader.unit = serial
    return reader


def reader_for(config: Config, lines: Lines, choice: Choice, file_name: str) -> Reader:
    head = [line[:HEAD_COLUMNS] for line in islice(lines(), HEAD_LINES)]
    reader = format_of(head)
    unclaimed = reader is None or (reader.models and not _of_model(config, reader))
    if unclaimed and (fitting := [name for name, each in config.instruments.items() if Generic.fits(each, head)]):
        return _mapped(config, fitting, head, choice)
    if reader is None:
        if not choice.instrument:
            raise _refusal(config, head)
        reader = _by_trial(config, choice.instrument, head, lines)
    if reader is Generic:
        return _mapped(config, [str(choice.instrument)], head, choice)
    serial = _main_serial(config, reader, head, lines, choice) or reader.serial_in_name(file_name)
    return assign(config, reader, serial, choice)


def native_reader(config: Config, name: str) -> Reader:
    """For the lines that an instrument sends by itself."""
    instrument = config.instruments[name]
    own = (each for each in READERS if instrument.model in each.models and each.native and each.by_line)
    return (Generic if instrument.columns else next(own, Generic))(config, name, None)
