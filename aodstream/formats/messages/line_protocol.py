"""Reads InfluxDB's line protocol, as Telegraf publishes it: `measurement,tag=value field=value timestamp`."""

import re
from typing import Any, NamedTuple

from aodstream.model.errors import InputError
from aodstream.model.text import brief

_NAME = r"(?:[^\s,=\\\"]|\\.)++"
_VALUE = r'"(?:[^"\\]|\\.)*+"|[^\s,"]++'
_FIELD = re.compile(rf"({_NAME})=({_VALUE})")
_TAG = re.compile(rf"({_NAME})=({_NAME})")
_LINE = re.compile(
    rf"(?P<measurement>{_NAME})(?P<tags>(?:,{_NAME}={_NAME})*+)"
    rf" ++(?P<fields>{_NAME}=(?:{_VALUE})(?:,{_NAME}=(?:{_VALUE}))*+)"
    r"(?: ++(?P<time>\d{1,19}))?\s*+"
)
_TRUTHS = {"t": True, "true": True, "f": False, "false": False}


class Point(NamedTuple):
    """The parts of one line of the protocol."""

    measurement: str
    tags: dict[str, Any]
    fields: dict[str, Any]
    time: int | None  # in seconds or a smaller unit


def _unescaped(text: str) -> str:
    return re.sub(r'\\([ ,="\\])', r"\1", text) if "\\" in text else text


def _value(text: str) -> Any:
    """Return a field's value as a number, a boolean or a text. An integer ends in i or u."""
    if text.startswith('"'):
        return _unescaped(text[1:-1])
    try:
        return float(text[:-1] if text[-1] in "iu" else text)
    except ValueError:
        return _TRUTHS.get(text.lower(), text)


def is_point(line: str) -> bool:
    """Tell whether a line is in this protocol."""
    return "=" in line and _LINE.fullmatch(line.strip()) is not None


def point(line: str) -> Point:
    """Split one line into its parts, or raise InputError if it is no whole line of the protocol."""
    if not (match := _LINE.fullmatch(line.strip())):
        raise InputError(f"{brief(line)} is not a whole line of line protocol")
    fields = {_unescaped(name): _value(value) for name, value in _FIELD.findall(match["fields"])}
    tags = {_unescaped(name): _unescaped(value) for name, value in _TAG.findall(match["tags"])}
    return Point(_unescaped(match["measurement"]), tags, fields, int(match["time"]) if match["time"] else None)
