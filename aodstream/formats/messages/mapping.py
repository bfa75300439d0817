"""Turns a logger's samples into our message bodies, by an instrument's `columns` or a station's `inputs`."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from aodstream.config.columns import RECEIVED, Column, Columns, Fields, Input, Measure
from aodstream.config.instrument import Instrument
from aodstream.config.routes import Route
from aodstream.config.serials import seconds_outside
from aodstream.config.settings import Config
from aodstream.config.topics import one_or_more
from aodstream.config.units import Unit, known_units, unit_by_name, unit_of
from aodstream.formats.messages.json_values import number_in
from aodstream.formats.messages.samples import BARE, BARE_FIELD, LINE_PROTOCOL, ROW, Sample
from aodstream.formats.text.stamps import time_of, unix_time
from aodstream.formats.text.table import CAMPBELL_FILL_VALUES, FILL_VALUES, Row
from aodstream.formats.text.written_time import USUAL_TIME_NAMES, written_time
from aodstream.model.bodies import STAR
from aodstream.model.errors import InputError
from aodstream.model.messages import ANCILLARY
from aodstream.model.text import brief

USUAL_TIMES = (*USUAL_TIME_NAMES, "received_at")  # in any letter case, at the top level of a JSON object
NAMES_SHOWN = 40  # assumed: a complaint lists at most so many of a message's names
LATE = "it has no time of its own, and was retained or waited at the broker"
_ABSENT = object()


@dataclass
class RouteReading:
    """What one route, which is an instrument or one of a station's `inputs`, has read from a message."""

    topics: tuple[str, ...]  # the topics that the route names
    bodies: list[dict[str, Any]] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    found: set[str] = field(default_factory=set)  # the configured fields that some sample had
    lacking: set[str] = field(default_factory=set)  # the configured fields that some sample lacked
    names: dict[str, None] = field(default_factory=dict)  # the message's own names, if a field was lacking

    @property
    def absent(self) -> list[str]:
        """Return the configured fields that none of the message's samples had."""
        return sorted(self.lacking - self.found)

    @property
    def complaint(self) -> str:
        """Say which fields are absent, and which names the message has."""
        shown = ", ".join(brief(name, 60) for name in list(self.names)[:NAMES_SHOWN])
        has = f"{shown}{', …' * (len(self.names) > NAMES_SHOWN)}" or "no names: number the columns, or give `names`"
        return f"the message has no field {', '.join(map(brief, self.absent))}. It has {has}"


def complaints(source: str, reading: RouteReading, *, is_unread: bool = False) -> list[str]:
    """Return the complaint about a route's absent fields, if their absence is a problem.

    It is one for an instrument that got an observation without them, but not for a weather station, which may send its
    values in turn. If the message `is_unread`, so that no route got anything from it, it is a problem for every route.
    """
    matters = is_unread or (source != ANCILLARY and reading.bodies)
    return [reading.complaint] if matters and reading.absent else []


def usual_time(names: Collection[str]) -> str | None:
    """Return the name that is most likely to hold the time, if any of these is a usual one."""
    return next((name for wanted in USUAL_TIMES for name in names if name.lower() == wanted), None)


