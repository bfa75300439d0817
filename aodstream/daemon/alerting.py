"""Keeps each instrument's alerts: logs them, sends them to InfluxDB, and queues the notifications."""

from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy

import structlog

from aodstream.alerts import retirement, silence, stamps
from aodstream.alerts.arrival_causes import STAMPS
from aodstream.alerts.catalogue import is_detected
from aodstream.alerts.lifecycle import Episode, Lifecycle
from aodstream.alerts.monitor import Monitor
from aodstream.alerts.paging import Page, Pager, Reminder, digest
from aodstream.config.settings import Config
from aodstream.daemon.catching_up import CatchingUp
from aodstream.model.alerts import Alert
from aodstream.model.faults import Fault
from aodstream.model.times import Stamp
from aodstream.services.clock import Clock
from aodstream.services.lines import alert_line
from aodstream.store.database import Database
from aodstream.store.outbox import Notifications, Outbox
from aodstream.store.records import Records
from aodstream.store.renames import present_stream

DAEMON = ""  # the name and the stream of the daemon's own monitor

log = structlog.get_logger()


class Alerting:
    """The monitors of all instruments and of the daemon itself.

    Its methods run inside the caller's transaction, so an alert and its state are stored together.
    """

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
        new = {self._stream(name): self.monitors[name] for name in self.unsaved}
        for stream, kind, time in self.records.latest_alert_times() if new else ():
            if stream in new:  # it was configured once before, and what it says now must come after that
                new[stream].lifecycle.told_until[kind] = min(time, clock.now())

    def _stream(self, name: str) -> str:
        return self.config.stream(name) if name else DAEMON

    def save(self, name: str) -> None:
        """Store one monitor."""
        self.records.keep_monitor(self._stream(name), self.monitors[name])
        self.unsaved.pop(name, None)

    def save_unsaved(self, at_most: int | None = None) -> None:
        """Store the monitors that messages have changed, beginning with the one that has waited longest."""
        for name in list(self.unsaved)[:at_most]:
            self.save(name)

    def record(self, name: str, alerts: Sequence[Alert]) -> None:
        """Add alerts to the history, the log and InfluxDB's queue."""
        for alert in alerts:
            self.records.log_alert(self._stream(name), alert)
            self._send(alert)
            (log.warning if alert.state == "firing" else log.info)(
                "alert", kind=alert.kind, state=alert.state, title=alert.title
            )
            self.on_alert(alert)
        if alerts:
            self.save(name)

    def set(self, name: str, kind: str, faults: Sequence[Fault], ending: str) -> None:
        """Say which faults of a kind the daemon sees now."""
        self.record(name, self.monitors[name].lifecycle.set(kind, faults, self.clock.now(), ending))

    def retire_unconfigured(self, renamed: Mapping[str, str]) -> None:
        """Move a renamed instrument's alerts to its new name, and end a removed one's. Nobody is notified."""
        names = {self._stream(name): name for name in self.monitors}
        for stream, monitor in self.records.monitors().items():
            if stream in names:
                continue
            name = names.get(renamed.get(stream) or present_stream(self.config, stream))
            why = "it has another name" if name else "it is no longer configured"
            for ended in deepcopy(monitor.lifecycle).end_all(self.clock.now(), why):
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

    def heard(self, name: str, received: float) -> None:
        """Note that an instrument has sent a message, which ends its silence."""
        monitor = self.monitors[name]
        monitor.watched_since, monitor.heard, monitor.listened_s = received, True, 0
        self.unsaved[name] = None
        self.record(name, silence.heard(monitor.lifecycle, received))

    def judge_silences_again(self) -> None:
        """Judge each instrument's silence by the present settings, which may have changed."""
        for name, instrument in self.config.instruments.items():
            monitor, station = self.monitors[name], self.config.station_of(name)
            self.record(
                name,
                silence.judged_again(monitor.lifecycle, instrument, station, monitor.watched_since, self.clock.now()),
            )

    def stamp_seen(self, name: str, stamp: Stamp, received: float, *, refused: bool) -> None:
        """Compare a message's stamp with its arrival, and raise or end the alert about odd stamps."""
        monitor = self.monitors[name]
        before = monitor.odd_stamps and monitor.odd_stamps.fault
        monitor.odd_stamps = stamps.after_message(name, monitor.odd_stamps, stamp, received, refused=refused)
        if (fault := monitor.odd_stamps and monitor.odd_stamps.fault) != before:
            faults, ending = [fault] if fault else [], "its stamps are right again"
            self.record(name, monitor.lifecycle.set(STAMPS.kind, faults, received, ending))
        if fault and refused:  # it is not silent, and that fault says what becomes of its messages
            self.heard(name, received)

    def stamp_corrected(self, name: str, stamp: Stamp, received: float) -> None:
        """Note a message's time under new settings. If its stamp was odd and is now right, the alert may end."""
        run = self.monitors[name].odd_stamps
        if run and received >= run.first_received and stamps.is_on_time(stamp.corrected, received):
            self.stamp_seen(name, stamp, received, refused=False)

    def begin_recomputing(self, name: str, until: float) -> None:
        """Note that new software is about to judge the data up to this time again."""
        monitor = self.monitors[name]
        monitor.recomputing_until = max(until, monitor.recomputing_until or 0)
        self.save(name)

    def observed(self, name: str, time: float) -> None:
        """Note an observation that the old software never saw. A fault found from its time on is news."""
        monitor = self.monitors[name]
        if monitor.recomputing_until is not None:
            monitor.recomputing_until = min(monitor.recomputing_until, time)

    def page(self, catching_up: CatchingUp) -> None:
        """Queue the notifications and reminders that are due."""
        now = self.clock.now()
        silences = self.records.silences(now)
        reminders: list[Reminder] = []
        for name, monitor in self.monitors.items():
            if monitor.recomputing_until is not None and catching_up.scheduler.up_to_date(name):
                monitor.recomputing_until = None
                self.save(name)
            if not (monitor.lifecycle.episodes or monitor.lifecycle.over):
                continue
            if name and catching_up.scheduler.up_to_date(name):
                self.record(name, retirement.retire(monitor.lifecycle, self.config.instruments[name], now))

            def is_silenced(kind: str, name: str = name) -> bool:
                return any(each.covers(name, kind) for each in silences)

            def must_wait(episode: Episode, name: str = name) -> bool:
                fault = episode.fault
                if name and fault.ended is None and retirement.hushes(self.config.instruments[name], fault, now):
                    return True
                found_at = max(fault.known, fault.began if episode.owed else 0)
                return is_detected(fault) and catching_up.holds(name, found_at, paged=not episode.owed)

            pager = Pager(monitor.lifecycle, self.config.alerts, now, is_silenced, must_wait)
            before = pager.progress()
            for kind, page in pager.news():
                self._queue(f"{name}/{kind}", page)
            if pager.progress() != before:
                self.save(name)
            reminders += pager.reminders()
        if reminder := digest(reminders):
            self._queue("reminders", reminder, repeat=True)
            for name in {each.pager.lifecycle.instrument for each in reminders}:
                self.save(name)

    def _queue(self, subject: str, page: Page, *, repeat: bool = False) -> None:
        for target in self.targets:
            self.notifications.add(target, subject, *page, repeat=repeat)
