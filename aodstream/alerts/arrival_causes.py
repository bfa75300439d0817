"""What the arrival of an instrument's messages shows, or their absence."""

from aodstream.model.faults import Cause

SILENT = Cause(
    "silent",
    "silent",
    "warning",
    "no data since {since}",
    "lost power or network, a stopped publisher, a head parked in long rain",
    ("`aodstream status`, for quarantined messages", "the publisher and its network", "power"),
    ("stale_input",),
)
GAPS = Cause(
    "silent",
    "gaps",
    "warning",
    "long gaps in the data, again since {since}",
    "a weak battery, a wrong clock or schedule, a link that comes and goes",
    ("the logger's clock", "the battery and its charging", "the publisher and its network"),
    ("stale_input",),
)
STAMPS = Cause(
    "clock",
    "stamps",
    "critical",
    "its messages have borne the wrong date since {since}",
    "a clock that lost its battery and started again, a wrong `date_order` or `time_offset_s`",
    ("set the logger's clock", "its backup battery"),
    ("silent",),
    size_key="error_s",
)
CAUSES = (STAMPS, SILENT, GAPS)
