"""Finds out which format a file has and which instrument it belongs to, and makes the reader for it."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import NamedTuple

from aodstream.config.base import suggestion
from aodstream.config.serials import bearers, by_service, in_turn, line_of, number_of, of_model, plain_serial
from aodstream.config.settings import Config
from aodstream.formats.files.succession import Succession
from aodstream.formats.readers import READERS
from aodstream.formats.readers.base import BinaryReader, Reader
from aodstream.formats.readers.generic import Generic
from aodstream.formats.readers.layout import fits, near_miss
from aodstream.model.errors import AmbiguousError, InputError, WholeFileError
from aodstream.model.text import brief

HEAD_LINES = 120  # assumed: a format shows itself within so many lines
HEAD_COLUMNS = 20_000  # assumed: and within so many characters of each line
TRIAL_LINES = 5_000  # assumed: a reader that is tried on an unrecognised file must find a measurement this early

Lines = Callable[[], Iterator[str]]  # each call yields a file's lines from its start


class UnknownFormatError(WholeFileError):
    """No reader recognises the file, and no instrument's `columns` fit it."""


class Choice(NamedTuple):
    """The user's --instrument and --station, which decide for a file that could belong to several."""

    instrument: str | None = None
    station: str | None = None

    def check(self, config: Config) -> None:
        """Raise an error if the chosen station or instrument is not configured."""
        if self.station is not None and self.station not in config.stations:
            raise InputError(f"unknown station {brief(self.station)}{suggestion(self.station, config.stations)}")
        if self.instrument:
            config.instrument(self.instrument)


def format_of(head: Sequence[str]) -> type[Reader] | None:
    """Return the first reader that recognises a text file by its first lines, if any does."""
    return next((reader for reader in READERS if reader.recognises(head)), None)


def binary_format_of(head: bytes) -> type[BinaryReader] | None:
    """Return the first reader that recognises a binary file by its first bytes, if any does."""
    return next(
        (reader for reader in READERS if issubclass(reader, BinaryReader) and reader.recognises_bytes(head)), None
    )


def _owners(config: Config, candidates: list[str], serial: str | None, choice: Choice) -> list[str]:
    """Return the instruments that a file may belong to, in order of service. Its rows' dates choose among them.

    The list is empty if the serial is unknown. AmbiguousError is raised if dates are not enough to choose.
    """
    with_serial = bearers(config, candidates, serial)
    is_configured = bool(with_serial and config.instruments[with_serial[0]].serial)
    # The user's choice prevails over the digits that end a name, unless the chosen instrument has another number.
    choice_prevails = choice.instrument in candidates and (
        choice.instrument in with_serial or not number_of(config, str(choice.instrument))
    )
    if with_serial and in_turn(config, with_serial) and (is_configured or not choice_prevails):
        return by_service(config, with_serial)
    if choice.instrument in candidates:
        return [str(choice.instrument)]
    station = choice.station or (config.instruments[choice.instrument].station if choice.instrument else None)
    possible = (
        with_serial if is_configured else [n for n in candidates if not (serial and config.instruments[n].serial)]
    )
    possible = [name for name in possible if station in (None, config.instruments[name].station)] or possible
    if possible and not in_turn(config, possible):
        raise AmbiguousError(
            f"it could belong to {' or '.join(possible[:5])}: say which with --instrument. "
            "If one followed the other, give them `in_service` times that do not overlap"
        )
    return by_service(config, possible)


def _of_model(config: Config, reader: type[Reader]) -> list[str]:
    return of_model(config, *reader.models)


def _reader_for_heads(
    config: Config,
    reader: type[Reader],
    heads: Sequence[str],
    serial_of: Callable[[str], str | None],
    file_name: str = "",
) -> Reader:
    """Return one reader for these heads. `serial_of` gives the serial that stands for each of them in the file.

    Further down a joined file, one serial may belong to several instruments in turn. Each of those needs a reader too,
    so the last head is repeated until there are enough readers.
    """
    alike = (config.instruments[name] for name in of_model(config, config.instruments[heads[0]].model))
    sharing = Counter(plain_serial(each.serial) for each in alike if each.serial and reader.joinable)
    names = [*heads, *[heads[-1]] * (max(sharing.values(), default=0) - len(heads))]
    readers = [reader(config, name, None) for name in names]
    for each in readers:
        each.owner_serial, each.file_name = serial_of(each.owner), file_name
    return Succession(readers) if len(readers) > 1 else readers[0]


def _stand_in(config: Config, reader: type[Reader], choice: Choice) -> Config:
    """Return a configuration with one made-up instrument, so that a file of an unknown serial can be examined."""
    instrument = {"station": choice.station or next(iter(config.stations)), "model": reader.models[0], "serial": "-"}
    return Config.model_validate({"stations": config.stations, "instruments": {"new": instrument}})


def assign(config: Config, reader: type[Reader], serial: str | None, choice: Choice) -> Reader:
    """Return the reader for a file of this format and serial. It leaves the rows of an unknown serial unclaimed."""
    if not reader.models:
        return reader(config, choice.instrument, choice.station)
    candidates = _of_model(config, reader) or ([choice.instrument] if choice.instrument else [])
    if not candidates and not serial:
        raise WholeFileError(f"it is a {reader.name}, and no instrument has the model {reader.models[0]}")
    if heads := _owners(config, candidates, serial, choice):
        assigned = _reader_for_heads(config, reader, heads, lambda _: serial)
    else:
        config = config if candidates else _stand_in(config, reader, choice)
        latest = by_service(config, _of_model(config, reader))[-1]
        assigned = _reader_for_heads(config, reader, [latest], lambda name: config.instruments[name].serial)
    assigned.note_serial(serial)
    return assigned


