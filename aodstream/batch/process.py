"""Settles and reviews every day of some files, in order, and judges it with hindsight as the daemon would have."""

import pickle
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from aodstream.alerts.lifecycle import Lifecycle
from aodstream.engine.archive import Archive, Inputs
from aodstream.engine.engine import HINDSIGHT_PERIODS, Engine, Review
from aodstream.engine.judging import judged
from aodstream.health.assess import Before
from aodstream.model.alerts import Alert
from aodstream.model.results import Results
from aodstream.model.verdict import Verdict

HELD_IN_MEMORY = 50_000  # assumed: of the observations that wait for their verdict, the rest wait on disk

Periods = Mapping[int, Sequence[str]]  # in order, each day and night with the instruments that observed in it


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


def _reviewed(
    engine: Engine, archive: Archive, periods: Periods, on_review: Callable[[Review], object]
) -> Iterator[tuple[Settled, dict[str, Verdict]]]:
    """Yield each period's results without a verdict, its alerts, and what each review made of the weeks so far."""
    config = engine.config
    before: dict[str, Before] = defaultdict(Before)
    lifecycles = {name: Lifecycle(each.station, name) for name, each in config.instruments.items()}
    last_heard: dict[str, float] = {}
    settled: dict[tuple[str, int], tuple[Results, Inputs]] = {}

    def settle(name: str, period: int) -> tuple[Results, Inputs]:
        if (name, period) not in settled:
            inputs = engine.inputs(archive, name, period)
            settled[name, period] = engine.settle(name, archive.observations(name, period), inputs), inputs
        return settled[name, period]

    for period, names in periods.items():
        results, alerts, verdicts = [], [], {}
        for name in names:
            own, inputs = settle(name, period)
            present = [(other, day) for other, day in engine.neighbours(name, period) if other in periods.get(day, ())]
            review = engine.review(own, before[name], inputs, [settle(*each)[0] for each in present])
            on_review(review)
            results.append(own)
            verdicts[name] = review.verdict
            if config.instruments[name].is_main(period):
                before[name], times = before[name].then(review.memory, review.evidence), own.time.tolist()
                alerts += _silences(engine, lifecycles[name], [last_heard.get(name, times[0]), *times])
                last_heard[name] = times[-1]
            alerts += [change.alert for change in engine.announce(lifecycles[name], period, review)]
        now = max(last_heard.values(), default=0)
        for name in last_heard.keys() - set(names):
            if config.instruments[name].is_main(period):
                alerts += engine.tick(lifecycles[name], last_heard[name], now)
        alerts += [alert for name in last_heard for alert in engine.retire(lifecycles[name], now)]
        # A neighbour across longitude 180 numbers this day one later.
        for old in [key for key in settled if key[1] < period - 1]:
            del settled[old]
        yield Settled(period, results, sorted(alerts, key=lambda alert: (alert.time, alert.instrument))), verdicts


class _Waiting:
    """Periods that wait for hindsight, in order, each with the latest verdicts that bear on it."""

    def __init__(self, engine: Engine, archive: Archive, folder: Path) -> None:
        self.engine, self.archive, self.folder = engine, archive, folder
        self._queue: deque[tuple[int, Settled | None, dict[str, Verdict]]] = deque()
        self._held = 0

    def add(self, settled: Settled, verdicts: dict[str, Verdict]) -> None:
        days = {
            name: each
            for name, each in verdicts.items()
            if self.engine.config.instruments[name].is_main(settled.period)
        }
        for _, _, earlier in self._queue:
            earlier.update(days)
        size = sum(map(len, settled.results))
        fits = self._held + size <= HELD_IN_MEMORY
        if not fits:
            (self.folder / str(settled.period)).write_bytes(pickle.dumps(settled))
        self._held += size * fits
        self._queue.append((settled.period, settled if fits else None, verdicts))

    def release(self, before: float) -> Iterator[Settled]:
        """Yield the periods before this one, with their verdicts."""
        while self._queue and self._queue[0][0] < before:
            period, settled, verdicts = self._queue.popleft()
            if settled is None:
                settled = pickle.loads((path := self.folder / str(period)).read_bytes())
                path.unlink()
            else:
                self._held -= sum(map(len, settled.results))
            yield settled._replace(results=[self._judged(period, each, verdicts) for each in settled.results])

    def _judged(self, period: int, results: Results, verdicts: dict[str, Verdict]) -> Results:
        name = results.instrument
        return judged(results, verdicts[name].within(*self.engine.span(name, period)), self.archive.notes(name))


def process(
    engine: Engine, archive: Archive, periods: Periods | None = None, on_review: Callable[[Review], object] = id
) -> Iterator[Settled]:
    """Yield each day and night in order, as soon as no later day can change its verdict.

    `periods` chooses some of the archive's days and instruments, and `on_review` is shown each day's review.
    """
    periods = archive.periods() if periods is None else periods
    with TemporaryDirectory() as folder:
        waiting = _Waiting(engine, archive, Path(folder))
        for settled, verdicts in _reviewed(engine, archive, periods, on_review):
            yield from waiting.release(settled.period - HINDSIGHT_PERIODS)
            waiting.add(settled, verdicts)
        yield from waiting.release(np.inf)
