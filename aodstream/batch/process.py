"""Settles and reviews every day of some files, in order, as the daemon would have."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from aodstream.alerts.lifecycle import Lifecycle
from aodstream.engine.archive import Archive, Inputs
from aodstream.engine.engine import Engine
from aodstream.health.assess import Memory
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
    periods = archive.periods()
    settled: dict[tuple[str, int], tuple[Results, Inputs]] = {}

    def settle(name: str, period: int) -> tuple[Results, Inputs]:
        if (name, period) not in settled:
            inputs = engine.inputs(archive, name, period)
            settled[name, period] = engine.settle(name, archive.observations(name, period), inputs), inputs
        return settled[name, period]

    for period, names in periods.items():
        results, alerts = [], []
        for name in names:
            own, inputs = settle(name, period)
            present = [(other, day) for other, day in engine.neighbours(name, period) if other in periods.get(day, ())]
            review = engine.review(own, memories[name], inputs, [settle(*each)[0] for each in present])
            results.append(review.results)
            memories[name] = review.memory
            if config.instruments[name].is_main(period):
                times = review.results.time.tolist()
                alerts += _silences(engine, lifecycles[name], [last_heard.get(name, times[0]), *times])
                last_heard[name] = times[-1]
            alerts += [change.alert for change in engine.announce(lifecycles[name], period, review)]
        now = max(last_heard.values(), default=0)
        for name in last_heard.keys() - set(names):
            if config.instruments[name].is_main(period):
                alerts += engine.tick(lifecycles[name], last_heard[name], now)
        # A neighbour across longitude 180 numbers this day one later.
        for old in [key for key in settled if key[1] < period - 1]:
            del settled[old]
        yield Settled(period, results, sorted(alerts, key=lambda alert: (alert.time, alert.instrument)))
