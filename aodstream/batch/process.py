"""Settles and reviews every day of some files, in order, and judges it with hindsight as the daemon would have."""

import pickle
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from aodstream.alerts.lifecycle import Lifecycle
from aodstream.batch.pool import Workers
from aodstream.engine.archive import Archive, DayMessages
from aodstream.engine.engine import HINDSIGHT_PERIODS, Engine, Review
from aodstream.engine.judging import judged
from aodstream.health.assess import Before
from aodstream.health.day import Findings
from aodstream.model.alerts import Alert
from aodstream.model.results import Results
from aodstream.model.times import HOUR_S
from aodstream.model.verdict import Verdict

HELD_IN_MEMORY = 50_000  # assumed: so many observations wait for their verdict in memory, and any more on disk

Periods = Mapping[int, Sequence[str]]  # in order, each day and night with the instruments that observed in it


class Settled(NamedTuple):
    """The results and alerts of all instruments for one day or night."""

    period: int
    results: list[Results]
    alerts: list[Alert]


class _Period(NamedTuple):
    """The messages of one day or night: of the instruments that are reviewed, and of their neighbours."""

    period: int
    reviewed: Sequence[str]
    days: dict[tuple[str, int], DayMessages]  # by instrument and period, which differs across longitude 180


def _read(engine: Engine, archive: Archive, periods: Periods) -> Iterator[_Period]:
    """Yield the messages of each period in turn."""
    for period, names in periods.items():
        neighbours = (day for name in names for day in engine.neighbours(name, period))
        wanted = dict.fromkeys([*((name, period) for name in names), *neighbours])
        days = {day: engine.messages(archive, *day) for day in wanted if day[0] in periods.get(day[1], ())}
        yield _Period(period, names, days)


class _Prepared(NamedTuple):
    """The part of a period's work that needs no earlier day."""

    settled: dict[tuple[str, int], Results]  # by instrument and period
    findings: dict[str, Findings]  # the detectors' measurements, by instrument

    def neighbours(self, engine: Engine, name: str, period: int) -> list[Results]:
        """Return the results of those of an instrument's neighbours that observed."""
        return [self.settled[day] for day in engine.neighbours(name, period) if day in self.settled]


def _settled(engine: Engine, messages: _Period) -> _Prepared:
    return _Prepared({key: engine.settle(d.name, d.observations, d.inputs) for key, d in messages.days.items()}, {})


def _prepare(engine: Engine, batch: list[_Period]) -> list[_Prepared]:
    """Settle some periods, and then take the detectors' measurements of them. A worker may do this."""
    all_prepared = [_settled(engine, messages) for messages in batch]
    for (period, reviewed, days), prepared in zip(batch, all_prepared, strict=True):
        for name in reviewed:
            results, neighbours = prepared.settled[name, period], prepared.neighbours(engine, name, period)
            prepared.findings[name] = engine.findings(results, days[name, period].inputs, neighbours)
    return all_prepared


def _size(messages: _Period) -> int:
    return sum(day.size for day in messages.days.values())


class _Reviewer:
    """Takes settled periods through the detectors and the alerts, in order, with what each hands on to the next."""

    def __init__(self, engine: Engine, on_review: Callable[[Review], object]) -> None:
        self.engine, self.instruments, self.on_review = engine, engine.config.instruments, on_review
        self._before: dict[str, Before] = defaultdict(Before)
        self._lifecycles = {name: Lifecycle(each.station, name) for name, each in self.instruments.items()}
        self._last_heard: dict[str, float] = {}

    def review(self, messages: _Period, prepared: _Prepared) -> tuple[Settled, dict[str, Verdict]]:
        """Return a period's results and alerts, and by instrument the verdict on all the weeks so far."""
        engine, period, settled = self.engine, messages.period, prepared.settled
        alerts, verdicts = [], {}
        for name in messages.reviewed:
            results, inputs = settled[name, period], messages.days[name, period].inputs
            neighbours = prepared.neighbours(engine, name, period)
            review = engine.review(results, self._before[name], inputs, neighbours, findings=prepared.findings[name])
            self.on_review(review)
            verdicts[name] = review.verdict
            if self.instruments[name].is_main(period):
                self._before[name] = self._before[name].then(review.memory, review.evidence)
                alerts += self._silences_before(name, results.time.tolist())
            alerts += [change.alert for change in engine.announce(self._lifecycles[name], period, review)]
        alerts += self._alerts_by_the_clock(period, messages.reviewed)
        alerts.sort(key=lambda alert: (alert.time, alert.instrument))
        return Settled(period, [settled[name, period] for name in messages.reviewed], alerts), verdicts

    def _silences_before(self, name: str, times: list[float]) -> list[Alert]:
        """Return the alerts that a daemon would have raised and ended in the gaps before these observations."""
        engine, lifecycle, limit_s = self.engine, self._lifecycles[name], self.instruments[name].silent_after_h * HOUR_S
        heard, self._last_heard[name] = [self._last_heard.get(name, times[0]), *times], times[-1]
        alerts = []
        for gap in np.flatnonzero(np.diff(heard) >= limit_s).tolist() if limit_s else ():
            alerts += engine.tick(lifecycle, heard[gap], heard[gap + 1]) + engine.heard(lifecycle, heard[gap + 1])
        return alerts + engine.heard(lifecycle, heard[-1])

    def _alerts_by_the_clock(self, period: int, observing: Sequence[str]) -> list[Alert]:
        """Call absent instruments silent, and retire those out of service. The latest observation gives the time."""
        now, alerts = max(self._last_heard.values(), default=0), []
        for name in self._last_heard.keys() - set(observing):
            if self.instruments[name].is_main(period):
                alerts += self.engine.tick(self._lifecycles[name], self._last_heard[name], now)
        for name in self._last_heard:
            alerts += self.engine.retire(self._lifecycles[name], now)
        return alerts


class _Waiting:
    """Periods that wait for hindsight, in order, each with the latest verdicts that bear on it."""

    def __init__(self, engine: Engine, archive: Archive, folder: Path) -> None:
        self.engine, self.archive, self.folder = engine, archive, folder
        self._queue: deque[tuple[int, Settled | None, dict[str, Verdict]]] = deque()
        self._held = 0

    def add(self, settled: Settled, verdicts: dict[str, Verdict]) -> None:
        """Let a period wait, and give its verdicts to the periods before it as well."""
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
    engine: Engine,
    archive: Archive,
    periods: Periods | None = None,
    on_review: Callable[[Review], object] = id,
    workers: Workers | None = None,
) -> Iterator[Settled]:
    """Yield each day and night in order, as soon as no later day can change its verdict.

    `periods` chooses some of the archive's days and instruments, and `on_review` is shown each day's review.
    If `workers` are given, they settle the days side by side. The results are the same.
    """
    periods, workers = archive.periods() if periods is None else periods, workers or Workers()
    reviewer, prepare = _Reviewer(engine, on_review), partial(_prepare, engine)
    with TemporaryDirectory() as folder:
        waiting = _Waiting(engine, archive, Path(folder))
        for messages, prepared in workers.in_batches(prepare, _read(engine, archive, periods), _size):
            settled, verdicts = reviewer.review(messages, prepared)
            yield from waiting.release(settled.period - HINDSIGHT_PERIODS)
            waiting.add(settled, verdicts)
        yield from waiting.release(np.inf)
