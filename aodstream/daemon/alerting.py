"""Keeps each instrument's alerts: logs them, sends them to InfluxDB, and queues the pages."""

from collections.abc import Callable, Mapping, Sequence

import structlog

from aodstream.alerts import stamps
from aodstream.alerts.arrival_causes import STAMPS
from aodstream.alerts.lifecycle import Lifecycle, resolution
from aodstream.alerts.monitor import Monitor
from aodstream.alerts.paging import Page, Paged, adopt_quietly, audible, digest, news
from aodstream.config.settings import Config
from aodstream.model.alerts import Alert
from aodstream.services.clock import Clock
from aodstream.services.lines import alert_line
from aodstream.store.database import Database
from aodstream.store.outbox import Notifications, Outbox
from aodstream.store.records import Records
from aodstream.store.renames import present_stream

DAEMON = ""  # the name and the stream of the daemon's own monitor

log = structlog.get_logger()


class Alerting:
    """Its methods run inside the caller's transaction, so an alert and its state are stored together."""

    def __init__(self, config: Config, db: Database, clock: Clock, targets: Sequence[str]) -> None:
        self.config, self.clock, self.targets = config, clock, targets
        self.records, self.outbox, self.notifications = Records(db), Outbox(db), Notifications(db)
        self.on_alert: Callable[[Alert], None] = lambda alert: None
        stored = self.records.monitors()
        stations = {DAEMON: ""} | {name: each.station for name, each in config.instruments.items()}
        self.monitors = {
            name: stored.get(self._stream(name)) or Monitor(Lifecycle(station, name), clock.now())
            for name, station in stations.items()
        }
        self.unsaved = dict.fromkeys(name for name in self.monitors if self._stream(name) not in stored)

    def _stream(self, name: str) -> str:
        return self.config.stream(name) if name else DAEMON

    def save(self, name: str) -> None:
        self.records.keep_monitor(self._stream(name), self.monitors[name])
        self.unsaved.pop(name, None)

    def save_unsaved(self, at_most: int | None = None) -> None:
        """What changes with every message is saved lazily, the longest waiting first."""
        for name in list(self.unsaved)[:at_most]:
            self.save(name)

    def record(self, name: str, alerts: Sequence[Alert]) -> None:
        for alert in alerts:
            self.records.log_alert(self._stream(name), alert)
            self._send(alert)
            if alert.state == "resolved":
                self.monitors[name].resolved[alert.kind] = alert
            (log.warning if alert.state == "firing" else log.info)(
                "alert", kind=alert.kind, state=alert.state, title=alert.title
            )
            self.on_alert(alert)
        if alerts:
            self.save(name)

    def retire_unconfigured(self, renamed: Mapping[str, str]) -> None:
        """A renamed instrument takes its alerts along, and a removed one's end. Neither is paged."""
        names = {self._stream(name): name for name in self.monitors}
        for stream, monitor in self.records.monitors().items():
            if stream in names:
                continue
            name = names.get(renamed.get(stream) or present_stream(self.config, stream))
            why = "it has another name" if name else "it is no longer configured"
            for alert in monitor.lifecycle.firing.values():
                ended = resolution(alert, self.clock.now(), why)
                self._send(ended)
                if not name:
                    self.records.log_alert(stream, ended)
            self.records.remove_monitor(stream)
            if name and not self.monitors[name].heard:
                monitor.lifecycle.rename(self.config.instruments[name].station, name)
                self.monitors[name] = monitor
                self.save(name)
                for alert in monitor.lifecycle.firing.values():
                    self._send(alert)

    def _send(self, alert: Alert) -> None:
        if self.config.influxdb:
            self.outbox.add(alert_line(alert).encode(), is_table=False, bulk=False)

    def stamp_seen(self, name: str, stamp: float, received: float, *, refused: bool) -> None:
        monitor = self.monitors[name]
        before = monitor.stamp_faults
        monitor.odd_stamps = stamps.after_message(name, monitor.odd_stamps, stamp, received, refused=refused)
        if monitor.stamp_faults != before:
            others = [fault for fault in monitor.faults if fault.kind == STAMPS.kind and fault.ended is None]
            faults, ending = others + monitor.stamp_faults, "its stamps are right again"
            self.record(name, monitor.lifecycle.set(STAMPS.kind, faults, received, ending=ending))

    def stamp_corrected(self, name: str, stamp: float, received: float) -> None:
        """A message has another time under new settings. If it is one of the odd stamps, that may end their run."""
        run = self.monitors[name].odd_stamps
        if run and received >= run.first_received and stamps.is_on_time(stamp, received):
            self.stamp_seen(name, stamp, received, refused=False)

    def begin_recomputing(self) -> None:
        for name in self.config.instruments:
            monitor = self.monitors[name]
            if monitor.heard:
                monitor.recomputing_until = monitor.watched_since
                self.save(name)

    def page(self, catching_up: Callable[[str], bool], up_to_date: Callable[[str], bool]) -> None:
        """Queue what is due. An instrument that is working through a backlog waits: its fault may be over."""
        now = self.clock.now()
        silences, settings = self.records.silences(now), self.config.alerts
        standing: list[tuple[Alert, Paged]] = []
        for name, monitor in self.monitors.items():
            if monitor.recomputing_until is not None:
                adopt_quietly(monitor.lifecycle, monitor.paged, monitor.recomputing_until, now)
                if up_to_date(name):
                    monitor.recomputing_until = None
                    self.save(name)
            if not (monitor.lifecycle.firing or monitor.paged) or (name and catching_up(name)):
                continue

            def held(kind: str, name: str = name) -> bool:
                return any(silence.covers(name, kind) for silence in silences)

            before = len(monitor.paged)
            due = news(monitor.lifecycle, monitor.paged, monitor.resolved, now, settings, held)
            for alert in due:
                self._queue(f"{name}/{alert.kind}", Page.of(alert))
            if due or len(monitor.paged) != before:
                self.save(name)
            standing += [(alert, monitor.paged[alert.kind]) for alert in audible(monitor.lifecycle, settings, held)]
        if reminder := digest(standing, now, settings):
            self._queue("reminders", reminder, repeat=True)
            for name in {alert.instrument for alert, _ in standing}:
                self.save(name)

    def _queue(self, subject: str, page: Page, *, repeat: bool = False) -> None:
        for target in self.targets:
            self.notifications.add(target, subject, *page, repeat=repeat)
