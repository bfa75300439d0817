"""The daemon's own faults, which make up the `delivery` alert."""

import math
from dataclasses import dataclass, replace

import structlog

from aodstream.model.faults import Fault
from aodstream.model.times import HOUR_S
from aodstream.services.clock import Clock

LOSS_SHOWN_S = HOUR_S  # assumed: how long the alert stands for a loss that is over as soon as it is known

log = structlog.get_logger()


@dataclass
class _Entry:
    fault: Fault
    due: float  # the steady time at which it becomes an alert
    expires: float = math.inf


class ServiceFaults:
    """The daemon's present faults, by cause.

    Where several things can fail in one way, such as notification targets, `which` tells them apart.
    """

    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        self._entries: dict[tuple[str, str], _Entry] = {}

    def report(
        self, cause: str, error: object, patience_s: float = 0, *, which: str = "", lasts_s: float = math.inf
    ) -> None:
        """Report a fault, which becomes an alert after `patience_s`.

        It ends when it is cleared, or `lasts_s` after its last report.
        """
        now, steady = self.clock.now(), self.clock.steady()
        new = _Entry(Fault("delivery", cause, "", now, now, which=which), math.inf)
        entry = self._standing().get((cause, which)) or new
        if entry.fault.seen != str(error):
            log.error("trouble", part=cause, error=str(error))
        entry.fault = replace(entry.fault, seen=str(error))
        entry.due, entry.expires = min(entry.due, steady + patience_s), steady + lasts_s
        self._entries[cause, which] = entry

    def carry_over(self, fault: Fault) -> None:
        """Keep a fault from before a restart, until that part is seen to work."""
        self._entries.setdefault((fault.cause, fault.which), _Entry(fault, 0))

    def clear(self, cause: str, which: str = "") -> None:
        """End a fault, if it stands."""
        if self._entries.pop((cause, which), None):
            log.info("working again", part=cause)

    def _standing(self) -> dict[tuple[str, str], _Entry]:
        """Return the faults that have not expired. It copies, because the HTTP server's thread calls it too."""
        return {key: entry for key, entry in self._entries.copy().items() if self.clock.steady() < entry.expires}

    def current(self) -> dict[str, str]:
        """Return the description of each standing fault, by cause."""
        seen: dict[str, list[str]] = {}
        for (cause, _), entry in self._standing().items():
            seen.setdefault(cause, []).append(entry.fault.seen)
        return {cause: "; ".join(filter(None, texts)) for cause, texts in seen.items()}

    def alarming(self) -> list[Fault]:
        """Return the faults that have stood long enough to be an alert."""
        return [entry.fault for entry in self._standing().values() if self.clock.steady() >= entry.due]
