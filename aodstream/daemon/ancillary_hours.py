"""A station's ancillary values, read from the journal an hour at a time.

A weather station may send a message every second. Every review of a day asks for the same hours again, so the busy ones
are kept. Of the days before, a day needs only each quantity's last value, which takes far less room.
"""

from collections import OrderedDict
from collections.abc import Callable, Iterator

from aodstream.model.messages import ANCILLARY, Ancillary
from aodstream.model.series import Series, ancillary_series, joined
from aodstream.model.times import HOUR_S
from aodstream.store.journal import Journal

# All of these are assumed.
BUSY_HOUR = 20  # an hour with so many messages is worth keeping
READ_AT_ONCE = 5000  # messages, which take about a tenth of a second
VALUES_KEPT = 2_000_000  # of whole hours: 32 MB
MOST_HOURS_KEPT = 2000
FEWEST_HOURS_KEPT = 30  # however many values they hold, since one day needs them together
LAST_VALUES_KEPT = 5000  # the most hours whose last values are kept

Hour = tuple[str, int]  # a station, and the hours since 1970


def _size(series: dict[str, Series]) -> int:
    return sum(len(each.time) for each in series.values())


class AncillaryHours:
    """A cache of stations' ancillary values, by hour."""

    def __init__(self, journal: Journal, read: Callable[[str, float, float], list[Ancillary]]) -> None:
        """Begin with nothing kept. `read` returns a stream's messages from one time to another."""
        self.journal, self.read = journal, read
        self._whole: OrderedDict[Hour, dict[str, Series]] = OrderedDict()  # the latest to be used comes last
        self._last_values: OrderedDict[Hour, dict[str, Series]] = OrderedDict()
        self._values = 0

    def series(self, station: str, start: float, end: float, earlier_s: float) -> dict[str, Series]:
        """Return the values from `start` to `end`, and at least each quantity's last one of the time before."""
        return joined(self._hours(station, start, end, earlier_s))

    def read_ahead(self, station: str, start: float, end: float, earlier_s: float) -> Iterator[None]:
        """Where `series` would take long, read what it needs, and yield after each hour that was not kept."""
        if self.journal.count(f"{station}/{ANCILLARY}", start - earlier_s, end, READ_AT_ONCE) == READ_AT_ONCE:
            for hour, whole in self._needed(station, start, end, earlier_s):
                if self._kept(hour, whole) is None:
                    self._read(hour, whole)
                    yield

    def forget(self, station: str, time: float) -> None:
        """Drop the hour of this time, because a message of it has come or gone."""
        hour = station, int(time // HOUR_S)
        self._values -= _size(self._whole.pop(hour, {}))
        self._last_values.pop(hour, None)

    def _needed(self, station: str, start: float, end: float, earlier_s: float) -> Iterator[tuple[Hour, bool]]:
        """Yield each hour that has messages, and whether all of it is needed."""
        stream, reached = f"{station}/{ANCILLARY}", start - earlier_s
        while (time := self.journal.earliest_time(stream, reached)) is not None and time < end:
            number = int(time // HOUR_S)
            reached = (number + 1) * HOUR_S
            yield (station, number), reached > start

    def _hours(self, station: str, start: float, end: float, earlier_s: float) -> Iterator[dict[str, Series]]:
        for hour, whole in self._needed(station, start, end, earlier_s):
            kept = self._kept(hour, whole)
            yield self._read(hour, whole) if kept is None else kept

    def _kept(self, hour: Hour, whole: bool) -> dict[str, Series] | None:
        kept = self._whole if whole else self._last_values
        if hour in kept:
            kept.move_to_end(hour)
        return kept.get(hour)

    def _read(self, hour: Hour, whole: bool) -> dict[str, Series]:
        """Read an hour from the journal, and keep it if it is busy."""
        station, number = hour
        messages = self.read(f"{station}/{ANCILLARY}", number * HOUR_S, (number + 1) * HOUR_S)
        series = ancillary_series(messages)
        if len(messages) < BUSY_HOUR:
            return series
        self.forget(station, number * HOUR_S)
        self._last_values[hour] = {name: Series(*(a[-1:].copy() for a in each)) for name, each in series.items()}
        if len(self._last_values) > LAST_VALUES_KEPT:
            self._last_values.popitem(last=False)
        if not whole:
            return self._last_values[hour]
        self._whole[hour], self._values = series, self._values + _size(series)
        while len(self._whole) > (FEWEST_HOURS_KEPT if self._values > VALUES_KEPT else MOST_HOURS_KEPT):
            self._values -= _size(self._whole.popitem(last=False)[1])
        return series
