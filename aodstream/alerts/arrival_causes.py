"""The causes of alerts that show in the arrival of an instrument's messages, or in their absence."""

from aodstream.model.faults import Cause

SILENT = Cause(
    "silent",
    "silent",
    "warning",
    "no data since {since}",
    "lost power or network, a stopped publisher, a head parked in long rain",
    ("`aodstream status`, for quarantined messages", "the publisher and its network", "power"),
    ("stale_input",),
    ends="when data arrive, or with `silent_after_h = 0`",
)
GAPS = Cause(
    "silent",
    "gaps",
    "warning",
    "long gaps in the data, again since {since}",
    "a weak battery, a wrong clock or schedule, a link that comes and goes",
    ("the logger's clock", "the battery and its charging", "the publisher and its network"),
    ("stale_input",),
    ends="after a day without such a gap, or with `silent_after_h = 0`",
)
STAMPS = Cause(
    "clock",
    "stamps",
    "critical",
    "its messages have borne the wrong date since {since}",
    "a clock that lost its battery and started again, a wrong `date_order` or `time_offset_s`",
    ("set the logger's clock", "its backup battery"),
    size_key="error_s",
    ends="with the first message that bears the right time, or once a `clock` block puts the stamps right",
)
REFUSED = Cause(
    "quarantine",
    "refused",
    "critical",
    "{size:.0f} stored messages can no longer be read, and their results are withdrawn",
    "a mistake in the settings that were last changed, such as a calibration's year, a channel's name or `body`",
    ("`aodstream status`, for each message's reason", "put the setting back and reload, which brings back the results"),
    size_key="messages",
    ends="when they can be read again, or a week after the change if other messages can be read",
)
UNMAPPED = Cause(
    "mapping",
    "fields",
    "warning",
    "a logger's messages do not fit the configuration, since {since}",
    "a misspelt field in `columns` or `inputs`, a new program on the logger, a topic that is too wide",
    ("correct the name and reload: the messages are kept, and are then read again",),
    ("silent",),
    ends="when the fields come, or the settings change",
)
CAUSES = (STAMPS, UNMAPPED, SILENT, GAPS, REFUSED)
