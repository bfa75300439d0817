"""Decodes the bytes of a Cimel's `.K7` file, which has a header and then records, newest first.

The layout was worked out from real files and their text exports; docs/guide/cimel.md says what is confirmed. Offsets
start at 0.
"""

import re
import struct
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import NamedTuple

from aodstream.model.errors import WholeFileError

HEADER_BYTES = 256
TRIPLET, SUN_AND_SKY, STATUS, PRINCIPAL_PLANE, POLARISED_SCAN = 0xDE, 0xDC, 0x80, 0x86, 0x8B  # types of record
ALMUCANTARS = (0x8D, 0x8E)  # right and left

_POSITION_AT, _FIRMWARE_AT, _INSTRUMENT_CLOCK_AT, _COMPUTER_CLOCK_AT = 84, 128, 144, 150  # in the header
_STEPS_PER_VOLT = 25  # of the battery's voltage in a status record
_FIRMWARE = re.compile(rb"SP[0-9A-Z]{6}")
_OLD_FIRMWARE = b"SPBB"  # seen in a polarised head, with a serial number of one byte
_FILLER, _END = 0xFF, 0xFE
_ERASED = b"\xff\xff"
_PADDING = b"\xff\x00\x1a"
_NO_VALUE = 0xFFF0  # words from here upwards hold no value; FFF9 means saturation
_FRAME_BYTES = 12  # the length of a record without words
# Type, length, scenario and filter; then a year, month, day, hour, minute and second that could be BCD.
_RECORD_START = re.compile(rb"(?s)[^\xff]...[\x00-\x99][\x01-\x12][\x01-\x31][\x00-\x23][\x00-\x59][\x00-\x59]")
AS_TEXT = "the file was transferred as text, which changes its bytes: fetch it again in binary mode"
_K8_FIRST_TYPE, _K8_LEAST_BYTES, _K8_LENGTH_BITS = 0x7C, 56, 0x3FFF


class Entry(NamedTuple):
    """One record of the file: a measurement, or the status of the control box."""

    kind: int
    filter: int  # of a sky scan, from 1
    time: datetime
    payload: bytes

    @property
    def stamp(self) -> str:
        """Return the time without an offset, so that `timezone` can correct a clock that was not set to UTC."""
        return f"{self.time:%Y-%m-%dT%H:%M:%S}"

    @property
    def counts(self) -> list[int | None]:
        """Return a measurement's counts, which are all its words but the last."""
        return [word if word < _NO_VALUE else None for (word,) in struct.iter_unpack(">H", self.payload[:-2])]

    @property
    def temperature_c(self) -> float | None:
        """Return a measurement's temperature from its last word, which is 10 × (°C + 40)."""
        word = int.from_bytes(self.payload[-2:])
        return (word - 400) / 10 if word < _NO_VALUE else None

    @property
    def battery_v(self) -> float | None:
        """Return the voltage of the control box's own battery, from a status record."""
        steps = int.from_bytes(self.payload[2:3])
        return steps / _STEPS_PER_VOLT if 0 < steps < _FILLER else None


class Header(NamedTuple):
    """The header of a download. It has no checksum, so each value is None where it cannot be right."""

    data: bytes

    @property
    def old_firmware(self) -> bool:
        """Tell whether the control box has the old firmware, whose serial has one byte."""
        return self.data.startswith(_OLD_FIRMWARE, _FIRMWARE_AT)

    @property
    def intact(self) -> bool:
        """Tell whether the header is whole, and has the firmware's name in its place."""
        return len(self.data) == HEADER_BYTES and bool(_FIRMWARE.match(self.data, _FIRMWARE_AT))

    @property
    def serial(self) -> str | None:
        """Return the instrument's serial number."""
        number = int.from_bytes(self.data[4:5] if self.old_firmware else self.data[3:5])
        return str(number) if self.intact and 0 < number < _NO_VALUE else None

    @property
    def position(self) -> tuple[float, float] | None:
        """Return the latitude and longitude in degrees. The control box holds them as minutes of arc and as a time."""
        if not self.intact:
            return None
        arc_minutes, hours, minutes, seconds = struct.unpack_from(">HBBB", self.data, _POSITION_AT)
        latitude, longitude = (arc_minutes - 0x8000) / 60, 15 * (hours - 0x80 + minutes / 60 + seconds / 3600)
        possible = abs(latitude) <= 90 and abs(longitude) <= 180 and max(minutes, seconds) < 60
        return (round(latitude, 4), round(longitude, 4)) if possible and (latitude or longitude) else None

    @property
    def instrument_clock(self) -> datetime | None:
        """Return what the instrument's clock showed at the download."""
        return self._clock(_INSTRUMENT_CLOCK_AT)

    @property
    def computer_clock(self) -> datetime | None:
        """Return what the computer's clock showed at the download."""
        return self._clock(_COMPUTER_CLOCK_AT)

    def _clock(self, offset: int) -> datetime | None:
        """Read a clock's six bytes. Some firmware gives no seconds, and the middle of the minute is then taken."""
        if not self.intact:
            return None
        year, month, day, hour, minute, second = self.data[offset : offset + 6]
        try:
            return datetime(1900 + year, month, day, hour, minute, second if second < 60 else 30, tzinfo=UTC)
        except ValueError:
            return None


