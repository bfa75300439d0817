"""Each stream's *cut*: the time before which `retention_days` has removed its data.

A day that began before the cut is never computed again.
"""

from collections.abc import Iterator
from math import inf

from aodstream.config.settings import Config
from aodstream.model.messages import ANCILLARY, QUANTITIES
from aodstream.model.times import DAY_S, period_date, period_span
from aodstream.store.database import Database
from aodstream.store.days import Days

LEEWAY_S = DAY_S / 4  # assumed: a corrected longitude may move the first kept day's start to just before the cut


class Cuts:
    """The cuts of all streams, as they were stored when this object was made."""

    def __init__(self, config: Config, db: Database) -> None:
        self.config, self.db = config, db
        self._times: dict[str, float] = db.get("purged", {})  # by stream, a solar midnight

    def time(self, stream: str) -> float:
        """Return a stream's cut, or minus infinity if nothing of it was removed."""
        return self._times.get(stream, -inf)

    def advance(self, stream: str, time: float) -> None:
        """Move a stream's cut forward to this time, and store it. A cut never moves back."""
        self._times[stream] = max(time, self.time(stream))
        self.db.put("purged", self._times)

    def is_past(self, name: str, period: int) -> bool:
        """Tell whether a day or night began before the cut."""
        start, _ = period_span(period, self.config.station_of(name).longitude)
        return start + LEEWAY_S < self.time(self.config.stream(name))

    def adopt_careless(self) -> None:
        """Move the cuts that formats 1 and 2 made past the days whose inputs they removed. Call it in a transaction.

        Those formats cut each stream without regard to the other streams' days that rest on it. Such days cannot be
        computed again, so they keep their results for good.
        """
        careless: dict[str, float] = self.db.get("purged_carelessly", {})
        if not careless:
            return
        last_periods = {stream: last for stream, _, last in Days(self.db).extents()}
        for name, instrument in self.config.instruments.items():
            stream, station = self.config.stream(name), self.config.station_of(name)
            gases = [ANCILLARY, *self.config.measuring_ozone(instrument.station)]
            reach_s = max(map(station.max_age_s, QUANTITIES))
            whole_from = max(
                careless.get(other, -inf) + (reach_s if other.split("/")[1] in gases else 0)
                for other in self.config.streams_behind(name)
            )
            if stream in last_periods and whole_from > self.time(stream):
                last_start, _ = period_span(last_periods[stream], station.longitude)
                self.advance(stream, min(whole_from, last_start + LEEWAY_S) + LEEWAY_S)
        self.db.put("purged_carelessly", {})

    def remarks(self) -> Iterator[str]:
        """Yield a sentence for each instrument that has stored days which can no longer be computed again."""
        for name in self.config.instruments:
            stream = self.config.stream(name)
            periods = Days(self.db).periods(stream) if stream in self._times else []
            if past := [period for period in periods if self.is_past(name, period)]:
                yield (
                    f"{len(past)} days and nights of {name}, from {period_date(past[0])} to {period_date(past[-1])}, "
                    "keep their results whatever the settings: retention_days has removed gases or witnesses that they "
                    "rest on. `aodstream process` computes them from files"
                )
