"""Converts stored dataclasses to JSON and back, with pydantic checking them against their types."""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

from pydantic import TypeAdapter, ValidationError

from aodstream.model.errors import StoreError

State = TypeVar("State")


adapter: Callable[[Any], TypeAdapter[Any]] = cache(TypeAdapter)


def to_json(state: object) -> bytes:
    """Return a dataclass as JSON."""
    return adapter(type(state)).dump_json(state)


def from_json(kind: type[State], text: str | bytes) -> State:
    """Return the object of this type that the JSON describes, or raise StoreError if it does not fit."""
    try:
        state: State = adapter(kind).validate_json(text)
    except ValidationError as error:
        problem = error.errors()[0]
        place = ".".join(map(str, problem["loc"]))
        raise StoreError(
            f"a stored {kind.__name__} is damaged at '{place}': {problem['msg']}. Restore a backup"
        ) from None
    return state
