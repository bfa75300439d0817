"""The time of a row that stands alone is read as its writer meant it, or refused."""

from datetime import datetime

import pytest

from aodstream.formats.text.stamps import unix_time
from aodstream.formats.text.written_time import written_time
from aodstream.model.errors import InputError

CR10X = "%Y %j %H%M"


@pytest.mark.parametrize(
    ("cells", "time_format", "meant"),
    [
        ("2025|21|5", CR10X, "2025-01-21T00:05+09:00"),
        ("2025|21|15", CR10X, "2025-01-21T00:15+09:00"),
        ("2025|1|110", CR10X, "2025-01-01T01:10+09:00"),
        ("2024|366|2400", CR10X, "2025-01-01T00:00+09:00"),
        ("2025|21|45|7.5", CR10X + " %S", "2025-01-21T00:45:07.5+09:00"),
        ("2025|21|2400|30", CR10X + " %S", "2025-01-22T00:00:30+09:00"),
        ("20250721|11005", "%Y%m%d %H%M%S", "2025-07-21T01:10:05+09:00"),
        ("2025721|9:5", "%Y%m%d %H:%M", "2025-07-21T09:05+09:00"),
        ("2025-07-21 10.15", "%Y-%m-%d %H.%M", "2025-07-21T10:15+09:00"),
        ("2025-07-21 10.25", "%Y-%m-%d %H.%f", "2025-07-21T10:15+09:00"),
        ("2025|202.75", "%Y %j.%f", "2025-07-21T18:00+09:00"),
        ("2025-07-21 02:15 PM", "%Y-%m-%d %H:%M %p", "2025-07-21T14:15+09:00"),
        ("21 July 2025 12:15 am", "%d %B %Y %I:%M %p", "2025-07-21T00:15+09:00"),
        ("2025-07-21 10:15 UTC", "%Y-%m-%d %H:%M %Z", "2025-07-21T10:15Z"),
        ("2025-07-21T10:15:00Z", "%Y-%m-%dT%H:%M:%SZ", "2025-07-21T10:15Z"),
        ("2025-07-21 10:15 -0330", "%Y-%m-%d %H:%M %z", "2025-07-21T13:45Z"),
        ("2025 30 1 10:15", "%G %V %u %H:%M", "2025-07-21T10:15+09:00"),
        ("06.07.2025|2:15 PM", None, "2025-07-06T14:15+09:00"),
        ("07/21/2025|10:15", None, "2025-07-21T10:15+09:00"),
        ("1753092900", None, "2025-07-21T10:15Z"),
    ],
)
def test_a_lone_row_is_read_as_it_was_meant(cells, time_format, meant):
    text = written_time(cells.split("|"), time_format, None)
    assert unix_time(text, "Asia/Tokyo") == datetime.fromisoformat(meant).timestamp()


@pytest.mark.parametrize(
    ("cells", "time_format", "cause"),
    [
        ("2025|21|160", CR10X, "does not fit"),
        ("2025|21|2415", CR10X, "does not fit"),
        ("2025|366|1200", CR10X, "does not fit"),
        ("2025111|10:00", "%Y%m%d %H:%M", "may be 2025-01-11 10:00:00 or 2025-11-01"),
        ("2025-07-21 10.5", "%Y-%m-%d %H.%M", "10:05:00 or 2025-07-21 10:50"),
        ("2025-07-21 02:15", "%Y-%m-%d %I:%M", "without %p"),
        ("2025-07-21 10:15", "%Y-%M-%d %H:%M", "%M twice"),
        ("2025-07-21 10:15 IST", "%Y-%m-%d %H:%M %Z", "does not say its offset"),
        ("10:15", "%H:%M", "no date"),
        ("10:15:00", None, "no date"),
        ("07-21 10:15", "%m-%d %H:%M", "no year"),
        ("2025-07-21 10.15", None, "time_format"),
        ("2025-07-21|15", None, "time_format"),
        ("2025-07-21 14:15 AM", None, "does not go with AM"),
        ("06/07/2025|10:15", None, "date_order"),
    ],
)
def test_a_lone_row_that_is_in_doubt_is_refused_with_its_cause(cells, time_format, cause):
    with pytest.raises(InputError, match=cause):
        written_time(cells.split("|"), time_format, None)


@pytest.mark.parametrize(
    "text",
    [
        "2025-07-21 10.15",
        "2025-07-21T10.15Z",
        "2025-07-21T10,5+02:00",
        "2025-07-21 10.15.30",
        "2025-07-21 10:15.30",
        "2025-07-21T1015.5",
        "2025-07-21-12-05",
        "2025-07-21_12-10",
        "2025-07-21_1210-05",
        "2025/07/21/12/05",
        "2025-07-21+02:00",
        "2025-07-21 12:05-20",
        "20250721.1015",
    ],
)
def test_a_message_is_refused_if_python_would_misread_its_time(text):
    with pytest.raises(InputError, match="neither ISO 8601"):
        unix_time(text, "UTC")


@pytest.mark.parametrize(
    "text",
    [
        "2025-07-21T10:00:00.000000000Z",
        "2025-07-21T10Z",
        "2025-07-21 10",
        "2025-07-21T05-05:00",
        "2025-07-21T05:00-05",
        "2025-07-21T0500-05",
        "2025-07-21_10:00:00",
        "2025-07-21 12:00:00 +0200",
        "2025/07/21 10:00 UTC",
        "20250721T1000",
        "20250721-100000",
        "20250721.100000",
        "2025-W30-1T10:00",
    ],
)
def test_a_message_may_spell_iso_8601_in_any_clear_way(text):
    assert unix_time(text, "UTC") == 1753092000
