"""Makes every command's texts valid Unicode, whatever the encoding of the terminal that they were typed in."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import typer

from aodstream.model.text import encoding_of


def _decoded(value: object) -> object:
    """Decode an argument's bytes that are not UTF-8 as a file's would be.

    A path keeps its bytes, which name the file.
    """
    if type(value) is list:
        return list(map(_decoded, value))
    if type(value) is str:
        return value.encode(errors="surrogateescape").decode(*encoding_of(b""))
    return value


def _decoding(command: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(command)
    def call(**values: object) -> Any:
        return command(**{name: _decoded(value) for name, value in values.items()})

    return call


def decode_texts(app: typer.Typer) -> None:
    """Wrap every command of `app` and of its groups, so that its text arguments can be stored and printed."""
    for command in app.registered_commands:
        command.callback = command.callback and _decoding(command.callback)
    for group in app.registered_groups:
        if group.typer_instance:
            decode_texts(group.typer_instance)
