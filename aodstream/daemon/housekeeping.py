"""The daemon's chores by the clock: checking for silence, queuing notifications, the heartbeat and retention."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import structlog

from aodstream.alerts import silence
from aodstream.daemon import retention
from aodstream.daemon.alerting import DAEMON
from aodstream.daemon.heartbeat import heartbeat
from aodstream.daemon.pipeline import Pipeline
from aodstream.daemon.service_faults import ServiceFaults
from aodstream.model.faults import Fault
from aodstream.model.times import HOUR_S

# All of these are assumed.
TICK_S = 60  # the interval at which silences are checked
HEARTBEAT_S = 30
LISTEN_FIRST_S = 1800  # after an outage, publishers get this long to send what they have kept
CLOCK_STEP_S = 120  # a larger jump of the wall clock is a step, and no passing of time
STEP_ITEMS = 50  # instruments in one step

log = structlog.get_logger()


class Housekeeping:
    """The times at which each periodic chore was last done."""

    def __init__(self, pipeline: Pipeline, service_faults: ServiceFaults, client_id: str) -> None:
        self.pipeline, self.clock = pipeline, pipeline.clock
        self.service_faults, self.client_id = service_faults, client_id
        self._offset = self.clock.now() - self.clock.steady()
        self._stepped_at = self._ticked_at = 0.0
        self._beat_at = self._purged_at = -math.inf

    def round(
        self, listening_since: float | None, facts: dict[str, Any], feed_faults: Sequence[Fault] = ()
    ) -> Iterator[None]:
        """Do the chores that are due, and yield between their transactions. It is called twice a second."""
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
            yield from heartbeat(pipeline, self.client_id, facts)
        if steady - self._purged_at >= HOUR_S and not (pipeline.overdue() or pipeline.rereading.streams):
            self._purged_at = steady
            yield from retention.purge(pipeline)

    def _watch_clock(self, offset: float) -> None:
        """Detect a step of the wall clock, from its `offset` to the steady one, and discount the time skipped."""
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
        """Check every instrument for silence. The daemon has been subscribed for `listened_s` since the last check."""
        names = list(self.pipeline.config.instruments)
        for start in range(0, len(names), STEP_ITEMS):
            with self.pipeline.db.transaction():
                for name in names[start : start + STEP_ITEMS]:
                    self._tick_one(name, now - listening_since, listened_s, now)
            yield

    def _tick_one(self, name: str, connected_s: float, listened_s: float, now: float) -> None:
        """Check one instrument. Its silence counts only once the daemon has listened for long enough in all."""
        pipeline, monitor = self.pipeline, self.pipeline.alerting.monitors[name]
        instrument, station = pipeline.config.instruments[name], pipeline.config.station_of(name)
        enough_s = min(LISTEN_FIRST_S, instrument.silent_after_h * HOUR_S)
        too_soon = max(connected_s, monitor.listened_s) < enough_s
        if too_soon and silence.too_long_at(instrument, station, monitor.watched_since, now):
            monitor.listened_s += listened_s
            pipeline.alerting.unsaved[name] = None
        if max(connected_s, monitor.listened_s) >= enough_s:
            pipeline.alerting.record(name, pipeline.engine.tick(monitor.lifecycle, monitor.watched_since, now))
