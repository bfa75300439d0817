"""What the daemon remembers about an instrument's alerts. It is stored, so a change here is a new format."""

from dataclasses import dataclass, field

from aodstream.alerts.lifecycle import Lifecycle
from aodstream.alerts.stamps import OddStamps
from aodstream.model.faults import Fault
from aodstream.model.verdict import Verdict


@dataclass
class LatestAod:
    """The newest valid value of the channel nearest 500 nm."""

    time: float
    channel: str
    aod: float


@dataclass
class LatestImport:
    """The latest old observation to arrive. It is kept so that a restart does not take an import for finished."""

    received: float  # when it arrived
    stamp: float  # when it was measured
    quiet_s: float  # the pause after which the import counts as over


@dataclass
class Monitor:
    """One instrument's alerts, when it was last heard, and the detectors' latest conclusions about it."""

    lifecycle: Lifecycle
    watched_since: float  # when the instrument was last heard, or first expected
    heard: bool = False  # an observation has arrived from it at some time
    listened_s: float = 0  # how long the daemon has been subscribed since the instrument's silence grew too long
    latest: LatestAod | None = None
    faults: list[Fault] = field(default_factory=list)  # as the latest review left them
    verdict: Verdict = field(default_factory=Verdict)  # that review's, from its day's start on; it judges live results
    recomputing_until: float | None = None  # after an upgrade: the data up to this time are being computed again
    odd_stamps: OddStamps | None = None
    latest_import: LatestImport | None = None