class _Values:
    """Looks up one sample's values by a route's field names, and notes in `reading` which of them it finds."""

    def __init__(self, sample: Sample, fields: Fields, reading: RouteReading) -> None:
        self.sample, self.fields, self.reading, self.values = sample, fields, reading, sample.values
        if sample.cells and not sample.values and fields.names:
            if len(sample.cells) != len(fields.names):
                raise InputError(f"the row has {len(sample.cells)} fields, and `names` has {len(fields.names)}")
            self.values = dict(zip(fields.names, sample.cells, strict=True))

    def path(self, name: str) -> str | None:
        """Return the sample's path for a name, or None.

        An exact match comes first, then the end of a longer path such as `BME280.Pressure`, and then the same in
        another letter case. InputError is raised if several paths fit.
        """
        if name in self.values:
            return name
        if name == BARE_FIELD and self.sample.shape == BARE:
            return next(iter(self.values))
        ending = f".{name.removeprefix('fields.')}"
        for fold in (str, str.lower):
            paths = [path for path in self.values if fold(f".{path}").endswith(fold(ending))]
            if len(paths) > 1:
                raise InputError(f"the field {brief(name)} could be {' or '.join(map(brief, paths[:5]))}: name one")
            if paths:
                return paths[0]
        return None

    def raw(self, column: Column, *, is_named: bool = True) -> Any:
        """Return a field's value, or _ABSENT. With `is_named`, note whether this configured field was there."""
        if isinstance(column, int):
            is_there = self.sample.shape == ROW and column <= len(self.sample.cells)
            value = self.sample.cells[column - 1] if is_there else _ABSENT
        else:
            value = _ABSENT if (path := self.path(column)) is None else self.values[path]
        if is_named and value is _ABSENT:
            self.reading.lacking.add(str(column))
            self.reading.names |= dict.fromkeys(self.values)
        elif is_named:
            self.reading.found.add(str(column))
        return value

    def number(self, value: Any) -> Any:
        """Return a number, or None for a missing or a fill value. Anything else is left for the checks to name."""
        if isinstance(value, list):
            return list(map(self.number, value))
        if isinstance(value, str):
            value = self._in_text(value)
        if value is _ABSENT or (number := number_in(value)) != number:
            return None
        is_filler = number in FILL_VALUES or (self.sample.is_campbell and number in CAMPBELL_FILL_VALUES)
        return None if is_filler else value if number is None else number

    def _in_text(self, text: str) -> float | str | None:
        """Read a cell as a file's would be read, in which the row's other numbers show what a comma means."""
        cells = self.sample.cells
        return cells.value(cells.index(text)) if isinstance(cells, Row) and text in cells else Row([text]).value(0)

    def _unit(self, quantity: str, measure: Measure, name: str | None) -> Unit:
        """Return the configured unit, else the one that the message states or the name ends in, else ours."""
        if stated := measure.unit or self.sample.units.get(name or "", "").strip():
            if unit := unit_of(quantity, stated):
                return unit
            raise InputError(f"{brief(name)} has the unit {brief(stated)}: set its `unit`; {known_units(quantity)}")
        return unit_by_name(quantity, name or "")

    def measured(self, quantity: str, measure: Measure) -> Any:
        """Return a quantity in our unit, or _ABSENT.

        A bare value is taken for the route's quantity, whatever its name, if the route has only one quantity and names
        the topic without a wildcard.
        """
        is_meant = self.sample.topic in self.reading.topics and len(self.fields.measures) == 1
        column = BARE_FIELD if is_meant else measure.field
        if (value := self.raw(column)) is _ABSENT:
            return value
        try:
            unit = self._unit(quantity, measure, self.path(column) if isinstance(column, str) else None)
        except InputError as error:
            self.reading.problems.append(str(error))
            return None
        return unit.converted(number) if isinstance(number := self.number(value), float) else number

    def measures(self) -> dict[str, Any]:
        """Return those of the route's quantities that the sample has."""
        values = {key: self.measured(key, measure) for key, measure in self.fields.measures.items()}
        return {key: value for key, value in values.items() if value is not _ABSENT}

    def time(self, received: float | None, instrument: Instrument | None) -> object:
        """Return the sample's stamp.

        It comes from the configured fields, else from the format's own place for it, else from a field with a usual
        name. `received` serves where the configuration asks for it, or where the format can hold no field of time.
        """
        columns, sample = self.fields.time, self.sample
        is_timeless = not columns and sample.time is None and sample.shape in (BARE, LINE_PROTOCOL)
        if is_timeless or (columns == (RECEIVED,) and RECEIVED not in self.values):
            if received is None:
                raise InputError(LATE)
            return received
        if not columns and sample.time is None:
            if not (usual := usual_time(self.values)):
                raise InputError(f'the message has no field of time: name it with `time`, or set time = "{RECEIVED}"')
            columns = (usual,)
        # A name like TIMESTAMP may stand for the format's own stamp, so that one block serves files and messages.
        means_own = sample.time is not None and all(str(column).lower() in USUAL_TIMES for column in columns)
        cells = [self.raw(column, is_named=not means_own) for column in columns]
        if not cells or _ABSENT in cells:
            if not means_own:
                raise InputError(self.reading.complaint)
            return sample.time
        if len(cells) == 1 and not (isinstance(cells[0], str) or self.fields.time_format):
            return cells[0]
        return written_time(
            list(map(str, cells)), self.fields.time_format, instrument.date_order if instrument else None
        )


