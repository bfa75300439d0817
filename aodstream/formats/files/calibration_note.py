"""Reads the note that AERONET sends after calibrating a site's Cimel, with the new V0 and the preceding one."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

from aodstream.config.presets import cimel_channel
from aodstream.config.template import DatedV0
from aodstream.formats.text.table import Header, Row, split
from aodstream.model.errors import InputError
from aodstream.model.text import brief

_STAMP = r"time\s+stamp\s*\[([^]]*)\]"
_DEVICE = r"\bdevice\s+#?(\d+)"
TYPICAL_FILTERS = (
    "The note gives neither the filters' exact wavelengths nor the water constants: these are typical ones."
)
_COLUMNS = {"preceding": "V0(prec)", "new": "V0(new)"}


def _cells(line: str) -> Row:
    if "|" in line:
        return split(line.strip(" \t>|").replace("|", ";"))
    cells = split(line)
    return cells if cells.filled > 1 else split(";".join(line.split()))


def _is_header(line: str) -> bool:
    return bool(re.match(r"\W*wave\w*\W+v0\s*\(", line, re.IGNORECASE))


def is_note(lines: Sequence[str]) -> bool:
    """Tell whether these lines hold the header of a calibration note's table."""
    return any(map(_is_header, lines))


def _time(text: str, which: str) -> datetime:
    """Return the time of the "preceding" or the "new" calibration."""
    match = re.search(rf"{which}\s+intercal\s[^[]*?{_STAMP}", text, re.IGNORECASE)
    if not match:
        raise InputError(f"this calibration note does not say when the {which} Intercal was made")
    try:
        return datetime.strptime("".join(match[1].split()), "%d:%m:%Y,%H:%M:%S").replace(tzinfo=UTC)
    except ValueError:
        raise InputError(f"the time stamp {brief(match[1])} is not like 31:12:2025,17:00:00") from None


def _table(lines: Sequence[str]) -> dict[str, dict[str, float]]:
    """Return V0 by calibration and channel. Of the two rows at 1020 nm, the second is the InGaAs detector's."""
    start = next(number for number, line in enumerate(lines) if _is_header(line))
    header = Header(_cells(lines[start]))
    columns = {which: column for which, title in _COLUMNS.items() if (column := header.find(title)) is not None}
    table: dict[str, dict[str, float]] = {which: {} for which in columns}
    seen = set()
    for row in map(_cells, lines[start + 1 :]):
        if not row or not re.fullmatch(r"\d{3,4}i?", row[0]):
            continue
        name = "1020i" if row[0] == "1020" and "1020" in seen else row[0]
        if name in seen:
            raise InputError(f"this calibration note has {row[0]} nm more than once: keep the row of the Sun's channel")
        seen.add(name)
        for which, column in columns.items():
            try:
                if (v0 := row.number(column)) and v0 > 0:
                    table[which][name] = v0
            except InputError as error:
                raise InputError(f"{_COLUMNS[which]} at {name} nm: {error}") from None
    return {which: v0 for which, v0 in table.items() if v0}


def note_constants(lines: Sequence[str]) -> dict[str, Any]:
    """Return what a note says about its instrument, under the keys that `config.template.template` takes.

    V0 is interpolated from one calibration to the next, as AERONET does, unless the note sets a "Break" between them.
    """
    text = "\n".join(lines)
    if sum(map(_is_header, lines)) > 1:
        raise InputError("it holds several calibration notes: save each in a file of its own")
    table = _table(lines)
    if not table:
        raise InputError("this calibration note holds no V0")
    blocks = {which: DatedV0(_time(text, which), v0) for which, v0 in table.items()}
    remarks = [TYPICAL_FILTERS]
    if len(blocks) > 1 and re.search(rf"break\s+with\s+{_STAMP}", text, re.IGNORECASE):
        blocks["new"] = blocks["new"]._replace(in_use=False)
        remarks.append(
            "AERONET set a break before the new calibration, so V0(prec) is used, and V0(new) is commented out. "
            "Read in the note why."
        )
    elif len(blocks) > 1:
        blocks["new"] = blocks["new"]._replace(interpolate=True)
    device = re.search(_DEVICE, text, re.IGNORECASE)
    return {
        "model": "cimel-ce318",
        "serial": device[1] if device else None,
        "channels": {name: cimel_channel(name) for v0 in table.values() for name in v0},
        "calibrations": list(blocks.values()),
        "remarks": remarks,
    }
