"""The feeds that are down, which make up the daemon's own `stale_input` alert."""

from collections import defaultdict
from collections.abc import Iterable

from aodstream.alerts.delivery_causes import FEED_DOWN
from aodstream.feeds.polled.poller import Polled
from aodstream.model.faults import Fault

ERRORS_TOLD = 5  # assumed: an alert quotes at most so many stations' errors


def feed_faults(feeds: Iterable[Polled]) -> list[Fault]:
    """Return a fault for each service that is down.

    The service's name takes the place of the fault's channel, so that each further service is notified as news.
    """
    down: dict[str, list[Polled]] = defaultdict(list)
    for feed in feeds:
        if feed.progress.down and feed.progress.failing_since:
            down[feed.source.name].append(feed)
    faults = []
    for name, alike in down.items():
        errors = [f"{name} of {feed.source.station}, at {feed.progress.error}" for feed in alike[:ERRORS_TOLD]]
        seen = ". ".join(errors + ["And more"] * (len(alike) > ERRORS_TOLD))
        since = min(feed.progress.failing_since or 0 for feed in alike)
        faults.append(FEED_DOWN.fault(since, alike[0].progress.tried_at, seen, channel=name))
    return faults