def _signals(values: _Values, columns: Columns, instrument: Instrument) -> dict[str, Any]:
    """Return the signals that a sample has. A channel that `signals` leaves out is looked for by its own name."""
    signals = {}
    for name, channel in instrument.channels.items():
        if name in columns.signals:
            scans = [values.raw(column) for column in one_or_more(columns.signals[name])]
        else:
            by_label = (
                values.raw(label, is_named=not columns.signals and label == name) for label in (name, *channel.aliases)
            )
            scans = [next((each for each in by_label if each is not _ABSENT), _ABSENT)]
        if any(scan is not _ABSENT for scan in scans):
            signals[name] = values.number(scans if len(scans) > 1 else scans[0])
    return signals


def _observation(values: _Values, columns: Columns, instrument: Instrument) -> dict[str, Any] | None:
    """Return the body of an observation, without its time, or None if the sample has none of its signals."""
    if not (signals := _signals(values, columns, instrument)):
        return None
    body = {"signals": signals} | values.measures()
    if instrument.body == STAR:
        sky = {name: values.raw(f"sky_{name}", is_named=False) for name in instrument.channels}
        sky = {name: each for name, each in sky.items() if each is not _ABSENT}
        sky |= {name: values.raw(column) for name, column in columns.sky.items()}
        body |= {"star": values.raw(columns.star), "sky": {name: values.number(each) for name, each in sky.items()}}
    return body


def _is_another_heads(
    config: Config, route: Route, rivals: Sequence[Route], sample: Sample, received: float | None
) -> bool:
    """Tell whether a sample belongs to an earlier or a later head on the same topic, judging by its time."""
    instrument, heads = config.instruments.get(route.source), (config.instruments.get(each.source) for each in rivals)
    successive = [head for head in heads if instrument and head and not head.in_service.overlaps(instrument.in_service)]
    if not (instrument and successive):
        return False
    try:
        time = time_of(
            instrument,
            _Values(sample, route.fields or Columns(), RouteReading(route.topics)).time(received, instrument),
        )
    except InputError:
        return False
    return time is not None and any(
        seconds_outside(head, time) < seconds_outside(instrument, time) for head in successive
    )


def _body(config: Config, route: Route, values: _Values, received: float | None) -> dict[str, Any] | None:
    """Return the body that a sample gives for a route, or None if it has none of the route's fields."""
    if isinstance(route.fields, Input):
        if not (body := values.measures()):
            return None
        zone = route.fields.timezone or config.stations[route.station].timezone
        return body | {"time": unix_time(values.time(received, None), zone)}
    instrument = config.instruments[route.source]
    observation = _observation(values, route.fields or Columns(), instrument)
    return observation and observation | {"time": values.time(received, instrument)}


def read(
    config: Config,
    route: Route,
    samples: Iterable[Sample | InputError],
    received: float | None,
    rivals: Sequence[Route] = (),
) -> RouteReading:
    """Turn a message's samples into bodies for one route. A sample with none of its fields is passed over.

    `received` is the message's time of arrival, or None if that does not tell when it was sent. `rivals` are the routes
    that share the topic: of heads that follow each other, each takes the rows of its own time.
    """
    reading = RouteReading(route.topics)
    for sample in samples:
        if isinstance(sample, InputError):
            reading.problems.append(str(sample))
        elif not _is_another_heads(config, route, rivals, sample, received):
            try:
                body = _body(config, route, _Values(sample, route.fields or Columns(), reading), received)
                reading.bodies += [body] if body else []
            except InputError as error:
                reading.problems.append(str(error))
    return reading
