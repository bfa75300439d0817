"""Finds what is new in a feed's batch, by comparing it with what the journal holds from the same origin.

A service may revise its values. Each version of the values for one time is an *issue*, and the latest issue stands.
"""

from collections import defaultdict
from typing import NamedTuple

import orjson

from aodstream.feeds.polled.base import Batch, Body
from aodstream.formats.text.stamps import unix_time
from aodstream.model.times import iso
from aodstream.store.journal import Journal

_NO_VALUES = ("time", "feed", "issued", "withdrawn")  # the keys of a body that are not measured values
_MARGIN_S = 1  # the journal files stamps to the millisecond


class _Issue(NamedTuple):
    issued: float
    body: Body


def time_of(body: Body) -> float:
    """Return the Unix time that a message body's values are for."""
    return unix_time(body["time"], "UTC")


def _values(body: Body) -> Body:
    return {key: value for key, value in body.items() if key not in _NO_VALUES and value is not None}


def _earlier_issues(journal: Journal, stream: str, origin: str, times: list[float]) -> dict[float, list[_Issue]]:
    """Return the journal's issues from this origin over the span of `times`, by the time that they are for."""
    beginning, issues = orjson.dumps({"feed": origin})[:-1], defaultdict(list)
    for entry in journal.between(stream, min(times) - _MARGIN_S, max(times) + _MARGIN_S):
        if entry.payload.startswith(beginning):
            body = orjson.loads(entry.payload)
            issues[time_of(body)].append(_Issue(unix_time(body.get("issued", 0), "UTC"), body))
    return issues


def _reissued(body: Body, earlier: list[_Issue], now: float) -> Body | None:
    """Return the body as a new issue, which names the values that it withdraws, or None if nothing has changed."""
    latest = max(issue.issued for issue in earlier)
    standing, values = [_values(issue.body) for issue in earlier if issue.issued == latest], _values(body)
    if all(each == values for each in standing):
        return None
    withdrawn = sorted({key for each in standing for key in each} - values.keys())
    return body | {"issued": iso(max(now, latest + 1))} | ({"withdrawn": withdrawn} if withdrawn else {})


def news(journal: Journal, stream: str, batch: Batch, now: float) -> list[bytes]:
    """Return payloads for the values that are new, changed or withdrawn, in time order. The batch must not be empty."""
    bodies = {time_of(body): body for body in batch.bodies}
    earlier = _earlier_issues(journal, stream, batch.origin, [*bodies, *(batch.complete or ())])
    if batch.complete:
        start, end = batch.complete
        emptied = {time: {"time": issues[0].body["time"]} for time, issues in earlier.items() if start <= time < end}
        bodies = emptied | bodies  # a time that the batch now lacks gets an issue without values
    changed = (
        _reissued(body, earlier[time], now) if time in earlier else body for time, body in sorted(bodies.items())
    )
    return [orjson.dumps({"feed": batch.origin} | body) for body in changed if body]
