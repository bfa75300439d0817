"""Reports a store that cannot be written to, and finds out when it works again."""

import math
import time
from collections import deque

from aodstream.alerts.lifecycle import Lifecycle
from aodstream.alerts.paging import Page
from aodstream.daemon.service_faults import ServiceFaults
from aodstream.model.errors import StoreWriteError
from aodstream.model.times import HOUR_S
from aodstream.store.database import Database

QUIET_S = 3  # assumed: the wait between a failure and the next test
PROBE_BYTES = 1 << 20  # assumed: the disk works again if it takes this much


class DiskWatch:
    """The state of the store's disk. Its notifications wait in memory, since their queue is on that disk."""

    def __init__(self, service_faults: ServiceFaults) -> None:
        self.service_faults = service_faults
        self.pages: dict[str, deque[Page]] = {}  # by target
        self._failed_at = self._paged_at = -math.inf

    def failed(self, error: StoreWriteError) -> None:
        """Report a write that has failed, and notify the operators at most once an hour."""
        news = "disk" not in self.service_faults.current()
        self.service_faults.report("disk", error)
        self._failed_at = time.monotonic()
        if news and self._failed_at - self._paged_at > HOUR_S:
            self._paged_at = self._failed_at
            faults = [fault for fault in self.service_faults.alarming() if fault.cause == "disk"]
            for alert in Lifecycle("", "").set("delivery", faults, self.service_faults.clock.now()):
                for queue in self.pages.values():
                    queue.append(Page.of(alert))

    def probe(self, db: Database) -> None:
        """Try a write, which ends the fault or raises it again. A quiet night would prove nothing."""
        if "disk" in self.service_faults.current() and time.monotonic() - self._failed_at > QUIET_S:
            for size in (PROBE_BYTES, 0):
                with db.transaction(durable=True):
                    db.put("probe", " " * size)
            self.service_faults.clear("disk")
