"""What an instrument's files say about it, for a first configuration."""

from collections import Counter
from collections.abc import Iterator
from itertools import takewhile
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from aodstream.config.instrument import Channel
from aodstream.config.presets import cimel_channel
from aodstream.config.template import DatedV0
from aodstream.formats.calibration_note import is_note, note_constants
from aodstream.formats.checker import read_whole
from aodstream.formats.packing import Plain, Unpacker, expand, opened
from aodstream.formats.recognition import HEAD_LINES, binary_format_of, format_of
from aodstream.formats.serials import same_serial
from aodstream.model.errors import InputError
from aodstream.model.text import decode

FILES_ASKED = 200  # of a folder: the last by name, which are usually the newest
SAME_FILTER_NM = 5


def _constants(file: Plain) -> dict[str, Any] | None:
    data = read_whole(file.stream)
    if binary := binary_format_of(file.head):
        return {"model": binary.models[0]} | binary.binary_constants(data)
    lines = [line for line in decode(data).splitlines() if line.strip()]
    if is_note(lines[:HEAD_LINES]):
        return note_constants(lines) | {"notes": [Path(file.name)]}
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
            for v0 in (known.get("v0", {}), *(block.v0 for block in known.get("calibrations", ()))):
                v0.pop(name, None)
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


def _in_folder(folder: Path) -> list[dict[str, Any]]:
    found, problems = [], []
    for path in expand([folder])[-FILES_ASKED:]:
        try:
            found.append(_in_file(path))
        except InputError as error:
            problems.append(str(error))
    if not found:
        raise InputError("\n  ".join([f"{folder}: it holds no file of a known instrument", *problems[:3]]))
    return found


def _name(known: dict[str, Any]) -> str:
    return f"{known['model']} {known.get('serial') or ''}".strip()


def _same_instrument(a: dict[str, Any], b: dict[str, Any]) -> bool:
    serials = a.get("serial"), b.get("serial")
    return a["model"] == b["model"] and (not all(serials) or same_serial(*map(str, serials)))


def _by_vote(found: list[dict[str, Any]]) -> dict[str, Any]:
    """Of the instrument with the most files, what most of them say: a damaged header is outvoted."""
    model = _commonest([each["model"] for each in found])
    serial = _commonest([each["serial"] for each in found if each["model"] == model and each.get("serial")])
    winner = {"model": model, "serial": serial}
    own = [each for each in found if _same_instrument(each, winner)]
    keys = dict.fromkeys(key for each in own for key, value in each.items() if value is not None)
    known = {key: _commonest([each[key] for each in own if each.get(key) not in (None, {}, [])]) for key in keys}
    known = {key: value for key, value in known.items() if value is not None}
    if others := sorted({_name(each) for each in found if not _same_instrument(each, winner)}):
        remark = f"This is for {_name(winner)}. The files of {', '.join(others[:5])} were left out."
        known["remarks"] = [*known.get("remarks", ()), remark]
    return known


def _own_name(name: str, channels: dict[str, Any]) -> str | None:
    """Files differ in what they call a filter: 935, 936 or 940, say."""
    if name in channels:
        return name
    if name == "1020i":  # which is not the silicon detector at that wavelength
        return None
    nm = cimel_channel(name)["wavelength_nm"]
    return next((own for own, each in channels.items() if abs(each["wavelength_nm"] - nm) <= SAME_FILTER_NM), None)


def _blocks(note: dict[str, Any], channels: dict[str, Any]) -> Iterator[DatedV0]:
    for block in note["calibrations"]:
        yield block._replace(v0={own: v0 for name, v0 in block.v0.items() if (own := _own_name(name, channels))})


def _with_notes(known: dict[str, Any], notes: list[dict[str, Any]]) -> dict[str, Any]:
    """Successive notes share a calibration. It counts once, as the earlier gave it, and is in use if either uses it."""
    channels = known.get("channels") or notes[0]["channels"]
    blocks: dict[Any, DatedV0] = {}
    remarks = list(known.get("remarks", ()))
    for note in sorted(notes, key=lambda note: note["calibrations"][0].time):
        if not _same_instrument(known, note):
            raise InputError(f"the calibration note is of {_name(note)}, and the other files are of {_name(known)}")
        for block in _blocks(note, channels):
            if block.time not in blocks or not blocks[block.time].in_use:
                blocks[block.time] = block
        remarks += note["remarks"]
        remarks += [
            f"The note's V0 at {name} nm was left out: the instrument has no such channel."
            for name in note["channels"]
            if not _own_name(name, channels)
        ]
    added = {"channels": channels, "calibrations": list(blocks.values()), "remarks": list(dict.fromkeys(remarks))}
    return notes[0] | known | added | {"notes": [path for note in notes for path in note["notes"]]}


def constants_in(*paths: Path) -> dict[str, Any]:
    """Of files and folders: `model`, `serial`, whatever `Reader.constants` finds, and `remarks` for the user.

    `notes` lists those that are calibration notes, and hold no data.
    """
    found = [known for path in paths for known in (_in_folder(path) if path.is_dir() else [_in_file(path)])]
    notes = [each for each in found if "notes" in each]
    known = _by_vote([each for each in found if "notes" not in each] or notes)
    return _without_unusable_channels(_with_notes(known, notes) if notes else known)
