"""What an instrument's file says about it, for a first configuration."""

from collections import Counter
from itertools import takewhile
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from aodstream.config.instrument import Channel
from aodstream.formats.checker import read_whole
from aodstream.formats.packing import Plain, Unpacker, expand, opened
from aodstream.formats.recognition import HEAD_LINES, binary_format_of, format_of
from aodstream.formats.serials import same_serial
from aodstream.model.errors import InputError
from aodstream.model.text import decode

FILES_ASKED = 200  # of a folder: the last by name, which are usually the newest


def _constants(file: Plain) -> dict[str, Any] | None:
    data = read_whole(file.stream)
    if binary := binary_format_of(file.head):
        return {"model": binary.models[0]} | binary.binary_constants(data)
    lines = [line for line in decode(data).splitlines() if line.strip()]
    reader = format_of(lines[:HEAD_LINES])
    if reader is None or not reader.models:
        return None
    serial = reader.serial(lines[:HEAD_LINES])
    if serial and reader.joinable:  # the constants of a second instrument must not be taken for the first's
        lines = list(takewhile(lambda line: same_serial(reader.serial([line]) or serial, serial), lines))
    return {"model": reader.models[0], "serial": serial or reader.serial_in_name(file.name)} | reader.constants(lines)


def _without_unusable_channels(known: dict[str, Any]) -> dict[str, Any]:
    remarks = known.setdefault("remarks", [])
    for name, settings in list(known.get("channels", {}).items()):
        try:
            Channel.model_validate(settings)
        except ValidationError as error:
            problem = error.errors()[0]
            reason = f"{problem['loc'][-1]} {problem['msg'].removeprefix('Input ')}"
            remarks.append(f"Channel {name} was left out: its {reason}.")
            del known["channels"][name]
            known.get("v0", {}).pop(name, None)
    return known


def _in_file(path: Path) -> dict[str, Any]:
    problems: list[str] = []
    try:
        with opened(path) as stream:
            files = Unpacker(lambda name, error: problems.append(f"{name}: {error}")).files(str(path), stream)
            known = next(filter(None, map(_constants, files)), None)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if known is None:
        raise InputError("\n  ".join([f"{path}: it is not the file of a known instrument", *problems]))
    return known


def _commonest(values: list[Any]) -> Any:
    votes = Counter(map(repr, values))
    return max(values, key=lambda value: votes[repr(value)], default=None)


def _in_folder(folder: Path) -> dict[str, Any]:
    """Of the instrument with the most files, what most of them say: a damaged header is outvoted."""
    found, problems = [], []
    for path in expand([folder])[-FILES_ASKED:]:
        try:
            found.append(_in_file(path))
        except InputError as error:
            problems.append(str(error))
    if not found:
        raise InputError("\n  ".join([f"{folder}: it holds no file of a known instrument", *problems[:3]]))
    for key in ("model", "serial"):
        if winner := _commonest([each[key] for each in found if each.get(key)]):
            found = [each for each in found if each.get(key) == winner]
    keys = dict.fromkeys(key for each in found for key in each)
    return {key: _commonest([each[key] for each in found if key in each]) for key in keys}


def constants_in(path: Path) -> dict[str, Any]:
    """`model`, `serial`, whatever `Reader.constants` finds, and `remarks` for the user."""
    return _without_unusable_channels(_in_folder(path) if path.is_dir() else _in_file(path))
