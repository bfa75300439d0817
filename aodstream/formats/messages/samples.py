"""Splits a logger's payload into samples: values by name or position, with any time and units that its format gives.

Nothing here depends on the configuration, so `listen` can show a payload before anything is configured for it.
"""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from aodstream.formats.messages import line_protocol
from aodstream.formats.messages.json_values import json_value, number_in
from aodstream.formats.text.table import looks_like_data, split_any
from aodstream.model import limits
from aodstream.model.errors import InputError

CSIJSON, GEOJSON, TELEGRAF, LINE_PROTOCOL = "CSIJSON", "GeoJSON", "Telegraf's JSON", "line protocol"
JSON, BARE, ROW = "JSON", "a bare value", "a row of text"
METRICS = (TELEGRAF, LINE_PROTOCOL)
BARE_FIELD = "value"  # stands for a bare value, whose own name is the last level of its topic

_BARE = re.compile(r'"?([-+]?(\d++\.?\d*+|\.\d++)(e[-+]?\d++)?|nan|true|false|on|off)"?', re.IGNORECASE)
_TRUTHS = {"true": True, "on": True, "false": False, "off": False}
_TOA5_ROW = re.compile(r'"\d{4}-\d\d-\d\d \d\d:')
# For each name of a value that Tasmota's sensors share, the top-level key that states its unit.
_TASMOTA_UNITS = {"Temperature": "TempUnit", "Pressure": "PressureUnit"}
# Published: WeeWX's unit system 1, for names that carry no unit. Its two other systems have our units.
_WEEWX_US_UNITS = {"pressure": "inHg"} | dict.fromkeys(
    ["outTemp", "inTemp", *(f"extraTemp{n}" for n in range(1, 9))], "F"
)


class Sample(NamedTuple):
    """The values that a logger took at one time."""

    shape: str  # the payload's format, such as CSIJSON
    values: Mapping[str, Any]  # by name. A path through nested JSON is joined by points
    time: object = None  # if the format has a place of its own for it
    units: Mapping[str, str] = {}  # by name, as far as the message states them
    cells: Sequence[Any] = ()  # by position, where a row may have no names
    is_campbell: bool = False  # then 7999 and 6999 mean an overflow
    topic: str = ""  # set only for a bare value