def _main_serial(config: Config, reader: type[Reader], head: Sequence[str], lines: Lines, choice: Choice) -> str | None:
    """Return the serial that decides whose a file is.

    Joined files have several serials. Take the first that belongs to the user's --instrument or, without that option,
    to any instrument of the model. If there is none, take the first serial that no instrument has.
    """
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
    """Say why a reader finds no measurement in these lines, or return None if it finds one."""
    first_error = ""
    for line in islice(lines, TRIAL_LINES):
        try:
            if any(reader.feed(line)):
                return None
        except AmbiguousError:
            return None
        except InputError as error:
            first_error = first_error or f"in {brief(line)}, {error}"
    try:
        return None if any(reader.finish()) else first_error or "no line holds a measurement"
    except InputError as error:
        return first_error or str(error)


def _by_trial(config: Config, name: str, head: Sequence[str], lines: Lines, file_name: str) -> type[Reader]:
    """Return the first of an instrument's readers that finds a measurement in a file that none recognised."""
    instrument = config.instruments[name]
    readers = [each for each in READERS if instrument.model in each.models and not issubclass(each, BinaryReader)]
    if instrument.columns or not readers:
        readers.insert(0, Generic)
    complaints = []
    for reader in readers:
        trial = reader(config, name, None)
        trial.file_name = file_name
        if not (reason := complaint(trial, lines())):
            return reader
        complaints.append(f"as {reader.name}: {reason}")
    failed = f"its format is not recognised, and it does not read {'; nor '.join(complaints)}"
    raise WholeFileError(near_miss(config, head) or failed)


def _refusal(config: Config, head: Sequence[str]) -> WholeFileError:
    """Return the error for a file of no known format. It names the missing columns, if a header nearly fits."""
    if missing := near_miss(config, head):
        return WholeFileError(missing)
    beginning = f"It begins with {brief(head[0], 80)}" if head else "It has no line of text at its start"
    return UnknownFormatError(
        f"its format is not recognised, and no instrument's `columns` fit it. {beginning}. "
        f"--instrument makes that model's reader try it. Known formats: {', '.join(each.name for each in READERS)}"
    )


def _by_columns(config: Config, candidates: list[str], head: Sequence[str], choice: Choice, file_name: str) -> Reader:
    """Return the reader for a logger's file that fits the `columns` of these candidates.

    The logger's serial tells instruments apart only if one of them is configured with it. The heads that served before
    and after the chosen one get readers too, since a header further down may be theirs.
    """
    serial = Generic.serial(head)
    named = [name for name in bearers(config, candidates, serial) if config.instruments[name].serial]
    heads = _owners(config, named or candidates, serial if named else None, choice)
    if not named and choice.instrument not in heads:
        succession = line_of(config, heads[0])
        heads = succession if set(heads) <= set(succession) else heads
    reader = _reader_for_heads(config, Generic, heads, lambda _: serial, file_name)
    reader.note_serial(serial)
    return reader


def reader_for(config: Config, lines: Lines, choice: Choice, file_name: str) -> Reader:
    """Return the reader for a text file, or raise WholeFileError if its format or its instrument cannot be told."""
    head = [line[:HEAD_COLUMNS] for line in islice(lines(), HEAD_LINES)]
    reader = format_of(head)
    unclaimed = reader is None or (reader.models and not _of_model(config, reader))
    if unclaimed and (fitting := [name for name, each in config.instruments.items() if fits(each, head)]):
        return _by_columns(config, fitting, head, choice, file_name)
    if reader is None:
        if not choice.instrument:
            raise _refusal(config, head)
        reader = _by_trial(config, choice.instrument, head, lines, file_name)
    if reader is Generic:
        return _by_columns(config, [str(choice.instrument)], head, choice, file_name)
    serial = _main_serial(config, reader, head, lines, choice) or reader.serial_in_name(file_name)
    return assign(config, reader, serial, choice)


def _native_format(config: Config, name: str) -> type[Reader]:
    instrument = config.instruments[name]
    own = (each for each in READERS if instrument.model in each.models and each.native and each.by_line)
    return Generic if instrument.columns else next(own, Generic)


def native_reader(config: Config, name: str) -> Reader:
    """Return the reader for the lines that an instrument writes itself, when they are sent to its own topic."""
    return _native_format(config, name)(config, name, None)


def port_reader(config: Config, name: str) -> Reader:
    """Return the reader for the serial port of this instrument, and of the heads before and after it."""
    reader, heads = _native_format(config, name), line_of(config, name)
    serial = config.instruments[name].serial
    moved = bearers(config, of_model(config, config.instruments[name].model), serial)
    heads = [*heads, *(each for each in moved if each not in heads and in_turn(config, moved))]
    heads = [each for each in by_service(config, heads) if _native_format(config, each) is reader]
    return _reader_for_heads(
        config, reader, heads, lambda each: config.instruments[each].serial if reader.models else None
    )
