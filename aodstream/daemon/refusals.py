"""Stored messages that the present settings refuse, which make up the `quarantine` alert."""

import math

from aodstream.alerts.arrival_causes import REFUSED
from aodstream.daemon.alerting import DAEMON, Alerting
from aodstream.model.faults import Fault
from aodstream.model.times import DAY_S
from aodstream.store.journal import Journal
from aodstream.store.quarantine import Quarantine
from aodstream.store.rereading import Rereading

MEANT_AFTER_S = 7 * DAY_S  # assumed: a change that is not undone for so long was meant
LOOK_AGAIN_S = 60  # assumed
MENDED, MEANT = "they can be read again", "the change has stood for a week, and is taken as meant"


class Refusals:
    """Watches the quarantine for messages that earlier settings could read."""

    def __init__(self, alerting: Alerting, rereading: Rereading) -> None:
        self.alerting, self.rereading, self.config, self.clock = alerting, rereading, alerting.config, alerting.clock
        self.quarantine, self.journal = Quarantine(rereading.db), Journal(rereading.db)
        self._looked_at, self._being_read = -math.inf, -1

    def tell(self) -> None:
        """Bring the alerts up to date for the streams that have been read to their end. Call it in a transaction."""
        rereading, steady = self.rereading, self.clock.steady()
        if rereading.retrying or (
            len(rereading.streams) == self._being_read and steady - self._looked_at < LOOK_AGAIN_S
        ):
            return
        self._looked_at, self._being_read = steady, len(rereading.streams)
        faults: dict[str, list[Fault]] = {name: [] for name in self.alerting.monitors}
        with_losses = set(filter(self.config.has_stream, self.quarantine.streams_with_losses()))
        for stream in sorted(with_losses - rereading.streams):
            source = stream.split("/")[1]
            faults[source if source in self.config.instruments else DAEMON] += self._fault(stream)
        for name, monitor in self.alerting.monitors.items():
            standing = {each.fault.which: each for each in monitor.lifecycle.episodes if each.fault.which}
            for fault in faults[name]:
                if fault.which in standing and fault.known > standing[fault.which].fault.known:
                    standing[fault.which].owed = True  # another change of settings has refused more of them
            unknown_yet = [each.fault for stream, each in standing.items() if stream in rereading.streams]
            ending = MEANT if with_losses & standing.keys() else MENDED
            self.alerting.set(name, REFUSED.kind, faults[name] + unknown_yet, ending)

    def _fault(self, stream: str) -> list[Fault]:
        count, first, latest, reason = self.quarantine.losses(stream)
        if self.clock.now() - latest > MEANT_AFTER_S and self.journal.latest_time(stream) is not None:
            return []
        seen = f"Messages of {stream} that could be read before are now refused, the latest with: {reason}"
        return [REFUSED.fault(first, latest, seen, size=count, which=stream)]
