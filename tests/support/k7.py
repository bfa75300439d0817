"""Writes made-up K7 files, from the layout in docs/guide/cimel.md."""

import struct
from datetime import UTC, datetime, timedelta

START = datetime(2024, 6, 21, 12, tzinfo=UTC)


def at(minutes):
    return START + timedelta(minutes=minutes)


def record(kind, time, payload, filter_number=1):
    length = len(payload) + 12
    stamp = bytes.fromhex(time.strftime("%y%m%d%H%M%S"))
    return bytes([kind, length, 0x97, filter_number]) + stamp + payload + bytes([0xFE, length])


def words(*values):
    return struct.pack(f">{len(values)}H", *values)


def triplet(minutes, channels=8, first=1000, kind=0xDE):
    """Scan s of channel c reads first + 100 c + s, at 21.5 °C."""
    step = 15 if kind == 0xDC else channels
    return record(kind, at(minutes), words(*(first + 100 * c + s for s in range(3) for c in range(step)), 615))


def status(minutes, volts=5.6):
    return record(0x80, at(minutes) - timedelta(seconds=5), words(615) + bytes([round(volts * 25), 0, 0, 0]), ord("D"))


def header(serial=905, firmware=b"SP3B2008", place=(40 * 60, 0, 0, 0), clocks=()):
    """`place` is minutes of latitude, then the longitude's hours, minutes and seconds."""
    data = bytearray(256)
    data[3:5], data[128:136] = words(serial), firmware
    data[84:89] = words(32768 + place[0]) + bytes([128 + place[1], *place[2:]])
    for offset, clock in zip((144, 150), clocks, strict=False):
        data[offset : offset + 6] = bytes([clock.year - 1900, *clock.timetuple()[1:6]])
    return bytes(data)


def download(minutes, volts=5.6, ahead_s=None, **heading):
    """A status and a triplet at each of these minutes, fetched two minutes after the last."""
    own = at(max(minutes) + 2)
    clocks = () if ahead_s is None else (own, own - timedelta(seconds=ahead_s))
    records = (triplet(minute) + status(minute, volts) for minute in sorted(minutes, reverse=True))
    return header(clocks=clocks, **heading) + b"".join(records)
