"""How far `retention_days` has cut into each instrument's history. Nothing before its cut is computed again."""

from math import inf

from aodstream.config.settings import Config
from aodstream.model.times import DAY_S, period_span
from aodstream.store.database import Database


class Cuts:
    def __init__(self, config: Config, db: Database) -> None:
        self.config, self.db = config, db
        self._times: dict[str, float] = db.get("purged", {})  # by stream, a solar midnight

    def time(self, stream: str) -> float:
        return self._times.get(stream, -inf)

    def advance(self, stream: str, time: float) -> None:
        self._times[stream] = max(time, self.time(stream))
        self.db.put("purged", self._times)

    def is_past(self, name: str, period: int) -> bool:
        """Tell whether a day or night began before the cut. A quarter of a day allows for a corrected longitude."""
        start, _ = period_span(period, self.config.station_of(name).longitude)
        return start + DAY_S / 4 < self.time(self.config.stream(name))
