"""JSON as instruments write it: objects within the stated limits, and the numbers in them."""

import json
from itertools import chain
from math import isnan, nan
from typing import Any

import orjson

from aodstream.model import limits
from aodstream.model.errors import InputError


def _too_deep(value: Any) -> bool:
    level = [value]
    for _ in range(limits.NESTING):
        children = chain.from_iterable(item.values() if isinstance(item, dict) else item for item in level)
        level = [child for child in children if isinstance(child, dict | list)]
        if not level:
            return False
    return True


def json_object(text: str) -> dict[str, Any]:
    too_deep = InputError(f"nested deeper than the limit of {limits.NESTING}")
    try:
        value = orjson.loads(text)
    except orjson.JSONDecodeError:
        try:
            value = json.loads(text)  # it takes NaN, which should cost one channel and not the message
        except RecursionError:
            raise too_deep from None
        except ValueError as error:
            raise InputError(f"not JSON: {error}") from None
    if type(value) is not dict:
        raise InputError("not a JSON object")
    if text.count("[") + text.count("{") > limits.NESTING and _too_deep(value):
        raise too_deep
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
