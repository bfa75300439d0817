"""All that the daemon remembers of an instrument between its days. It is stored, so a change here is a new format."""

from dataclasses import dataclass, field

from aodstream.alerts.lifecycle import Lifecycle
from aodstream.alerts.paging import Paged
from aodstream.alerts.stamps import OddStamps
from aodstream.model.alerts import Alert
from aodstream.model.faults import Fault


@dataclass
class LatestAod:
    """The newest valid value of the channel nearest 500 nm."""

    time: float
    channel: str
    aod: float


@dataclass
class Monitor:
    lifecycle: Lifecycle
    watched_since: float  # when the instrument was last heard, or first expected
    heard: bool = False
    paged: dict[str, Paged] = field(default_factory=dict)
    resolved: dict[str, Alert] = field(default_factory=dict)
    latest: LatestAod | None = None
    faults: list[Fault] = field(default_factory=list)  # as the latest review left them; they flag the live results
    recomputing_until: float | None = None  # after an upgrade: the data up to this time are being computed again
    odd_stamps: OddStamps | None = None

    @property
    def stamp_faults(self) -> list[Fault]:
        return [self.odd_stamps.fault] if self.odd_stamps and self.odd_stamps.fault else []
