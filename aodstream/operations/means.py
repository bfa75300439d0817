"""The rows of `export --every`."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from statistics import fmean, stdev

from aodstream.engine.summary import daily_means
from aodstream.formats.exports.means import MeanRow
from aodstream.model.results import Results
from aodstream.model.summary import Mean
from aodstream.model.times import period_date


def by_day(days: Iterable[tuple[int, list[Results]]]) -> Iterator[MeanRow]:
    """A day without enough valid values keeps its row, which tells it from a day without observations."""
    for period, tables in days:
        for table in tables:
            date = period_date(period).isoformat()
            yield MeanRow(date, table.station, table.instrument, table.body, daily_means(table))


def _mean_of_days(days: list[MeanRow]) -> dict[str, Mean]:
    """Each day weighs the same, however many values it has."""
    values: dict[str, list[float]] = {}
    for day in days:
        for channel, mean in day.means.items():
            values.setdefault(channel, []).append(mean.aod)
    return {name: Mean(fmean(aod), stdev(aod) if len(aod) > 1 else 0, len(aod)) for name, aod in values.items()}


def by_month(days: Iterable[MeanRow]) -> Iterator[MeanRow]:
    """`days` are in time order."""
    for month, rows in groupby(days, lambda row: row.time[: len("2025-07")]):
        series: dict[tuple[str, str, str], list[MeanRow]] = {}
        for row in rows:
            series.setdefault((row.station, row.instrument, row.body), []).append(row)
        for (station, instrument, body), own in series.items():
            yield MeanRow(month, station, instrument, body, _mean_of_days(own))
