"""Gathers what an instrument's files say about it, from which `init` writes a first configuration.

The `facts` of a file are a dict of the keys that `config.template.template` takes, and of `remarks` for the user.
While they are merged, three more keys occur: `notes` has the paths of calibration notes, `totals` the rows of AERONET's
total optical depth files, and `exact` says that the channels' wavelengths came from those rows.
"""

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

FILES_ASKED = 200  # assumed: of a folder, so many files are read. They are the last by name, and usually the newest
SAME_FILTER_NM = 5  # assumed: two files mean the same filter if its wavelengths in them differ by no more


class _NotKnownError(InputError):
    """A file can be read, but says nothing about any instrument."""


def _constants(file: Plain) -> dict[str, Any] | None:
    """Return the facts in one unpacked file, or None if it is no instrument's."""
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


def _without_unusable_channels(facts: dict[str, Any]) -> dict[str, Any]:
    """Remove each channel that the configuration would refuse, and say so in the `remarks`."""
    remarks = facts.setdefault("remarks", [])
    for name, settings in list(facts.get("channels", {}).items()):
        try:
            Channel.model_validate(settings)
        except ValidationError as error:
            problem = error.errors()[0]
            reason = f"{problem['loc'][-1]} {problem['msg'].removeprefix('Input ')}"
            remarks.append(f"Channel {name} was left out: its {reason}.")
            del facts["channels"][name]
            for v0 in (facts.get("v0", {}), *(block.v0 for block in facts.get("calibrations", ()))):
                v0.pop(name, None)
    return facts


def _in_file(path: Path) -> dict[str, Any]:
    """Return the facts in a file, or in the first member of an archive that has any."""
    problems: list[str] = []
    try:
        with opened(path) as stream:
            files = Unpacker(lambda name, error: problems.append(f"{name}: {error}")).files(str(path), stream)
            facts = next(filter(None, map(_constants, files)), None)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if facts is None:
        raise _NotKnownError("\n  ".join([f"{path}: it is not the file of a known instrument", *problems]))
    return facts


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
    files, problems = [], []
    for path in expand([folder])[-FILES_ASKED:]:
        try:
            files.append(_in_file(path))
        except InputError as error:
            problems.append(str(error))
    if not files:
        raise InputError("\n  ".join([f"{folder}: it holds no file of a known instrument", *problems[:3]]))
    return files


def _name(facts: dict[str, Any]) -> str:
    return f"{facts['model']} {facts.get('serial') or ''}".strip()


def _same_instrument(a: dict[str, Any], b: dict[str, Any]) -> bool:
    serials = a.get("serial"), b.get("serial")
    return a["model"] == b["model"] and (not all(serials) or same_serial(*map(str, serials)))


def _by_vote(files: list[dict[str, Any]]) -> dict[str, Any]:
    """Return what most files say about the instrument that has the most files, so that damage is outvoted."""
    model = _commonest([each["model"] for each in files])
    serial = _commonest([each["serial"] for each in files if each["model"] == model and each.get("serial")])
    winner = {"model": model, "serial": serial}
    own = [each for each in files if _same_instrument(each, winner)]
    keys = dict.fromkeys(key for each in own for key, value in each.items() if value is not None)
    facts = {key: _commonest([each[key] for each in own if each.get(key) not in (None, {}, [])]) for key in keys}
    facts = {key: value for key, value in facts.items() if value is not None}
    if others := sorted({_name(each) for each in files if not _same_instrument(each, winner)}):
        remark = f"This is for {_name(winner)}. The files of {', '.join(others[:5])} were left out."
        facts["remarks"] = [*facts.get("remarks", ()), remark]
    return facts


def _matching_channel(name: str, channels: dict[str, Any]) -> str | None:
    """Return the one of these channels that a name means. Files may call one filter 935, 936 or 940."""
    if name in channels:
        return name
    if name == "1020i":  # the InGaAs detector must not match the silicon one at its wavelength
        return None
    nm = cimel_channel(name)["wavelength_nm"]
    return next((own for own, each in channels.items() if abs(each["wavelength_nm"] - nm) <= SAME_FILTER_NM), None)


def _blocks(note: dict[str, Any], channels: dict[str, Any]) -> Iterator[DatedV0]:
    for block in note["calibrations"]:
        yield block._replace(
            v0={own: v0 for name, v0 in block.v0.items() if (own := _matching_channel(name, channels))}
        )


