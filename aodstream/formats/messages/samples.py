"""A logger's payload as samples: values by name or by position, with whatever time and units its format gives.

Nothing here depends on the configuration, so `listen` can show a payload before there is one for it.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from aodstream.formats.messages import line_protocol
from aodstream.formats.messages.json_values import json_value
from aodstream.formats.text.table import looks_like_data, split_any
from aodstream.model import limits
from aodstream.model.errors import InputError

CSIJSON, GEOJSON, TELEGRAF, LINE_PROTOCOL = "CSIJSON", "GeoJSON", "Telegraf's JSON", "line protocol"
JSON, BARE, ROW = "JSON", "a bare value", "a row of text"
BARE_FIELD = "value"  # the name of a bare value

_BARE = re.compile(r'"?([-+]?(\d++\.?\d*+|\.\d++)(e[-+]?\d++)?|nan|true|false|on|off)"?', re.IGNORECASE)
_TRUTHS = {"true": True, "on": True, "false": False, "off": False}
_TOA5_ROW = re.compile(r'"\d{4}-\d\d-\d\d \d\d:')
# Tasmota states its units beside the sensors' objects, and names their values alike.
_TASMOTA_UNITS = {"Temperature": "TempUnit", "Pressure": "PressureUnit"}


class Sample(NamedTuple):
    """The values that a logger took at one time."""

    shape: str
    values: Mapping[str, Any]  # by name. A path through nested JSON is joined by points
    time: object = None  # if the format has a place of its own for it
    units: Mapping[str, str] = {}  # by name, as far as the message states them
    cells: Sequence[Any] = ()  # by position, where a row may have no names
    is_campbell: bool = False


def _flattened(value: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each value with its path. A list's items are named as a Campbell names an array's: V500(1), V500(2)."""
    if isinstance(value, dict):
        for key, each in value.items():
            yield from _flattened(each, f"{path}.{key}" if path else key)
    elif isinstance(value, list):
        if not any(isinstance(each, dict | list) for each in value):
            yield path, value
        for number, each in enumerate(value[: limits.BURST_SCANS], 1):
            yield from _flattened(each, f"{path}({number})")
    else:
        yield path, value


def _named(names: Sequence[Any], values: object) -> dict[str, Any]:
    """Pair a record's values with their names. With one too many or too few, they would slide under other names."""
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


def _of_metric(shape: str, measurement: str, fields: Mapping[str, Any], time: object) -> Sample:
    return Sample(shape, {f"{measurement}.{name}": value for name, value in fields.items()}, time)


def _of_object(body: dict[str, Any]) -> Iterator[Sample | InputError]:
    properties = body["properties"] if isinstance(body.get("properties"), dict) else {}
    if any("vals" in record for record in _objects(body.get("data"))) or ("head" in body and body.get("data") == []):
        yield from _of_csijson(body)
    elif isinstance(properties.get("observationNames"), list) and isinstance(properties.get("observations"), dict):
        yield from _of_geojson(properties)
    elif batch := _objects(body.get("metrics")) or _objects(body.get("features")):
        yield from of_json(batch)
    elif isinstance(body.get("fields"), dict) and "name" in body:
        yield _of_metric(TELEGRAF, str(body["name"]), body["fields"], body.get("timestamp"))
    else:
        values = dict(_flattened(body))
        stated = ((name, body.get(_TASMOTA_UNITS.get(name.rpartition(".")[2], ""))) for name in values)
        yield Sample(JSON, values, units={name: unit for name, unit in stated if isinstance(unit, str)})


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
    """Yield rows of delimited text. A header, if the message has one, names the rows below it."""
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


def samples(text: str) -> Iterator[Sample | InputError]:
    """Yield a payload's samples, and an error for each part of it that cannot be read. It raises none."""
    text = text.strip()
    if bare := _BARE.fullmatch(text):
        yield Sample(BARE, {BARE_FIELD: _TRUTHS.get(bare[1].lower(), bare[1])})
        return
    if text.startswith(("{", "[")):
        try:
            yield from of_json(json_value(text))
            return
        except InputError as error:
            if not re.match(r"\{.*\}\s*\n\s*\{", text):  # which is one object on each line
                yield error
                return
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    if len(lines) > limits.NATIVE_LINES:
        yield InputError(f"more lines than the limit of {limits.NATIVE_LINES}")
    elif is_rows(text):
        yield from _of_rows(lines)
    else:
        yield from (each for line in lines for each in _of_line(line))
