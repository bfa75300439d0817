"""The heartbeat, which tells InfluxDB the state of the daemon and of each instrument for the dashboards."""

from collections.abc import Iterator
from typing import Any

from aodstream.daemon.pipeline import Pipeline
from aodstream.services.lines import Field, point
from aodstream.store import status

INSTRUMENTS_AT_ONCE = 100  # assumed: the daemon returns to its other work after so many instruments
_LEVELS = {"ok": 0, "waiting": 1, "out of service": 1, "uncalibrated": 1, "warning": 2, "critical": 3}


def _instrument_point(pipeline: Pipeline, name: str, now: float) -> str:
    """Return an instrument's line. Its monitor is at hand in memory, so the store is not read."""
    instrument, station = pipeline.config.instruments[name], pipeline.config.station_of(name)
    monitor = pipeline.alerting.monitors[name]
    alerts = status.gravest_first(alert.as_json() for alert in monitor.lifecycle.firing.values())
    state = status.state_of(instrument, alerts, monitor.heard, now)
    fields: dict[str, Field] = {
        "model": instrument.model,
        "latitude": station.latitude,
        "longitude": station.longitude,
        "state": state,
        "level": _LEVELS[state],
        "alerts": ", ".join(alert["kind"] for alert in alerts),
        "silent_s": now - monitor.watched_since,
        "aod": monitor.latest.aod if monitor.latest else None,
    }
    return point("instrument", {"station": instrument.station, "instrument": name}, fields, now)


def heartbeat(pipeline: Pipeline, client_id: str, facts: dict[str, Any]) -> Iterator[None]:
    """Queue the `daemon` and `instrument` points in place of any that still wait, and yield between short steps."""
    now = pipeline.clock.now()
    daemon = facts | status.queues(pipeline.config, pipeline.db, now)
    numbers: dict[str, Field] = {key: value for key, value in daemon.items() if isinstance(value, int)}
    lines = [point("daemon", {"client": client_id}, numbers, now)]
    for count, name in enumerate(pipeline.config.instruments, 1):
        lines.append(_instrument_point(pipeline, name, now))
        if count % INSTRUMENTS_AT_ONCE == 0:
            yield
    with pipeline.db.transaction():
        pipeline.writer.outbox.supersede("heartbeat")
        pipeline.writer.outbox.add("\n".join(lines).encode(), is_table=False, bulk=False, subject="heartbeat")
