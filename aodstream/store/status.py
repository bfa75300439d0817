"""The state of the daemon and its instruments, as the store has it.

This module imports no numerical library, so that `aodstream status` answers quickly.
"""

from collections.abc import Collection, Iterable
from typing import Any

from aodstream.config.instrument import Instrument
from aodstream.config.settings import Config
from aodstream.config.unknown_serial import REASON, SOURCE, UnknownSerial, notice_in
from aodstream.model.alerts import Alert
from aodstream.model.times import iso, period_span
from aodstream.store.database import Database
from aodstream.store.days import Days
from aodstream.store.feeds import feed_states
from aodstream.store.journal import Journal
from aodstream.store.outbox import Notifications, Outbox
from aodstream.store.quarantine import Quarantine
from aodstream.store.records import Records
from aodstream.store.typed import adapter
from aodstream.version import __version__

_SEVERITIES = ("critical", "warning", "info")
# Assumed: only the newest notices of unknown serials count, so that a flood cannot slow or fill the status.
_NOTICES_READ, _SERIALS_LISTED = 500, 20


def firing_alerts(
    config: Config, db: Database, now: float, monitors: dict[str, Any] | None = None
) -> list[dict[str, Any]]:
    """Return the firing alerts as JSON, the most severe first. A caller that has the `monitors` may pass them."""
    records = Records(db)
    silences, monitors = records.silences(now), monitors or records.monitors_as_json()
    alerts = []
    for stream in ("", *map(config.stream, config.instruments)):
        firing = {
            kind: adapter(Alert).validate_python(alert)
            for kind, alert in monitors.get(stream, {}).get("lifecycle", {}).get("firing", {}).items()
        }
        for alert in firing.values():
            until = max((each.until for each in silences if each.covers(alert.instrument, alert.kind)), default=None)
            alerts.append(alert.as_json() | {"silenced_until": until and iso(until)})
    return gravest_first(alerts)


def gravest_first(alerts: Iterable[dict[str, Any]]) -> list[dict[str, Any]]:
    """Sort alerts in their JSON form by severity, and then by time."""
    return sorted(alerts, key=lambda alert: (_SEVERITIES.index(alert["severity"]), alert["time"]))


def days_waiting(config: Config, db: Database, now: float, but: Collection[tuple[str, int]] = ()) -> int:
    """Count the days and nights that have closed and still have work to do, except the (stream, period) in `but`."""
    longitudes = {config.stream(name): config.station_of(name).longitude for name in config.instruments}
    pending = ((stream, period) for stream, period, _ in Days(db).pending() if (stream, period) not in but)
    return sum(stream in longitudes and period_span(period, longitudes[stream])[1] <= now for stream, period in pending)


def queues(config: Config, db: Database, now: float) -> dict[str, Any]:
    """Return the counts of what the daemon has received, has yet to do, and has set aside."""
    rejected, reason = Outbox(db).rejected()
    return {
        "received": db.get("received", 0),
        "backlog": Journal(db).backlog(),
        "days_waiting": days_waiting(config, db, now),
        "outbox": Outbox(db).count(),
        "notifications": Notifications(db).count(),
        "quarantine": Quarantine(db).count(),
        "quarantine_once_read": Quarantine(db).count_lost(),
        "quarantine_dropped": db.get("quarantine_dropped", 0),
        "rejected_lines": rejected,
        "rejected_reason": reason,
    }


def state_of(instrument: Instrument, alerts: list[dict[str, Any]], heard: bool, now: float) -> str:
    """Sum up an instrument in a word. Its firing `alerts` must have the most severe first."""
    if alerts and alerts[0]["severity"] != "info":
        return str(alerts[0]["severity"])
    if not instrument.in_service.covers(now):
        return "out of service"
    if any(alert["kind"] == "calibration_age" and "missing" in alert["evidence"]["causes"] for alert in alerts):
        return "uncalibrated"
    return "ok" if heard else "waiting"


def unknown_serials(config: Config, db: Database) -> list[dict[str, str]]:
    """List the heads that publishers have told of and the configuration still lacks, each with the block to add."""
    by_head: dict[tuple[str, str, str], UnknownSerial] = {}
    for topic, payload in Quarantine(db).one_of_each(SOURCE, REASON, _NOTICES_READ):
        station, _ = config.present_address(topic.split("/")[-2], SOURCE)
        if station in config.stations and (notice := notice_in(payload)) and not notice.is_configured(config):
            newest = by_head.setdefault((station, *notice.key), notice)
            first = min(filter(None, (newest.first, notice.first)), default=None)
            by_head[station, *notice.key] = newest.model_copy(update={"first": first})
    return [
        {"serial": notice.serial, "model": notice.model, "station": station} | notice.advice(config, station)._asdict()
        for (station, *_), notice in list(by_head.items())[:_SERIALS_LISTED]
    ]


def status(config: Config, db: Database, now: float, daemon: dict[str, Any]) -> dict[str, Any]:
    """Return the state of the daemon, its instruments, feeds and alerts, for `status` and /api/v1/status.

    `daemon` holds what only the running process knows: `running`, `connected`, `troubles` and `reload_error`.
    """
    monitors = Records(db).monitors_as_json()
    alerts = firing_alerts(config, db, now, monitors)
    by_instrument: dict[str, list[dict[str, Any]]] = {}
    for alert in alerts:
        by_instrument.setdefault(alert["instrument"], []).append(alert)
    instruments = []
    for name, instrument in config.instruments.items():
        monitor, its_alerts = monitors.get(config.stream(name), {}), by_instrument.get(name, [])
        latest, station = monitor.get("latest"), config.station_of(name)
        observed = Journal(db).latest_time(config.stream(name))
        instruments.append({
            "name": name,
            "station": instrument.station,
            "model": instrument.model,
            "latitude": station.latitude,
            "longitude": station.longitude,
            "state": state_of(instrument, its_alerts, monitor.get("heard", False), now),
            "alerts": [alert["kind"] for alert in its_alerts],
            "last_heard": iso(monitor["watched_since"]) if monitor.get("heard") else None,
            "last_observation": observed and iso(observed),
            "latest": latest | {"time": iso(latest["time"])} if latest else None,
        })  # fmt: skip
    return {
        "version": __version__,
        "time": iso(now),
        "daemon": daemon | queues(config, db, now),
        "instruments": instruments,
        "unknown_serials": unknown_serials(config, db),
        "feeds": list(feed_states(config, db)),
        "alerts": alerts,
    }