class Download(NamedTuple):
    """One download from the control box, with a description of each damaged stretch in it."""

    header: Header
    entries: list[Entry]
    damage: list[str]


def _entry_at(data: bytes, start: int) -> Entry | None:
    """Return the record that begins at this offset, if it is whole. A record ends with FE and its length again."""
    if not _RECORD_START.match(data, start):
        return None
    kind, length, _, filter_number = data[start : start + 4]
    end = start + length
    if length < _FRAME_BYTES or length % 2 or data[end - 2 : end] != bytes([_END, length]):
        return None
    try:
        year, month, day, hour, minute, second = (int(f"{byte:x}") for byte in data[start + 4 : start + 10])
        time = datetime(year + (1900 if year > 80 else 2000), month, day, hour, minute, second, tzinfo=UTC)
    except ValueError:
        return None
    return Entry(kind, filter_number, time, data[start + 10 : end - 2])


def _next_entry(data: bytes, start: int) -> int:
    """Return the offset of the next whole record after some damage, or else the end of the data."""
    while match := _RECORD_START.search(data, start + 1):
        start = match.start()
        if _entry_at(data, start):
            return start
    return len(data)


def _lost_a_return(data: bytes, start: int) -> bool:
    """Tell whether a damaged record is whole once a CR is put back before one of its LFs."""
    piece = data[start : start + _FILLER]
    feeds = (found.start() for found in re.finditer(b"\n", piece))
    return b"\r\n" not in piece and any(_entry_at(piece[:at] + b"\r" + piece[at:], 0) for at in feeds)


def _download(data: bytes) -> Download:
    """Read one download, stepping by each record's length, since the words themselves may hold any byte."""
    download, start = Download(Header(data[:HEADER_BYTES]), [], []), HEADER_BYTES
    while start < len(data) and not data.startswith(_ERASED, start):
        length = int.from_bytes(data[start + 1 : start + 2])
        if entry := _entry_at(data, start):
            download.entries.append(entry)
        elif data[start] != _FILLER or not length:
            length = _next_entry(data, start) - start
            if _lost_a_return(data, start):
                download.damage.append(f"a record is a byte short, from byte {start}. It seems that {AS_TEXT}")
            elif start + length < len(data):
                download.damage.append(f"{length} damaged bytes, from byte {start}")
            elif data[start:].strip(_PADDING):
                download.damage.append(f"the last record is cut off or damaged, from byte {start}")
        start += length
    return download


def _begins_as_k7(head: bytes) -> bool:
    """Recognise a K7 file by its firmware's name or, if the header is damaged, by a whole first record."""
    named = _FIRMWARE.match(head, _FIRMWARE_AT) and b"\0" in head[:HEADER_BYTES]
    return bool(named or _entry_at(head, HEADER_BYTES))


def is_k7(head: bytes) -> bool:
    """Tell whether a file begins as a K7 file does, even if it was transferred as text."""
    return _begins_as_k7(head) or _begins_as_k7(head.replace(b"\r\n", b"\n"))


def without_added_returns(data: bytes) -> bytes:
    """Undo a transfer as text that put a CR before every LF. Any other file is returned as it is.

    Each record states its length twice, so the records themselves show whether the CRs were added.
    """
    if not data.count(b"\n") == data.count(b"\r\n") > 0:
        return data

    def soundness(candidate: bytes) -> tuple[int, int]:
        found = list(downloads(candidate))
        return sum(len(each.entries) for each in found), -sum(len(each.damage) for each in found)

    return max(data, data.replace(b"\r\n", b"\n"), key=soundness)


def is_k8(head: bytes) -> bool:
    """Tell whether a file is in the newer K8 format, whose first record ends with FE and its two length bytes."""
    length = int.from_bytes(head[1:3], "little") & _K8_LENGTH_BITS
    framed = head[length - 3 : length] == bytes([_END]) + head[1:3]
    return length >= _K8_LEAST_BYTES and head[0] == _K8_FIRST_TYPE and framed


def downloads(data: bytes) -> Iterator[Download]:
    """Yield the download in a file, or several where files have been joined. A K8 file raises WholeFileError."""
    if is_k8(data):
        raise WholeFileError(
            "it is a Cimel K8 file, which cannot be read: export its sun triplets as text (.NSU) with Cimel's program"
        )
    later = [found.start() - _FIRMWARE_AT for found in _FIRMWARE.finditer(data, HEADER_BYTES + _FIRMWARE_AT)]
    for start, end in zip([0, *later], [*later, len(data)], strict=True):
        yield _download(data[start:end])