def _flattened(value: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each value with its path. A list's items are named as a Campbell logger names them: V500(1), V500(2)."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _flattened(item, f"{path}.{key}" if path else key)
    elif isinstance(value, list):
        if not any(isinstance(item, dict | list) for item in value):
            yield path, value
        for number, item in enumerate(value[: limits.BURST_SCANS], 1):
            yield from _flattened(item, f"{path}({number})")
    else:
        yield path, value


def _named(names: Sequence[Any], values: object) -> dict[str, Any]:
    """Pair a record's values with their names. Raise InputError if their numbers differ, since values would slide."""
    if not isinstance(values, list) or len(values) != len(names):
        count = len(values) if isinstance(values, list) else "no"
        raise InputError(f"a record has {count} values, and the message names {len(names)}")
    return dict(zip(map(str, names), values, strict=True))


def _objects(value: object) -> list[dict[str, Any]]:
    return [each for each in value if isinstance(each, dict)] if isinstance(value, list) else []


def _of_csijson(body: dict[str, Any]) -> Iterator[Sample | InputError]:
    fields = _objects(body["head"].get("fields")) if isinstance(body.get("head"), dict) else []
    names = [field.get("name") for field in fields]
    units = {str(field.get("name")): field["units"] for field in fields if isinstance(field.get("units"), str)}
    for record in _objects(body["data"]):
        try:
            values, cells = (_named(names, record.get("vals")), ()) if names else ({}, record.get("vals"))
            yield Sample(CSIJSON, values, record.get("time"), units, cells if isinstance(cells, list) else (), True)
        except InputError as error:
            yield error


def _of_geojson(properties: dict[str, Any]) -> Iterator[Sample | InputError]:
    for time, values in properties["observations"].items():
        try:
            yield Sample(GEOJSON, _named(properties["observationNames"], values), time, is_campbell=True)
        except InputError as error:
            yield error


def _of_metric(shape: str, measurement: str, tags: object, fields: Mapping[str, Any], time: object) -> Sample:
    """Return a metric's sample, with its tags and measurement before each field's name, as in `host=pi.sun.V500`."""
    series = [f"{name}={value}" for name, value in sorted(tags.items())] if isinstance(tags, dict) else []
    return Sample(shape, {".".join([*series, measurement, name]): value for name, value in fields.items()}, time)


def _joined(parts: Iterable[Sample | InputError]) -> list[Sample | InputError]:
    """Join the metrics of one time, since Telegraf may write each channel in a line of its own."""
    joined: list[Sample | InputError] = []
    by_time: dict[str, dict[str, Any]] = {}
    for sample in parts:
        if isinstance(sample, InputError) or sample.shape not in METRICS:
            joined.append(sample)
        elif (values := by_time.get(str(sample.time))) is not None and values.keys().isdisjoint(sample.values):
            values.update(sample.values)
        else:
            values = by_time[str(sample.time)] = dict(sample.values)
            joined.append(sample._replace(values=values))
    return joined


def _stated_units(body: dict[str, Any], names: Iterable[str]) -> dict[str, str]:
    """Return by name the units that Tasmota and WeeWX state for a whole message."""
    if number_in(body.get("usUnits")) == 1:
        return _WEEWX_US_UNITS
    stated = ((name, body.get(_TASMOTA_UNITS.get(name.rpartition(".")[2], ""))) for name in names)
    return {name: unit for name, unit in stated if isinstance(unit, str)}


def _of_object(body: dict[str, Any]) -> Iterator[Sample | InputError]:
    """Yield the samples of one JSON object, after telling from its keys which format it has."""
    spellings = (body.get("properties"), body.get("Properties"))
    properties: dict[str, Any] = next((each for each in spellings if isinstance(each, dict)), {})
    if any("vals" in record for record in _objects(body.get("data"))) or ("head" in body and body.get("data") == []):
        yield from _of_csijson(body)
    elif isinstance(properties.get("observationNames"), list) and isinstance(properties.get("observations"), dict):
        yield from _of_geojson(properties)
    elif batch := _objects(body.get("metrics")) or _objects(body.get("features")):
        yield from of_json(batch)
    elif isinstance(body.get("fields"), dict) and "name" in body:
        yield _of_metric(TELEGRAF, str(body["name"]), body.get("tags"), body["fields"], body.get("timestamp"))
    else:
        values = dict(_flattened(body))
        yield Sample(JSON, values, units=_stated_units(body, values))


def of_json(value: Any) -> Iterator[Sample | InputError]:
    """Yield the samples of a JSON object or list, and an error for each record that cannot be read."""
    if isinstance(value, dict):
        yield from _of_object(value)
    elif any(isinstance(each, dict | list) for each in value):
        for each in value:
            yield from of_json(each) if isinstance(each, dict | list) else [InputError("a list's item is no object")]
    else:
        yield Sample(ROW, {}, cells=value)


def _of_rows(lines: Sequence[str]) -> Iterator[Sample | InputError]:
    """Yield a sample for each row of delimited text. A header, if the message has one, names the rows below it."""
    names: Sequence[str] = ()
    for line in lines:
        try:
            row = split_any(line)
            if not looks_like_data(row):  # of TOA5's four lines, the second has the names
                names = names if names and names[0] != "TOA5" else row
                continue
            values = _named(names, list(row)) if names else {}
            yield Sample(ROW, values, cells=row, is_campbell=bool(_TOA5_ROW.match(line)))
        except InputError as error:
            yield error


def _of_line(line: str) -> Iterator[Sample | InputError]:
    try:
        if line.startswith(("{", "[")):
            yield from of_json(json_value(line))
        else:
            yield _of_metric(LINE_PROTOCOL, *line_protocol.point(line))
    except InputError as error:
        yield error


def is_rows(text: str) -> bool:
    """Tell whether a payload is delimited text, or an instrument's own lines."""
    first = text.lstrip().partition("\n")[0]
    return not (first.startswith(("{", "[")) or _BARE.fullmatch(text.strip()) or line_protocol.is_point(first))


def samples(text: str, topic: str = "") -> Iterator[Sample | InputError]:
    """Yield a payload's samples, and an error for each part of it that cannot be read. It raises none."""
    text = text.strip()
    if bare := _BARE.fullmatch(text):
        name = topic.removesuffix("/state").rpartition("/")[2] or BARE_FIELD  # ESPHome ends every topic in /state
        yield Sample(BARE, {name: _TRUTHS.get(bare[1].lower(), bare[1])}, topic=topic)
        return
    if text.startswith(("{", "[")):
        try:
            yield from _joined(of_json(json_value(text)))
            return
        except InputError as error:
            if not re.match(r"\{.*\}\s*\n\s*\{", text):  # several objects, one on each line, are read below
                yield error
                return
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    if len(lines) > limits.NATIVE_LINES:
        yield InputError(f"more lines than the limit of {limits.NATIVE_LINES}")
    elif is_rows(text):
        yield from _of_rows(lines)
    else:
        yield from _joined(each for line in lines for each in _of_line(line))
