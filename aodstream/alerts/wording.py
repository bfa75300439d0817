"""What an alert says: what was seen, the likely causes, and what to check first."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from aodstream.health.memory import Fault
from aodstream.model.alerts import Severity
from aodstream.model.times import spoken


class Wording(NamedTuple):
    severity: Severity
    summary: str  # may use {since}, {channels}, {sizes} and {size}
    causes: str
    checks: tuple[str, ...]  # by effort


_CABLE = ("the head's cable and connector", "moisture in the head", "the detector, with the maker")
_FEED = ("the instrument or download that feeds it", "`aodstream status`, for quarantined messages")
_CLOCK = (
    "a drifting clock, local or summer time in place of UTC, a wrong longitude",
    ("the logger's clock against UTC", "`timezone` and `time_offset_s`", "the station's longitude"),
)
_RECALIBRATE = "recalibrate: `aodstream calibrate transfer` or `langley`"

# By kind and cause. Of several causes of one kind, the first listed leads the alert.
WORDINGS = {
    ("obstruction", "beam"): Wording(
        "critical",
        "no direct sun since {since}",
        "a stopped tracker, a cap, snow or debris, lost alignment",
        ("power and tracker movement", "a cap or debris on the head", "levelling"),
    ),
    ("obstruction", "cut"): Wording(
        "critical",
        "signal cut since {since}: {sizes}",
        "a web or insect in the collimator, dirt or dew on the window, a wrong calibration entry",
        ("look through the collimator", "clean the window, then `aodstream note cleaned`", "the calibration block"),
    ),
    ("calibration_drift", "drift"): Wording(
        "warning",
        "response has changed: {sizes}",
        "a film on the window, ageing filters, a wrong calibration, or a change in the witness",
        ("clean the window, then `aodstream note cleaned`", "the witness itself", _RECALIBRATE),
    ),
    ("channel_fault", "dead"): Wording(
        "critical",
        "no signal in {channels} since {since}",
        "a blocked filter, a jammed wheel, a failed detector",
        ("the collimator", *_CABLE),
    ),
    ("channel_fault", "stuck"): Wording(
        "critical", "{channels} stuck since {since}", "a hung converter or logger", ("restart the logger", *_CABLE)
    ),
    ("channel_fault", "saturated"): Wording(
        "warning",
        "{channels} saturated since {since}",
        "too much gain, a short circuit, water in the head",
        ("the gain setting", *_CABLE),
    ),
    ("channel_fault", "noisy"): Wording(
        "warning",
        "{channels} noisy since {since}",
        "poor pointing, a loose contact, a moving web",
        ("the pointing", *_CABLE),
    ),
    ("shadow", "shadow"): Wording(
        "warning",
        "a shadow passes every day",
        "a mast, a wire or a branch in the sun's path",
        ("look along that direction from the head", "move the obstacle or the instrument"),
    ),
    ("clock", "clock"): Wording("warning", "its clock is wrong{clock}", *_CLOCK),
    ("clock", "night"): Wording("warning", "its clock is wrong by hours, or the station's position is", *_CLOCK),
    ("silent", "silent"): Wording(
        "warning",
        "no data since {since}",
        "lost power or network, a stopped publisher, a head parked in long rain",
        ("`aodstream status`, for quarantined messages", "the publisher and its network", "power"),
    ),
    ("silent", "gaps"): Wording(
        "warning",
        "long gaps in the data, again since {since}",
        "a weak battery, a wrong clock or schedule, a link that comes and goes",
        ("the logger's clock", "the battery and its charging", "the publisher and its network"),
    ),
    ("stale_input", "ozone"): Wording("info", "ozone is no longer measured", "a stopped feed", _FEED),
    ("stale_input", "NO2"): Wording("info", "NO2 is no longer measured", "a stopped feed", _FEED),
    ("stale_input", "pressure"): Wording("info", "pressure is no longer measured", "a stopped feed", _FEED),
    ("calibration_age", "missing"): Wording("info", "it has no calibration", "a new instrument", (_RECALIBRATE,)),
    ("calibration_age", "old"): Wording(
        "info", "its calibration is over {size:.0f} days old", "an overdue calibration", (_RECALIBRATE,)
    ),
    ("delivery", "disk"): Wording(
        "critical",
        "cannot write to the state directory since {since}",
        "a full or failing disk. The broker keeps the messages meanwhile",
        ("free space", "`retention_days`", "the kernel log"),
    ),
    ("delivery", "broker"): Wording(
        "critical",
        "no connection to the broker since {since}",
        "a stopped broker, wrong credentials, an expired certificate",
        ("`aodstream check`", "the broker's log"),
    ),
    ("delivery", "client_id"): Wording(
        "critical",
        "another client seems to take the daemon's messages, since {since}",
        "a second daemon with the same client id, such as one started on a backup; or a very unsteady network",
        ("the broker's log, for the other's address", "stop it", "`publish` the files since then again"),
    ),
    ("delivery", "unreadable"): Wording(
        "critical",
        "the broker withholds the daemon's messages, since {since}",
        "an ACL that does not let the daemon's user read. The broker drops the messages meanwhile",
        ("`aodstream check`", "the broker's ACL", "`publish` the files since then again"),
    ),
    ("delivery", "session"): Wording(
        "critical",
        "the broker had forgotten the daemon's session, and messages may be lost",
        "a broker without persistence, a session that expired, another client with the same id",
        ("`publish` the files of that time again", "the broker's persistence and session expiry"),
    ),
    ("delivery", "influxdb"): Wording(
        "warning",
        "InfluxDB has taken nothing since {since}",
        "a stopped server, a wrong token, a missing bucket. Results wait in the outbox",
        ("`aodstream check`", "InfluxDB's log"),
    ),
    ("delivery", "processing"): Wording(
        "critical",
        "a day could not be computed",
        "a defect in aodstream. The messages are safe in the journal",
        ("the log, for the error to report", "`aodstream reprocess` after an upgrade"),
    ),
    ("delivery", "rejected"): Wording(
        "warning",
        "InfluxDB has refused results since {since}",
        "results older than the bucket's retention, a field that the bucket holds with another type",
        ("the bucket's retention", "other writers to the bucket", "then `aodstream reprocess`"),
    ),
    ("delivery", "notify"): Wording(
        "warning",
        "alerts have not reached a target since {since}",
        "a wrong address or token, a server that is down. Its notifications wait",
        ("`aodstream check`", "`alerts.notify`"),
    ),
    ("delivery", "notify_refused"): Wording(
        "warning",
        "a target refused a notification",
        "a limit on a message's length or characters, a spam filter",
        ("`aodstream alerts --history 20`, for what it said", "that service's limits"),
    ),
    ("high_aod", "high"): Wording(
        "info", "AOD has reached {size:.2f}", "smoke, dust or haze", ("the sky, and satellite images",)
    ),
}
_RANK = {key: rank for rank, key in enumerate(WORDINGS)}


class Description(NamedTuple):
    severity: Severity
    channels: list[str]
    summary: str
    evidence: dict[str, Any]
    advice: str
    since: float


def describe(faults: Sequence[Fault], all_channels: Sequence[str]) -> Description:
    """One alert for all the active faults of one kind."""
    lead = min(faults, key=lambda fault: (_RANK[fault.kind, fault.cause], fault.known))
    wording = WORDINGS[lead.kind, lead.cause]
    named = {fault.channel for fault in faults}
    alike = [fault for name in all_channels for fault in faults if fault.channel == name and fault.cause == lead.cause]
    sizes = {fault.channel: fault.size for fault in alike if fault.size is not None}
    since = float(min(fault.since for fault in faults if fault.cause == lead.cause))
    summary = wording.summary.format(
        since=spoken(since),
        channels=", ".join(fault.channel for fault in alike),
        sizes=", ".join(f"{name} {size:+.1f} %" for name, size in sizes.items()),
        size=lead.size,
        clock=f": about {abs(lead.size):.0f} s {'fast' if lead.size > 0 else 'slow'}" if lead.size else "",
    )
    evidence: dict[str, Any] = {
        "causes": sorted({fault.cause for fault in faults}),
        "seen": " ".join(dict.fromkeys(f"{fault.seen}." for fault in faults if fault.seen)),
    }
    if witnesses := sorted({fault.witness for fault in faults if fault.witness}):
        evidence["witnesses"] = witnesses
    if sizes:
        evidence["change_pct"] = sizes
    elif lead.kind == "clock" and lead.size:
        evidence["error_s"] = lead.size
    checks = "  ".join(f"{number}. {check}" for number, check in enumerate(wording.checks, 1))
    whole = "" in named and lead.kind == "obstruction"
    return Description(
        wording.severity,
        [name for name in all_channels if whole or name in named],
        summary,
        evidence,
        f"Likely causes: {wording.causes}.\nCheck: {checks}",
        since,
    )
