"""JSON as instruments write it: objects within the stated limits, and the numbers in them."""

import json
import re
from itertools import chain
from math import isnan, nan
from typing import Any

import orjson

from aodstream.model import limits
from aodstream.model.errors import InputError

_TEXT_OR_NO_NUMBER = re.compile(r'("(?:[^"\\]|\\.)*+"?)|-?\b(?:NAN|nan|INF|inf)\b')


def _too_deep(value: Any) -> bool:
    level = [value]
    for _ in range(limits.NESTING):
        children = chain.from_iterable(item.values() if isinstance(item, dict) else item for item in level)
        level = [child for child in children if isinstance(child, dict | list)]
        if not level:
            return False
    return True


def _leniently(text: str) -> Any:
    """Read JSON with a NaN in it, which should cost one channel and not the message. A Campbell writes NAN or INF."""
    return json.loads(_TEXT_OR_NO_NUMBER.sub(lambda found: found[1] or "NaN", text))


def json_value(text: str) -> Any:
    """Return what a JSON text holds."""
    too_deep = InputError(f"nested deeper than the limit of {limits.NESTING}")
    try:
        value = orjson.loads(text)
    except orjson.JSONDecodeError:
        try:
            value = _leniently(text)
        except RecursionError:
            raise too_deep from None
        except ValueError as error:
            raise InputError(f"not JSON: {error}") from None
    if isinstance(value, dict | list) and text.count("[") + text.count("{") > limits.NESTING and _too_deep(value):
        raise too_deep
    return value


def json_object(text: str) -> dict[str, Any]:
    """Return the object that a JSON text holds."""
    if type(value := json_value(text)) is not dict:
        raise InputError("not a JSON object")
    return value


def number_in(value: Any) -> float | None:
    """NaN for null, and None for what is no finite number. A number in quotes counts."""
    if value is None:
        return nan
    try:
        number = float(value) if type(value) in (float, int, str) else None
    except (ValueError, OverflowError):
        return None
    return number if number is not None and (isnan(number) or abs(number) < limits.LARGEST_NUMBER) else None
