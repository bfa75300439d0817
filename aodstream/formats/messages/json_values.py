"""Reads JSON as instruments write it, within the limits on nesting and on the size of numbers."""

import json
import re
from itertools import chain
from math import isnan, nan
from typing import Any

import orjson

from aodstream.model import limits
from aodstream.model.errors import InputError

_STRING_OR_NAN = re.compile(r'("(?:[^"\\]|\\.)*+"?)|-?\b(?:NAN|nan|INF|inf)\b')  # strings match too, so they are kept
_TOO_DEEP = f"nested deeper than the limit of {limits.NESTING}"


def _too_deep(value: Any) -> bool:
    """Tell whether lists and objects are nested deeper than the limit."""
    level = [value]
    for _ in range(limits.NESTING):
        children = chain.from_iterable(item.values() if isinstance(item, dict) else item for item in level)
        level = [child for child in children if isinstance(child, dict | list)]
        if not level:
            return False
    return True


def _leniently(text: str) -> Any:
    """Read JSON that holds NAN or INF, as a Campbell logger writes it. That spoils one value, not the message."""
    return json.loads(_STRING_OR_NAN.sub(lambda match: match[1] or "NaN", text))


def json_value(text: str) -> Any:
    """Return the value that a JSON text holds. Raise InputError if it is no JSON, or is nested too deeply."""
    try:
        value = orjson.loads(text)
    except orjson.JSONDecodeError:
        try:
            value = _leniently(text)
        except RecursionError:
            raise InputError(_TOO_DEEP) from None
        except ValueError as error:
            raise InputError(f"not JSON: {error}") from None
    if text.count("[") + text.count("{") > limits.NESTING and isinstance(value, dict | list) and _too_deep(value):
        raise InputError(_TOO_DEEP)
    return value


def json_object(text: str) -> dict[str, Any]:
    """Return the object that a JSON text holds. Raise InputError if it holds anything else."""
    if type(value := json_value(text)) is not dict:
        raise InputError("not a JSON object")
    return value


def number_in(value: Any) -> float | None:
    """Return a JSON value as a number, even one in quotes.

    A missing value (null or NaN) gives NaN. A wrong one, such as a word, an infinity or a boolean, gives None.
    """
    if value is None:
        return nan
    try:
        number = float(value) if type(value) in (float, int, str) else None
    except (ValueError, OverflowError):
        return None
    return number if number is not None and (isnan(number) or abs(number) < limits.LARGEST_NUMBER) else None
