"""Applies `retention_days` to the journal and the stored results. InfluxDB has its own retention.

An instrument's age counts from its own newest data, so one that is away keeps its last days. They can be computed again
for as long as they are kept, since the gases, references and neighbours' results that they rest on are kept with them.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import chain
from math import inf

from aodstream.daemon.pipeline import Pipeline
from aodstream.health.window import WINDOW_DAYS
from aodstream.model.messages import ANCILLARY, REFERENCE
from aodstream.model.times import DAY_S, is_night, period_span
from aodstream.store.days import FIRST
from aodstream.store.evidence import StoredEvidence
from aodstream.store.quarantine import Quarantine

Interval = tuple[float, float]  # the start is included, and the end is not

GAS_MARGIN_S = 12 * DAY_S  # a gas value can serve for ten days after its time, the most that a station may set
# Assumed: a setting that moved messages by mistake is put right within this time. Until then nothing is removed.
SECOND_THOUGHTS_S = 7 * DAY_S


def purge(pipeline: Pipeline) -> Iterator[None]:
    """Remove what is too old and no kept day rests on. Yields after each small step."""
    config, moved_at = pipeline.config, pipeline.db.get("messages_moved_at")
    if config.retention_days is None or (moved_at and abs(pipeline.clock.now() - moved_at) < SECOND_THOUGHTS_S):
        return
    for name in config.instruments:
        yield from _forget_days(pipeline, name)
    kept = _kept_intervals(pipeline)
    for station, names in config.instruments_at.items():
        of_station = [each for intervals in kept[station].values() for each in intervals]
        with_gases = [(start - GAS_MARGIN_S, end + DAY_S) for start, end in of_station]
        for stream in (f"{station}/{ANCILLARY}", f"{station}/{REFERENCE}"):
            yield from _forget_messages(pipeline, stream, _limit(pipeline, stream) - GAS_MARGIN_S, with_gases)
        for name in names:
            stream = config.stream(name)
            wanted = with_gases if config.instruments[name].measures_ozone else kept[station][name]
            yield from _forget_messages(pipeline, stream, pipeline.cuts.time(stream), wanted)
            watched = (kept[config.instruments[other].station][other] for other in config.witnessed_by(name))
            yield from _forget_results(pipeline, name, [*of_station, *chain(*watched)])
            yield


def _kept_intervals(pipeline: Pipeline) -> dict[str, dict[str, list[Interval]]]:
    """Return, by station and instrument, the times of the days that it has, or would have with its earlier settings."""
    kept: dict[str, dict[str, list[Interval]]] = defaultdict(lambda: defaultdict(list))
    for stream, first, last in pipeline.days.extents():
        station, name = stream.split("/")
        if place := pipeline.config.stations.get(station):
            kept[station][name].append((period_span(first, place.longitude)[0], period_span(last, place.longitude)[1]))
    for stream, start, end in Quarantine(pipeline.db).extents():
        station, name = stream.split("/")
        refuses_all = (
            pipeline.journal.latest_time(stream) is None
        )  # then messages that are still to come will be refused too
        kept[station][name].append((start - DAY_S, inf if refuses_all else end + DAY_S))
    return kept


def _limit(pipeline: Pipeline, stream: str) -> float:
    """Return the time before which a stream's data are too old.

    Age counts from the stream's newest data if those are older than now, so a clock that leaps ahead destroys nothing.
    """
    newest = min(pipeline.clock.now(), pipeline.journal.latest_time(stream) or 0)
    return newest - (pipeline.config.retention_days or 0) * DAY_S


def _forget_days(pipeline: Pipeline, name: str) -> Iterator[None]:
    """Forget an instrument's days that are too old, each with the night that begins in it."""
    stream, longitude = pipeline.config.stream(name), pipeline.config.station_of(name).longitude
    limit = _limit(pipeline, stream)
    while not pipeline.scheduler.overdue(name):
        oldest = pipeline.days.following(stream, FIRST, lambda period: True)
        day = oldest - is_night(oldest)
        _, end = period_span(day, longitude)
        if end > limit:
            return
        with pipeline.db.transaction():
            pipeline.days.forget(stream, day + 1)
            StoredEvidence(pipeline.db).forget(stream, day + 2, but=WINDOW_DAYS)
            pipeline.cuts.advance(stream, end)
        yield


def _forget_messages(pipeline: Pipeline, stream: str, before: float, wanted: Sequence[Interval]) -> Iterator[None]:
    """Remove a stream's messages from before a time, a day's worth at once, except in the `wanted` intervals."""
    time = pipeline.journal.earliest_time(stream)
    while time is not None and time < before:
        if inside := [end for start, end in wanted if start <= time < end]:
            until = max(inside)
        else:
            until = min(time + DAY_S, before, *(start for start, _ in wanted if start > time))
            with pipeline.db.transaction():
                pipeline.journal.purge(stream, time, until)
            yield
        time = pipeline.journal.earliest_time(stream, until)


def _forget_results(pipeline: Pipeline, name: str, wanted: Sequence[Interval]) -> Iterator[None]:
    """Remove the results of forgotten days, but for those that witness another instrument's kept days."""
    stream, longitude = pipeline.config.stream(name), pipeline.config.station_of(name).longitude
    for period in pipeline.days.forgotten(stream):
        middle = sum(period_span(period, longitude)) / 2
        if not any(start < middle < end for start, end in wanted):
            with pipeline.db.transaction():
                pipeline.days.remove_results(stream, period, period)
            yield
