"""Many days' means and responses, as the columns that the API gives.

They come from the days' stored summaries, which is much faster than unpacking their results.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from aodstream.model.summary import Summary

AOD_DECIMALS, PERCENT_DECIMALS = 4, 2  # assumed: a chart shows no more, and all digits would double the reply


class Day(NamedTuple):
    """One day's summary, with its ISO date."""

    date: str
    summary: Summary


def _by_channel(tables: Sequence[Mapping[str, float]], decimals: int) -> dict[str, list[float | None]]:
    """Turn a table for each day into a column for each channel that has any value, with None for the gaps."""
    names = dict.fromkeys(name for table in tables for name in table)
    return {name: [round(table[name], decimals) if name in table else None for table in tables] for name in names}


def _figure(tables: Sequence[Mapping[str, object]], field: str, decimals: int) -> dict[str, list[float | None]]:
    """Return a column for each channel, of one field of the records in each day's table."""
    return _by_channel([{name: getattr(each, field) for name, each in table.items()} for table in tables], decimals)


def mean_columns(days: Sequence[Day]) -> dict[str, Any]:
    """Return the days' counts of observations, and each channel's daily mean, standard deviation and count."""
    summaries = [day.summary for day in days]
    means = [each.means for each in summaries]
    return {
        "date": [day.date for day in days],
        **{name: [getattr(each, name) for each in summaries] for name in ("observations", "valid", "faulty")},
        "uncalibrated": [each.flags.get("uncalibrated", 0) for each in summaries],
        **{field: _figure(means, field, AOD_DECIMALS) for field in ("aod", "std", "n")},
    }


def _langley_changes(summary: Summary, half: str) -> dict[str, float]:
    return next((line.change_pct for line in summary.langleys if line.half == half), {})


def response_columns(days: Sequence[Day]) -> dict[str, Any]:
    """Return each channel's change of response by day, in per cent: combined, by witness, and by Langley fit."""
    summaries = [day.summary for day in days]
    estimates = [each.response for each in summaries]
    witnesses = dict.fromkeys(witness for each in summaries for witness in each.response_pct)
    return {
        "date": [day.date for day in days],
        **{field: _figure(estimates, field, PERCENT_DECIMALS) for field in ("change_pct", "uncertainty_pct")},
        "witnesses": {
            witness: _by_channel([each.response_pct.get(witness, {}) for each in summaries], PERCENT_DECIMALS)
            for witness in witnesses
        },
        "langleys": {
            half: _by_channel([_langley_changes(each, half) for each in summaries], PERCENT_DECIMALS)
            for half in ("am", "pm")
        },
    }
