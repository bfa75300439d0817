"""The daemon's own faults, which make up the `delivery` alert."""

import structlog

from aodstream.health.memory import Fault
from aodstream.services.clock import Clock

log = structlog.get_logger()


class ServiceFaults:
    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        self._faults: dict[str, tuple[Fault, float]] = {}  # by cause, with the steady time at which it is due

    def report(self, cause: str, error: object, patience_s: float) -> None:
        """It becomes an alert if it lasts so long."""
        now, due = self.clock.now(), self.clock.steady() + patience_s
        fault, earlier = self._faults.get(cause, (Fault("delivery", cause, "", now, now), due))
        if fault.seen != str(error):
            log.error("trouble", part=cause, error=str(error))
        fault.seen = str(error)
        self._faults[cause] = fault, min(due, earlier)

    def carry_over(self, causes: list[str], since: float) -> None:
        """An alert from before a restart stands until that part is seen to work."""
        for cause in causes:
            self._faults.setdefault(cause, (Fault("delivery", cause, "", since, since), 0))

    def clear(self, cause: str) -> None:
        if self._faults.pop(cause, None):
            log.info("working again", part=cause)

    def current(self) -> dict[str, str]:
        return {cause: fault.seen for cause, (fault, _) in list(self._faults.items())}

    def alarming(self) -> list[Fault]:
        return [fault for fault, due in self._faults.values() if self.clock.steady() >= due]
