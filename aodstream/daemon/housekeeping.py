"""What the daemon does by the clock: ticks for silence, pages, its heartbeat and retention."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import structlog

from aodstream.daemon import retention
from aodstream.daemon.alerting import DAEMON
from aodstream.daemon.pipeline import Pipeline
from aodstream.daemon.service_faults import ServiceFaults
from aodstream.model.faults import Fault
from aodstream.model.times import HOUR_S
from aodstream.services.lines import Field, point
from aodstream.store import status

TICK_S = 60
HEARTBEAT_S = 30
LISTEN_FIRST_S = 1800  # after connecting, instruments get this long before any is called silent
CLOCK_STEP_S = 120
STEP_ITEMS = 50
_STATES = {"ok": 0, "waiting": 1, "warning": 2, "critical": 3}

log = structlog.get_logger()


class Housekeeping:
    def __init__(self, pipeline: Pipeline, service_faults: ServiceFaults, client_id: str) -> None:
        self.pipeline, self.clock = pipeline, pipeline.clock
        self.service_faults, self.client_id = service_faults, client_id
        self._offset = self.clock.now() - self.clock.steady()
        self._stepped_at = self._ticked_at = 0.0
        self._beat_at = self._purged_at = -math.inf

    def round(
        self, listening_since: float | None, facts: dict[str, Any], feed_faults: Sequence[Fault] = ()
    ) -> Iterator[None]:
        """About once a second. Yields between transactions."""
        pipeline, now, steady = self.pipeline, self.clock.now(), self.clock.steady()
        alerting = pipeline.alerting
        self._watch_clock(now - steady)
        with pipeline.db.transaction():
            self._tell_of("delivery", self.service_faults.alarming(), now, "it works again")
            self._tell_of("stale_input", feed_faults, now, "no feed is down now")
            pipeline.page()
            alerting.save_unsaved(STEP_ITEMS)
            if facts != pipeline.db.get("daemon"):
                pipeline.db.put("daemon", facts)
        yield
        if abs(now - self._ticked_at) >= TICK_S and listening_since is not None:
            self._ticked_at = now
            yield from self._tick(max(listening_since, self._stepped_at), pipeline.heard_until())
        if steady - self._beat_at >= HEARTBEAT_S and pipeline.config.influxdb:
            self._beat_at = steady
            yield from self._heartbeat(facts)
        if steady - self._purged_at >= HOUR_S and not (pipeline.overdue() or pipeline.rereading.streams):
            self._purged_at = steady
            yield from retention.purge(pipeline)

    def _tell_of(self, kind: str, faults: Sequence[Fault], now: float, ending: str) -> None:
        """A cause that has ended is news if it returns, even while another keeps the alert firing."""
        monitor, channels = self.pipeline.alerting.monitors[DAEMON], sorted({fault.channel for fault in faults} - {""})
        topics = {*channels, *(fault.cause for fault in faults)}
        if told := monitor.lifecycle.told.get(kind):
            monitor.lifecycle.told[kind] = dict.fromkeys(told.keys() & topics)
        if paged := monitor.paged.get(kind):
            paged.topics = sorted(topics.intersection(paged.topics))
        self.pipeline.alerting.record(DAEMON, monitor.lifecycle.set(kind, faults, now, channels, ending))

    def _watch_clock(self, offset: float) -> None:
        step, self._offset = offset - self._offset, offset
        if abs(step) < CLOCK_STEP_S or self.clock.simulated:
            return
        log.warning("the wall clock stepped", seconds=round(step))
        self._stepped_at = self.clock.now()
        for name, monitor in self.pipeline.alerting.monitors.items():  # no instrument was silent for that long
            monitor.watched_since = min(monitor.watched_since + step, self._stepped_at)
            monitor.lifecycle.rewind(self._stepped_at)
            self.pipeline.alerting.unsaved[name] = None
        if step > 0:  # stamps that seemed to lie in the future may have been right
            with self.pipeline.db.transaction():
                self.pipeline.rereading.retry_quarantine(only_early=True)

    def _tick(self, listening_since: float, now: float) -> Iterator[None]:
        pipeline = self.pipeline
        instruments = list(pipeline.config.instruments.items())
        for start in range(0, len(instruments), STEP_ITEMS):
            with pipeline.db.transaction():
                for name, instrument in instruments[start : start + STEP_ITEMS]:
                    monitor = pipeline.alerting.monitors[name]
                    if now - listening_since >= min(LISTEN_FIRST_S, instrument.silent_after_h * HOUR_S):
                        alerts = pipeline.engine.tick(monitor.lifecycle, monitor.watched_since, now)
                        pipeline.alerting.record(name, alerts)
            yield

    def _heartbeat(self, facts: dict[str, Any]) -> Iterator[None]:
        """The `daemon` and `instrument` points. Only the newest wait in the outbox."""
        pipeline, now = self.pipeline, self.clock.now()
        state = status.status(pipeline.config, pipeline.db, now, facts)
        numbers: dict[str, Field] = {key: value for key, value in state["daemon"].items() if isinstance(value, int)}
        lines = [point("daemon", {"client": self.client_id}, numbers, now)]
        for count, each in enumerate(state["instruments"], 1):
            monitor = pipeline.alerting.monitors[each["name"]]
            fields = {key: each[key] for key in ("model", "latitude", "longitude", "state")} | {
                "level": _STATES[each["state"]],
                "alerts": ", ".join(each["alerts"]),
                "silent_s": now - monitor.watched_since,
                "aod": monitor.latest.aod if monitor.latest else None,
            }
            lines.append(point("instrument", {"station": each["station"], "instrument": each["name"]}, fields, now))
            if count % (4 * STEP_ITEMS) == 0:
                yield
        with pipeline.db.transaction():
            pipeline.writer.outbox.supersede("heartbeat")
            pipeline.writer.outbox.add("\n".join(lines).encode(), is_table=False, bulk=False, subject="heartbeat")
