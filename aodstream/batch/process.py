"""Settles and reviews every day of some files, in order, as the daemon would have."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from aodstream.alerts.lifecycle import Lifecycle
from aodstream.engine.archive import Archive
from aodstream.engine.engine import Engine
from aodstream.health.memory import Memory
from aodstream.model.alerts import Alert
from aodstream.model.results import Results


class Settled(NamedTuple):
    """One day or night, of all instruments."""

    period: int
    results: list[Results]
    alerts: list[Alert]


def _silences(engine: Engine, lifecycle: Lifecycle, heard: list[float]) -> list[Alert]:
    """The gaps between these times are the ticks that a clock would have given."""
    limit_s = engine.photometers[lifecycle.instrument].instrument.silent_after_h * 3600
    alerts = []
    for index in np.flatnonzero(np.diff(heard) >= limit_s).tolist() if limit_s else ():
        alerts += engine.tick(lifecycle, heard[index], heard[index + 1]) + engine.heard(lifecycle, heard[index + 1])
    alerts += engine.heard(lifecycle, heard[-1])
    return alerts


def process(engine: Engine, archive: Archive) -> Iterator[Settled]:
    config = engine.config
    memories: dict[str, Memory] = defaultdict(Memory)
    lifecycles = {name: Lifecycle(each.station, name) for name, each in config.instruments.items()}
    last_heard: dict[str, float] = {}
    for period, names in archive.periods().items():
        inputs = {name: engine.inputs(archive, name, period) for name in names}
        settled = {name: engine.settle(name, archive.observations(name, period), inputs[name]) for name in names}
        results, alerts = [], []
        for name in names:
            neighbours = [settled[other] for other in config.neighbours(name) if other in settled]
            review = engine.review(settled[name], memories[name], inputs[name], neighbours)
            results.append(review.results)
            if review.results.body == "sun":
                times = review.results.time.tolist()
                alerts += _silences(engine, lifecycles[name], [last_heard.get(name, times[0]), *times])
                last_heard[name] = times[-1]
            alerts += engine.announce(lifecycles[name], period, review)
        now = max(last_heard.values(), default=0)
        for name in last_heard.keys() - set(names) if results[0].body == "sun" else ():
            alerts += engine.tick(lifecycles[name], last_heard[name], now)
        yield Settled(period, results, sorted(alerts, key=lambda alert: (alert.time, alert.instrument)))
