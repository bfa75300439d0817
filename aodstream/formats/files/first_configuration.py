"""What an instrument's files say about it, for a first configuration."""

import re
from collections import Counter
from collections.abc import Iterator
from datetime import datetime
from itertools import takewhile
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from aodstream.config.instrument import Channel
from aodstream.config.presets import cimel_channel
from aodstream.config.serials import same_serial
from aodstream.config.template import DatedV0
from aodstream.formats.files.aeronet_totals import Total, heads_in, is_totals, totals_in
from aodstream.formats.files.calibration_note import TYPICAL_FILTERS, is_note, note_constants
from aodstream.formats.files.checker import read_whole
from aodstream.formats.files.packing import Plain, Unpacker, expand, opened
from aodstream.formats.files.recognition import HEAD_LINES, binary_format_of, format_of
from aodstream.formats.files.sites import SITE_KM, Site
from aodstream.model.errors import InputError
from aodstream.model.text import brief, decode

FILES_ASKED = 200  # of a folder: the last by name, which are usually the newest
SAME_FILTER_NM = 5


class _NotKnownError(InputError):
    """A file can be read, and says nothing of any instrument."""


def _constants(file: Plain) -> dict[str, Any] | None:
    data = read_whole(file.stream)
    if binary := binary_format_of(file.head):
        return {"model": binary.models[0]} | binary.binary_constants(data)
    lines = [line for line in decode(data).splitlines() if line.strip()]
    if is_note(lines[:HEAD_LINES]):
        return note_constants(lines) | {"notes": [Path(file.name)]}
    if is_totals(lines[:HEAD_LINES]):
        return totals_in(lines)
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
        raise _NotKnownError("\n  ".join([f"{path}: it is not the file of a known instrument", *problems]))
    return known


def note_in(path: Path) -> dict[str, Any]:
    """Return what AERONET's calibration note says, as `note_constants` does, and refuse any other file."""
    try:
        note = _in_file(path)
    except _NotKnownError:
        note = {}
    if "notes" not in note:
        raise InputError(f"{path}: it is no calibration note of AERONET's: it has no table with Wave and V0(new)")
    return note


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
        remarks += [remark for remark in note["remarks"] if remark != TYPICAL_FILTERS or not known.get("exact")]
        remarks += [
            f"The note's V0 at {name} nm was left out: the instrument has no such channel."
            for name in note["channels"]
            if not _own_name(name, channels)
        ]
    added = {"channels": channels, "calibrations": list(blocks.values()), "remarks": list(dict.fromkeys(remarks))}
    return notes[0] | known | added | {"notes": [path for note in notes for path in note["notes"]]}


def _site_of(rows: list[Total], known: dict[str, Any]) -> list[Total]:
    """Return the rows of the site at which the other files' head served, or else of the one with the most rows."""
    if known.get("latitude") is not None and known.get("longitude") is not None:
        here = Site(known["latitude"], known["longitude"]).as_station()
        rows = [row for row in rows if Site(row.place["latitude"], row.place["longitude"]).km_to(here) <= SITE_KM]
    own = [row for row in rows if known.get("serial") and same_serial(row.serial, known["serial"])]
    site = _commonest([row.site for row in own or rows])
    return [row for row in rows if row.site == site]


def _with_exact_filters(channels: dict[str, Any], exact: dict[str, Any]) -> dict[str, Any]:
    """Keep the channels' names and order, and give each what the totals say of its filter."""
    names = {name: _own_name(name, exact) if re.fullmatch(r"\d+i?", name) else None for name in channels}
    return {name: each | exact.get(names[name] or "", {}) for name, each in channels.items()}


def _head_for(note: dict[str, Any], heads: list[dict[str, Any]]) -> dict[str, Any]:
    """Return the head that a note is of: of those with its serial, the last that began before its new calibration."""
    own = [head for head in heads if _same_instrument(head, note)] or heads[-1:]
    starts = ((head, head.get("in_service", {}).get("from")) for head in own)
    begun = [
        head for head, start in starts if not start or datetime.fromisoformat(start) < note["calibrations"][-1].time
    ]
    return begun[-1] if begun else own[0]


def _with_totals(known: dict[str, Any], files: list[dict[str, Any]], notes: list[dict[str, Any]]) -> dict[str, Any]:
    """Join AERONET's total optical depth files to what the instrument's own files, `known`, and the notes say.

    The first instrument is the one whose own files were given, or else the latest. The rest are its `other_heads`.
    """
    all_rows = [row for file in files for row in file["totals"]]
    rows = _site_of(all_rows, known or next(iter(notes), {}))
    heads: list[dict[str, Any]] = [head | {"exact": True} for head in heads_in(rows)]
    remarks = [*known.get("remarks", ()), *(remark for file in files for remark in file["remarks"])]
    own = [head for head in heads if not known or _same_instrument(head, known)]
    if not own:
        serials = ", ".join(dict.fromkeys(row.serial for row in all_rows))
        remarks.append(
            f"The total optical depth file was left out: it is of serial {serials}, "
            f"and not of {_name(known)} at this place."
        )
        known = known | {"remarks": remarks}
        return _with_notes(known, notes) if notes else known
    first = own[-1]
    channels = _with_exact_filters(known["channels"], first["channels"]) if known.get("channels") else first["channels"]
    first |= known | first | rows[-1].place | {"channels": channels}
    remarks.append(
        f"The site {brief(rows[0].site)}, the exact wavelengths and the gas coefficients are AERONET's. "
        "The water constants are typical ones."
    )
    if left_out := sorted({row.site for row in all_rows} - {rows[0].site}):
        remarks.append(f"The rows of {', '.join(map(brief, left_out[:5]))} were left out: run init for each site.")
    if len(heads) > 1:
        remarks.append(
            f"The heads {', '.join(head['serial'] for head in heads)} served there, and each has a block. "
            "`in_service` goes by the day of each one's first clear row: correct it if you know the day of the change."
        )
    first["remarks"] = remarks
    for head, own_notes in [(head, [note for note in notes if _head_for(note, heads) is head]) for head in heads]:
        head |= _without_unusable_channels(_with_notes(head, own_notes) if own_notes else head)
    return first | {
        "other_heads": [head for head in heads if head is not first],
        "remarks": list(dict.fromkeys(remark for head in (first, *heads) for remark in head["remarks"])),
        "notes": [path for note in notes for path in note["notes"]],
    }


def constants_in(*paths: Path) -> dict[str, Any]:
    """Of files and folders: `model`, `serial`, whatever `Reader.constants` finds, and `remarks` for the user.

    `notes` lists those that hold none of the instrument's signals: calibration notes and total optical depth files.
    """
    by_path = [(path, _in_folder(path) if path.is_dir() else [_in_file(path)]) for path in paths]
    found = [known for _, files in by_path for known in files]
    notes, totals = ([each for each in found if key in each] for key in ("notes", "totals"))
    own = [each for each in found if not each.keys() & {"notes", "totals"}]
    if totals:
        known = _with_totals(_by_vote(own) if own else {}, totals, notes)
        unsignalled = [path for path, files in by_path if all(each.keys() & {"notes", "totals"} for each in files)]
        return _without_unusable_channels(known | {"notes": unsignalled})
    known = _by_vote(own or notes)
    return _without_unusable_channels(_with_notes(known, notes) if notes else known)
