"""What the daemon does by the clock: ticks for silence, pages, its heartbeat and retention."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import structlog

from aodstream.alerts import silence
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
LISTEN_FIRST_S = 1800  # assumed: after an outage, publishers get this long to send what they have kept
CLOCK_STEP_S = 120
STEP_ITEMS = 50
_STATES = {"ok": 0, "waiting": 1, "out of service": 1, "uncalibrated": 1, "warning": 2, "critical": 3}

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
        if pipeline.failure:
            self.service_faults.report("processing", f"The latest was {pipeline.failure}")
        else:
            self.service_faults.clear("processing")
        with pipeline.db.transaction():
            alerting.set(DAEMON, "delivery", self.service_faults.alarming(), "it works again")
            alerting.set(DAEMON, "stale_input", feed_faults, "it answers again, or is no longer configured")
            pipeline.page()
            alerting.save_unsaved(STEP_ITEMS)
            if facts != pipeline.db.get("daemon"):
                pipeline.db.put("daemon", facts)
        yield
        if abs(now - self._ticked_at) >= TICK_S and listening_since is not None:
            since = max(listening_since, self._stepped_at)
            listened_s, self._ticked_at = min(abs(now - self._ticked_at), now - since), now
            yield from self._tick(since, listened_s, pipeline.heard_until())
        if steady - self._beat_at >= HEARTBEAT_S and pipeline.config.influxdb:
            self._beat_at = steady
            yield from self._heartbeat(facts)
        if steady - self._purged_at >= HOUR_S and not (pipeline.overdue() or pipeline.rereading.streams):
            self._purged_at = steady
            yield from retention.purge(pipeline)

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

    def _tick(self, listening_since: float, listened_s: float, now: float) -> Iterator[None]:
        """Call instruments silent. The daemon has been subscribed for `listened_s` since its last tick."""
        names = list(self.pipeline.config.instruments)
        for start in range(0, len(names), STEP_ITEMS):
            with self.pipeline.db.transaction():
                for name in names[start : start + STEP_ITEMS]:
                    self._tick_one(name, now - listening_since, listened_s, now)
            yield

    def _tick_one(self, name: str, connected_s: float, listened_s: float, now: float) -> None:
        """A silence counts once the daemon has listened for long enough, in one connection or in several."""
        pipeline, monitor = self.pipeline, self.pipeline.alerting.monitors[name]
        instrument, station = pipeline.config.instruments[name], pipeline.config.station_of(name)
        enough_s = min(LISTEN_FIRST_S, instrument.silent_after_h * HOUR_S)
        too_soon = max(connected_s, monitor.listened_s) < enough_s
        if too_soon and silence.too_long_at(instrument, station, monitor.watched_since, now):
            monitor.listened_s += listened_s
            pipeline.alerting.unsaved[name] = None
        if max(connected_s, monitor.listened_s) >= enough_s:
            pipeline.alerting.record(name, pipeline.engine.tick(monitor.lifecycle, monitor.watched_since, now))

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
