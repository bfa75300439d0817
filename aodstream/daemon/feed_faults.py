"""The feeds that are down, which make up the daemon's own `stale_input` alert."""

from collections.abc import Iterable

from aodstream.alerts.delivery_causes import FEED_DOWN
from aodstream.feeds.polled.poller import Polled
from aodstream.model.faults import Fault

ERRORS_TOLD = 5


def feed_faults(feeds: Iterable[Polled]) -> list[Fault]:
    """A feed's name stands where an instrument's fault has its channel, so that each further service is news."""
    faults: list[Fault] = []
    for feed in feeds:
        (station, name, _), progress = feed.source, feed.progress
        if progress.down and progress.failing_since:
            seen = f"{name} of {station}, at {progress.error}" if len(faults) < ERRORS_TOLD else "And more"
            faults.append(FEED_DOWN.fault(progress.failing_since, progress.tried_at, seen, channel=name))
    return faults
