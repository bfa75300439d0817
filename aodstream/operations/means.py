"""The daily and monthly means that `export --every` writes."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from statistics import fmean, stdev
from typing import TypeVar

from aodstream.engine.summary import daily_means
from aodstream.formats.exports.means import MeanRow
from aodstream.model.results import Results, merge
from aodstream.model.summary import Mean
from aodstream.model.times import period_date

Part = TypeVar("Part", Results, MeanRow)


def _series(parts: Iterable[Part], by_station: bool) -> list[list[Part]]:
    """Group the parts that make one row: those of one body, and of one instrument or else one station."""
    groups: dict[tuple[str, str], list[Part]] = {}
    for part in parts:
        groups.setdefault((part.station if by_station else part.instrument, part.body), []).append(part)
    return list(groups.values())


def _instruments(parts: Sequence[Results] | Sequence[MeanRow]) -> str:
    """Return the names of the instruments behind these parts, each once, joined by "|"."""
    return "|".join(dict.fromkeys(name for part in parts for name in part.instrument.split("|")))


def by_day(days: Iterable[tuple[int, list[Results]]], *, by_station: bool = False) -> Iterator[MeanRow]:
    """Yield each day's means. A day with too few valid values has an empty row, and a day without observations none.

    `by_station` pools the values of a station's heads, which must have been given the same channels.
    """
    for period, tables in days:
        for group in _series(tables, by_station):
            date = period_date(period).isoformat()
            yield MeanRow(date, group[0].station, _instruments(group), group[0].body, daily_means(merge(group)))


def _mean_of_days(days: list[MeanRow]) -> dict[str, Mean]:
    """Average the daily means by channel. Each day has the same weight, however many values it has."""
    values: dict[str, list[float]] = {}
    for day in days:
        for channel, mean in day.means.items():
            values.setdefault(channel, []).append(mean.aod)
    return {name: Mean(fmean(aod), stdev(aod) if len(aod) > 1 else 0, len(aod)) for name, aod in values.items()}


def by_month(days: Iterable[MeanRow], *, by_station: bool = False) -> Iterator[MeanRow]:
    """Yield each month's means of the daily means, which must be in time order."""
    for month, rows in groupby(days, lambda row: row.time[: len("2025-07")]):
        for group in _series(rows, by_station):
            yield MeanRow(month, group[0].station, _instruments(group), group[0].body, _mean_of_days(group))
