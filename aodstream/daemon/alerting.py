"""Keeps each instrument's alerts: logs them, sends them to InfluxDB, and queues the pages."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, Self

import structlog

from aodstream.alerts.lifecycle import Lifecycle
from aodstream.alerts.paging import Page, Paged, pages
from aodstream.config.settings import Config
from aodstream.model.alerts import Alert, Kind
from aodstream.services.clock import Clock
from aodstream.services.lines import alert_line
from aodstream.store.database import Database
from aodstream.store.outbox import Notifications, Outbox
from aodstream.store.records import Records

DAEMON = ""  # the name and the stream of the daemon's own monitor

log = structlog.get_logger()


@dataclass
class Monitor:
    lifecycle: Lifecycle
    watched_since: float  # when the instrument was last heard, or first expected
    heard: bool = False
    paged: dict[Kind, Paged] = field(default_factory=dict)
    resolved: dict[Kind, Alert] = field(default_factory=dict)
    latest: dict[str, Any] = field(default_factory=dict)  # its newest valid AOD near 500 nm

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> Self:
        return cls(
            Lifecycle.from_json(data["lifecycle"]),
            data["watched_since"],
            data["heard"],
            {kind: Paged(**paged) for kind, paged in data["paged"].items()},
            {kind: Alert(**alert) for kind, alert in data["resolved"].items()},
            data["latest"],
        )


def page_text(page: Page) -> tuple[str, str, str]:
    """Title, body and level."""
    alert = page.alert
    level = "resolved" if alert.state == "resolved" else alert.severity
    return alert.title + " (still firing)" * page.repeat, alert.body, level


class Alerting:
    """Its methods run inside the caller's transaction, so an alert and its state are stored together."""

    def __init__(self, config: Config, db: Database, clock: Clock, targets: Sequence[str]) -> None:
        self.config, self.clock, self.targets = config, clock, targets
        self.records, self.outbox, self.notifications = Records(db), Outbox(db), Notifications(db)
        self.on_alert: Callable[[Alert], None] = lambda alert: None
        stored = self.records.monitors()
        self.monitors = {
            name: Monitor.from_json(stored[stream])
            if stream in stored
            else Monitor(Lifecycle(station, name), clock.now())
            for name, station, stream in [
                (DAEMON, "", DAEMON),
                *((name, each.station, config.stream(name)) for name, each in config.instruments.items()),
            ]
        }
        self.unsaved = dict.fromkeys(name for name in self.monitors if self._stream(name) not in stored)

    def _stream(self, name: str) -> str:
        return self.config.stream(name) if name else DAEMON

    def save(self, name: str) -> None:
        self.records.keep_monitor(self._stream(name), asdict(self.monitors[name]))
        self.unsaved.pop(name, None)

    def save_unsaved(self, at_most: int | None = None) -> None:
        """What changes with every message is saved lazily, the longest waiting first."""
        for name in list(self.unsaved)[:at_most]:
            self.save(name)

    def record(self, name: str, alerts: Sequence[Alert]) -> None:
        for alert in alerts:
            self.records.log_alert(self._stream(name), alert)
            if self.config.influxdb:
                self.outbox.add(alert_line(alert).encode(), is_table=False, bulk=False)
            if alert.state == "resolved":
                self.monitors[name].resolved[alert.kind] = alert
            (log.warning if alert.state == "firing" else log.info)(
                "alert", kind=alert.kind, state=alert.state, title=alert.title
            )
            self.on_alert(alert)
        if alerts:
            self.save(name)

    def page(self, catching_up: Callable[[str], bool]) -> None:
        """Queue what is due. An instrument that is working through a backlog waits: its fault may be over."""
        now = self.clock.now()
        silences = self.records.silences(now)
        for name, monitor in self.monitors.items():
            if not (monitor.lifecycle.firing or monitor.paged) or (name and catching_up(name)):
                continue

            def held(kind: Kind, name: str = name) -> bool:
                return any(silence.covers(name, kind) for silence in silences)

            before = len(monitor.paged)
            due = pages(monitor.lifecycle, monitor.paged, monitor.resolved, now, self.config.alerts, held)
            for page in due:
                for target in self.targets:
                    self.notifications.add(target, f"{name}/{page.alert.kind}", *page_text(page), repeat=page.repeat)
            if due or len(monitor.paged) != before:
                self.save(name)