def _with_notes(facts: dict[str, Any], notes: list[dict[str, Any]]) -> dict[str, Any]:
    """Add the calibrations of AERONET's notes to an instrument's facts.

    Successive notes share a calibration. It counts once, as the earlier note gave it, and is in use if either uses it.
    """
    channels = facts.get("channels") or notes[0]["channels"]
    blocks: dict[Any, DatedV0] = {}
    remarks = list(facts.get("remarks", ()))
    for note in sorted(notes, key=lambda note: note["calibrations"][0].time):
        if not _same_instrument(facts, note):
            raise InputError(f"the calibration note is of {_name(note)}, and the other files are of {_name(facts)}")
        for block in _blocks(note, channels):
            if block.time not in blocks or not blocks[block.time].in_use:
                blocks[block.time] = block
        remarks += [remark for remark in note["remarks"] if remark != TYPICAL_FILTERS or not facts.get("exact")]
        remarks += [
            f"The note's V0 at {name} nm was left out: the instrument has no such channel."
            for name in note["channels"]
            if not _matching_channel(name, channels)
        ]
    added = {"channels": channels, "calibrations": list(blocks.values()), "remarks": list(dict.fromkeys(remarks))}
    return notes[0] | facts | added | {"notes": [path for note in notes for path in note["notes"]]}


def _site_of(rows: list[Total], facts: dict[str, Any]) -> list[Total]:
    """Return the rows of the site at which the other files' head served, or else of the one with the most rows."""
    if facts.get("latitude") is not None and facts.get("longitude") is not None:
        here = Site(facts["latitude"], facts["longitude"]).as_station()
        rows = [row for row in rows if Site(row.place["latitude"], row.place["longitude"]).km_to(here) <= SITE_KM]
    own = [row for row in rows if facts.get("serial") and same_serial(row.serial, facts["serial"])]
    site = _commonest([row.site for row in own or rows])
    return [row for row in rows if row.site == site]


def _with_exact_filters(channels: dict[str, Any], exact: dict[str, Any]) -> dict[str, Any]:
    """Keep the channels' names and order, and give each what the totals say of its filter."""
    names = {name: _matching_channel(name, exact) if re.fullmatch(r"\d+i?", name) else None for name in channels}
    return {name: each | exact.get(names[name] or "", {}) for name, each in channels.items()}


def _head_for(note: dict[str, Any], heads: list[dict[str, Any]]) -> dict[str, Any]:
    """Return the head that a note is about: of those with its serial, the last to begin before its new V0."""
    own = [head for head in heads if _same_instrument(head, note)] or heads[-1:]
    starts = ((head, head.get("in_service", {}).get("from")) for head in own)
    begun = [
        head for head, start in starts if not start or datetime.fromisoformat(start) < note["calibrations"][-1].time
    ]
    return begun[-1] if begun else own[0]


def _with_totals(facts: dict[str, Any], files: list[dict[str, Any]], notes: list[dict[str, Any]]) -> dict[str, Any]:
    """Join AERONET's total optical depth files to what the instrument's own files, `facts`, and the notes say.

    The first instrument is the one whose own files were given, or else the latest. The rest are its `other_heads`.
    """
    all_rows = [row for file in files for row in file["totals"]]
    rows = _site_of(all_rows, facts or next(iter(notes), {}))
    heads: list[dict[str, Any]] = [head | {"exact": True} for head in heads_in(rows)]
    remarks = [*facts.get("remarks", ()), *(remark for file in files for remark in file["remarks"])]
    own = [head for head in heads if not facts or _same_instrument(head, facts)]
    if not own:
        serials = ", ".join(dict.fromkeys(row.serial for row in all_rows))
        remarks.append(
            f"The total optical depth file was left out: it is of serial {serials}, "
            f"and not of {_name(facts)} at this place."
        )
        facts = facts | {"remarks": remarks}
        return _with_notes(facts, notes) if notes else facts
    first = own[-1]
    channels = _with_exact_filters(facts["channels"], first["channels"]) if facts.get("channels") else first["channels"]
    first |= facts | first | rows[-1].place | {"channels": channels}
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
    """Return what these files and folders say: `model`, `serial`, what `Reader.constants` finds, and `remarks`.

    `notes` lists the paths that hold no signals, which are calibration notes and total optical depth files.
    """
    by_path = [(path, _in_folder(path) if path.is_dir() else [_in_file(path)]) for path in paths]
    all_facts = [facts for _, files in by_path for facts in files]
    notes, totals = ([facts for facts in all_facts if key in facts] for key in ("notes", "totals"))
    own = [facts for facts in all_facts if not facts.keys() & {"notes", "totals"}]
    if totals:
        facts = _with_totals(_by_vote(own) if own else {}, totals, notes)
        unsignalled = [path for path, files in by_path if all(each.keys() & {"notes", "totals"} for each in files)]
        return _without_unusable_channels(facts | {"notes": unsignalled})
    facts = _by_vote(own or notes)
    return _without_unusable_channels(_with_notes(facts, notes) if notes else facts)
