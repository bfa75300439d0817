"""Times written in many spellings and zones are read as they were meant, or refused."""

import random
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from aodstream.formats.text.stamps import unix_time
from aodstream.formats.text.written_time import written_time
from aodstream.model.errors import InputError
from tests.formats.logger_files import logger, table
from tests.formats.saving import messages_of, saved

ZONES = ["UTC", "Europe/Zurich", "America/Santiago", "Asia/Kolkata", "Pacific/Auckland", "America/St_Johns"]
# Pairs of a writer and the time_format that its owner would give.
DATES = [
    *((lambda t, f=f: t.strftime(f), f) for f in ("%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%Y%m%d", "%d %b %Y", "%y%j")),
    (lambda t: f"{t:%m/%d/%Y}", "%m/%d/%Y"),
    (lambda t: f"{t.year} {t.timetuple().tm_yday}", "%Y %j"),
    (lambda t: f"{t.year}{t.timetuple().tm_yday}", "%Y%j"),
    (lambda t: f"{t.year}{t.month}{t.day}", "%Y%m%d"),
    (lambda t: f"{t.day}{t.month}{t.year}", "%d%m%Y"),
    (lambda t: str(int(f"{t:%d%m%y}")), "%d%m%y"),
]
CLOCKS = [
    *((lambda t, f=f: t.strftime(f), f) for f in ("%H:%M:%S", "%H:%M", "%H.%M", "%H.%M.%S", "%H-%M", "%H%M", "%H%M%S")),
    (lambda t: f"{t:%I:%M %p}", "%I:%M %p"),
    (lambda t: f"{t:%I:%M:%S %p}", "%H:%M:%S %p"),
    (lambda t: f"{t:%H:%M:%S%z}", "%H:%M:%S%z"),
    (lambda t: f"{t.hour}:{t.minute}", "%H:%M"),
    (lambda t: str(t.hour * 100 + t.minute), "%H%M"),
    (lambda t: f"{t.hour * 100 + t.minute} 0", "%H%M %S"),
    (lambda t: f"{t.hour + t.minute / 60:.7f}", "%H.%f"),
    (lambda t: f"{t.hour + t.minute / 100:.2f}".rstrip("0").ljust(len(str(t.hour)) + 2, "0"), "%H.%M"),
]


def drawn(rng):
    """A zone, a run of true times, their stamps, and the format of those."""
    zone, (write_date, date_format), (write_clock, clock_format) = map(rng.choice, (ZONES, DATES, CLOCKS))
    start = datetime(2021, 1, 1, tzinfo=UTC) + timedelta(minutes=5 * rng.randrange(400_000))
    step = timedelta(minutes=rng.choice([1, 5, 15, 60, 185, 1440]))
    meant = [start + row * step for row in range(30)]
    mark = rng.choice("  T_-")
    local = [each.astimezone(ZoneInfo(zone)) for each in meant]
    stamps = [f"{write_date(each)}{mark}{write_clock(each)}" for each in local]
    return zone, [each.timestamp() for each in meant], stamps, f"{date_format}{mark}{clock_format}"


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("with_format", "least_share"), [(True, 0.9), (False, 0.08)])
def test_a_files_rows_are_read_rightly_or_refused(seed, with_format, least_share, tmp_path):
    rng, right, written = random.Random(seed), 0, 0
    for _ in range(60):
        zone, meant, stamps, time_format = drawn(rng)
        config = logger({"timezone": zone}, time="T", time_format=time_format if with_format else None)
        written += len(stamps)
        try:
            found, report = messages_of(saved(tmp_path, table(stamps)), config)
        except InputError:
            continue
        for _, message in found:
            row = int(np.frombuffer(message.signals)[-2]) - 1000
            assert message.time == meant[row], (stamps[row], time_format, zone)
        assert len(found) + sum(files.total() for files in report.skipped.values()) == len(stamps)
        right += len(found)
    assert right > least_share * written


@pytest.mark.parametrize("seed", range(4))
def test_a_lone_stamp_is_read_rightly_or_refused(seed):
    rng, right = random.Random(seed), 0
    for _ in range(400):
        zone, (meant, *_), (stamp, *_), time_format = drawn(rng)
        for pattern in (time_format, None):
            try:
                read = unix_time(written_time([stamp], pattern, None) if pattern else stamp, zone)
            except InputError:
                continue
            is_hour_alone = not pattern and stamp[-3] in " T_-" and stamp[-2:].isdigit()  # which ISO 8601 allows
            assert is_hour_alone or abs(read - meant) < 0.001, (stamp, pattern, zone)
            right += 1
    assert right > 360
